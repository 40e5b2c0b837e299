"""Swap neighbouring sticks. Unless a = 1 the prior cares for their order, and the data does not."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from bayes_fclust.models.sticks import Sticks, behind
from bayes_fclust.samplers import random
from bayes_fclust.samplers.gdp.state import Partition, Target
from bayes_fclust.samplers.random import Seed

_ROUNDS = 6


def swap_labels(seed: Seed, partition: Partition, target: Target) -> Partition:
    structure = target.structure
    atom_seed, cluster_seed = random.split(seed)
    counts = target.counts(partition).reshape(structure.pools, -1, structure.positions)
    moved_to = _swap_neighbours(atom_seed, target.sticks, counts)
    pool = target.pool(target.for_units(partition.row))
    partition = partition._replace(position=moved_to[pool, partition.position])
    if not structure.nested:
        return partition
    sizes = target.cluster_sizes(partition)[None, None]
    moved_to = _swap_neighbours(cluster_seed, target.cluster_sticks, sizes)
    return partition._replace(row=moved_to[0, partition.row])


def _swap_neighbours(
    seed: Seed, sticks: Sticks, counts: Int[Array, "pool row position"]
) -> Int[Array, "pool position"]:
    """Where each stick ends up. The rows of a pool swap as one.

    A swap changes the factors of its two sticks only, so disjoint pairs are decided at once.
    """
    pools, _, positions = counts.shape
    position = jnp.arange(positions)

    def swap(turn: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        counts, beyond, moved_to = carry
        mate = jnp.clip(((position + turn) ^ 1) - turn, 0, positions - 1)
        leads = mate > position
        swapped = counts[..., mate]
        swapped_beyond = beyond + leads * (counts - swapped)
        gain = sticks.log_factor(swapped, swapped_beyond) - sticks.log_factor(counts, beyond)
        gain = jnp.where(position == positions - 1, 0.0, gain).sum(1)
        taken = random.accept(random.fold(seed, turn), gain + gain[:, mate])
        taken = taken[:, jnp.minimum(position, mate)]
        return (
            jnp.where(taken[:, None], swapped, counts),
            jnp.where(taken[:, None], swapped_beyond, beyond),
            jnp.take_along_axis(jnp.where(taken, mate, position), moved_to, -1),
        )

    start = counts, behind(counts), jnp.broadcast_to(position, (pools, positions))
    return lax.fori_loop(0, _ROUNDS, swap, start)[2]
