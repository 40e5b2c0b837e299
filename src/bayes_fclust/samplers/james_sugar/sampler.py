"""The James–Sugar sweep: a list of moves."""

from dataclasses import dataclass
from math import prod

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayes_fclust.models.james_sugar.settings import Structure
from bayes_fclust.samplers import random
from bayes_fclust.samplers.james_sugar import coordinates, record, relocation
from bayes_fclust.samplers.james_sugar.censoring import draw_censored
from bayes_fclust.samplers.james_sugar.conditional import condition, log_likelihood
from bayes_fclust.samplers.james_sugar.covariance import update_covariance
from bayes_fclust.samplers.james_sugar.effects import draw_effects
from bayes_fclust.samplers.james_sugar.labels import update_labels
from bayes_fclust.samplers.james_sugar.means import update_means
from bayes_fclust.samplers.james_sugar.noise import update_noise
from bayes_fclust.samplers.james_sugar.point import mixture_of
from bayes_fclust.samplers.james_sugar.renaming import rename_clusters
from bayes_fclust.samplers.james_sugar.start import start_point
from bayes_fclust.samplers.james_sugar.state import Chain, State
from bayes_fclust.samplers.james_sugar.study import Study, with_values
from bayes_fclust.samplers.james_sugar.tempering import choose, first_ladder, temper
from bayes_fclust.samplers.random import Seed
from bayes_fclust.samplers.sampler import Key, Record, Sampler

_TUNING_SWEEPS = 250
_SMALL_STUDY, _LARGE_STUDY = 256, 1024  # in subjects; both are edges of buckets


@dataclass(frozen=True)
class JamesSugarSampler(Sampler):
    structure: Structure

    def start(self, seed: np.random.Generator, data: Study, spread: float) -> Chain:
        values, point = data.batch.values, start_point(seed, self.structure, data, spread)
        curves = values.cross.shape[1]
        size = sum(map(prod, coordinates.shapes(self.structure, point, data).values()))
        state = State(point, values, np.zeros(curves, int), np.ones(curves), 0 * values.cross)
        return Chain(state, first_ladder(seed, size, self._most_rungs(data), data))

    def sweep(self, key: Key, state: Chain, data: Study, adapting: Array) -> Chain:
        rename_seed, temper_seed, conjugate_seed = random.split(random.seed_from(key), 3)
        (current, ladder), structure = state, self.structure
        searching = adapting & (ladder.age < relocation.trials(structure.clusters, data))
        on_trial = searching & (ladder.age > 0)
        filled = with_values(data, current.values)
        point = rename_clusters(rename_seed, structure, current.point, filled)
        point, ladder, height = temper(
            temper_seed, structure, point, ladder, filled, adapting, searching
        )
        # From the start itself, a trajectory can fling the point to any extreme.
        current = current._replace(point=choose(searching & ~on_trial, current.point, point))

        def settle(step: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
            jump = on_trial & (step == 0)
            return self._conjugate_updates(random.fold(conjugate_seed, step), carry[0], data, jump)

        repeats = jnp.where(searching, relocation.SETTLING_SWEEPS, 1)
        moved, new_height = lax.fori_loop(0, repeats, settle, (current, height))
        return Chain(choose(on_trial & ~(new_height > height), current, moved), ladder)

    def record(self, state: Chain, data: Study) -> Record:
        return record.record(self.structure, state.current, data)

    def trim(self, draws: dict[str, np.ndarray], data: Study) -> dict[str, np.ndarray]:
        return record.trim(draws, data)

    def sites(self, key: Key, state: Chain, data: Study) -> Record:
        return record.latent_sites(random.seed_from(key), self.structure, state.current, data)

    def default_warmup(self, data: Study) -> int:
        # A huge study's posterior is nearly normal, which is quicker to tune to.
        tuning = _TUNING_SWEEPS // (2 if data.subjects > relocation.HUGE_STUDY else 1)
        return int(relocation.trials(self.structure.clusters, data)) + tuning

    def sweep_cap(self, data: Study) -> int:
        return int(np.clip(1e7 / data.subjects, 3000, 20_000))

    def _most_rungs(self, study: Study) -> int:
        """Barriers grow with the study, and in a large one no affordable ladder crosses them."""
        possible, subjects = study.batch.possible, int(study.subjects)
        all_known = possible is not None and not possible[:, :subjects].all(0).any()
        if self.structure.clusters == 1 or all_known or subjects > _LARGE_STUDY:
            return 1
        return 3 if subjects > _SMALL_STUDY else 6

    def _conjugate_updates(
        self, seed: Seed, state: State, study: Study, jump: Array
    ) -> tuple[State, Array]:
        """Returns also the log likelihood of the point that the updates began from."""
        seeds, values = lax.optimization_barrier(random.split(seed, 7)), state.values
        mixture = relocation.relocate(seeds[6], mixture_of(state.point, study), state, study, jump)
        conditional = condition(mixture, with_values(study, values).batch, study.in_channel)
        point, allocation = update_labels(seeds[0], state.point, study, conditional)
        given = mixture, conditional, allocation
        point = update_means(seeds[1], self.structure, point, study, *given)
        effects = draw_effects(seeds[2], point.means, *given)
        point = update_covariance(seeds[3], point, study, effects, allocation)
        subjects = effects + point.means.T @ allocation.member, allocation.tail_weight
        point = update_noise(seeds[4], point, study, values, *subjects)
        values = draw_censored(seeds[5], study, point.noise_var, *subjects)
        state = State(point, values, allocation.label, allocation.tail_weight, effects)
        return state, log_likelihood(mixture, conditional, study)
