import numpy as np
import pytest

import bayes_fclust as bf
from tests.classical import studies

BASIS = bf.bases.NaturalSpline(5)
regress = bf.classical.curve_regression


@studies.seeds(2, 3)
@pytest.mark.parametrize(
    ("options", "error"), [({"basis": BASIS}, 0.1), ({"method": "pace"}, 0.3)], ids=str
)
def test_the_surface_and_the_expected_responses_are_recovered(options, error, seed):
    predictor, response, expected = studies.paired(seed)
    fit = regress(predictor, response, **options)
    surface = fit.surface()
    left, right = (studies.eigenfunctions(times) for times in surface.axes)
    truth = left @ studies.SLOPES.T @ right.T
    assert np.linalg.norm(surface - truth) < error * np.linalg.norm(truth)

    departures = expected @ right.T
    found = fit.predict()["mean"].to_numpy().reshape(departures.shape)
    misses = found - studies.mean(surface.columns.to_numpy()) - departures
    assert np.linalg.norm(misses) < (0.15 + error) * np.linalg.norm(departures)
    signal = np.sum(studies.SLOPES**2 @ studies.EIGENVALUES)
    assert fit.r_squared == pytest.approx(signal / (signal + 8), abs=error / 2)


def test_curves_are_paired_by_id_and_the_rest_are_noted():
    predictor, response, _ = studies.paired(0, subjects=100)
    fit = regress(predictor.subset(np.arange(100) != 0), response, basis=BASIS)
    assert fit.pairs == 99
    assert '"0"' in fit.notes[-1]
    assert fit.r_squared > 0.8


def test_an_unrelated_predictor_explains_nothing():
    assert regress(studies.sparse(0)[0], studies.sparse(1)[0], basis=BASIS).r_squared < 0.04


def test_the_surface_follows_the_predictors_units():
    predictor, response, _ = studies.paired(0, subjects=60)
    other = bf.read_curves(studies.in_other_units(predictor.to_frame()))
    first, second = (regress(one, response, basis=BASIS).surface() for one in (predictor, other))
    np.testing.assert_allclose(second * 24 / 1000, first, atol=1e-4)


def test_a_component_without_variance_is_left_out_of_the_surface():
    times, levels = np.arange(5.0), np.random.default_rng(0).normal(size=(20, 1))
    x, y = (bf.read_curves(studies.table(times, k * levels * np.ones(5))) for k in (1, 8))
    with pytest.warns(bf.ModelWarning, match="vary in 1 direction"):
        fit = regress(x, y, basis=bf.bases.Polynomial(1))
    np.testing.assert_allclose(fit.surface(), 8 / np.ptp(times), rtol=1e-3)


def test_studies_that_name_subjects_differently_are_refused():
    frame = studies.sparse(0, subjects=30)[0].to_frame()
    renamed = bf.read_curves(frame.assign(subject="S" + frame.subject))
    with pytest.raises(bf.InputError, match="share 0 ids"):
        regress(bf.read_curves(frame), renamed, basis=BASIS)
