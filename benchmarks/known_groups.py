"""The adjusted Rand index of `bf.cluster` and of k-means, on every study with known groups.

Both are told the number of groups, and nothing else about them.

    python -m benchmarks.known_groups [STUDY ...]
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import bayes_fclust as bf
from bayes_fclust.estimators.recommended import recommended_spec, with_clusters
from benchmarks import studies

SHORT_RUN = {"chains": 4, "draws": 500, "progress": False}
EM_STARTS = 12

# For each study, the column that holds its groups.
GROUPS = {
    "bone": "sex",
    "growth": "sex",
    "progesterone cycles": "group",
    "simdata": None,  # its manual says that the first 50 curves are one cluster
    "chickweight": "diet",
    "temperature": "region",
    "precipitation": "region",
    "pbcseq": "status",
    "progesterone, first cycles": "GROUP",
    "cholesterol": "column 1",
    "progesterone": "group",
    "hormones": "true_group",
    "hormones, varied": "true_group",
    "activity": "sex",
}
AS_SAVED = {
    "progesterone, first cycles": ("as_saved/progesterone.sas7bdat", {}),
    "cholesterol": ("as_saved/cholesterol.txt", {"times": [0, 6, 12, 20, 24]}),
}


def labelled(study):
    if study in AS_SAVED:
        curves = studies.read(AS_SAVED[study][0], **AS_SAVED[study][1])
    else:
        curves = studies.load(study)
    column = GROUPS[study]
    truth = curves.subject_covariate(column) if column else np.arange(curves.n_subjects) < 50
    return curves, truth, len(set(truth))


def quick(study):
    """What needs no sampling: k-means, and the recommended James–Sugar model by EM."""
    curves, truth, groups = labelled(study)
    fits = {"k_means": bf.classical.kmeans(curves, clusters=groups)}
    if not curves.replicated:
        model = with_clusters(recommended_spec(curves), groups)[0]
        fits["em"] = model.fit_em(curves, starts=EM_STARTS, progress=False)
    return {"subjects": curves.n_subjects, "groups": groups} | {
        name: adjusted_rand_score(truth, fit.partition()["cluster"]) for name, fit in fits.items()
    }


def score(study):
    curves, truth, groups = labelled(study)
    fit = bf.cluster(curves, groups, **SHORT_RUN)
    diagnostics = fit.diagnostics()
    return {
        "model": fit.model,
        "ours": adjusted_rand_score(truth, fit.partition()["cluster"]),
        "converged": bool(diagnostics.converged),
        "max_rhat": float(diagnostics.max_rhat),
        "coclustering_error": float(diagnostics.coclustering_error),
    }


def run(chosen=tuple(GROUPS)):
    if not studies.available():
        return []
    return [
        {"study": study}
        | studies.remembered(f"quick {study}", partial(quick, study))
        | studies.remembered(f"groups {study}", partial(score, study))
        for study in chosen
    ]


if __name__ == "__main__":
    print(pd.DataFrame(run(sys.argv[1:] or GROUPS)).round(2).to_string(index=False))
