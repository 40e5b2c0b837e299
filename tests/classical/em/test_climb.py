from dataclasses import replace

import numpy as np
import pytest

import bayes_fclust as bf
from bayes_fclust.classical.em import starts, steps
from bayes_fclust.classical.em.chart import Chart
from bayes_fclust.classical.em.climb import Summit, climb
from bayes_fclust.models.james_sugar.forms import FORMS
from tests.classical.em.studies import problem, rich_study

SETTINGS = [
    *({"covariance": form} for form in FORMS),
    {"covariance": "cluster", "tails": "student"},
    {"covariance": "trend", "tails": "student", "rank": 1},
    {"covariance": "proportional", "rank": 1, "labels": "known"},
    {"covariance": "proportional", "effect_cov": 0.1 * np.eye(7), "noise_var": 0.05},
]


@pytest.fixture(scope="module")
def curves():
    return rich_study()


def first_point(posed, index=2):
    return starts.start(posed, starts.components(posed), index, np.random.default_rng(1))


def posed_as(curves, settings, classify):
    posed = problem(curves, 3, covariates=["age"], **settings)
    return replace(posed, model=replace(posed.model, classify=classify))


@pytest.mark.parametrize("classify", [False, True])
@pytest.mark.parametrize("settings", SETTINGS)
def test_no_plain_em_step_lowers_the_likelihood(curves, settings, classify):
    posed = posed_as(curves, settings, classify)
    expected, heights = steps.expect(posed, first_point(posed)), []
    for _ in range(25):
        heights.append(expected.objective)
        expected = steps.expect(posed, steps.maximise(posed, expected))
    assert np.diff(heights).min() > -1e-6
    assert heights[-1] > heights[0] + 1


@pytest.mark.parametrize("classify", [False, True])
@pytest.mark.parametrize("settings", SETTINGS)
def test_the_gradient_agrees_with_differences(curves, settings, classify):
    posed = posed_as(curves, settings, classify)
    chart, rng = Chart(posed, steps.expect(posed, first_point(posed))), np.random.default_rng(0)
    at = 0.05 * rng.normal(size=chart.size)
    gradient = chart.evaluate(at)[1]
    for name, place in chart.places.items():
        step = np.zeros(chart.size)
        step[place] = 1e-4 * rng.normal(size=place.stop - place.start)
        rise = chart.evaluate(at + step)[0].objective - chart.evaluate(at - step)[0].objective
        assert rise / 2 == pytest.approx(gradient @ step, rel=1e-2, abs=1e-7), name


def test_acceleration_passes_ten_times_as_many_plain_steps():
    posed = problem(bf.simulate.sparse_study(80, points=(2, 3), separation=0.3), 2)
    first = first_point(posed)
    top, expected = climb(posed, Summit(first)), steps.expect(posed, first)
    for _ in range(10 * len(top.history)):
        expected = steps.expect(posed, steps.maximise(posed, expected))
    assert top.converged
    assert np.diff(top.history).min() > 0
    assert top.log_likelihood > expected.objective
