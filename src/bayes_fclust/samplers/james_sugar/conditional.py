"""Each curve's coefficients given each cluster, and its density with them integrated out.

This is `models.james_sugar.likelihood` rearranged for speed. With Q = Γ⁻¹, the coefficients have
covariance C = (Q + B'R⁻¹B)⁻¹ and mean C (B'R⁻¹y + Qμ): one inversion a pattern, and no products
of matrices.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Float

from bayes_fclust.samplers.james_sugar.study import Batch, Study


class Mixture(NamedTuple):
    """All that the likelihood needs of a point."""

    log_weights: Float[Array, " cluster"]
    means: Float[Array, "cluster basis"]
    precision: Float[Array, "#cluster basis basis"]
    log_det: Float[Array, " #cluster"]  # of the precision
    noise_var: Float[Array, " channel"]
    tail_df: Float[Array, ""] | None


class Conditional(NamedTuple):
    cov: Float[Array, "#cluster basis basis #curve"]  # C
    cov_root: Float[Array, "#cluster root basis #curve"]  # C is the sum of its rows' squares
    coefficients: Float[Array, "cluster basis curve"]
    distance: Float[Array, "cluster curve"]  # squared Mahalanobis
    log_joint: Float[Array, "cluster curve"]  # of the label and the values, less `log_constant`


def factorise(mixture: Mixture, gram: Array, in_channel: Array) -> tuple[Array, Array, Array]:
    """C for each pattern, a root of it, and log|C⁻¹|."""
    by_column = in_channel @ (1 / mixture.noise_var)
    return invert(mixture.precision[..., None] + gram * by_column[:, None, None])


def condition(
    mixture: Mixture, batch: Batch, in_channel: Array, factors: tuple[Array, ...] | None = None
) -> Conditional:
    noise_precision = 1 / mixture.noise_var
    by_column = in_channel @ noise_precision
    cov, cov_root, log_det = factors or factorise(mixture, batch.gram, in_channel)
    if batch.pattern is not None:
        cov, cov_root, log_det = (
            jnp.take(part, batch.pattern, axis=-1, mode="clip") for part in (cov, cov_root, log_det)
        )
    pull = jnp.sum(mixture.precision * mixture.means[:, None], axis=-1)
    natural = batch.values.cross * by_column[:, None] + pull[..., None]
    # Without the barrier XLA works this out afresh for each of its uses.
    coefficients = lax.optimization_barrier(total(cov * natural[:, None], axis=2))
    distance = jnp.maximum(
        total(batch.values.square * noise_precision[:, None], axis=0)
        + jnp.sum(pull * mixture.means, axis=-1, keepdims=True)
        - total(natural * coefficients, axis=1),
        0.0,
    )
    energy = distance
    if (df := mixture.tail_df) is not None:
        energy = (df + total(batch.lengths, axis=0)) * jnp.log(1 + distance / df)
    log_joint = mixture.log_weights[:, None] + (mixture.log_det[:, None] - log_det - energy) / 2
    if batch.possible is not None:
        log_joint = jnp.where(batch.possible, log_joint, -jnp.inf)
    return Conditional(cov, cov_root, coefficients, distance, log_joint)


def log_likelihood(mixture: Mixture, conditional: Conditional, study: Study) -> Array:
    by_curve = logsumexp(conditional.log_joint, axis=0)
    return by_curve @ study.batch.present + log_constant(mixture, study)


def log_constant(mixture: Mixture, study: Study) -> Array:
    """The part of the whole study's log likelihood that depends on no value and no cluster."""
    lengths, counts = study.lengths, study.length_counts
    noise = jnp.log(2 * jnp.pi * mixture.noise_var) @ study.channel_counts
    if (df := mixture.tail_df) is None:
        return -noise / 2
    gammas = gammaln((df + jnp.append(lengths, 0.0)) / 2)
    return counts @ (gammas[:-1] - gammas[-1] - lengths / 2 * jnp.log(df / 2)) - noise / 2


def invert(matrices: Float[Array, "own size size many"]) -> tuple[Array, Array, Array]:
    """Inverses of positive definite matrices, roots of those, and the matrices' log determinants.

    Gauss–Jordan elimination in its symmetric form, the sweep operator. Above the diagonal, each
    pivot column is a column of the inverse Cholesky factor.
    """
    place = jnp.arange(matrices.shape[1])[:, None]

    def pivot_column(swept: Array, index: Array | int) -> tuple[Array, Array]:
        column = lax.dynamic_index_in_dim(swept, index, 1, keepdims=False)
        return jnp.where(place == index, -1.0, column), lax.dynamic_index_in_dim(column, index, 1)

    # The column travels beside the matrices, so that they can be updated in place.
    def eliminate(carry: Any, index: Array) -> tuple[Any, Any]:
        swept, column, pivot = carry
        kept = (place != index)[:, None] & (place != index)
        swept = jnp.where(kept, swept, 0.0) - (column / pivot)[:, :, None] * column[:, None]
        root = jnp.where(place <= index, column, 0.0) * lax.rsqrt(pivot)
        return (swept, *pivot_column(swept, index + 1)), (root, pivot[:, 0])

    start = matrices, *pivot_column(matrices, 0)
    (swept, *_), (roots, pivots) = lax.scan(eliminate, start, place[:, 0])
    return -swept, jnp.moveaxis(roots, 0, 1), total(jnp.log(pivots), axis=0)


def total(array: Array, axis: int) -> Array:
    """A sum over a short axis, written out so that it fuses and vectorises along the curves."""
    if array.shape[axis] > 16:
        return array.sum(axis)
    first, *rest = (lax.index_in_dim(array, at, axis, False) for at in range(array.shape[axis]))
    return sum(rest, first)


def weighted_sum(
    cov: Float[Array, "#cluster basis basis #curve"], weight: Float[Array, "cluster curve"]
) -> Float[Array, "cluster basis basis"]:
    if cov.shape[-1] == 1:
        return cov[..., 0] * weight.sum(1)[:, None, None]
    if len(cov) == 1:
        return jnp.moveaxis(cov[0] @ weight.T, -1, 0)
    return jnp.einsum("kijn,kn->kij", cov, weight)
