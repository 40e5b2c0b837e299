"""Linear discriminants, which show a curve as a point, and the functions that weight its times."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from bayes_fclust.models.james_sugar import likelihood
from bayes_fclust.models.statistics import curve_statistics
from bayes_fclust.posterior.bands import check_probability, mean_and_interval
from bayes_fclust.posterior.james_sugar import identified
from bayes_fclust.posterior.james_sugar.identified import Estimates, Grid, Identified
from bayes_fclust.posterior.sample import Sample


@dataclass(frozen=True, eq=False, repr=False)
class Discriminants:
    """Curves and cluster centres in the plane of the cluster means.

    The unit is the standard deviation of a curve that is observed on the whole grid.

    Attributes:
        subjects: Each subject's cluster, its discriminants `ld1`, `ld2`, ... and their standard
            deviations `sd1`, `sd2`, ..., which are infinite if it has too few values to be placed.
        covariances: The discriminants' covariance matrix, subject x dimension x dimension.
        centers: The cluster centres α, which sum to zero.
        separation: The distance between each pair of centres, with a credible interval. It is taken
            draw by draw, so it exceeds that between `centers`, which average uncertain shapes.
        explained: Each dimension's share of the variance between the centres.
        shapes: The curves λ₀ (`mean`) and Λ (`ld1`, ...). A cluster's mean curve, or that of the
            logarithm for logged values, is `mean` plus the shapes weighted by its centre.
    """

    subjects: pd.DataFrame
    covariances: Float[np.ndarray, "subject dimension dimension"]
    centers: pd.DataFrame
    separation: pd.DataFrame
    explained: pd.Series
    shapes: pd.DataFrame

    def __repr__(self) -> str:
        table = pd.concat([self.centers, self.explained.to_frame().T]).round(2)
        is_sampled = self.separation["lower"].notna().all()
        how = ", draw by draw" if is_sampled else ""
        distances = self.separation.dropna(axis=1).round(2)
        return (
            f"Linear discriminants of {len(self.subjects)} subjects. Cluster centres:\n{table}\n"
            f"Distances between centres, in standard deviations{how}:\n{distances}"
        )


def discriminants(
    sample: Sample, cluster: pd.Series, rank: int | None, times: ArrayLike | None, interval: float
) -> Discriminants:
    """At the posterior mean, where the paper's Theorem 1 holds; separations draw by draw."""
    grid, draws = Grid.of(sample.design, times), Estimates.of(sample)
    average, full = draws.average(), identified.dimensions(sample)
    found, kept = identified.identify(average, grid, full), identified.dimensions(sample, rank)
    names = [f"ld{dimension + 1}" for dimension in range(full)]
    loadings = found.loadings[0, :, :kept]
    scores, covariances = _project(sample, average, found.center[0], loadings)
    subjects = pd.DataFrame(scores, cluster.index, names[:kept])
    for dimension in range(kept):
        subjects[f"sd{dimension + 1}"] = np.sqrt(covariances[:, dimension, dimension])
    subjects.insert(0, "cluster", cluster)
    variance = np.diag(identified.between(found, average.weights)[0])
    clusters = pd.RangeIndex(1, average.weights.shape[1] + 1, name="cluster")
    center, scale = _units(sample, grid)
    shapes = grid.points.assign(mean=center + scale * (grid.rows @ found.center[0]))
    shapes[names[:kept]] = scale[:, None] * (grid.rows @ loadings)
    return Discriminants(
        subjects=subjects,
        covariances=covariances,
        centers=pd.DataFrame(found.positions[0], clusters, names).iloc[:, :kept],
        separation=_separation(identified.identify(draws, grid, full), interval),
        explained=pd.Series(variance / variance.sum(), names, name="explained").iloc[:kept],
        shapes=shapes,
    )


def discriminant_functions(
    sample: Sample, times: ArrayLike | None, interval: float
) -> pd.DataFrame:
    grid, draws = Grid.of(sample.design, times), Estimates.of(sample)
    rank = identified.dimensions(sample)
    reference = identified.identify(draws.average(), grid, rank)
    found = identified.aligned(identified.identify(draws, grid, rank), reference)
    per_unit = found.functions / _units(sample, grid)[1][:, None]
    weight, lower, upper = _summary(per_unit.T, interval).reshape(3, -1)
    frame = pd.concat([grid.points] * rank, ignore_index=True)
    frame.insert(0, "dimension", np.repeat(np.arange(rank) + 1, len(grid.rows)))
    return frame.assign(weight=weight, lower=lower, upper=upper)


def _project(
    sample: Sample, average: Estimates, center: np.ndarray, loadings: np.ndarray
) -> tuple[Float[np.ndarray, "subject dimension"], np.ndarray]:
    """Generalised least squares of each curve on the shapes BΛ, with its covariance."""
    curves, design = sample.curves, sample.design
    statistics = curve_statistics(
        design.observations(curves), curves.n_curves, len(design.channels)
    )
    root = likelihood.matrix_root(average.effect_cov[0])
    marginal = likelihood.marginalise(statistics, root, average.noise_var[0], design.column_channel)
    information = loadings.T @ marginal.precision @ loadings
    covariance = np.linalg.pinv(information, rcond=1e-8, hermitian=True)
    pull = likelihood.scores(marginal, center) @ loadings
    scores = likelihood.by_pattern(covariance, statistics.pattern, pull)
    is_placed = np.linalg.matrix_rank(information, rtol=1e-8, hermitian=True) == loadings.shape[1]
    return scores, np.where(is_placed[:, None, None], covariance, np.inf)[statistics.pattern]


def _separation(draws: Identified, interval: float) -> pd.DataFrame:
    pairs = np.array(list(combinations(range(draws.positions.shape[1]), 2))).T
    gaps = np.linalg.norm(draws.positions[:, pairs[0]] - draws.positions[:, pairs[1]], axis=-1)
    index = pd.MultiIndex.from_arrays(pairs + 1, names=["cluster", "other"])
    return pd.DataFrame(_summary(gaps.T, interval).T, index, ["distance", "lower", "upper"])


def _summary(draws: Float[np.ndarray, "... draw"], interval: float) -> np.ndarray:
    """A point estimate alone has no interval."""
    check_probability("interval", interval)
    summary = mean_and_interval(draws, interval)
    if draws.shape[-1] == 1:
        summary[1:] = np.nan
    return summary


def _units(sample: Sample, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the scale of each point's channel."""
    units = np.array([(channel.center, channel.scale) for channel in sample.design.channels])
    return units[grid.channel, 0], units[grid.channel, 1]
