"""The James–Sugar sweep: a list of moves."""

from dataclasses import dataclass

import numpy as np
from jax import Array

from bayes_fclust.models.james_sugar.settings import Structure
from bayes_fclust.samplers import random
from bayes_fclust.samplers.james_sugar import record
from bayes_fclust.samplers.james_sugar.censoring import draw_censored
from bayes_fclust.samplers.james_sugar.conditional import condition
from bayes_fclust.samplers.james_sugar.covariance import update_covariance
from bayes_fclust.samplers.james_sugar.effects import draw_effects
from bayes_fclust.samplers.james_sugar.labels import update_labels
from bayes_fclust.samplers.james_sugar.means import update_means
from bayes_fclust.samplers.james_sugar.noise import update_noise
from bayes_fclust.samplers.james_sugar.point import mixture_of
from bayes_fclust.samplers.james_sugar.start import start_point
from bayes_fclust.samplers.james_sugar.state import State
from bayes_fclust.samplers.james_sugar.study import Study
from bayes_fclust.samplers.random import Seed
from bayes_fclust.samplers.sampler import Key, Record, Sampler


@dataclass(frozen=True)
class JamesSugarSampler(Sampler):
    structure: Structure

    def start(self, seed: np.random.Generator, data: Study, spread: float) -> State:
        values = data.batch.values
        curves = values.cross.shape[1]
        point = start_point(seed, self.structure, data, spread)
        return State(point, values, np.zeros(curves, int), np.ones(curves), 0 * values.cross)

    def sweep(self, key: Key, state: State, data: Study, adapting: Array) -> State:
        return self._conjugate_updates(random.seed_from(key), state, data)

    def record(self, state: State, data: Study) -> Record:
        return record.record(self.structure, state, data)

    def trim(self, draws: dict[str, np.ndarray], data: Study) -> dict[str, np.ndarray]:
        return record.trim(draws, data)

    def sites(self, key: Key, state: State, data: Study) -> Record:
        return record.latent_sites(random.seed_from(key), self.structure, state, data)

    def _conjugate_updates(self, seed: Seed, state: State, study: Study) -> State:
        seeds, values = random.split(seed, 6), state.values
        mixture = mixture_of(state.point, study)
        conditional = condition(mixture, study.batch._replace(values=values), study.in_channel)
        point, allocation = update_labels(seeds[0], state.point, study, conditional)
        given = mixture, conditional, allocation
        point = update_means(seeds[1], self.structure, point, study, *given)
        effects = draw_effects(seeds[2], point.means, *given)
        point = update_covariance(seeds[3], point, study, effects, allocation)
        subjects = effects + point.means.T @ allocation.member, allocation.tail_weight
        point = update_noise(seeds[4], point, study, values, *subjects)
        return state._replace(
            point=point,
            values=draw_censored(seeds[5], study, point.noise_var, *subjects),
            label=allocation.label,
            tail_weight=allocation.tail_weight,
            effects=effects,
        )
