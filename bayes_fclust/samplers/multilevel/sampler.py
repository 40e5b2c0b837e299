"""The multilevel sweep: the errors, the subjects' layer, and then the curves'."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayes_fclust.models.curve.elimination import total
from bayes_fclust.samplers import random
from bayes_fclust.samplers.multilevel import noise, record
from bayes_fclust.samplers.multilevel.adjust import update_adjustment
from bayes_fclust.samplers.multilevel.centred import Residuals
from bayes_fclust.samplers.multilevel.layer import Evidence, condition
from bayes_fclust.samplers.multilevel.move_subjects import move_subjects
from bayes_fclust.samplers.multilevel.retime import retime
from bayes_fclust.samplers.multilevel.retype import retype
from bayes_fclust.samplers.multilevel.start import start_state
from bayes_fclust.samplers.multilevel.state import (
    Nested,
    State,
    Sums,
    curve_label_prior,
    subject_label_prior,
)
from bayes_fclust.samplers.multilevel.update import update_layer
from bayes_fclust.samplers.random import Seed
from bayes_fclust.samplers.sampler import Key, Record, Sampler


@dataclass(frozen=True)
class MultilevelSampler(Sampler):
    one_thread = True

    def start(self, seed: np.random.Generator, data: Nested, spread: float) -> State:
        return start_state(seed, data, spread)

    def sweep(self, key: Key, state: State, data: Nested, adapting: Array) -> State:
        seeds = random.split(random.seed_from(key), 5)
        state = retime(seeds[4], state, data, adapting)
        state = noise.move_errors(seeds[0], state, data, adapting)
        state = update_adjustment(random.fold(seeds[0], -1), state, data)
        sums = Sums.of(state.completion.statistics)
        state = update_layers(seeds[1], state, data, sums)
        state = noise.update_given_coefficients(seeds[2], state, data, sums)
        return noise.rescale_weights(seeds[3], state, data)

    def record(self, state: State, data: Nested) -> Record:
        return record.record(state, data)

    def trim(self, draws: dict[str, np.ndarray], data: Nested) -> dict[str, np.ndarray]:
        return record.trim(draws, data)

    def sites(self, key: Key, state: State, data: Nested) -> Record:
        return record.latent_sites(random.seed_from(key), state, data)

    def fuses(self, data: Nested) -> bool:
        return True

    def default_warmup(self, data: Nested) -> int:
        return 300

    def sweep_cap(self, data: Nested) -> int:
        return int(np.clip(1.5e7 / data.real_curves.sum(), 3000, 100_000))


def update_layers(seed: Seed, state: State, data: Nested, sums: Sums) -> State:
    move_seed, subject_seed, retype_seed, curve_seed = random.split(seed, 4)
    evidence = sums.evidence(data, state.noise_var, state.tail_weight)
    if state.curves is None:
        return _update_subjects(subject_seed, state, data, evidence)
    # Until their own layer's turn, the curves' effects are integrated out.
    marginal = condition(state.curves, evidence)[1]
    state = move_subjects(move_seed, state, data, marginal)
    curves = state.curves
    assert curves is not None and data.priors.curves is not None
    by_subject = jax.tree.map(data.over_curves, marginal.about(curves.own_means))
    state = _update_subjects(subject_seed, state, data, by_subject)
    prior = curve_label_prior(state, data)
    marginal = marginal.about(state.center[:, None] + data.for_curves(state.subjects.effects))
    how = data.priors.subjects.separation, data.retypings
    subjects, curves = retype(retype_seed, state.subjects, curves, prior, marginal, *how)
    above = data.for_curves(subjects.positions)

    def residuals_at(positions: Array) -> Residuals:
        squares = sums.squares(data, above + positions) / state.noise_var[:, None]
        return Residuals(total(squares, 0), total(sums.lengths, 0))

    given = prior, evidence.about(above), data.center_precision, residuals_at, data.curve_effort
    curves, center = update_layer(curve_seed, curves, state.center, data.priors.curves, *given)
    tails = {"tail_weight": curves.tail_weight, "tail_df": curves.tail_df}
    return state._replace(subjects=subjects, curves=curves, center=center, **tails)


def _update_subjects(seed: Seed, state: State, data: Nested, evidence: Evidence) -> State:
    subjects, center = update_layer(
        seed,
        state.subjects,
        state.center,
        data.priors.subjects,
        subject_label_prior(state, data),
        evidence,
        data.center_precision,
        lambda _: Residuals(jnp.zeros(()), jnp.zeros(())),
        data.subject_effort,
    )
    return state._replace(subjects=subjects, center=center)
