"""Each move alone keeps the joint distribution, and moves something."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bayes_fclust.samplers import random
from bayes_fclust.samplers.loops import repeat
from bayes_fclust.samplers.multilevel import centred, noise, reshape, uncentred
from bayes_fclust.samplers.multilevel.adjust import update_adjustment
from bayes_fclust.samplers.multilevel.collapsed import reseat
from bayes_fclust.samplers.multilevel.divide import divide_or_join
from bayes_fclust.samplers.multilevel.labels import draw_labels, draw_weights, pack
from bayes_fclust.samplers.multilevel.layer import condition, precision_of
from bayes_fclust.samplers.multilevel.move_subjects import move_subjects
from bayes_fclust.samplers.multilevel.retype import retype
from bayes_fclust.samplers.multilevel.split_merge import split_or_merge
from bayes_fclust.samplers.multilevel.state import (
    Sums,
    curve_label_prior,
    subject_label_prior,
    with_weights,
)
from bayes_fclust.samplers.multilevel.transplant import transplant
from bayes_fclust.samplers.multilevel.widen import widen
from tests.samplers.multilevel import joint

DRAWS, TIMES = 8000, 4


class View:
    """One layer of a state, with all else held."""

    def __init__(self, state, data, level):
        self.state, self.data, self.level = state, data, level
        self.layer, self.priors = getattr(state, level), getattr(data.priors, level)
        self.sums = Sums.of(state.completion.statistics)
        evidence = self.sums.evidence(data, state.noise_var, state.tail_weight)
        self.evidence = evidence.about(state.above_lowest(data))
        if level == "curves":
            self.prior = curve_label_prior(state, data)
        else:
            evidence = evidence.about(state.center[:, None] + state.curves.positions)
            self.evidence = jax.tree.map(data.over_curves, evidence)
            self.prior = subject_label_prior(state, data)
        self.present = self.prior.present

    def having(self, layer, center=None):
        center = self.state.center if center is None else center
        state = self.state._replace(center=center, **{self.level: layer})
        return state._replace(tail_weight=state.curves.tail_weight, tail_df=state.curves.tail_df)


def labels_and_means(seeds, view):
    marginal = condition(view.layer, view.evidence)[1]
    layer, log_prior = draw_weights(seeds[0], view.layer, view.prior)
    layer = draw_labels(seeds[1], layer, log_prior + uncentred.log_likelihoods(layer, marginal))
    layer = uncentred.draw_means(seeds[2], pack(layer, view.present), marginal)
    return view.having(uncentred.draw_effects(seeds[3], layer, view.evidence))


def dividing(seeds, view):
    marginal = condition(view.layer, view.evidence)[1]
    layer = divide_or_join(seeds[0], view.layer, view.priors, view.prior, marginal, 5)
    return view.having(uncentred.draw_effects(seeds[1], layer, view.evidence))


def transplanting(seeds, view):
    marginal = condition(view.layer, view.evidence)[1]
    layer = transplant(seeds[0], view.layer, view.prior, marginal, 10)
    return view.having(uncentred.draw_effects(seeds[1], layer, view.evidence))


def widening(seeds, view):
    """The means are drawn from the evidence that it hands on, which tests that too."""
    marginal = condition(view.layer, view.evidence)[1]
    layer = uncentred.draw_means(seeds[1], *widen(seeds[0], view.layer, view.priors, marginal, 3))
    return view.having(uncentred.draw_effects(seeds[2], layer, view.evidence))


def splitting(seeds, view):
    given = view.priors, view.prior, view.layer.positions
    layer = repeat(seeds[0], 3, lambda seed, layer: split_or_merge(seed, layer, *given), view.layer)
    given = view.priors, view.layer.positions, view.present
    return view.having(centred.draw_components(seeds[1], layer, *given))


def reseating(seeds, view):
    layer, log_prior = draw_weights(seeds[0], view.layer, view.prior)
    given = view.priors, view.layer.positions
    layer = pack(reseat(seeds[1], layer, *given, log_prior, view.present, 5), view.present)
    return view.having(centred.draw_components(seeds[2], layer, *given, view.present))


def relabelling(seeds, view):
    state, positions = view.state, view.layer.positions
    squares = view.sums.squares(view.data, state.above_lowest(view.data) + positions)
    residuals = centred.Residuals(squares[0] / state.noise_var, view.sums.lengths[0])
    layer, log_prior = draw_weights(seeds[0], view.layer, view.prior)
    given = view.priors, positions, log_prior, view.present, residuals
    layer = pack(centred.relabel(seeds[1], layer, *given), view.present)
    return view.having(layer._replace(effects=positions - layer.own_means))


def reshaping(seeds, view):
    given = view.evidence, view.present, view.state.center, view.data.center_precision, 3
    return view.having(*reshape.reshape(seeds[0], view.layer, view.priors, *given))


def rescaling_effects(seeds, view):
    return view.having(reshape.rescale_effects(seeds[0], view.layer, view.priors, view.evidence))


def recentring(seeds, view):
    given = view.layer, view.state.center, view.data.center_precision
    return view.having(*reshape.recentre(seeds[0], *given))


def retyping(seeds, view):
    state, data = view.state, view.data
    above = data.for_curves(state.subjects.own_means)
    marginal = condition(view.layer, view.evidence)[1].about(-above)
    given = view.prior, marginal, data.priors.subjects.separation, 8
    subjects, curves = retype(seeds[0], state.subjects, view.layer, *given)
    evidence = view.evidence.about(data.for_curves(subjects.own_means) - above)
    curves = uncentred.draw_effects(seeds[1], curves, evidence)
    return state._replace(subjects=subjects, curves=curves)


def moving_subjects(seeds, view):
    state, data = with_weights(seeds[0], view.state, view.data), view.data
    marginal = condition(view.layer, view.evidence.about(-state.above_lowest(data)))[1]
    moved = View(move_subjects(seeds[1], state, data, marginal), data, "curves")
    return moved.having(uncentred.draw_effects(seeds[2], moved.layer, moved.evidence))


def moving_errors(seeds, view):
    state = noise.move_errors(seeds[0], view.state, view.data, jnp.asarray(False))
    moved = View(state, view.data, "curves")
    return moved.having(uncentred.draw_effects(seeds[1], moved.layer, moved.evidence))


def filling_in(seeds, view):
    return noise.update_given_coefficients(seeds[0], view.state, view.data, view.sums)


def rescaling_weights(seeds, view):
    return noise.rescale_weights(seeds[0], view.state, view.data)


def features(state, data):
    """What no renumbering of the components changes, and each part's fit to what it rests on."""
    coefficients = state.above_lowest(data) + state.curves.positions
    squares = Sums.of(state.completion.statistics).squares(data, coefficients)[0]
    found = {
        "center": state.center,
        "center's fit": state.center @ data.center_precision @ state.center,
        "noise": state.noise_var,
        "errors": jnp.stack(state.completion.errors[:2]),
        "residuals": squares @ state.tail_weight / state.noise_var,
        "censored": state.completion.imputed.sum(),
    }
    for level, present in (("subjects", data.real_subjects), ("curves", data.real_curves)):
        layer = getattr(state, level)
        precision = precision_of(layer.cov)[0]
        means, effects = ((precision @ part * part).sum(0) for part in (layer.means, layer.effects))
        own = {
            "occupied": layer.occupied,
            "together": layer.label[1:7] == layer.label[:6],
            "pairs": (layer.members(present).sum(1) ** 2).sum(),
            "cov": layer.cov,
            "cov's fit": jnp.diag(precision) * layer.column_var,
            "column variances": layer.column_var,
            "separation": layer.separation,
            "mean": layer.own_means[:, 0],
            "means' fit": means @ layer.is_occupied * layer.shrinkage / layer.occupied,
            "effects' fit": effects * layer.tail_weight @ present,
            "weights": layer.tail_weight @ present,
            "df": layer.tail_df,
        }
        found |= {f"{level}: {name}": 1.0 * value for name, value in own.items()}
    cells = state.curves.members(data.real_curves) @ curve_label_prior(state, data).in_group.T
    return found | {"cells": (cells > 0).sum(), "pairs in cells": (cells**2).sum()}


