"""A first guess at how a group would split, from a few steps of soft two-means.

Dealing items one by one must stumble on the direction in which two overlapping groups differ, and
with curve effects it seldom does. The guess reads neither labels nor sides, only who is concerned
and the two items that open the sides, so a split and the merge that undoes it make the same one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Bool, Float

from bayes_fclust.samplers.gdp.state import Target

_STEPS = 6
_SHRINKAGE = 0.3  # the prior weight, in average units, that draws a side's mean to the study's
_CONFIDENCE = 0.8  # the guess is rough, and a merge needs some chance of the sides as they are


class TwoMeans(NamedTuple):
    """Each item as a point: its score at the study's mean curve, whitened, and its precision."""

    score: Float[Array, "basis item"]
    weight: Float[Array, " item"]

    @classmethod
    def of_units(cls, target: Target) -> "TwoMeans":
        base, length = target.base, target.totals.length
        # Behind a barrier, and as products with a vector, the sums make no copy of the table.
        scatter = lax.optimization_barrier(target.totals.scatter)
        flat = scatter.reshape(len(length), -1)
        pooled = base.precision + (target.real_units @ flat).reshape(base.precision.shape)
        mean = cho_solve((jnp.linalg.cholesky(pooled[:-1, :-1]), True), pooled[:-1, -1])
        residual = jnp.append(-mean, 1.0)
        score = scatter @ residual
        # Each unit has its own noise level, so that the noisy ones do not decide the direction.
        misfit = jnp.maximum(score @ residual, 0.0) + base.precision[-1, -1]
        precision = target.real_units * (length + 2 * base.concentration) / misfit
        information = base.precision + (precision @ flat).reshape(pooled.shape)
        average = information[:-1, :-1] / target.study.units
        whiten = solve_triangular(jnp.linalg.cholesky(average), jnp.eye(len(mean)), lower=True)
        weight = precision * (flat @ jnp.pad(whiten.T @ whiten, (0, 1)).ravel()) / len(mean)
        return cls(whiten @ (precision[:, None] * score[:, :-1]).T, weight)

    @classmethod
    def of_subjects(cls, target: Target) -> "TwoMeans":
        subject, subjects = target.study.unit_subject, len(target.study.profile)
        units = cls.of_units(target)
        return cls(*(jax.ops.segment_sum(part.T, subject, subjects).T for part in units))

    def log_odds(
        self, members: Bool[Array, " item"], first: Array, second: Array, wanted: Array
    ) -> Float[Array, " item"]:
        """How much better each item fits the second side than the first; zero unless `wanted`."""
        opens = jnp.arange(len(members)) == jnp.stack([first, second])[:, None]

        def step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            share = carry[0]
            weight = (share * self.weight).sum(-1, keepdims=True) + _SHRINKAGE
            one, other = (share[:, None, :] * self.score).sum(-1) / weight
            fit = ((other - one)[:, None] * self.score).sum(0)
            fit -= self.weight * (other**2 - one**2).sum() / 2
            sizes = share.sum(-1)
            leaves = 1 / (1 + sizes[0] / sizes[1] * jnp.exp(-fit))
            share = jnp.where(opens.any(0), opens, jnp.stack([1 - leaves, leaves]) * members)
            return share, fit

        start = opens.astype(float), jnp.zeros(len(members))
        return _CONFIDENCE * lax.fori_loop(0, _STEPS * wanted, step, start)[1]
