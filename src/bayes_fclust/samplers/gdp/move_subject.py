"""Move one subject to another cluster, seating her curves there one by one.

A curve that fits none of that cluster's atoms opens its own, so she takes an abnormal cycle with
her. The product of the seatings' normalising sums stands in for her likelihood in the cluster.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from bayes_fclust.samplers import random
from bayes_fclust.samplers.gdp.inclusion import prior_patterns
from bayes_fclust.samplers.gdp.loops import choose, pick
from bayes_fclust.samplers.gdp.seating import Pool, log_weights, pools_of, seat, shift
from bayes_fclust.samplers.gdp.state import Partition, Target
from bayes_fclust.samplers.random import Seed

# The proposal's shares for clusters with a mean curve like hers, for any, and for an empty one.
_NEAR, _ANY, _EMPTY = 0.65, 0.2, 0.15
_LARGE = 128  # subjects


class _Room(NamedTuple):
    """One cluster while a subject leaves or enters it."""

    pool: Pool
    counts: Int[Array, " position"]
    log_normaliser: Array


class _Carry(NamedTuple):
    partition: Partition
    offered: Partition  # scratch: the patterns and positions of the curves on the move
    pools: Pool
    counts: Int[Array, "row position"]
    sizes: Int[Array, " row"]
    profiles: Float[Array, "row basis"]


def move_subjects(
    seed: Seed, partition: Partition, target: Target, visits: Array, warming: Array | bool = False
) -> Partition:
    """Offer this many subjects in turn, from a random one on, one other cluster each.

    In a large study the last member of a spare starting cluster would wait long for her turn. So
    while `warming`, when the move need not be exact, every other visit is to a random cluster.
    """
    study = target.study
    start_seed, loop_seed, row_seed = random.split(seed, 3)
    first = random.integer(start_seed, study.subjects)

    def visit(turn: Array, carry: _Carry) -> _Carry:
        subject = (first + turn) % study.subjects
        if len(study.profile) > _LARGE:
            row = pick(random.fold(row_seed, turn), carry.sizes > 0)
            member = jnp.argmax((carry.partition.row == row) & target.real_subjects)
            subject = jnp.where(warming & (turn % 2 == 0), member, subject)
        return _move_subject(random.fold(loop_seed, turn), carry, target, subject)

    start = _Carry(
        partition,
        partition,
        pools_of(target, partition),
        target.counts(partition),
        target.cluster_sizes(partition),
        jax.ops.segment_sum(study.profile, partition.row, target.structure.rows),
    )
    return lax.fori_loop(0, visits, visit, start).partition


def _move_subject(seed: Seed, carry: _Carry, target: Target, subject: Array) -> _Carry:
    row_seed, leave_seed, enter_seed, accept_seed = random.split(seed, 4)
    partition, offered, pools, counts, sizes, profiles = carry
    units = target.study.first_unit[subject], target.study.first_unit[subject + 1]
    old, profile = partition.row[subject], target.study.profile[subject]
    sizes, profiles = sizes.at[old].add(-1), profiles.at[old].add(-profile)
    new, log_ratio = _propose_row(row_seed, target, sizes, profiles, profile, old)

    room = _Room(pools.take(target.pool(old)), counts[old], jnp.zeros(()))
    left, spares = _leave(leave_seed, target, room, partition, offered.included, units)
    pool = left.pool if target.structure.shared_atoms else pools.take(new)
    room = _Room(pool, counts[new], jnp.zeros(()))
    entered, offered = _enter(enter_seed, target, room, offered._replace(included=spares), units)
    moved = random.accept(accept_seed, log_ratio + entered.log_normaliser - left.log_normaliser)

    def commit(turn: Array, carry: _Carry) -> _Carry:
        row, room = choose(turn == 0, (old, left), (new, entered))
        pools = jax.tree.map(
            lambda all_, one: all_.at[target.pool(row)].set(one), carry.pools, room.pool
        )
        return carry._replace(pools=pools, counts=carry.counts.at[row].set(room.counts))

    def relabel(unit: Array, partition: Partition) -> Partition:
        position = offered.position[unit]
        return partition._replace(
            position=partition.position.at[unit].set(position),
            included=partition.included.at[unit].set(entered.pool.included[position]),
        )

    # Loops of no turns, unlike a branch, leave the large arrays where they are.
    carry = lax.fori_loop(0, 2 * moved, commit, carry)
    partition = lax.fori_loop(units[0], jnp.where(moved, units[1], 0), relabel, partition)
    row = jnp.where(moved, new, old)
    return carry._replace(
        partition=partition._replace(row=partition.row.at[subject].set(row)),
        offered=offered,
        sizes=sizes.at[row].add(1),
        profiles=profiles.at[row].add(profile),
    )


def _propose_row(
    seed: Seed, target: Target, sizes: Array, profiles: Array, profile: Array, old: Array
) -> tuple[Array, Array]:
    """Another cluster, and the log ratio of the labels' priors and of the proposals."""
    prior, occupied = target.cluster_sticks.predictive(sizes), sizes > 0
    distance = ((profiles / jnp.maximum(sizes, 1)[:, None] - profile) ** 2).sum(-1)
    near = jnp.sqrt(sizes) / (distance + 1e-3) ** 2
    kinds = jnp.stack([near, occupied * jnp.sqrt(prior), ~occupied * prior])
    shares = jnp.array([_NEAR, _ANY, _EMPTY])[:, None]
    chance = (shares * kinds / (kinds.sum(-1, keepdims=True) + 1e-300)).sum(0)
    row = jnp.arange(len(sizes))
    new = random.categorical(seed, jnp.log(chance * (row != old)))
    ends = jnp.stack([new, old])
    elsewhere = (chance * (row != ends[:, None])).sum(-1)
    to_new, to_old = jnp.log(prior[ends] / chance[ends] / elsewhere)
    return new, jnp.where(new == old, -jnp.inf, to_new - to_old)


