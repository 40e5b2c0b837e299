"""The sweep of both GDP models: a list of moves."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayes_fclust.models.gdp.settings import Structure
from bayes_fclust.samplers import random
from bayes_fclust.samplers.gdp import record
from bayes_fclust.samplers.gdp.atoms import (
    atom_totals,
    draw_atoms,
    pack_atoms,
    update_base_measure,
)
from bayes_fclust.samplers.gdp.curves import update_curves
from bayes_fclust.samplers.gdp.loops import repeat
from bayes_fclust.samplers.gdp.move_component import move_components
from bayes_fclust.samplers.gdp.move_subject import move_subjects
from bayes_fclust.samplers.gdp.move_unit import move_units
from bayes_fclust.samplers.gdp.reassign import reassign
from bayes_fclust.samplers.gdp.sites import latent_sites
from bayes_fclust.samplers.gdp.split_atom import split_or_merge_atoms
from bayes_fclust.samplers.gdp.split_cluster import split_or_merge_clusters
from bayes_fclust.samplers.gdp.start import start_state
from bayes_fclust.samplers.gdp.state import Partition, State, Target
from bayes_fclust.samplers.gdp.stick_shapes import update_shapes
from bayes_fclust.samplers.gdp.study import Study
from bayes_fclust.samplers.gdp.swap_labels import swap_labels
from bayes_fclust.samplers.gdp.update_patterns import update_patterns
from bayes_fclust.samplers.random import Seed
from bayes_fclust.samplers.sampler import Key, Record, Sampler


@dataclass(frozen=True)
class GDPSampler(Sampler):
    structure: Structure

    def start(self, seed: np.random.Generator, data: Study, spread: float) -> State:
        return start_state(seed, self.structure, data, spread)

    def sweep(self, key: Key, state: State, data: Study, adapting: Array) -> State:
        seeds = random.split(random.seed_from(key), 4)
        target = Target.of(self.structure, data, state)
        partition = self._move_partition(seeds[0], state.partition, target)
        atoms = pack_atoms(target, partition, state.atoms)
        state = self._update_shapes(
            seeds[2], state._replace(partition=partition, atoms=atoms), target
        )
        return repeat(
            seeds[3],
            data.effort.rounds,
            lambda seed, old: self._update_parameters(seed, old, data),
            state,
        )

    def record(self, state: State, data: Study) -> Record:
        return record.record(self.structure, state, data)

    def trim(self, draws: dict[str, np.ndarray], data: Study) -> dict[str, np.ndarray]:
        return record.trim(draws, data)

    def sites(self, key: Key, state: State, data: Study) -> Record:
        return latent_sites(random.seed_from(key), self.structure, state, data)

    def _move_partition(self, seed: Seed, partition: Partition, target: Target) -> Partition:
        seeds, effort = random.split(seed, 6), target.study.effort
        partition = move_units(seeds[0], partition, target, effort.units)
        partition = split_or_merge_atoms(seeds[1], partition, target, effort.atom_splits)
        if self.structure.rows > 1:
            partition = move_subjects(seeds[2], partition, target, effort.subjects)
            partition = split_or_merge_clusters(seeds[3], partition, target, effort.cluster_splits)
        if self.structure.pools > 1:
            partition = move_components(seeds[4], partition, target, effort.components)
        return swap_labels(seeds[5], partition, target)

    def _update_shapes(self, seed: Seed, state: State, target: Target) -> State:
        hyper, priors, partition = state.hyper, target.study.priors, state.partition
        levels = {("a", "b"): target.counts(partition)}
        if self.structure.nested:
            levels = {
                ("a", "b"): target.cluster_sizes(partition),
                ("curve_a", "curve_b"): levels["a", "b"],
            }
        for level, (names, counts) in enumerate(levels.items()):
            shapes = update_shapes(
                random.fold(seed, level),
                jnp.stack([getattr(hyper, name) for name in names]),
                tuple(getattr(priors, name) for name in names),
                counts,
                len(partition.position if level else partition.row),
            )
            hyper = hyper._replace(**dict(zip(names, shapes, strict=True)))
        return state._replace(hyper=hyper)

    def _update_parameters(self, seed: Seed, state: State, data: Study) -> State:
        seeds = random.split(seed, 5)
        target = Target.of(self.structure, data, state)
        totals = atom_totals(target, state.atoms)
        atoms = draw_atoms(seeds[0], target.base, state.atoms, totals)
        atoms = update_patterns(seeds[1], target, atoms, totals, data.effort.patterns)
        hyper = update_base_measure(seeds[2], state.hyper, data.priors, atoms)
        state = reassign(seeds[3], state._replace(atoms=atoms, hyper=hyper), target)
        return update_curves(seeds[4], state, data)
