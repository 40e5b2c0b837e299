"""`bf.cluster` on studies whose chains are slow to agree, with the checks that each fit fails.

BAYES_FCLUST_CPU_SECONDS stops a fit early.

    python -m benchmarks.hard [STUDY ...]
"""

import os
import sys
from functools import partial

import numpy as np
import pandas as pd
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

import bayes_fclust as bf
from benchmarks import studies


def iris():
    """Each flower's four measurements as a curve."""
    flowers = load_iris()
    subject, time = np.indices(flowers.data.shape).reshape(2, -1)
    table = {"subject": subject, "time": time, "value": flowers.data.ravel()}
    return bf.read_curves(pd.DataFrame(table | {"true_group": flowers.target[subject]}))


# How each is read, and the number of clusters asked for.
STUDIES = {
    "iris": (iris, None),
    "4 clusters for 3 groups": (partial(bf.simulate.sparse_study, 3000), 4),
    "varve": (partial(studies.load, "varve"), None),
    "activity": (partial(studies.load, "activity"), None),
}


def measure(study, seed):
    load, clusters = STUDIES[study]
    curves = load()
    with studies.stopped_after(float(os.environ.get("BAYES_FCLUST_CPU_SECONDS", 0))):
        fit = bf.cluster(curves, clusters, seed=seed, progress=False)
    checks, law, diagnostics = fit.checks(), fit.occupied_clusters(), fit.diagnostics()
    found = {
        "sweeps": fit.run.warmup + fit.run.thinning * diagnostics.draws,
        "converged": diagnostics.converged,
        "problems": "; ".join(diagnostics.problems),
        "clusters": int(law.idxmax()),
        "their probability": law.max(),
        "failed checks": ", ".join(checks["check"][~checks["passed"].astype(bool)]),
    }
    if "true_group" in curves.covariates:
        truth = curves.subject_covariate("true_group")
        found["index"] = adjusted_rand_score(truth, fit.partition()["cluster"])
    return found


def run(chosen=tuple(STUDIES), seed=0):
    return [
        {"study": study} | studies.remembered(f"hard {study} {seed}", partial(measure, study, seed))
        for study in chosen
    ]


if __name__ == "__main__":
    print(*run(sys.argv[1:] or STUDIES), sep="\n")
