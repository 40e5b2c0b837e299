"""Taking units out of atoms and seating them again, one at a time."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from bayes_fclust.models.gdp.evidence import Included, Totals
from bayes_fclust.models.sticks import behind
from bayes_fclust.samplers.gdp.loops import map_front
from bayes_fclust.samplers.gdp.state import Partition, Target, tally

_CHUNK = 4


class Pool(NamedTuple):
    """The atoms that a row of sticks chooses from. With a leading axis, all the pools."""

    totals: Totals
    size: Int[Array, "... position"]
    included: Bool[Array, "... position basis"]

    def take(self, index: Array | int) -> "Pool":
        return Pool(self.totals.take(index), self.size[index], self.included[index])


def pools_of(target: Target, partition: Partition) -> Pool:
    pools = target.structure.pools
    pool = jnp.where(target.real_units, target.pool(target.for_units(partition.row)), pools)
    return gather_pools(target, partition, pool, pools)


def gather_pools(target: Target, partition: Partition, pool: Array, pools: int) -> Pool:
    """Sum each unit into its position in its `pool`. Those past the last pool are left out."""
    shape = pools, target.structure.positions
    cell, cells = pool * shape[1] + partition.position, pools * shape[1]
    included = jnp.zeros((cells, partition.included.shape[1]), bool)
    included = included.at[cell].set(partition.included, mode="drop")
    scatter, length = target.totals.summed(cell, cells)
    return Pool(
        Totals(scatter.reshape(*shape, *scatter.shape[1:]), length.reshape(shape)),
        tally(cell, target.real_units, cells).reshape(shape),
        included.reshape(*shape, -1),
    )


def shift(pool: Pool, position: Array, unit: Totals, sign: int) -> Pool:
    """Add a unit to an atom (`sign` 1) or take it out (−1)."""
    size = pool.size[position] + sign
    # An emptied atom keeps no rounding error.
    changed = (part * (size > 0) for part in pool.totals.take(position).plus(unit, sign))
    totals = (old.at[position].set(new) for old, new in zip(pool.totals, changed, strict=True))
    return pool._replace(totals=Totals(*totals), size=pool.size.at[position].set(size))


def seat(pool: Pool, position: Array, unit: Totals, spare: Included) -> Pool:
    """Add a unit to an atom. If it opens the atom, that takes its spare inclusion pattern."""
    pattern = jnp.where(pool.size[position] > 0, pool.included[position], spare)
    return shift(pool, position, unit, 1)._replace(included=pool.included.at[position].set(pattern))


def log_weights(
    target: Target, pool: Pool, counts: Array, unit: Totals, spare: Included
) -> Float[Array, " position"]:
    """The joint log probability of each position and the unit's values, given the other units.

    Every empty position offers the spare pattern, as in Neal's algorithm 8.
    """

    positions, occupied = len(pool.size), pool.size > 0
    # The occupied atoms are taken first, and then one empty position for all the others.
    count = occupied.sum()
    slot = jnp.where(occupied, behind(occupied.astype(int)), count)

    def gain(_: Array, slots: Array) -> Array:
        atoms = pool.take(jnp.argmax(slot == slots[:, None], -1))
        included = jnp.where(atoms.size[:, None] > 0, atoms.included, spare)
        with_unit = jnp.array([0.0, 1.0])[:, None]
        both = Totals(
            atoms.totals.scatter + with_unit[..., None, None] * unit.scatter,
            atoms.totals.length + with_unit * unit.length,
        )
        before, after = target.base.log_evidence(both, included)
        return after - before

    gains = map_front(gain, jnp.arange(positions), count + 1, jnp.zeros(positions), _CHUNK)
    return gains[slot] + jnp.log(target.sticks.predictive(counts))
