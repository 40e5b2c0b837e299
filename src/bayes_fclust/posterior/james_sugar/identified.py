"""The means as λ₀ + Λα, under the constraints Σ α = 0 and Λ'S'Σ⁻¹SΛ = I.

S is the basis on a grid of times and Σ = R + SΓS' the covariance of a curve seen on all of it, so
distances between the α are in standard deviations of such a curve.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from bayes_fclust.errors import InputError
from bayes_fclust.models.design import Design
from bayes_fclust.posterior.bands import marker_times
from bayes_fclust.posterior.sample import Sample
from bayes_fclust.samplers.schedule import whole_number

_MOST_DRAWS = 1000


class Grid(NamedTuple):
    """A fully observed subject: every marker at every time of the grid, and every covariate."""

    rows: Float[np.ndarray, "point basis"]
    channel: Int[np.ndarray, " point"]
    points: pd.DataFrame  # marker and time; a covariate has no time

    @classmethod
    def of(cls, design: Design, times: ArrayLike | None) -> "Grid":
        grids, rows, places = marker_times(design, times), [], []
        for index in range(len(design.channels)):
            if index in grids:
                rows.append(design.matrix(grids[index], index))
            else:
                rows.append((design.column_channel == index)[None].astype(float))
            places.append(grids.get(index, np.array([np.nan])))
        channel = np.repeat(np.arange(len(rows)), [len(block) for block in rows])
        names = [design.channels[index].name for index in channel]
        points = pd.DataFrame({"marker": names, "time": np.concatenate(places)})
        return cls(np.vstack(rows), channel, points)


class Estimates(NamedTuple):
    """Relabelled parameters. Where the clusters have a Γ each, `effect_cov` is their average."""

    weights: Float[np.ndarray, "draw cluster"]
    means: Float[np.ndarray, "draw cluster basis"]
    effect_cov: Float[np.ndarray, "draw basis basis"]
    noise_var: Float[np.ndarray, "draw channel"]

    @classmethod
    def of(cls, sample: Sample) -> "Estimates":
        chosen = sample.spaced(_MOST_DRAWS)
        weights, means, covs, noise_var = (
            np.asarray(sample.flat(name)[chosen], float)
            for name in ("weights", "cluster_coefficients", "effect_cov", "noise_var")
        )
        return cls(weights, means, (weights[..., None, None] * covs).sum(1), noise_var)

    def average(self) -> "Estimates":
        """The posterior mean, as a single draw."""
        return Estimates(*(field.mean(0, keepdims=True) for field in self))


class Identified(NamedTuple):
    center: Float[np.ndarray, "draw basis"]  # λ₀
    loadings: Float[np.ndarray, "draw basis dimension"]  # Λ
    positions: Float[np.ndarray, "draw cluster dimension"]  # α
    functions: Float[np.ndarray, "draw point dimension"]  # Σ⁻¹SΛ


def dimensions(sample: Sample, rank: int | None = None) -> int:
    """The dimension of the means' plane, or a smaller one that the user asks for."""
    clusters = sample.flat("weights").shape[1]
    if clusters < 2:
        raise InputError("One cluster has nothing to be told from. Fit at least 2 clusters.")
    most = min(clusters - 1, sample.design.size, sample.settings.get("rank") or clusters)
    return most if rank is None else whole_number("rank", rank, 1, most)


def identify(estimates: Estimates, grid: Grid, rank: int) -> Identified:
    """Constrain each draw. The first dimension parts the clusters most, weighted by their sizes."""
    center = estimates.means.mean(1)
    offsets = estimates.means - center[:, None]
    scaled = grid.rows / estimates.noise_var[:, grid.channel, None]
    # Σ⁻¹S = R⁻¹S (I + Γ S'R⁻¹S)⁻¹
    damping = np.eye(center.shape[1]) + estimates.effect_cov @ grid.rows.T @ scaled
    pulls = scaled @ np.linalg.solve(damping, offsets.mT)
    inner = offsets @ grid.rows.T @ pulls
    squares, axes = np.linalg.eigh((inner + inner.mT) / 2)
    squares, axes = squares[:, ::-1][:, :rank], axes[..., ::-1][..., :rank]
    lengths = np.sqrt(np.maximum(squares, 1e-12 * squares[:, :1] + 1e-100))[:, None]
    unit = axes / lengths
    found = Identified(center, offsets.mT @ unit, axes * lengths, pulls @ unit)
    found = _turn(found, np.linalg.eigh(between(found, estimates.weights))[1][..., ::-1])
    # The largest cluster lies to the left, and below.
    return _turn(found, np.eye(rank) * np.where(found.positions[:, :1] > 0, -1.0, 1.0))


def aligned(draws: Identified, reference: Identified) -> Identified:
    """Rotate each draw's plane, which the constraints leave free, towards the reference's."""
    left, _, right = np.linalg.svd(draws.positions.mT @ reference.positions)
    return _turn(draws, left @ right)


def between(
    found: Identified, weights: Float[np.ndarray, "draw cluster"]
) -> Float[np.ndarray, "draw dimension dimension"]:
    """The covariance of a random subject's cluster centre."""
    centred = found.positions - weights[:, None] @ found.positions
    return centred.mT @ (centred * weights[..., None])


def _turn(found: Identified, rotation: np.ndarray) -> Identified:
    return Identified(found.center, *(field @ rotation for field in found[1:]))
