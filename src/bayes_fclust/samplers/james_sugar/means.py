"""The cluster means given the labels, with the effects integrated out."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag, solve_triangular
from jaxtyping import Float

from bayes_fclust.models.james_sugar.settings import Structure
from bayes_fclust.samplers import random
from bayes_fclust.samplers.james_sugar.conditional import Conditional, Mixture, weighted_sum
from bayes_fclust.samplers.james_sugar.labels import Allocation
from bayes_fclust.samplers.james_sugar.point import Point
from bayes_fclust.samplers.james_sugar.study import Study
from bayes_fclust.samplers.random import Seed


def update_means(
    seed: Seed,
    structure: Structure,
    point: Point,
    study: Study,
    mixture: Mixture,
    conditional: Conditional,
    allocation: Allocation,
) -> Point:
    """Draw the centre and the loadings together, then, with a rank, the positions."""
    joint_seed, position_seed = random.split(seed)
    information, score = _evidence(mixture, conditional, allocation)
    rank, size = point.loadings.shape
    design = jnp.column_stack([jnp.ones(structure.clusters), point.positions])
    precision = jnp.einsum("ka,kb,kij->aibj", design, design, information)
    prior = block_diag(study.center_precision, jnp.kron(np.eye(rank), study.loading_precision))
    drawn = draw_normal(
        joint_seed, prior + precision.reshape(prior.shape), jnp.ravel(design.T @ score)
    )
    center, loadings = drawn[:size], drawn[size:].reshape(rank, size)
    point = point._replace(center=center, loadings=loadings)
    if structure.rank is None:
        return point
    precision = jnp.eye(rank) + loadings @ information @ loadings.T
    positions = draw_normal(position_seed, precision, (score - information @ center) @ loadings.T)
    return point._replace(positions=positions)


def draw_normal(
    seed: Seed, precision: Float[Array, "... size size"], natural: Float[Array, "... size"]
) -> Float[Array, "... size"]:
    """A normal draw of this precision, and of mean precision⁻¹ natural."""
    lower = lax.linalg.cholesky(precision)
    half = solve_triangular(lower, natural[..., None], lower=True)
    noise = random.normal(seed, half.shape)
    return solve_triangular(lower, half + noise, lower=True, trans="T")[..., 0]


def _evidence(
    mixture: Mixture, conditional: Conditional, allocation: Allocation
) -> tuple[Float[Array, "cluster basis basis"], Float[Array, "cluster basis"]]:
    """Each cluster's sums of B'V⁻¹B = Q − QCQ and of B'V⁻¹y."""
    weight, precision = allocation.member * allocation.tail_weight, mixture.precision
    size = weight.sum(1)[:, None, None]
    information = size * precision - precision @ weighted_sum(conditional.cov, weight) @ precision
    effects = jnp.sum((conditional.coefficients - mixture.means[..., None]) * weight[:, None], -1)
    score = precision @ effects[..., None] + information @ mixture.means[..., None]
    return information, score[..., 0]
