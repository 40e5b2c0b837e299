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
from benchmarks import studies

SHORT_RUN = {"chains": 4, "draws": 500, "progress": False}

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


def score(study):
    if study in AS_SAVED:
        curves = studies.read(AS_SAVED[study][0], **AS_SAVED[study][1])
    else:
        curves = studies.load(study)
    column = GROUPS[study]
    truth = curves.subject_covariate(column) if column else np.arange(curves.n_subjects) < 50
    groups = len(set(truth))
    fit = bf.cluster(curves, groups, **SHORT_RUN)
    k_means = bf.classical.kmeans(curves, clusters=groups)
    diagnostics = fit.diagnostics()
    return {
        "subjects": curves.n_subjects,
        "groups": groups,
        "model": fit.model,
        "ours": adjusted_rand_score(truth, fit.partition()["cluster"]),
        "k_means": adjusted_rand_score(truth, k_means.partition()["cluster"]),
        "converged": bool(diagnostics.converged),
        "max_rhat": float(diagnostics.max_rhat),
        "coclustering_error": float(diagnostics.coclustering_error),
    }


def run(chosen=tuple(GROUPS)):
    if not studies.available():
        return []
    return [
        {"study": study} | studies.remembered(f"groups {study}", partial(score, study))
        for study in chosen
    ]


if __name__ == "__main__":
    print(pd.DataFrame(run(sys.argv[1:] or GROUPS)).round(2).to_string(index=False))
