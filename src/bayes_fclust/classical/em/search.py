"""The search for the highest likelihood: many short climbs, of which the best go on to the top."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from bayes_fclust.classical.em import starts as starting
from bayes_fclust.classical.em.climb import TOLERANCE, Summit, climb
from bayes_fclust.classical.em.problem import Parameters, Problem
from bayes_fclust.samplers.executors import run_grid

STARTS = 30
MOST_SEARCHED = 3000  # curves; a larger study is searched on a sample, then finished on all
_FINALISTS = 6  # one start in this many runs to convergence

Job, Result = TypeVar("Job"), TypeVar("Result")


class Search(NamedTuple):
    """The best estimate, and where every start ended."""

    best: Summit
    summits: tuple[Summit, ...]

    @property
    def parameters(self) -> Parameters:
        return self.best.parameters

    @property
    def log_likelihood(self) -> float:
        return self.best.log_likelihood


def maximum_likelihood(
    problem: Problem,
    *,
    seed: int = 0,
    starts: int = STARTS,
    tolerance: float = TOLERANCE,
    executor: Executor | None = None,
) -> Search:
    """The highest sound maximum that the starts reach; a degenerate one only if all are."""
    if problem.clusters == 1 or (problem.known >= 0).all():
        starts = 1
    sample = problem.thinned(MOST_SEARCHED, np.random.default_rng(seed))
    scout = partial(_scout, sample, starting.components(sample), seed)
    summits = run_jobs(scout, range(starts), executor)
    waiting = sorted(range(starts), key=lambda index: _merit(summits[index]), reverse=True)
    batch = -(-starts // _FINALISTS)
    finish = partial(climb, sample, tolerance=tolerance)
    finished: list[Summit] = []
    while waiting and all(summit.defect for summit in finished):
        chosen, waiting = waiting[:batch], waiting[batch:]
        finished += run_jobs(finish, [summits[index] for index in chosen], executor)
        for index, summit in zip(chosen, finished[-len(chosen) :], strict=True):
            summits[index] = summit
    best = max(finished, key=_merit)
    if sample is not problem:
        best = climb(problem, Summit(best.parameters), tolerance=tolerance)
    return Search(best, tuple(summits))


def run_jobs(
    function: Callable[[Job], Result], jobs: Iterable[Job], executor: Executor | None
) -> list[Result]:
    """Map a picklable function, by default here: steps this small gain nothing from threads."""
    if executor is None:
        return [function(job) for job in jobs]
    return run_grid(function, jobs, executor=executor)


def _scout(problem: Problem, found: starting.Components, seed: int, index: int) -> Summit:
    first = starting.start(problem, found, index, np.random.default_rng([seed, index]))
    return climb(problem, Summit(first), rounds=1, em_steps=3, newton_steps=16)


def _merit(summit: Summit) -> tuple[bool, float]:
    return not summit.defect, summit.log_likelihood
