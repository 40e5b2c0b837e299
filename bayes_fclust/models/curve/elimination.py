"""The Gaussian algebra of many small matrices at once.

The items lie along the last axis of every array, so they are worked on together in vector
registers. An item's likelihood of its coefficients θ is exp(−θ'Gθ/2 + θ'r − s/2). Under a prior of
precision Q they have covariance C = (Q + G)⁻¹: one inversion, from which all else follows.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

Matrices = Float[Array, "... size size #item"]
Vectors = Float[Array, "... size item"]


class Inverse(NamedTuple):
    cov: Matrices
    root: Float[Array, "... root size #item"]  # `cov` is the sum of its rows' squares
    log_det: Float[Array, "... #item"]  # of the matrix that was inverted


def invert(matrices: Matrices) -> Inverse:
    """Invert positive definite matrices, by Gauss–Jordan elimination in its symmetric form.

    Above the diagonal, each pivot column is a column of the inverse Cholesky factor.
    """
    place = jnp.arange(matrices.shape[-2])[:, None]

    def pivot_column(swept: Array, index: Array | int) -> tuple[Array, Array]:
        column = lax.dynamic_index_in_dim(swept, index, swept.ndim - 3, keepdims=False)
        pivot = lax.dynamic_index_in_dim(column, index, column.ndim - 2)
        return jnp.where(place == index, -1.0, column), pivot

    # The column travels beside the matrices, so that they can be updated in place.
    def eliminate(carry: Any, index: Array) -> tuple[Any, Any]:
        swept, column, pivot = carry
        kept = (place != index)[:, None] & (place != index)
        swept = jnp.where(kept, swept, 0.0) - outer(column / pivot, column)
        root = jnp.where(place <= index, column, 0.0) * lax.rsqrt(pivot)
        return (swept, *pivot_column(swept, index + 1)), (root, pivot[..., 0, :])

    start = matrices, *pivot_column(matrices, 0)
    (swept, *_), (roots, pivots) = lax.scan(eliminate, start, place[:, 0])
    return Inverse(-swept, jnp.moveaxis(roots, 0, -3), total(jnp.log(pivots), axis=0))


def integrate(cov: Matrices, natural: Vectors, square: Array) -> tuple[Vectors, Array]:
    """The expected coefficients, and the squared Mahalanobis distance with them integrated out.

    `natural` and `square` are r and s, plus Qμ and μ'Qμ if the prior has a mean μ.
    """
    # Without the barrier XLA works this out afresh for each of its uses.
    coefficients = lax.optimization_barrier(times(cov, natural))
    return coefficients, jnp.maximum(square - dot(natural, coefficients), 0.0)


def explain(precision: Float[Array, "size size item"], natural: Vectors) -> tuple[Array, Array]:
    """r'Cr and −log|C| alone, by an elimination that shrinks, at a third of the inverse's cost."""
    left = jnp.concatenate([precision, natural[:, None]], 1)
    explained = log_det = jnp.zeros(())
    while len(left):
        top = left[0]
        explained, log_det = explained + top[-1] ** 2 / top[0], log_det + jnp.log(top[0])
        left = lax.optimization_barrier(left[1:, 1:] - outer(top[1:-1] / top[0], top[1:]))
    return explained, log_det


def scatter(root: Matrices, normal: Vectors) -> Vectors:
    """Centred draws with an `Inverse`'s covariance, from standard normal ones."""
    normal = lax.optimization_barrier(normal)  # or XLA draws it again for each use
    return total(root * normal[..., None, :], axis=-3)


def times(matrices: Matrices, vectors: Vectors) -> Vectors:
    return total(matrices * vectors[..., None, :, :], axis=-2)


def product(first: Float[Array, "size size item"], second: Matrices) -> Matrices:
    """A term at a time, or XLA would hold all size³ products of every item."""

    def add_term(done: Array, pair: tuple[Array, Array]) -> tuple[Array, None]:
        return done + outer(*pair), None

    return lax.scan(add_term, jnp.zeros_like(first), (first.swapaxes(0, 1), second))[0]


def dot(first: Vectors, second: Vectors) -> Float[Array, "... item"]:
    return total(first * second, axis=-2)


def outer(first: Vectors, second: Vectors) -> Matrices:
    return first[..., :, None, :] * second[..., None, :, :]


def total(array: Array, axis: int) -> Array:
    """A sum over a short axis, written out so that it fuses and vectorises along the items."""
    axis %= array.ndim
    if array.shape[axis] > 16:
        return array.sum(axis)
    first, *rest = (lax.index_in_dim(array, at, axis, False) for at in range(array.shape[axis]))
    return sum(rest, first)
