import numpy as np
import pandas as pd
import pytest

import bayes_fclust as bf
from bayes_fclust.classical.dense import dense_study
from tests.classical import studies


@pytest.fixture(scope="module")
def curves():
    return bf.read_curves(studies.groups(0))


def test_an_outcome_is_matched_by_id_and_subjects_without_one_are_noted(curves):
    study = dense_study(curves, {number: float(number) for number in range(50, 0, -1)}, None)
    assert study.outcome.tolist() == [*range(1, 51)]
    assert study.values.shape == (50, 12)
    assert study.notes == ('Left out, having no outcome: "0".',)


def test_a_small_gap_is_interpolated_and_a_wide_one_refused():
    frame = studies.groups(0)
    study = dense_study(bf.read_curves(frame.drop(4)), "group", None)
    assert study.values[0, 4] == pytest.approx(frame.value[[3, 5]].mean())
    assert "interpolated" in study.notes[-1]
    with pytest.raises(bf.InputError, match='Curve "0" has no value between'):
        dense_study(bf.read_curves(frame.drop(range(3, 9))), "group", None)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ("weight", 'no column "weight"'),
        (np.arange(51), "keyed by subject id"),
        ({f"S{number}": number for number in range(51)}, "0 of the 51 subjects"),
        (dict.fromkeys(range(51), 1.0), "same for all"),
        ({0: "high", 1: 2.0}, 'subject "0" is "high"'),
        (pd.Series([1.0, 2.0], index=[3, 3]), 'subject "3" twice'),
    ],
)
def test_an_unusable_outcome_is_explained(curves, outcome, message):
    with pytest.raises(bf.InputError, match=message):
        dense_study(curves, outcome, None)
