"""The sweep of both GDP models: a list of moves."""

from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayes_fclust.models.curve.evidence import FEW_COLUMNS
from bayes_fclust.models.gdp.settings import Structure
from bayes_fclust.samplers import random
from bayes_fclust.samplers.fusion import fused
from bayes_fclust.samplers.gdp import record
from bayes_fclust.samplers.gdp.atoms import (
    atom_totals,
    draw_atoms,
    pack_atoms,
    update_base_measure,
)
from bayes_fclust.samplers.gdp.curves import update_curves
from bayes_fclust.samplers.gdp.effort import Effort
from bayes_fclust.samplers.gdp.errors import move_errors
from bayes_fclust.samplers.gdp.move_component import move_components
from bayes_fclust.samplers.gdp.reassign import reassign
from bayes_fclust.samplers.gdp.regroup_atoms import regroup_atoms
from bayes_fclust.samplers.gdp.reseat import reseat
from bayes_fclust.samplers.gdp.sites import latent_sites
from bayes_fclust.samplers.gdp.split_atom import split_or_merge_atoms
from bayes_fclust.samplers.gdp.split_cluster import split_or_merge_clusters
from bayes_fclust.samplers.gdp.start import start_state
from bayes_fclust.samplers.gdp.state import Hyperparameters, Partition, State, Target
from bayes_fclust.samplers.gdp.stick_shapes import update_shapes
from bayes_fclust.samplers.gdp.study import GDPData
from bayes_fclust.samplers.gdp.swap_labels import swap_labels
from bayes_fclust.samplers.gdp.update_patterns import update_patterns
from bayes_fclust.samplers.loops import repeat
from bayes_fclust.samplers.random import Seed
from bayes_fclust.samplers.sampler import Key, Record, Sampler

_FORGETTING = 0.1


@dataclass(frozen=True)
class GDPSampler(Sampler):
    structure: Structure

    def start(self, seed: np.random.Generator, data: GDPData, spread: float) -> State:
        return start_state(seed, self.structure, data, spread)

    def sweep(self, key: Key, state: State, data: GDPData, adapting: Array) -> State:
        seed = random.seed_from(key)
        partition_seed, stick_seed, round_seed, error_seed = random.split(seed, 4)
        target, effort = Target.of(self.structure, data, state), Effort.of(data, state.groups)
        partition = self._move_partition(partition_seed, state.partition, target, effort, adapting)
        partition, hyper = fused(repeat)(
            stick_seed, effort.shapes, partial(_move_sticks, target), (partition, state.hyper)
        )
        atoms = pack_atoms(target, partition, state.atoms)
        groups = jnp.stack([(target.cluster_sizes(partition) > 0).sum(), atoms.occupied])
        groups = state.groups + _FORGETTING * adapting * (groups - state.groups)
        state = state._replace(partition=partition, atoms=atoms, hyper=hyper, groups=groups)
        if data.measurements.priors.learned:
            state = move_errors(error_seed, state, target, adapting)
        return repeat(
            round_seed,
            effort.rounds,
            partial(self._round, target.with_shapes(hyper), effort),
            state,
        )

    def record(self, state: State, data: GDPData) -> Record:
        return record.record(self.structure, state, data)

    def trim(self, draws: dict[str, np.ndarray], data: GDPData) -> dict[str, np.ndarray]:
        return record.trim(draws, data)

    def sites(self, key: Key, state: State, data: GDPData) -> Record:
        return latent_sites(random.seed_from(key), self.structure, state, data)

    def fuses(self, data: GDPData) -> bool:
        return data.profile.shape[1] <= FEW_COLUMNS

    def default_warmup(self, data: GDPData) -> int:
        return 250

    def sweep_cap(self, data: GDPData) -> int:
        return int(np.clip(10**10 // (data.curves + 100) ** 2, 2500, 250_000))

    def _move_partition(
        self, seed: Seed, partition: Partition, target: Target, effort: Effort, adapting: Array
    ) -> Partition:
        """The moves that open and close atoms, with their coefficients and noise integrated out."""
        seeds = random.split(seed, 4)
        partition = reseat(seeds[0], partition, target, effort.units, effort.subjects, adapting)
        partition = split_or_merge_atoms(seeds[1], partition, target, effort.atom_splits, adapting)
        if self.structure.rows > 1:
            partition = split_or_merge_clusters(seeds[2], partition, target, effort.cluster_splits)
        if self.structure.pools > 1:
            partition = move_components(seeds[3], partition, target, effort.components)
        return partition

    def _round(self, target: Target, effort: Effort, seed: Seed, state: State) -> State:
        """Draw the atoms, and everything that is cheap to update given them."""
        seeds = random.split(seed, 6)
        target, data = target.with_likelihood(state), target.study
        totals = atom_totals(target, state.atoms)
        atoms = draw_atoms(seeds[0], target.base, state.atoms, totals)
        atoms = update_patterns(seeds[1], target, atoms, totals, effort.patterns)
        hyper = update_base_measure(seeds[2], state.hyper, data.priors, atoms)
        state = reassign(seeds[3], state._replace(atoms=atoms, hyper=hyper), target)
        if self.structure.pools > 1:
            state = regroup_atoms(seeds[4], state, target, effort.regroupings)
        return update_curves(seeds[5], state, data)


def _move_sticks(
    target: Target, seed: Seed, carry: tuple[Partition, Hyperparameters]
) -> tuple[Partition, Hyperparameters]:
    swap_seed, shape_seed = random.split(seed)
    partition, hyper = carry
    partition = swap_labels(swap_seed, partition, target.with_shapes(hyper))
    return partition, update_shapes(shape_seed, hyper, partition, target)
