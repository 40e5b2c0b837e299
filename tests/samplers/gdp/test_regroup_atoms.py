"""Among atoms that are all alike the labels' posterior is their prior, at any size of study."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayes_fclust as bf
from bayes_fclust.samplers import random
from bayes_fclust.samplers.gdp.atoms import pack_atoms
from bayes_fclust.samplers.gdp.regroup_atoms import regroup_atoms
from bayes_fclust.samplers.gdp.state import Target
from tests.samplers.gdp import tiny
from tests.samplers.gdp.test_moves import LIMIT, largest_drift

DRAWS, SUBJECTS, CURVES = 20_000, 4, 8
SUBJECT = np.arange(CURVES) // 2
ROWS, POSITIONS, CURVE_SHAPES = 3, 8, (1.5, 2.0)


def prior_labels(rng):
    def draw(sticks, shape):
        stops = rng.random(shape + sticks.shape[-1:]) < sticks
        return np.where(stops.any(-1), stops.argmax(-1), sticks.shape[-1])

    row = draw(rng.beta(*tiny.SHAPES, (DRAWS, 1, ROWS - 1)), (DRAWS, SUBJECTS))
    sticks = rng.beta(*CURVE_SHAPES, (DRAWS, ROWS, POSITIONS - 1))
    return row, draw(np.take_along_axis(sticks, row[:, SUBJECT, None], 1), (DRAWS, CURVES))


def regrouped(row, position):
    curve, time = np.divmod(np.arange(2 * CURVES), 2)
    curves = bf.Curves.from_arrays(SUBJECT[curve], time, np.sin(curve + time), curve=curve)
    shapes = dict(zip(("a", "b", "curve_a", "curve_b"), tiny.SHAPES + CURVE_SHAPES, strict=True))
    model = bf.DistributionBased(truncation=ROWS, curve_truncation=POSITIONS, **shapes)
    prepared = model._prepared(curves)
    start = prepared.sampler.start(np.random.default_rng(0), prepared.data, 1.0)
    state, study = jax.device_put((start, prepared.data))
    target, blank = Target.of(prepared.sampler.structure, study, state), state.partition

    def move(arguments):
        index, row, position = arguments
        partition = blank._replace(
            row=blank.row.at[:SUBJECTS].set(row), position=blank.position.at[:CURVES].set(position)
        )
        begun = state._replace(
            partition=partition, atoms=pack_atoms(target, partition, state.atoms)
        )
        moved = regroup_atoms(random.fold(jnp.uint64(1), index), begun, target, 12).partition
        return moved.row[:SUBJECTS], moved.position[:CURVES]

    return jax.device_get(jax.lax.map(move, (np.arange(DRAWS), row, position)))


def statistics(row, position):
    in_row = row[:, SUBJECT, None] == row[:, None, SUBJECT]
    together = in_row & (position[:, :, None] == position[:, None, :])
    within = together[:, SUBJECT[:, None] == SUBJECT].sum(-1)
    clusters = (1 / in_row.sum(-1)).sum(-1).round()
    columns = clusters, in_row.sum((1, 2)), together.sum((1, 2)), within, row.sum(1), position.T
    return np.vstack(columns).T.astype(float)


@pytest.mark.slow
def test_regrouping_keeps_the_prior_when_subjects_tie_many_atoms_together():
    labels = prior_labels(np.random.default_rng(0))
    with jax.enable_x64(True):
        before, after = statistics(*labels), statistics(*regrouped(*labels))
    assert (before != after).any(1).mean() > 0.2
    assert largest_drift(before, after) < LIMIT
