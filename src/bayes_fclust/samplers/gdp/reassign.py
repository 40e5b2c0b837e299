"""Blocked Gibbs for all subjects and units at once, among the atoms that exist.

Given the atoms and the sticks, with the tail weights integrated out, the labels are independent.
To keep every atom occupied, the units are put in a random order: the first of each atom stays, and
the others may join only atoms whose first comes before them. The same goes for subjects and rows.
Who is first is then the same afterwards, so the step is exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from bayes_fclust.models.james_sugar.likelihood import distances
from bayes_fclust.models.sticks import Counts, Sticks
from bayes_fclust.samplers import random
from bayes_fclust.samplers.gdp.state import Partition, State, Target
from bayes_fclust.samplers.random import Seed

# Only this many take part in one step: those met first, so mostly the large ones.
_ATOMS, _ROWS = 16, 8


class _Listed(NamedTuple):
    """The groups that take part, be they atoms or rows."""

    group: Int[Array, " listed"]
    first: Int[Array, " listed"]  # the item that keeps it occupied
    open_to: Bool[Array, "item listed"]
    mobile: Bool[Array, " item"]


def reassign(seed: Seed, state: State, target: Target) -> State:
    """The tail weights must be drawn afresh before anything reads them."""
    order_seed, stick_seed, row_seed, unit_seed = random.split(seed, 4)
    study, structure = target.study, target.structure
    partition, atoms = state.partition, state.atoms
    rank = jnp.where(target.real_units, random.uniform(order_seed, atoms.of_unit.shape), jnp.inf)
    listed = _list(rank, atoms.of_unit, len(atoms.noise_var), _ATOMS)
    position = partition.position[listed.first]
    fit = jnp.where(listed.open_to, log_likelihoods(state, target, listed.group), -jnp.inf)
    counts, mobile, row = target.counts(partition), listed.mobile, partition.row

    if structure.rows == 1:
        chances = fit + draw_log_weights(stick_seed, target.sticks, counts)[0, position]
    else:
        subjects = len(row)
        rank = jax.ops.segment_min(rank, study.unit_subject, subjects)
        rows = _list(rank, row, structure.rows, _ROWS)
        weights = draw_log_weights(stick_seed, target.sticks, counts[rows.group])[:, position]
        pool = target.pool(target.for_units(row)[listed.first])
        weights = jnp.where(target.pool(rows.group)[:, None] == pool, weights, -jnp.inf)
        present = row[:, None] == rows.group
        mobile &= target.for_units(present.any(-1))
        tied = jax.ops.segment_sum((~mobile).astype(int), study.unit_subject, subjects) > 0
        free = rows.mobile & ~tied
        slot = _choose_rows(row_seed, target, partition, rows, fit[:, None, :] + weights)
        row = jnp.where(free, rows.group[slot], row)
        chances = fit + weights[target.for_units(jnp.where(free, slot, present.argmax(-1)))]

    chosen = random.categorical_rows(unit_seed, chances)
    of_unit = jnp.where(mobile, listed.group[chosen], atoms.of_unit)
    position = jnp.where(mobile, position[chosen], partition.position)
    return state._replace(
        partition=Partition(row, position, atoms.included.take(of_unit, 0, mode="clip")),
        atoms=atoms._replace(of_unit=of_unit),
    )


def draw_log_weights(seed: Seed, sticks: Sticks, counts: Counts) -> Float[Array, "... position"]:
    """The logarithms of the sticks' weights, from their posterior."""
    taken, left = random.log_gamma(seed, sticks.posterior_shapes(counts))
    position = jnp.arange(counts.shape[-1])
    odds = jnp.where(position == position[-1], jnp.inf, taken - left)
    passed = jnp.where(position < position[:, None], jax.nn.log_sigmoid(-odds)[..., None, :], 0.0)
    return jax.nn.log_sigmoid(odds) + passed.sum(-1)


def _list(rank: Array, group: Array, groups: int, most: int) -> _Listed:
    """List the groups in the order in which they are met. Padding has an infinite rank."""
    earliest, chosen = lax.top_k(-jax.ops.segment_min(rank, group, groups), min(most, groups))
    open_to = -earliest < rank[:, None]
    mobile = (open_to & (group[:, None] == chosen)).any(-1) & (rank < jnp.inf)
    return _Listed(chosen, jnp.argmax(-earliest == rank[:, None], 0), open_to, mobile)


def log_likelihoods(state: State, target: Target, chosen: Array) -> Float[Array, "unit listed"]:
    """Each unit under the chosen atoms, up to its own constant, tail weights integrated out."""
    atoms, marginal, df = state.atoms, state.marginal, state.hyper.tail_df
    noise_var = atoms.noise_var[chosen]
    distance = distances(marginal, (atoms.coefficients * atoms.included)[chosen]).T / noise_var
    length = marginal.length[:, None]
    misfit = distance if df is None else (df + length) * jnp.log1p(distance / df)
    of_curves = -(length * jnp.log(noise_var) + misfit) / 2
    if target.structure.nested:
        return of_curves
    return jax.ops.segment_sum(of_curves, target.study.curve_unit, len(atoms.of_unit))


def _choose_rows(
    seed: Seed,
    target: Target,
    partition: Partition,
    rows: _Listed,
    joint: Float[Array, "unit row atom"],
) -> Int[Array, " subject"]:
    """Each subject's place in the list of rows, with her curves' atoms summed out."""
    stick_seed, choice_seed = random.split(seed)
    prior = draw_log_weights(stick_seed, target.cluster_sticks, target.cluster_sizes(partition))
    of_units = jax.nn.logsumexp(joint, -1)
    fit = jax.ops.segment_sum(of_units, target.study.unit_subject, len(partition.row))
    return random.categorical_rows(
        choice_seed, jnp.where(rows.open_to, prior[rows.group] + fit, -jnp.inf)
    )
