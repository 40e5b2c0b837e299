"""Linear discriminants, which show a curve as a point, and the functions that weight its times."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from bayes_fclust.data.wording import printable
from bayes_fclust.models.curve import gaussian
from bayes_fclust.models.curve.statistics import Statistics
from bayes_fclust.posterior.bands import estimate_and_interval
from bayes_fclust.posterior.discriminant import identified
from bayes_fclust.posterior.discriminant.identified import Estimates, Grid, Identified
from bayes_fclust.posterior.measurement import error_statistics
from bayes_fclust.posterior.observer import Observer
from bayes_fclust.posterior.protocol import ClusterLaws, Posterior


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
            logarithm for logged values, is `mean` plus the shapes weighted by its centre. Under
            a `transform` it is the transformed curve, in the data's units at their geometric mean.
    """

    subjects: pd.DataFrame
    covariances: Float[np.ndarray, "subject dimension dimension"]
    centers: pd.DataFrame
    separation: pd.DataFrame
    explained: pd.Series
    shapes: pd.DataFrame

    @printable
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
    posterior: Posterior, rank: int | None, times: ArrayLike | None, interval: float
) -> Discriminants:
    """At the posterior mean, where the paper's Theorem 1 holds; separations draw by draw."""
    laws = posterior.cluster_laws("discriminants")
    grid, draws = Grid.of(posterior.design, times), Estimates.of(posterior, laws)
    average, full = draws.average(), identified.dimensions(posterior, laws)
    found, kept = (
        identified.identify(average, grid, full),
        identified.dimensions(posterior, laws, rank),
    )
    names = [f"ld{dimension + 1}" for dimension in range(full)]
    loadings = found.loadings[0, :, :kept]
    scores, covariances = _project(posterior, laws, average, found.center[0], loadings)
    subjects = pd.DataFrame(scores, posterior.index("subject"), names[:kept])
    for dimension in range(kept):
        subjects[f"sd{dimension + 1}"] = np.sqrt(covariances[:, dimension, dimension])
    subjects.insert(0, "cluster", posterior.clustering().labels + 1)
    variance = np.diag(identified.between(found, average.weights)[0])
    clusters = pd.RangeIndex(1, average.weights.shape[1] + 1, name="cluster")
    center, scale = _units(posterior, grid)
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
    posterior: Posterior, times: ArrayLike | None, interval: float
) -> pd.DataFrame:
    laws = posterior.cluster_laws("discriminant_functions")
    grid, draws = Grid.of(posterior.design, times), Estimates.of(posterior, laws)
    rank = identified.dimensions(posterior, laws)
    reference = identified.identify(draws.average(), grid, rank)
    found = identified.aligned(identified.identify(draws, grid, rank), reference)
    per_unit = found.functions / _units(posterior, grid)[1][:, None]
    weight, lower, upper = estimate_and_interval(per_unit.T, interval).reshape(3, -1)
    frame = pd.concat([grid.points] * rank, ignore_index=True)
    frame.insert(0, "dimension", np.repeat(np.arange(rank) + 1, len(grid.rows)))
    return frame.assign(weight=weight, lower=lower, upper=upper)


def _project(
    posterior: Posterior,
    laws: ClusterLaws,
    average: Estimates,
    center: np.ndarray,
    loadings: np.ndarray,
) -> tuple[Float[np.ndarray, "subject dimension"], np.ndarray]:
    """Generalised least squares of each subject's curves on the shapes BΛ, with its covariance."""
    curves, design = posterior.curves, posterior.design
    observed = Observer(posterior, curves).typical(np.arange(curves.n_curves))
    statistics = error_statistics(design, observed, curves.n_curves, average.errors.take(0))
    effect_cov, noise_var = average.effect_cov[0], average.noise_var[0]
    if laws.curve_cov is not None:
        # With their own effects integrated out, a subject's curves add up as one with unit noise.
        curve_cov = laws.curve_cov.mean(0)
        root = gaussian.matrix_root(curve_cov)
        own = gaussian.marginalise(statistics, root, noise_var, design.column_channel)
        starts = np.flatnonzero(np.diff(curves.curve_subject, prepend=-1))
        gram, cross = (np.add.reduceat(x, starts) for x in (own.precision[own.pattern], own.cross))
        unused = np.zeros((len(starts), len(noise_var)))
        statistics = Statistics(gram, np.arange(len(starts)), cross, unused, unused, unused[:, 0])
        effect_cov, noise_var = effect_cov - curve_cov, np.ones_like(noise_var)
    root = gaussian.matrix_root(effect_cov)
    marginal = gaussian.marginalise(statistics, root, noise_var, design.column_channel)
    information = loadings.T @ marginal.precision @ loadings
    covariance = np.linalg.pinv(information, rcond=1e-8, hermitian=True)
    pull = gaussian.scores(marginal, center) @ loadings
    scores = gaussian.by_pattern(covariance, statistics.pattern, pull)
    is_placed = np.linalg.matrix_rank(information, rtol=1e-8, hermitian=True) == loadings.shape[1]
    return scores, np.where(is_placed[:, None, None], covariance, np.inf)[statistics.pattern]


def _separation(draws: Identified, interval: float) -> pd.DataFrame:
    pairs = np.array(list(combinations(range(draws.positions.shape[1]), 2))).T
    gaps = np.linalg.norm(draws.positions[:, pairs[0]] - draws.positions[:, pairs[1]], axis=-1)
    index = pd.MultiIndex.from_arrays(pairs + 1, names=["cluster", "other"])
    return pd.DataFrame(
        estimate_and_interval(gaps.T, interval).T, index, ["distance", "lower", "upper"]
    )


def _units(posterior: Posterior, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the scale of each point's channel."""
    units = np.array([channel.tangent for channel in posterior.design.channels])
    return units[grid.channel, 0], units[grid.channel, 1]
