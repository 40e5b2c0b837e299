"""The James–Sugar sweep: a list of moves."""

from dataclasses import dataclass
from math import prod

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayes_fclust.models.james_sugar.settings import Structure
from bayes_fclust.samplers import random
from bayes_fclust.samplers.james_sugar import coordinates, record, relocation
from bayes_fclust.samplers.james_sugar.adjust import update_adjustment
from bayes_fclust.samplers.james_sugar.conditional import condition, log_likelihood
from bayes_fclust.samplers.james_sugar.covariance import update_covariance
from bayes_fclust.samplers.james_sugar.effects import draw_effects
from bayes_fclust.samplers.james_sugar.labels import update_labels
from bayes_fclust.samplers.james_sugar.means import update_means
from bayes_fclust.samplers.james_sugar.noise import update_noise
from bayes_fclust.samplers.james_sugar.point import mixture_of
from bayes_fclust.samplers.james_sugar.renaming import rename_clusters
from bayes_fclust.samplers.james_sugar.retime import first_strides, retime
from bayes_fclust.samplers.james_sugar.start import start_point
from bayes_fclust.samplers.james_sugar.state import Chain, State
from bayes_fclust.samplers.james_sugar.study import MixtureData, completed
from bayes_fclust.samplers.james_sugar.tempering import first_ladder, temper
from bayes_fclust.samplers.james_sugar.transplant import transplant
from bayes_fclust.samplers.loops import choose
from bayes_fclust.samplers.measurements import draw_censored, first_completion
from bayes_fclust.samplers.random import Seed
from bayes_fclust.samplers.sampler import Key, Record, Sampler

_TUNING_SWEEPS = 250
_SMALL_STUDY, _LARGE_STUDY = 256, 1024  # in subjects; both are edges of buckets


@dataclass(frozen=True)
class JamesSugarSampler(Sampler):
    structure: Structure

    needs_barriers = True

    def start(self, seed: np.random.Generator, data: MixtureData, spread: float) -> Chain:
        point = start_point(seed, self.structure, data, spread)
        basis, curves = data.batch.cross.shape
        pieces = coordinates.shapes(self.structure, point, data)
        others = sum(pieces.get("noise_var", ()))
        completion = data.measurements and first_completion(seed, data.measurements, others)
        subjects = np.zeros(curves, int), np.ones(curves), np.zeros((basis, curves))
        size, rungs = sum(map(prod, pieces.values())), self._most_rungs(data)
        ladder = first_ladder(seed, size, rungs, data, completion)
        return Chain(State(point, completion, *subjects, first_strides(data)), ladder)

    def sweep(self, key: Key, state: Chain, data: MixtureData, adapting: Array) -> Chain:
        rename_seed, temper_seed, conjugate_seed, retime_seed = random.split(
            random.seed_from(key), 4
        )
        (current, ladder), structure = state, self.structure
        current = retime(retime_seed, structure, current, data, adapting)
        searching = adapting & (ladder.age < self.trials(data))
        on_trial = searching & (ladder.age > 0)
        filled = completed(data, current.completion)
        point = rename_clusters(rename_seed, structure, current.point, filled)
        if structure.clusters > 2 and len(data.batch.present) > _LARGE_STUDY and not data.is_huge:
            point = transplant(random.fold(rename_seed, -1), structure, point, filled)
        point, completion, ladder, likelihood = temper(
            temper_seed, structure, point, current.completion, ladder, data, adapting, searching
        )
        # From the start itself, a trajectory can fling the point to any extreme.
        tempered = current._replace(point=point, completion=completion)
        current = choose(searching & ~on_trial, current, tempered)

        def settle(step: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
            jump = on_trial & (step == 0)
            return self._conjugate_updates(random.fold(conjugate_seed, step), carry[0], data, jump)

        repeats = jnp.where(searching, relocation.SETTLING_SWEEPS, 1)
        moved, new_likelihood = lax.fori_loop(0, repeats, settle, (current, likelihood))
        return Chain(choose(on_trial & ~(new_likelihood > likelihood), current, moved), ladder)

    def record(self, state: Chain, data: MixtureData) -> Record:
        return record.record(self.structure, state.current, data)

    def trim(self, draws: dict[str, np.ndarray], data: MixtureData) -> dict[str, np.ndarray]:
        return record.trim(draws, data)

    def sites(self, key: Key, state: Chain, data: MixtureData) -> Record:
        return record.latent_sites(random.seed_from(key), self.structure, state.current, data)

    def trials(self, data: MixtureData) -> int:
        return relocation.trials(self.structure.clusters, data)

    def default_warmup(self, data: MixtureData) -> int:
        # A huge study's posterior is nearly normal, which is quicker to tune to.
        return self.trials(data) + _TUNING_SWEEPS // (2 if data.is_huge else 1)

    def sweep_cap(self, data: MixtureData) -> int:
        return int(np.clip(1e7 / data.subjects, 3000, 20_000))

    def _most_rungs(self, study: MixtureData) -> int:
        """Barriers grow with the study, and in a large one no affordable ladder crosses them."""
        possible, subjects = study.batch.possible, int(study.subjects)
        all_known = possible is not None and not possible[:, :subjects].all(0).any()
        # Rungs with timings of their own for every curve would never swap.
        aligned = study.measurements is not None and study.measurements.clock is not None
        if self.structure.clusters == 1 or all_known or aligned or subjects > _LARGE_STUDY:
            return 1
        return 3 if subjects > _SMALL_STUDY else 6

    def _conjugate_updates(
        self, seed: Seed, state: State, study: MixtureData, jump: Array
    ) -> tuple[State, Array]:
        """Returns also the log likelihood of the point that the updates began from."""
        seeds, completion = lax.optimization_barrier(random.split(seed, 8)), state.completion
        study = completed(study, completion)
        mixture = relocation.relocate(seeds[6], mixture_of(state.point, study), state, study, jump)
        conditional = condition(mixture, study.batch, study.in_channel)
        point, allocation = update_labels(seeds[0], state.point, study, conditional)
        given = mixture, conditional, allocation
        if completion is not None and completion.adjustment is not None:
            completion, conditional = update_adjustment(seeds[7], completion, point, study, *given)
            study, given = completed(study, completion), (mixture, conditional, allocation)
        point = update_means(seeds[1], self.structure, point, study, *given)
        effects = draw_effects(seeds[2], point.means, *given)
        point = update_covariance(seeds[3], point, study, effects, allocation)
        coefficients, weight = effects + point.means.T @ allocation.member, allocation.tail_weight
        point = update_noise(seeds[4], point, study, coefficients, weight)
        if completion is not None and study.measurements is not None:
            sd = jnp.sqrt(point.noise_var / weight[:, None])
            completion = draw_censored(seeds[5], completion, study.measurements, coefficients.T, sd)
        state = State(point, completion, allocation.label, weight, effects, state.strides)
        return state, log_likelihood(mixture, conditional, study)