@cache
def starts():
    """The states, their data and their features."""

    def one(sites):
        state, data = joint.state_and_data("replicated", sites)
        return state, data.measurements

    states = jax.jit(lambda sites: jax.lax.map(one, sites))(joint.prior_draws("replicated", DRAWS))
    return *states, features_of(*states)


def with_measurements(measurements):
    data = jax.tree.map(jnp.asarray, joint.prepared("replicated").data)
    return data._replace(measurements=measurements)


@jax.jit
def features_of(*states):
    return jax.lax.map(lambda one: features(one[0], with_measurements(one[1])), states)


MOVES = [
    (labels_and_means, "subjects", "subjects: together"),
    (dividing, "subjects", "subjects: occupied"),
    (dividing, "curves", "curves: occupied"),
    (transplanting, "subjects", "subjects: pairs"),
    (widening, "curves", "curves: cov"),
    (splitting, "subjects", "subjects: occupied"),
    (splitting, "curves", "curves: occupied"),
    (reseating, "subjects", "subjects: together"),
    (relabelling, "curves", "curves: together"),
    (reshaping, "curves", "curves: cov"),
    (rescaling_effects, "subjects", "subjects: separation"),
    (recentring, "subjects", "center"),
    (retyping, "curves", "curves: occupied"),
    (moving_subjects, "curves", "subjects: effects' fit"),
    (moving_errors, "curves", "errors"),
    (filling_in, "curves", "censored"),
    (rescaling_weights, "curves", "subjects: weights"),
]


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(("move", "level", "moved"), MOVES)
def test_a_move_keeps_the_joint_distribution(move, level, moved):
    def one(given):
        number, state, measurements = given
        data = with_measurements(measurements)

        def step(seed, state):
            return move(random.split(seed, 4), View(state, data, level))

        return repeat(random.fold(jnp.uint64(7), number), TIMES, step, state)

    with jax.enable_x64(True):
        states, measurements, before = starts()
        states = jax.lax.map(one, (jnp.arange(DRAWS), states, measurements))
        before, after = jax.device_get((before, features_of(states, measurements)))
    assert np.mean(before[moved] != after[moved]) > 0.05
    # There are some 150 scores for each of the moves.
    worst, score = joint.largest_change(before, after)
    assert score < 4.5, worst


@pytest.mark.slow
@pytest.mark.optimised
def test_adjusting_keeps_the_joint_distribution():
    def measured(state, data):
        shared, prior = state.completion.adjustment, data.measurements.adjusters.precision
        return features(state, data) | {"adjustment": shared, "its fit": shared @ prior @ shared}

    def one(given):
        state, data = joint.state_and_data("adjusted", given[1])

        def step(seed, state):
            moved = View(update_adjustment(seed, state, data), data, "curves")
            seed = random.fold(seed, 2)
            return moved.having(uncentred.draw_effects(seed, moved.layer, moved.evidence))

        moved = repeat(random.fold(jnp.uint64(7), given[0]), TIMES, step, state)
        return measured(state, data), measured(moved, data)

    with jax.enable_x64(True):
        sites = joint.prior_draws("adjusted", DRAWS)
        before, after = jax.device_get(jax.lax.map(one, (jnp.arange(DRAWS), sites)))
    for moved in ("adjustment", "subjects: occupied"):
        assert np.mean(before[moved] != after[moved]) > 0.02
    worst, score = joint.largest_change(before, after)
    assert score < 4.5, worst
