"""Default fits of two very large simulated studies, each in a fresh process on all cores."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

from sklearn.metrics import adjusted_rand_score

import bayes_fclust as bf

CASES = {
    "James–Sugar": lambda: (bf.JamesSugar(clusters=3), bf.simulate.sparse_study(100_000)),
    "distribution-based": lambda: (
        bf.DistributionBased(),
        bf.simulate.hormone_study(2000, cycles=10),
    ),
}


def measure(case):
    model, curves = CASES[case]()
    start = time.perf_counter()
    fit = model.fit(curves, progress=False)
    found = fit.partition()["cluster"]
    return {
        "model": case,
        "curves": curves.n_curves,
        "seconds, with the partition": time.perf_counter() - start,
        "peak GiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "converged": fit.diagnostics().converged,
        "adjusted Rand index": adjusted_rand_score(curves.subject_covariate("true_group"), found),
    }


def run(cases=tuple(CASES)):
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, mp_context=context, max_tasks_per_child=1) as pool:
        return list(pool.map(measure, cases))
