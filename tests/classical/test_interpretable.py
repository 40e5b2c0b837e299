import numpy as np
import pytest

import bayes_fclust as bf
from tests.classical import studies

TIMES = np.linspace(studies.START, studies.STOP, 21)
RAMPS = np.interp(TIMES, [10, 14, 17, 23, 26, 30], [1, 1, 0, 0, -1, -1])
flirti = bf.classical.flirti


def study(seed, coefficient=RAMPS):
    rng = np.random.default_rng(seed)
    values = studies.rough_curves(rng, 150, TIMES)
    outcome = rng.normal(3 + np.trapezoid(values * coefficient, TIMES), 0.3)
    return studies.table(TIMES, values, y=outcome)


@studies.seeds(1, 3)
@pytest.mark.parametrize("method", ["lasso", "dantzig"])
def test_the_coefficient_and_its_zero_region_are_recovered(method, seed):
    fit = flirti(bf.read_curves(study(seed)), "y", method=method)
    assert studies.distance(fit.coefficient, RAMPS, TIMES) < 0.1 * studies.distance(RAMPS, 0, TIMES)
    [(start, stop)] = fit.zero_regions().to_numpy()
    # To within two of the grid's steps.
    assert (start, stop) == pytest.approx((17, 23), abs=2)
    new = bf.read_curves(study(seed + 100))
    assert np.mean((fit.predict(new) - new.subject_covariate("y")) ** 2) < 2 * 0.3**2


def test_a_sparse_first_derivative_gives_a_step():
    step = np.where(TIMES < 20, 2.0, 0.5)
    found = flirti(bf.read_curves(study(0, step)), "y", derivatives=1).coefficient
    assert np.sum(np.abs(np.diff(found)) < 1e-5) >= 15
    np.testing.assert_allclose(
        found[np.abs(TIMES - 19.5) > 2], step[np.abs(TIMES - 19.5) > 2], atol=0.1
    )


@studies.seeds(2, 2)
def test_an_unrelated_outcome_gets_a_coefficient_of_exactly_zero(seed):
    fit = flirti(bf.read_curves(study(seed, 0 * TIMES)), "y", smoothness=0.06)
    assert not fit.coefficient.any()


def test_fitted_values_are_the_integral_of_curve_times_coefficient():
    frame, fine = study(0), np.linspace(10, 30, 4001)
    fit = flirti(bf.read_curves(frame), "y", points=8, penalty=0.01, smoothness=0.06)
    coefficient = np.interp(fine, fit.coefficient.index, fit.coefficient)
    integral = np.trapezoid(np.interp(fine, TIMES, frame.value[:21]) * coefficient, fine)
    assert fit.fitted["0"] == pytest.approx(fit.intercept + integral, abs=1e-4)


def test_the_coefficient_follows_the_units():
    frame = study(0)
    other = studies.in_other_units(frame.assign(y=frame.y / 1e6))
    first, second = (flirti(bf.read_curves(one), "y", smoothness=0.06) for one in (frame, other))
    assert first.penalty == second.penalty
    np.testing.assert_allclose(second.coefficient * 24e3, first.coefficient, atol=1e-5)


def test_the_min_rule_takes_the_lowest_error():
    fit = flirti(bf.read_curves(study(0)), "y", smoothness=0.06, rule="min")
    assert fit.cv_error == fit.cross_validation.error.min()


@pytest.mark.parametrize(
    "options",
    [
        {"derivatives": ()},
        {"derivatives": (0, 5)},
        {"method": "ridge"},
        {"rule": "best"},
        {"points": 2},
        {"penalty": -1},
        {"folds": 151},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(options):
    with pytest.raises(bf.InputError, match=next(iter(options))):
        flirti(bf.read_curves(study(0)), "y", **options)
