"""The search for the highest likelihood: many short climbs, of which the best go on to the top."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from bayes_fclust.classical.em import starts as starting
from bayes_fclust.classical.em.climb import TOLERANCE, Summit, climb
from bayes_fclust.classical.em.problem import Parameters, Problem
from bayes_fclust.samplers.executors import run_grid

STARTS = 30
MOST_SEARCHED = 3000  # curves; a larger study is searched on a sample, then finished on all
_FINALISTS = 6  # one start in this many runs to convergence
_MOST_WAVES = 10

Job = TypeVar("Job")
Result = TypeVar("Result")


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
    near: Parameters | None = None,
    executor: Executor | None = None,
    done: Callable[[], object] = lambda: None,
) -> Search:
    """The highest sound maximum that the starts reach; a degenerate one only if all are.

    The starts come in waves. The first is fresh, and later ones vary the best estimate so far.
    `near`, an estimate with one cluster fewer, seeds half of the first. `done` is called after each
    start.
    """
    if problem.clusters == 1 or (problem.known >= 0).all():
        starts = 1
    sample = problem.take(problem.sample(MOST_SEARCHED, seed))
    scout = partial(_scout, sample, starting.components(sample), seed)
    finish = partial(climb, sample, tolerance=tolerance)
    summits: list[Summit] = []
    finished: list[Summit] = []
    for wave in _waves(starts):
        near = max(finished, key=_merit).parameters if finished else near
        jobs = [(index, near if finished or index % 2 else None) for index in wave]
        summits += run_jobs(scout, jobs, executor, done)
        waiting = sorted(wave, key=lambda index: _merit(summits[index]), reverse=True)
        batch = -(-len(wave) // _FINALISTS)
        topped: list[Summit] = []
        while waiting and all(summit.defect for summit in topped):
            chosen, waiting = waiting[:batch], waiting[batch:]
            topped = run_jobs(finish, [summits[index] for index in chosen], executor)
            finished += topped
            for index, summit in zip(chosen, topped, strict=True):
                summits[index] = summit
    best = max(finished, key=_merit)
    if sample.curves < problem.curves:
        best = climb(problem, Summit(best.parameters), tolerance=tolerance)
    return Search(best, tuple(summits))


def run_jobs(
    function: Callable[[Job], Result],
    jobs: Iterable[Job],
    executor: Executor | None,
    done: Callable[[], object] = lambda: None,
) -> list[Result]:
    """Map a picklable function, by default here: steps this small gain nothing from threads."""
    results = []
    for result in (
        map(function, jobs) if executor is None else run_grid(function, jobs, executor=executor)
    ):
        results.append(result)
        done()
    return results


def _waves(starts: int) -> list[range]:
    """Half the starts, then the rest in waves of like size."""
    first = max(min(starts, _FINALISTS), starts // 2)
    later = min(-(-(starts - first) // _FINALISTS), _MOST_WAVES)
    ends = np.linspace(first, starts, later + 1).astype(int)
    return [range(begin, end) for begin, end in pairwise([0, *ends])]


def _scout(
    problem: Problem, found: starting.Components, seed: int, job: tuple[int, Parameters | None]
) -> Summit:
    index, near = job
    rng = np.random.default_rng([seed, index])
    if near is None or problem.clusters <= 2:
        first = starting.start(problem, found, index, rng)
    else:
        first = starting.variation(problem, found, near, index, rng)
    return climb(problem, Summit(first), rounds=1, em_steps=3, newton_steps=16)


def _merit(summit: Summit) -> tuple[bool, float]:
    return not summit.defect, summit.log_likelihood
