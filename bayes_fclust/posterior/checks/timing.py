"""Whether one mean curve is another, moved in time."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayes_fclust.posterior.checks.population import some_subjects
from bayes_fclust.posterior.observer import Observer
from bayes_fclust.posterior.protocol import Posterior

ByMarker = Sequence[Float[np.ndarray, " time"]]

_DRAWS, _MOST_CURVES, _MOST_OBSERVATIONS = 50, 500, 20_000
_FARTHEST, _STEPS = 0.4, 161  # as a share of the range
_LEFT = 0.1  # the most that a delay may leave of the squared difference
_RIVAL = 0.15  # and of what a change of level and size leaves
_SHAPE = 0.15  # the least share of the difference that level and size must fail to explain


def delayed_pairs(posterior: Posterior, clusters: np.ndarray) -> dict[tuple[int, int], float]:
    """The lag of each (earlier, later) pair of these clusters that differ mainly in timing."""
    if (design := posterior.design).align:  # clusters that differ in timing have then earned it
        return {}
    found = {}
    grids = [design.grid(marker=marker) for marker in range(design.markers)]
    rows = [design.matrix(grid, marker) for marker, grid in enumerate(grids)]
    means = dict(zip(clusters, _mean_coefficients(posterior, clusters), strict=True))
    for pair in combinations(sorted(means), 2):
        first, second = ([own @ means[cluster] for own in rows] for cluster in pair)
        if lag := delay(grids, first, second):
            found[pair if lag > 0 else pair[::-1]] = abs(lag)
    return found


def subject_delays(
    posterior: Posterior, clusters: np.ndarray
) -> tuple[Float[np.ndarray, " chosen"], Int[np.ndarray, " chosen"]]:
    """Some members' own delays from the first cluster's mean, at any level; and their clusters."""
    study, design, labels = posterior.curves, posterior.design, posterior.clustering().labels
    eligible, sizes = np.isin(labels, clusters), np.bincount(study.curve_subject[study.curve])
    chosen = eligible & some_subjects(eligible * sizes, _MOST_OBSERVATIONS)
    curves, mean = study.subset(chosen), next(_mean_coefficients(posterior, clusters))
    delays = np.linspace(-_FARTHEST, _FARTHEST, _STEPS) * design.duration
    observed = Observer(posterior, study).typical(np.flatnonzero(chosen[study.curve_subject]))
    squares = np.zeros((curves.n_curves, _STEPS))
    for marker in np.unique(curves.marker).tolist():
        own, grid = observed.take(observed.channel == marker), design.grid(marker=marker)
        moved = np.interp(own.time[:, None] - delays, grid, design.matrix(grid, marker) @ mean)
        left = pd.DataFrame(own.value[:, None] - moved).groupby(own.curve)
        squares[np.unique(own.curve)] += (left.var(ddof=0) * left.count()).to_numpy()
    by_subject = pd.DataFrame(squares).groupby(curves.curve_subject).sum().to_numpy()
    # Of delays that fit equally well, the shortest.
    return delays[(by_subject + 1e-9 * abs(delays) / design.duration).argmin(1)], labels[chosen]


def delay(grids: ByMarker, first: ByMarker, second: ByMarker) -> float | None:
    """By how much the second curve is the later, if that is most of how the two differ.

    Parallel lines are each other's delays too, so the delay must beat a change of level and size.
    """
    markers = [own for own in zip(grids, first, second, strict=True) if len(own[0]) > 3]
    if not markers:
        return None
    delays = np.linspace(-_FARTHEST, _FARTHEST, _STEPS) * max(np.ptp(grid) for grid in grids)
    apart = sum(np.mean((one - other) ** 2) for _, one, other in markers)
    rescaled = sum(_rescaled(one, other) + _rescaled(other, one) for _, one, other in markers) / 2
    moved = sum(
        _moved(grid, one, other, delays) + _moved(grid, other, one, -delays)
        for grid, one, other in markers
    ) / np.float64(2)
    if rescaled > _SHAPE * apart and moved.min() < min(_LEFT * apart, _RIVAL * rescaled):
        return float(delays[moved.argmin()])
    return None


def _mean_coefficients(posterior: Posterior, clusters: np.ndarray) -> Iterator[np.ndarray]:
    """The average component of some of each cluster's curves."""
    rng, draws = np.random.default_rng(0), posterior.spaced(_DRAWS)
    labels = posterior.clustering().labels[posterior.curves.curve_subject]
    for cluster in clusters:
        members = np.flatnonzero(labels == cluster)
        members = members[some_subjects(np.ones(len(members)), _MOST_CURVES)]
        component = posterior.curve_components(rng, draws, members)
        yield posterior.component_means[draws[:, None], component].mean((0, 1), dtype=float)


def _rescaled(curve: np.ndarray, target: np.ndarray) -> float:
    """The mean square that is left after the best change of level and of size, short of a flip."""
    curve, target = curve - curve.mean(), target - target.mean()
    return float(np.mean((target - max(curve @ target, 0) / (curve @ curve or 1) * curve) ** 2))


def _moved(
    grid: np.ndarray, curve: np.ndarray, target: np.ndarray, delays: np.ndarray
) -> np.ndarray:
    """The same after each delay and a change of level. The ends go on flat, or else straight."""
    times = grid - delays[:, None]
    flat, beyond = np.interp(times, grid, curve), times - times.clip(grid[0], grid[-1])
    slopes = np.gradient(curve, grid)
    straight = flat + beyond * np.where(beyond < 0, slopes[0], slopes[-1])
    return np.minimum((flat - target).var(1), (straight - target).var(1))
