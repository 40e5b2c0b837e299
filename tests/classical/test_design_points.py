import numpy as np
import pandas as pd
import pytest

import bayes_fclust as bf
from bayes_fclust.classical import design_points
from tests.classical import studies

TIMES = np.linspace(studies.START, studies.STOP, 21)
sasda = bf.classical.sasda


def study(seed, subjects=120):
    """An outcome that is linear in the value at time 13 and quadratic in that at time 24."""
    rng = np.random.default_rng(seed)
    values = studies.rough_curves(rng, subjects, TIMES)
    outcome = rng.normal(2 * values[:, 3] + (values[:, 14] - 5) ** 2, 0.3)
    return studies.table(TIMES, values, y=outcome, unrelated=rng.normal(size=subjects))


@studies.seeds(4, 6)
def test_the_planted_times_are_found_and_no_others(seed):
    fit = sasda(bf.read_curves(study(seed)), "y")
    assert fit.times.tolist() == [13, 24]
    assert fit.steps.cv_error.iloc[-1] == pytest.approx(fit.cv_error)


def test_an_unrelated_outcome_seldom_gets_any_time():
    assert sum(len(sasda(bf.read_curves(study(s)), "unrelated").times) for s in range(10)) <= 1


def test_new_subjects_are_predicted_far_better_than_a_linear_fit_could():
    new = bf.read_curves(study(1))
    predicted = sasda(bf.read_curves(study(0)), "y").predict(new)
    # The square has variance 2, none of which a linear fit explains.
    assert np.mean((predicted - new.subject_covariate("y")) ** 2) < 0.5


def test_screening_keeps_linear_effects():
    values = studies.rough_curves(np.random.default_rng(0), 80, TIMES)
    curves = bf.read_curves(studies.table(TIMES, values, y=values[:, 3] - values[:, 14]))
    assert sasda(curves, "y", screen=True).times.tolist() == [13, 24]


def test_boosting_picks_up_an_effect_that_is_spread_over_time():
    frames = [study(seed) for seed in (0, 1)]
    old, new = (
        bf.read_curves(
            frame.assign(y=frame.y + 2 * frame.groupby("subject").value.transform("mean"))
        )
        for frame in frames
    )
    plain, boosted = (sasda(old, "y", max_points=2, boost=boost) for boost in (False, True))
    errors = [
        np.mean((fit.predict(new) - new.subject_covariate("y")) ** 2) for fit in (plain, boosted)
    ]
    assert errors[1] < errors[0]
    assert boosted.cv_error == pytest.approx(errors[1], rel=0.5)
    assert "limit of 2 times" in plain.notes[-1]


def test_units_do_not_change_the_choice():
    frame = study(0)
    other = studies.in_other_units(frame.assign(y=1e6 * frame.y))
    first, second = (sasda(bf.read_curves(one), "y") for one in (frame, other))
    np.testing.assert_allclose(second.times, 24 * first.times + 1e6)
    np.testing.assert_allclose(second.fitted, 1e6 * first.fitted, rtol=1e-6)


def test_a_large_study_is_searched_in_part_and_fitted_in_pieces(monkeypatch):
    curves = bf.read_curves(study(0, subjects=200))
    whole = sasda(curves, "y")
    monkeypatch.setattr(design_points, "_MOST_SEARCHED", 120)
    monkeypatch.setattr(design_points, "_MOST_PAIRS", 9000)
    fit = sasda(curves, "y")
    pd.testing.assert_series_equal(fit.fitted, whole.fitted)
    assert "chosen on 120" in fit.notes[-1]
