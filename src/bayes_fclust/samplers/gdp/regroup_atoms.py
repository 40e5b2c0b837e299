"""Divide a subject cluster's atoms between two clusters, or pool the atoms of two.

The atoms keep their curves' shapes and noise, and all the subjects and curves concerned choose
again. When atoms overlap, few labellings of a merged cluster could be split as they stand, so a
move that keeps the labels is nearly always refused.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from bayes_fclust.samplers import random
from bayes_fclust.samplers.gdp.loops import choose, repeat
from bayes_fclust.samplers.gdp.positions import arrange_rows, arrangement_log_weight
from bayes_fclust.samplers.gdp.reassign import log_likelihoods
from bayes_fclust.samplers.gdp.split_cluster import relabel_rows
from bayes_fclust.samplers.gdp.state import Partition, State, Target, tally
from bayes_fclust.samplers.random import Seed

_ATOMS = 16  # clusters with more between them are left to the other moves


class _Labelling(NamedTuple):
    """The one or two clusters concerned."""

    side: Bool[Array, " slot"]  # of each atom
    slot: Int[Array, " unit"]


def regroup_atoms(seed: Seed, state: State, target: Target, tries: Array) -> State:
    """The tail weights must be drawn afresh before anything reads them."""

    def attempt(seed: Seed, carry: tuple[Partition, Array]) -> tuple[Partition, Array]:
        atoms = state.atoms._replace(of_unit=carry[1])
        return _try(seed, state._replace(partition=carry[0], atoms=atoms), target)

    partition, of_unit = repeat(seed, tries, attempt, (state.partition, state.atoms.of_unit))
    included = state.atoms.included.take(of_unit, 0, mode="clip")
    return state._replace(
        partition=partition._replace(included=included), atoms=state.atoms._replace(of_unit=of_unit)
    )


def _try(seed: Seed, state: State, target: Target) -> tuple[Partition, Array]:
    seeds = random.split(seed, 7)
    partition, atoms, positions = state.partition, state.atoms, target.structure.positions
    atom_row = jnp.full(len(atoms.noise_var), -1)
    atom_row = atom_row.at[atoms.of_unit].set(target.for_units(partition.row), mode="drop")
    first = random.integer(seeds[0], atoms.occupied)
    second = (first + 1 + random.integer(seeds[1], atoms.occupied - 1)) % atoms.occupied
    ends = atom_row[first], atom_row[second]
    splitting = ends[0] == ends[1]
    concerned = (atom_row == ends[0]) | (atom_row == ends[1])
    members = target.real_subjects & ((partition.row == ends[0]) | (partition.row == ends[1]))
    involved = target.real_units & target.for_units(members)

    count, slot_of = concerned.sum(), jnp.cumsum(concerned) - 1
    listed = jnp.argmax(concerned & (slot_of == jnp.arange(_ATOMS)[:, None]), -1)
    used = jnp.arange(_ATOMS) < count
    fit = jnp.where(used, log_likelihoods(state, target, listed), -jnp.inf)
    old = _Labelling((atom_row[listed] == ends[1]) & ~splitting, slot_of[atoms.of_unit])
    coins = (random.uniform(seeds[2], (_ATOMS,)) < 0.5) & (listed != first) | (listed == second)
    side = coins & splitting

    old_sizes = tally(old.slot, involved, _ATOMS)
    forward = _Offer.of(target, fit, side, old_sizes)
    leaving = random.accept(seeds[3], forward.of_subjects[:, 1] - forward.normaliser)
    on_her_side = target.for_units(leaving)[:, None] == side
    chances = jnp.where(on_her_side, fit + forward.log_shares, -jnp.inf)
    new = _Labelling(side, random.categorical_rows(seeds[4], chances))
    new_sizes = tally(new.slot, involved, _ATOMS)
    backward = _Offer.of(target, fit, old.side, new_sizes)
    had_left = (partition.row == ends[1]) & ~splitting
    log_ratio = forward.log_weight(members, leaving, new_sizes)
    log_ratio -= backward.log_weight(members, had_left, old_sizes)

    both = jnp.array([[False], [True]])
    place, log_after = arrange_rows(seeds[5], target.sticks, new_sizes * (side == both), positions)
    present = target.counts(partition)[jnp.stack(ends)] * (~both | ~splitting)
    log_ratio += log_after.sum() - arrangement_log_weight(target.sticks, present).sum()
    row, log_prior = relabel_rows(
        seeds[6], target, partition.row, members & (leaving | had_left), ends, splitting
    )
    log_ratio += jnp.where(splitting, 1, -1) * (log_prior + (count - 2) * jnp.log(2.0))

    possible = (first != second) & (count <= _ATOMS) & ((new_sizes > 0) == used).all()
    taken = possible & random.accept(random.fold(seed, 7), log_ratio)
    position = jnp.where(side, place[1], place[0])[new.slot]
    proposed = partition._replace(
        row=row, position=jnp.where(involved, position, partition.position)
    )
    of_unit = jnp.where(involved, listed[new.slot], atoms.of_unit)
    return choose(taken, (proposed, of_unit), (partition, atoms.of_unit))


class _Offer(NamedTuple):
    """The proposal of labels: a mixture whose shares are those of the atoms before the move."""

    log_side_shares: Float[Array, " side"]
    log_shares: Float[Array, " slot"]  # of each atom within its side
    of_subjects: Float[Array, "subject side"]
    normaliser: Float[Array, " subject"]

    @classmethod
    def of(
        cls, target: Target, fit: Float[Array, "unit slot"], side: Array, sizes: Array
    ) -> "_Offer":
        on_side = side == jnp.array([[False], [True]])
        totals = jnp.log((sizes * on_side).sum(-1))
        log_shares = jnp.where(sizes > 0, jnp.log(sizes) - totals[side.astype(int)], -jnp.inf)
        of_units = jax.nn.logsumexp(jnp.where(on_side, (fit + log_shares)[:, None], -jnp.inf), -1)
        subjects = len(target.study.profile)
        of_subjects = totals + jax.ops.segment_sum(of_units, target.study.unit_subject, subjects)
        return cls(totals, log_shares, of_subjects, jnp.logaddexp(*of_subjects.T))

    def log_weight(self, members: Array, leaving: Array, sizes: Array) -> Array:
        """The likelihood of a labelling over its chance."""
        share = jnp.where(leaving, self.log_side_shares[1], self.log_side_shares[0])
        of_subjects = jnp.where(members, self.normaliser - share, 0.0).sum()
        return of_subjects - jnp.where(sizes > 0, sizes * self.log_shares, 0.0).sum()
