"""The choices of `bf.cluster`, judged by the density of held-out subjects. No label is used.

A third of each study's subjects is held out, once. Each candidate differs from the baseline in one
choice, and `gain` is its log density less the baseline's, for an average held-out subject.

    python -m benchmarks.model_choice [PART ...]
"""

import sys
from functools import cache, partial

import numpy as np
import pandas as pd

import bayes_fclust as bf
from bayes_fclust.bases import NaturalSpline, TruncatedPower
from benchmarks import studies

MOST_SUBJECTS = 300
SHORT_RUN = {"chains": 2, "warmup": 300, "draws": 400, "progress": False}
EM_STARTS = 6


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


def james_sugar(study, tails="student", columns=6):
    model = bf.JamesSugar(clusters=clusters(study), tails=tails, basis=NaturalSpline(columns))
    return model.fit(split(study)[0], **SHORT_RUN)


def gdp(study, kind=bf.DistributionBased, tails="student", curve_effects=True, knots=8, **options):
    model = kind(
        tails=tails, curve_effects=curve_effects, basis=TruncatedPower(knots=knots), **options
    )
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
        {
            "baseline": james_sugar,
            "em": em,
            "mean-based": partial(gdp, kind=bf.MeanBased),
        },
    ),
    "replicated": (
        studies.REPLICATED,
        {
            "baseline": gdp,
            "gaussian": partial(gdp, tails="gaussian"),
            "no curve effects": partial(gdp, curve_effects=False),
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
        "log_density": fit.predict(split(study)[1], draws=400).log_density.tolist(),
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
