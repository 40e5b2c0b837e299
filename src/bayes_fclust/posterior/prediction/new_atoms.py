"""Atoms that a subject's own curves open: their evidence, and draws of them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit, gammaln

from bayes_fclust.posterior.prediction.choosing import log
from bayes_fclust.posterior.prediction.density import Atoms, chi_square
from bayes_fclust.posterior.prediction.mixture import AtomPrior

_FROM_PRIOR = 0.15  # the share of each column's proposal that ignores the data

Bordered = Float[np.ndarray, "... basis+1 basis+1"]


class Pivots(NamedTuple):
    """Of the Cholesky factor of [[P, r], [r', s + 2 rate]]: log|P|, and m + 2 rate."""

    log_det: np.ndarray
    residual: np.ndarray

    @classmethod
    def of(cls, matrix: Bordered) -> "Pivots":
        diagonal = np.diagonal(np.linalg.cholesky(matrix), axis1=-2, axis2=-1)
        return cls(2 * np.log(diagonal[..., :-1]).sum(-1), diagonal[..., -1] ** 2)

    def take(self, index: np.ndarray) -> "Pivots":
        return Pivots(self.log_det[index], self.residual[index])


def weigh_atoms(
    rng: np.random.Generator,
    prior: AtomPrior,
    draw: Int[np.ndarray, " atom"],
    totals: Bordered,
    length: Float[np.ndarray, " atom"],
    is_given: Bool[np.ndarray, " atom"],
    given: Bool[np.ndarray, "atom basis"],
) -> tuple[Float[np.ndarray, " atom"], Atoms]:
    """An unbiased estimate of each atom's evidence, and a draw of the atom that goes with it.

    The coefficients and the noise are integrated exactly. The columns in use are proposed by one
    Gibbs scan from all of them, or are those `given`. Each curve's own −½ log|2πV| is left out.
    """
    bordered, rate = prior.bordered[draw], prior.inclusion[draw]
    shape = prior.concentration + length / 2

    def log_fit(matrix: Bordered) -> np.ndarray:
        pivots = Pivots.of(matrix)
        return -pivots.log_det / 2 - shape * np.log(pivots.residual / 2)

    matrix, included = bordered + totals, np.ones_like(given)
    present, log_ratio = log_fit(matrix), np.zeros(len(draw))
    for column in range(1, given.shape[1]):
        seen = matrix[:, column].copy()
        matrix[:, column] = matrix[:, :, column] = bordered[:, column]
        without = log_fit(matrix)
        chance = expit(present - without + log(rate) - log(1 - rate))
        chance += _FROM_PRIOR * (rate - chance)
        kept = np.where(is_given, given[:, column], rng.random(len(draw)) < chance)
        log_ratio += np.log(np.where(kept, rate, 1 - rate) / np.where(kept, chance, 1 - chance))
        matrix[kept, column] = matrix[kept, :, column] = seen[kept]
        present, included[:, column] = np.where(kept, present, without), kept

    log_root = np.log(np.diagonal(prior.root, axis1=1, axis2=2)).sum(1)[draw]
    constant = prior.concentration * np.log(prior.rate) - gammaln(prior.concentration)
    evidence = constant + gammaln(shape) - log_root + present
    return evidence + log_ratio, _conjugate_draws(rng, matrix, shape, included)


def prior_atoms(rng: np.random.Generator, prior: AtomPrior, draw: np.ndarray) -> Atoms:
    included = rng.random((len(draw), prior.root.shape[1])) < prior.inclusion[draw, None]
    included[:, 0] = True
    shape = np.full(len(draw), prior.concentration)
    return _conjugate_draws(rng, prior.bordered[draw], shape, included)


def _conjugate_draws(
    rng: np.random.Generator, matrix: Bordered, shape: np.ndarray, included: np.ndarray
) -> Atoms:
    lower = np.linalg.cholesky(matrix)
    scale = lower[:, -1, -1] ** 2 / chi_square(rng, 2 * shape, shape.shape)
    whitened = lower[:, -1, :-1] + np.sqrt(scale)[:, None] * rng.standard_normal(included.shape)
    mean = np.linalg.solve(lower[:, :-1, :-1].mT, whitened[..., None])[..., 0]
    return Atoms(mean * included, scale)
