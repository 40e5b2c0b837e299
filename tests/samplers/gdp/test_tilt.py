import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bayes_fclust as bf
from bayes_fclust.samplers import random
from bayes_fclust.samplers.gdp.state import Target
from bayes_fclust.samplers.gdp.tilt import Tilting, until_return
from tests.samplers.gdp import tiny


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def test_sweeps_of_a_tilted_chain_keep_the_law_without_the_tilt():
    law, tilt, draws = np.array([0.6, 0.3, 0.1]), np.array([1.0, 2.0, 9.0]), 20_000
    # The same flow passes from each state to the next, so the chain is not even reversible.
    leaving = jnp.asarray(0.5 / (law * tilt))

    def one_pass(seed, state):
        return (state + (random.uniform(seed) < leaving[state])) % 3

    def sweep(index, state):
        seed = random.fold(jnp.uint64(1), index)
        return until_return(seed, one_pass, lambda state: jnp.log(tilt)[state], state)

    before = np.random.default_rng(0).choice(3, draws, p=law)
    after, passes = map(np.asarray, jax.vmap(sweep)(np.arange(draws), before))
    assert (after != before).mean() > 0.3
    assert stats.chisquare(np.bincount(after), draws * law).pvalue > 1e-4
    assert abs(passes.mean() - law @ tilt) < 4 * stats.sem(passes)


def test_the_variety_is_the_entropy_of_the_atoms_within_each_cluster():
    prepared = tiny.model("nested")._prepared(tiny.curves())
    state = prepared.sampler.start(np.random.default_rng(0), prepared.data, 1.0)
    state.partition.row[:3], state.partition.position[:5] = [2, 2, 0], [1, 3, 1, 1, 0]
    state, study = jax.device_put((state, prepared.data))
    variety = Target.of(prepared.sampler.structure, study, state).variety(state.partition)
    assert variety == pytest.approx(3 * stats.entropy([2, 1]) + 2 * stats.entropy([1, 1]))


def tilts_after(varieties, passes):
    def note(tilting, variety):
        tilting = tilting.after(variety, passes)
        return tilting, tilting.tilt

    return jax.device_get(jax.lax.scan(note, Tilting.level(), varieties)[1])


def test_the_tilt_follows_the_chain_and_changes_ever_more_rarely():
    tilts = tilts_after(np.random.default_rng(0).normal(200, 20, 20_000), 1)
    assert tilts.onset[-1] == pytest.approx(200 + 1.2 * 20, abs=1.5)
    assert tilts.slope[-1] == pytest.approx(2 / 20, rel=0.05)
    changes = np.flatnonzero(np.diff(tilts.onset))
    assert (np.diff(changes) > changes[:-1] / 10).all()


def test_a_chain_that_never_varies_gets_a_finite_tilt():
    assert 0 < tilts_after(np.full(200, 37.3), 1).slope[-1] < 1


def test_a_tilt_that_costs_too_many_passes_is_dropped():
    assert not tilts_after(np.random.default_rng(0).normal(200, 20, 500), 3).slope.any()


@pytest.mark.parametrize(
    ("model", "subjects", "tilted"),
    [
        (bf.DistributionBased(curve_effects=True), 12, True),
        (bf.DistributionBased(curve_effects=True), 200, False),
        (bf.DistributionBased(curve_effects=True, shared_atoms=True), 12, False),
        (bf.DistributionBased(), 12, False),
        (bf.MeanBased(), 12, False),
    ],
)
def test_only_a_small_nested_study_with_curve_effects_pays_for_a_tilt(model, subjects, tilted):
    prepared = model._prepared(bf.simulate.hormone_study(subjects))
    state = prepared.sampler.start(np.random.default_rng(0), prepared.data, 0.5)
    assert (state.tilting is not None) == tilted
