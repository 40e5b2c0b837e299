"""The choices of `bf.cluster`, judged by the density of held-out subjects. No label is used.

A third of each study's subjects is held out, once. Each candidate differs from the baseline in one
choice, and `gain` is its log density less the baseline's, for an average held-out subject.

    python -m benchmarks.model_choice [PART ...]
"""

import sys
from functools import cache, partial
from unittest import mock

import numpy as np
import pandas as pd

import bayes_fclust as bf
from bayes_fclust.bases import NaturalSpline, TruncatedPower
from bayes_fclust.estimators.recommended import recommended_spec
from bayes_fclust.models.priors import Gamma, InverseWishart
from benchmarks import studies

MOST_SUBJECTS = 300
SHORT_RUN = {"chains": 1, "warmup": 200, "draws": 200, "progress": False}
EM_STARTS = 6
PADDED_SIZE = 320
# Limits of the baseline's priors, which need no compilation of their own.
NEARLY_GAUSSIAN = Gamma(1000.0, 1.0)
NEARLY_NO_EFFECTS = InverseWishart(1000.0, 1e-3 * np.eye(9))


@cache
def split(study):
    curves = studies.load(study)
    chosen = np.random.default_rng(0).permutation(curves.subjects)[:MOST_SUBJECTS]
    return curves.subset(chosen[len(chosen) // 3 :]), curves.subset(chosen[: len(chosen) // 3])


@cache
def clusters(study):
    """Chosen once, by BIC on the fitted subjects, for all James–Sugar candidates."""

    def choose():
        model = bf.JamesSugar(tails="student")
        return {"clusters": int(model.choose_clusters(split(study)[0], starts=EM_STARTS).chosen)}

    return studies.remembered(f"clusters {study}", choose)["clusters"]


def em(study, tails="student", columns=6, **options):
    basis = NaturalSpline(columns)
    model = bf.JamesSugar(clusters=clusters(study), tails=tails, basis=basis, **options)
    return model.fit_em(split(study)[0], starts=EM_STARTS, progress=False)


def recommended_em(study):
    return em(study, columns=recommended_spec(split(study)[0]).get("basis", {"size": 6})["size"])


def gdp(study, kind=bf.DistributionBased, knots=8, **options):
    basis = TruncatedPower(knots=knots)
    model = kind(tails="student", curve_effects=True, basis=basis, truncation=40, **options)
    # Compiling costs more than these runs, so all studies are padded to one size and share it.
    with mock.patch("bayes_fclust.samplers.gdp.study.bucket", lambda _: PADDED_SIZE):
        return model.fit(split(study)[0], **SHORT_RUN)


# For each part, its studies and its candidates. The first is the baseline.
PARTS = {
    "em": (
        studies.SINGLE,
        {
            "baseline": em,
            "gaussian": partial(em, tails="gaussian"),
            "4 columns": partial(em, columns=4),
            "8 columns": partial(em, columns=8),
            "12 columns": partial(em, columns=12),
        },
    ),
    "single": (
        studies.SINGLE,
        {"baseline": recommended_em, "mean-based": partial(gdp, kind=bf.MeanBased)},
    ),
    "replicated": (
        studies.REPLICATED,
        {
            "baseline": gdp,
            "gaussian": partial(gdp, tail_df=NEARLY_GAUSSIAN),
            "no curve effects": partial(gdp, curve_cov=NEARLY_NO_EFFECTS),
            "shared atoms": partial(gdp, shared_atoms=True),
            "mean-based": partial(gdp, kind=bf.MeanBased),
            "4 knots": partial(gdp, knots=4),
            "12 knots": partial(gdp, knots=12),
        },
    ),
}


def score(study, candidate):
    fit = candidate(study)
    diagnostics = fit.diagnostics()
    return {
        "log_density": fit.predict(split(study)[1], draws=200).log_density.tolist(),
        "clusters": int(fit.occupied_clusters().idxmax()),
        "converged": bool(diagnostics.converged),
        "max_rhat": float(diagnostics.max_rhat),
    }


def compare(part, study):
    candidates = PARTS[part][1]
    scores = {
        name: studies.remembered(f"{part} {study} {name}", partial(score, study, candidate))
        for name, candidate in candidates.items()
    }
    baseline = np.array(scores["baseline"]["log_density"])
    for name, result in scores.items():
        gain = np.array(result.pop("log_density")) - baseline
        error = gain.std(ddof=1) / np.sqrt(len(gain))
        yield {"part": part, "study": study, "candidate": name} | {
            "gain": round(gain.mean(), 2),
            "se": round(error, 2),
            **result,
        }


def run(parts=tuple(PARTS)):
    if not studies.available():
        return []
    return [row for part in parts for study in PARTS[part][0] for row in compare(part, study)]


if __name__ == "__main__":
    print(pd.DataFrame(run(sys.argv[1:] or PARTS)).to_string(index=False))
