from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bayes_fclust.models.sticks import Sticks, log_weights


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def sticks():
    return Sticks.of(jnp.asarray(0.6), jnp.asarray(2.5), 8)


def test_the_labellings_probabilities_sum_to_one():
    counts = np.array([np.bincount(labels, minlength=3) for labels in product(range(3), repeat=4)])
    assert np.exp(sticks().log_prob(counts)).sum() == pytest.approx(1)


def test_integrating_the_sticks_out_agrees_with_drawing_them():
    counts = np.array([2, 0, 1, 1])
    drawn = np.exp(log_weights(np.random.default_rng(0).beta(0.6, 2.5, (100_000, 3))) @ counts)
    error = drawn.std() / np.sqrt(len(drawn))
    assert np.exp(sticks().log_prob(counts)) == pytest.approx(drawn.mean(), abs=4 * error)


def test_the_next_label_follows_the_ratio_of_probabilities():
    counts = np.array([2, 0, 1, 1])
    ratio = np.exp(sticks().log_prob(counts + np.eye(4, dtype=int)) - sticks().log_prob(counts))
    np.testing.assert_allclose(sticks().predictive(counts), ratio)
