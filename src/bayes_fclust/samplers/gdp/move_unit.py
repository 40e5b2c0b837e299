"""Collapsed Gibbs for each unit among the atoms of its row."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayes_fclust.samplers import random
from bayes_fclust.samplers.gdp.inclusion import prior_patterns
from bayes_fclust.samplers.gdp.seating import Pool, log_weights, pools_of, seat, shift
from bayes_fclust.samplers.gdp.state import Partition, Target
from bayes_fclust.samplers.random import Seed

Carry = tuple[Partition, Pool, Array]


def move_units(seed: Seed, partition: Partition, target: Target, visits: Array) -> Partition:
    """Visit this many units in turn, from a random one on."""
    start_seed, loop_seed = random.split(seed)
    first = random.integer(start_seed, target.study.units)

    def visit(turn: Array, carry: Carry) -> Carry:
        partition, pools, counts = carry
        spare_seed, choice_seed = random.split(random.fold(loop_seed, turn))
        unit = (first + turn) % target.study.units
        row, old = partition.row[target.study.unit_subject[unit]], partition.position[unit]
        totals = target.totals.take(unit)
        pool = shift(pools.take(target.pool(row)), old, totals, -1)
        counts = counts.at[row, old].add(-1)
        spare = jnp.where(
            pool.size[old] == 0,
            partition.included[unit],
            prior_patterns(spare_seed, target.base, ()),
        )
        new = random.categorical(choice_seed, log_weights(target, pool, counts[row], totals, spare))
        pool = seat(pool, new, totals, spare)
        partition = partition._replace(
            position=partition.position.at[unit].set(new),
            included=partition.included.at[unit].set(pool.included[new]),
        )
        pools = jax.tree.map(lambda old, new: old.at[target.pool(row)].set(new), pools, pool)
        return partition, pools, counts.at[row, new].add(1)

    start = partition, pools_of(target, partition), target.counts(partition)
    return lax.fori_loop(0, visits, visit, start)[0]
