"""Move the two closest clusters as the halves of one group.

A spare cluster divides some group. Without tempering it never leaves that one for another, and its
share creeps. So the halves trade groups with a third cluster, keeping their gap and their shares;
or their shares change, keeping their mean and spread. They keep their places among the clusters,
for which the Hamiltonian metric was tuned.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import log_softmax, logsumexp
from jaxtyping import Bool

from bayes_fclust.models.james_sugar.settings import Structure
from bayes_fclust.samplers import random
from bayes_fclust.samplers.james_sugar.gradient import summed_likelihood
from bayes_fclust.samplers.james_sugar.point import Point, log_prior, mixture_of
from bayes_fclust.samplers.james_sugar.study import MixtureData
from bayes_fclust.samplers.loops import choose, pick
from bayes_fclust.samplers.random import Seed

_TRIES = 3  # the first trades groups


def transplant(seed: Seed, structure: Structure, point: Point, study: MixtureData) -> Point:
    """Labels, tail weights and effects are summed out, and must be drawn afresh."""
    halves = _closest(point)

    # The first pass only measures the start, so that the density is compiled once.
    def attempt(turn: Array, held: tuple[Point, Array]) -> tuple[Point, Array]:
        move_seed, accept_seed = random.split(random.fold(seed, turn))
        offered, log_jacobian = _offer(move_seed, structure, held[0], halves, turn == 1)
        offered = choose(turn == 0, point, offered)
        density = summed_likelihood(mixture_of(offered, study), study) + log_prior(offered, study)
        accepted = random.accept(accept_seed, density - held[1] + log_jacobian)
        accepted &= (_closest(offered) == halves).all()  # or there would be no way back
        return choose((turn == 0) | accepted, (offered, density), held)

    return lax.fori_loop(0, (_TRIES + 1) * halves.any(), attempt, (point, jnp.zeros(())))[0]


def _closest(point: Point) -> Bool[Array, " cluster"]:
    """None, unless some two are twice as close as any others. Most studies then pay nothing."""
    squares = ((point.means[:, None] - point.means) ** 2).sum(-1)
    squares = jnp.where(jnp.eye(len(squares)), jnp.inf, squares)
    close = squares < 4 * squares.min()
    return close.any(1) & (close.sum() == 2)


def _offer(
    seed: Seed, structure: Structure, point: Point, halves: Array, trading: Array
) -> tuple[Point, Array]:
    """The new point, and the log Jacobian."""
    third_seed, step_seed = random.split(seed)
    third = trading & (jnp.arange(len(halves)) == pick(third_seed, ~halves))
    log_pair = logsumexp(point.log_weights, where=halves)
    log_whole = jnp.where(trading, jnp.sum(third * point.log_weights), log_pair)
    old = jnp.where(halves, point.log_weights - log_pair, 0.0)
    steps = ~trading * random.normal(step_seed, halves.shape) / jnp.sqrt(2)
    new = jnp.where(halves, log_softmax(old + steps, where=halves), 0.0)
    log_growth = jnp.sum(new - old)  # of the product of the two shares

    merged, whole = (halves * jnp.exp(old)) @ point.positions, third @ point.positions
    parted = point.positions - (halves * jnp.exp(new)) @ point.positions
    divided = jnp.where(trading, whole, merged) + parted * jnp.exp(-log_growth / 2)
    positions = jnp.where(halves[:, None], divided, point.positions)
    positions = jnp.where(third[:, None], merged, positions)
    log_weights = jnp.where(halves, new + log_whole, jnp.where(third, log_pair, point.log_weights))
    size = structure.rank or len(point.center)
    log_jacobian = log_whole - log_pair + (1 - size / 2) * log_growth

    moved = point._replace(log_weights=log_weights)
    if structure.rank is not None:
        return moved._replace(positions=positions), log_jacobian
    offsets = positions @ point.loadings
    center, loadings = point.center + offsets.mean(0), point.positions.T @ offsets
    return moved._replace(center=center, loadings=loadings), log_jacobian
