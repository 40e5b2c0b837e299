"""The chain's state, and the distribution that the moves of the partition leave unchanged."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from bayes_fclust.models.gdp.evidence import BaseMeasure, Totals
from bayes_fclust.models.gdp.settings import Structure
from bayes_fclust.models.james_sugar.likelihood import Marginal
from bayes_fclust.models.sticks import Sticks
from bayes_fclust.samplers import random
from bayes_fclust.samplers.gdp.study import Study
from bayes_fclust.samplers.gdp.tilt import Tilt, Tilting
from bayes_fclust.samplers.random import Seed


class Partition(NamedTuple):
    """The discrete part of the state. The labels of padding mean nothing."""

    row: Int[Array, " subject"]  # her cluster if the model is nested, and otherwise 0
    position: Int[Array, " unit"]  # the stick within the row
    included: Bool[Array, "unit basis"]  # the same for all units of an atom


class Atoms(NamedTuple):
    """The occupied atoms, packed at the front."""

    occupied: Int[Array, ""]
    of_unit: Int[Array, " unit"]
    included: Bool[Array, "atom basis"]
    coefficients: Float[Array, "atom basis"]  # all of θ, the excluded columns too
    noise_var: Float[Array, " atom"]

    def take_from_units(self, *labels: Int[Array, " unit"]) -> list[Int[Array, " atom"]]:
        """Each atom's label, as one of its units has it; −1 if it is not occupied."""
        unset = jnp.full(len(self.noise_var), -1)
        return [unset.at[self.of_unit].set(label, mode="drop") for label in labels]


class Hyperparameters(NamedTuple):
    """Named as their priors are. None marks what the model does not have."""

    a: Array
    b: Array
    inclusion: Array
    coefficient_cov: Array
    curve_a: Array | None
    curve_b: Array | None
    curve_cov: Array | None
    tail_df: Array | None


class State(NamedTuple):
    partition: Partition
    atoms: Atoms
    hyper: Hyperparameters
    tail_weight: Float[Array, " curve"]
    imputed: Float[Array, " censored"] | None
    marginal: Marginal  # the curves under the present Σ and imputed values
    groups: Float[Array, "2"]  # the clusters and atoms there were of late in warm-up
    tilting: Tilting | None


@dataclass(frozen=True)
class Target:
    """The posterior of the partition, with θ, σ², the curve effects and the sticks summed out.

    If it has a tilt, the moves keep the posterior times that.
    """

    structure: Structure
    study: Study
    totals: Totals  # of each unit
    base: BaseMeasure
    sticks: Sticks  # from which units choose
    cluster_sticks: Sticks  # from which subjects choose their row, if the model is nested
    tilt: Tilt | None

    @classmethod
    def of(cls, structure: Structure, study: Study, state: State) -> "Target":
        likelihood, sticks = _likelihood(structure, study, state), _sticks(study, state.hyper)
        return cls(structure, study, *likelihood, *sticks, state.tilting and state.tilting.tilt)

    def with_likelihood(self, state: State) -> "Target":
        """Follow a state whose sticks' shapes have not changed."""
        totals, base = _likelihood(self.structure, self.study, state)
        return replace(self, totals=totals, base=base)

    def with_shapes(self, hyper: Hyperparameters) -> "Target":
        sticks, cluster_sticks = _sticks(self.study, hyper)
        return replace(self, sticks=sticks, cluster_sticks=cluster_sticks)

    @property
    def real_units(self) -> Bool[Array, " unit"]:
        return jnp.arange(len(self.study.unit_subject)) < self.study.units

    @property
    def real_subjects(self) -> Bool[Array, " subject"]:
        return jnp.arange(len(self.study.profile)) < self.study.subjects

    def for_units(self, of_subjects: Array) -> Array:
        return of_subjects.take(self.study.unit_subject, mode="clip")

    def pool(self, row: Array) -> Array:
        """The set of atoms that a row of sticks chooses from."""
        return row if self.structure.pools > 1 else jnp.zeros_like(row)

    def cell(self, partition: Partition) -> Int[Array, " unit"]:
        """Each unit's atom, numbered over pools and positions; past the last for padding."""
        pools, positions = self.structure.pools, self.structure.positions
        cell = self.pool(self.for_units(partition.row)) * positions + partition.position
        return jnp.where(self.real_units, cell, pools * positions)

    def counts(self, partition: Partition) -> Int[Array, "row position"]:
        """The units on each stick."""
        rows, positions = self.structure.rows, self.structure.positions
        cell = self.for_units(partition.row) * positions + partition.position
        return tally(cell, self.real_units, rows * positions).reshape(rows, positions)

    def cluster_sizes(self, partition: Partition) -> Int[Array, " row"]:
        """The subjects in each row."""
        return tally(partition.row, self.real_subjects, self.structure.rows)

    def variety(self, partition: Partition) -> Array:
        """The entropy of the units' atoms within their rows, summed over the units."""
        row = self.for_units(partition.row)
        in_row = tally(row, self.real_units, self.structure.rows)[row]
        on_stick = self.counts(partition)[row, partition.position]
        return jnp.where(self.real_units, jnp.log(in_row / on_stick), 0.0).sum()

    def log_tilt(self, partition: Partition) -> Array:
        return jnp.zeros(()) if self.tilt is None else self.tilt.log_at(self.variety(partition))

    def accepts(self, seed: Seed, log_ratio: ArrayLike, old: Partition, new: Partition) -> Array:
        """The Metropolis–Hastings decision, given the ratio under the posterior with no tilt.

        After a move that is reversible under that posterior, the log ratio is 0.
        """
        return random.accept(seed, log_ratio + self.log_tilt(new) - self.log_tilt(old))


def _likelihood(structure: Structure, study: Study, state: State) -> tuple[Totals, BaseMeasure]:
    hyper, totals = state.hyper, Totals.of_curves(state.marginal, state.tail_weight)
    if not structure.nested:
        totals = totals.summed(study.curve_unit, len(study.unit_subject))
    return totals, BaseMeasure.of(hyper.coefficient_cov, study.priors.noise_var, hyper.inclusion)


def _sticks(study: Study, hyper: Hyperparameters) -> tuple[Sticks, Sticks]:
    of_subjects = Sticks.of(hyper.a, hyper.b, len(study.profile))
    if hyper.curve_a is None or hyper.curve_b is None:
        return of_subjects, of_subjects
    return Sticks.of(hyper.curve_a, hyper.curve_b, len(study.unit_subject)), of_subjects


def tally(label: Array, counted: Array, size: int) -> Array:
    """How many of the counted items have each label."""
    return jnp.zeros(size, int).at[label].add(counted.astype(int), mode="drop")
