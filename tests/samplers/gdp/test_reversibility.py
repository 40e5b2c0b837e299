"""A tilt judges some moves as a whole, which is exact only if each is as likely to be undone."""

from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bayes_fclust.samplers import random
from bayes_fclust.samplers.gdp.loops import in_turn
from bayes_fclust.samplers.gdp.reassign import reassign
from bayes_fclust.samplers.gdp.reseat import reseat
from tests.samplers.gdp import tiny
from tests.samplers.gdp.test_moves import DRAWS, LIMIT, apply, of_partition, with_atoms


def test_a_scan_is_as_likely_as_its_reverse():
    with jax.enable_x64(True):
        seeds = random.fold(jnp.uint64(1), jnp.arange(4000))
        scans = jax.vmap(lambda seed: in_turn(seed, np.asarray(5))(jnp.arange(3)))(seeds)
    seen = Counter(map(tuple, np.asarray(scans).tolist()))
    upward = [tuple((first + np.arange(3)) % 5) for first in range(5)]
    assert set(seen) == {*upward, *(scan[::-1] for scan in upward)}
    assert stats.chisquare(list(seen.values())).pvalue > 1e-4


def test_units_go_before_subjects_as_often_as_after(monkeypatch):
    def add(seed, seating, target, visits):
        return seating._replace(position=seating.position + visits)

    def double(seed, seating, target, visits, warming):
        return seating._replace(position=seating.position * 2**visits)

    monkeypatch.setattr("bayes_fclust.samplers.gdp.reseat.move_units", add)
    monkeypatch.setattr("bayes_fclust.samplers.gdp.reseat.move_subjects", double)
    drawn = np.zeros((1000, 3), int), np.zeros((1000, 5), int), np.ones((1000, 5, 3), bool)
    _, position, _ = apply("nested", of_partition(reseat, 1, 1), drawn)
    assert set(position[:, 0]) == {1, 2}
    assert stats.chisquare(np.bincount(position[:, 0])[1:]).pvalue > 1e-4


def reassigned_once(seed, state, target):
    start_seed, move_seed = random.split(seed)
    return reassign(move_seed, with_atoms(start_seed, state, target), target).partition


def features(row, position, _):
    first, second = np.triu_indices(5, 1)
    in_row = row[:, tiny.CURVE_SUBJECT][:, first] == row[:, tiny.CURVE_SUBJECT][:, second]
    together = in_row & (position[:, first] == position[:, second])
    return np.hstack([row == 0, row == np.roll(row, 1, 1), position == 0, together]).astype(float)


@pytest.mark.slow
@pytest.mark.parametrize(
    "move", [of_partition(reseat, 5, 3), reassigned_once], ids=["reseat", "reassign"]
)
def test_the_state_before_a_move_and_the_state_after_are_exchangeable(move):
    drawn = tiny.exact_draws("nested", DRAWS)
    drawn = tuple(np.concatenate([part] * 10) for part in drawn)
    before, after = features(*drawn), features(*apply("nested", move, drawn))
    flow = np.einsum("rdi,rdj->dij", *(x.reshape(10, DRAWS, -1) for x in (before, after)))
    asymmetry = flow - flow.mT
    assert (before != after).any(1).mean() > 0.1
    assert np.abs(asymmetry.sum(0) / np.sqrt((asymmetry**2).sum(0) + 1e-12)).max() < LIMIT
