"""EM's CPU time: one accelerated start against plain EM from the same point, and whole fits.

Plain EM runs until it is within 0.01 of the accelerated maximum, or for 30 times as long.
"""

import time
from functools import partial

import numpy as np
import pandas as pd

import bayes_fclust as bf
from bayes_fclust.classical.em import starts, steps
from bayes_fclust.classical.em.ascent import Estimate
from bayes_fclust.classical.em.problem import Problem
from benchmarks import studies

CLUSTERS = {"bone": 2, "growth": 2, "varve": 3}
STARTS, PATIENCE = 5, 30


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def plain_shortfall(problem, point, target, seconds):
    """How far below the target plain EM ends."""
    deadline, expected = time.process_time() + seconds, steps.expect(problem, point)
    while expected.objective < target - 0.01 and time.process_time() < deadline:
        expected = steps.expect(problem, steps.maximise(problem, expected))
    return target - expected.objective


def row(name, curves, clusters, *, plain=True):
    model = bf.JamesSugar(clusters=clusters)
    fit, whole = timed(model.fit_em, curves)
    found = {"study": name, "clusters": clusters, "log_likelihood": fit.log_likelihood}
    found |= {"fit_seconds": whole, "choice_seconds": timed(model.choose_clusters, curves)[1]}
    if not plain:
        return found
    problem = Problem.of(curves, model._em_model(curves), clusters)
    components, rng = starts.components(problem), np.random.default_rng(0)
    points = [starts.start(problem, components, index, rng) for index in range(STARTS)]
    tops, seconds = zip(*(timed(ascend, problem, Estimate(point)) for point in points), strict=True)
    target, allowed = tops[0].log_likelihood, PATIENCE * seconds[0]
    shortfall, slow = timed(plain_shortfall, problem, points[0], target, allowed)
    return found | {
        "start_seconds": np.mean(seconds),
        "plain_ratio": slow / seconds[0],
        "plain_shortfall": shortfall,
    }


def like_lcmm(clusters):
    """The model of lcmm's `hlme` with a random level and slope, from 8 starts."""
    model = bf.JamesSugar(clusters=clusters, basis=bf.bases.Polynomial(1), covariance="common")
    fit, whole = timed(partial(model.fit_em, starts=8), studies.load("pbcseq"))
    found = {"study": "pbcseq, lcmm's model", "clusters": clusters}
    return found | {"log_likelihood": fit.log_likelihood, "fit_seconds": whole}


def run():
    return [
        *map(like_lcmm, range(1, 5)),
        *(row(name, studies.load(name), clusters) for name, clusters in CLUSTERS.items()),
        row("simulated", bf.simulate.sparse_study(300), 3),
        row("simulated, 100,000", bf.simulate.sparse_study(100_000), 3, plain=False),
    ]


if __name__ == "__main__":
    print(pd.DataFrame(run()).round(2).to_string(index=False))