def _leave(
    seed: Seed,
    target: Target,
    room: _Room,
    partition: Partition,
    spares: Bool[Array, "unit basis"],
    units: tuple[Array, Array],
) -> tuple[_Room, Array]:
    """Undo her seatings, last first. A curve that opened an atom keeps its pattern as a spare."""

    def step(turn: Array, carry: tuple[_Room, Array]) -> tuple[_Room, Array]:
        room, spares = carry
        unit = units[1] - 1 - turn
        position, totals = partition.position[unit], target.totals.take(unit)
        pool, counts = shift(room.pool, position, totals, -1), room.counts.at[position].add(-1)
        drawn = prior_patterns(random.fold(seed, turn), target.base, ())
        spare = jnp.where(pool.size[position] == 0, partition.included[unit], drawn)
        normaliser = jax.nn.logsumexp(log_weights(target, pool, counts, totals, spare))
        return _Room(pool, counts, room.log_normaliser + normaliser), spares.at[unit].set(spare)

    return lax.fori_loop(0, units[1] - units[0], step, (room, spares))


def _enter(
    seed: Seed, target: Target, room: _Room, offered: Partition, units: tuple[Array, Array]
) -> tuple[_Room, Partition]:
    def step(unit: Array, carry: tuple[_Room, Array]) -> tuple[_Room, Array]:
        room, positions = carry
        totals, spare = target.totals.take(unit), offered.included[unit]
        weights = log_weights(target, room.pool, room.counts, totals, spare)
        position = random.categorical(random.fold(seed, unit), weights)
        room = _Room(
            seat(room.pool, position, totals, spare),
            room.counts.at[position].add(1),
            room.log_normaliser + jax.nn.logsumexp(weights),
        )
        return room, positions.at[unit].set(position)

    room, positions = lax.fori_loop(*units, step, (room, offered.position))
    return room, offered._replace(position=positions)
