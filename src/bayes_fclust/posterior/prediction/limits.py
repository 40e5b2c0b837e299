"""The chance that a curve's censored values all lie beyond their limits.

It is a multivariate normal probability, estimated without bias by the GHK method: each value in
turn is drawn beyond its limit, and a Kalman step updates the curve's coefficients.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from bayes_fclust.models.design import Observations


class Coefficients(NamedTuple):
    """Weighted paths. On each, a curve's coefficients are N(center, variance × F'F)."""

    center: Float[np.ndarray, "... curve path basis"]
    factor: Float[np.ndarray, "... curve root basis"]
    variance: Float[np.ndarray, "... curve path"]
    log_weight: Float[np.ndarray, "... curve path"]


def pass_limits(
    rng: np.random.Generator,
    given_measured: Coefficients,
    limits: Observations,
    noise_var: Float[np.ndarray, "... channel"],
) -> Coefficients:
    """Condition on the censored values in `limits`, which are sorted by curve."""
    center, factor, variance, log_weight = (part.copy() for part in given_measured)
    paths, sd = variance.shape[-1], np.sqrt(variance)
    turn = np.arange(len(limits.curve)) - np.searchsorted(limits.curve, limits.curve)
    for step in range(turn.max() + 1):
        rows, limit, curve, channel, side = (column[turn == step] for column in limits)
        own, noise = factor[..., curve, :, :], noise_var[..., channel, None]
        loading = own @ rows[..., None]
        total = (loading**2).sum(-2) + noise
        spread = sd[..., curve, :] * np.sqrt(total)
        gap = (center[..., curve, :, :] @ rows[..., None])[..., 0] - limit[:, None]
        log_mass = special.log_ndtr(side[:, None] * gap / spread)
        log_weight[..., curve, :] += log_mass
        # One path in each stratum of the probability scale.
        uniform = 1 - (rng.permutation(paths) / paths + rng.random((*gap.shape[:-1], 1))) % 1
        depth = special.ndtri_exp(np.minimum(log_mass + np.log(uniform), -1e-300))
        gain = loading.mT @ own
        center[..., curve, :, :] -= (side[:, None] * spread * depth / total)[..., None] * gain
        factor[..., curve, :, :] = (
            own - loading * gain / (total + np.sqrt(total * noise))[..., None]
        )
    return Coefficients(center, factor, variance, log_weight)
