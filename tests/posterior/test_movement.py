import numpy as np
import pytest

from bayes_fclust.posterior.movement import compare_fits
from tests.posterior.constructed import atom_mixture, lines, repeated

USUAL, MOVED = [0, 0, 0, 1, 1], [0, 0, 1, 1, 1]


def fit_of(*pairs, atoms=None):
    labels = repeated(*pairs)
    return atom_mixture(
        lines(np.zeros((labels.shape[1], 2))), labels, np.zeros((2, 2)), atoms=atoms
    )


def test_changes_are_those_of_the_coclustering_and_point_to_the_subject_who_moved():
    original, moved = fit_of((USUAL, 2000)), fit_of((USUAL, 400), (MOVED, 1600))
    result = compare_fits(original, {"same": original, "<b>": moved})
    assert result.table["largest_change"].tolist() == pytest.approx([0, 0, 0.8])
    assert result.table["mean_change"].tolist() == pytest.approx([0, 0, 0.8 * 4 / 10])
    assert result.table["adjusted_rand_index"].tolist() == pytest.approx([1, 1, 1 / 6])
    assert result.subjects["<b>"].head(2).to_dict() == pytest.approx({"2": 0.8, "0": 0.2})
    assert repr(result).startswith('"<b>" moves')
    assert "<b>" not in result._repr_html_()


def test_a_change_within_monte_carlo_error_is_not_called_one():
    fits = [fit_of((USUAL, 1000 + more), (MOVED, 1000 - more)) for more in (0, 20)]
    assert repr(compare_fits(fits[0], {"other": fits[1]})).startswith("No alternative moves")


def test_a_fit_that_has_not_converged_is_named():
    result = compare_fits(fit_of((USUAL, 2000)), {"short": fit_of((MOVED, 20))})
    assert repr(result).startswith('NOT CONVERGED: "short"')


def test_nested_fits_are_compared_at_both_levels():
    first, second = (fit_of(([0] * 5, 4), atoms=repeated((row, 4))) for row in (USUAL, MOVED))
    row = compare_fits(first, {"other": second}).table.loc["other"]
    assert (row["largest_change"], row["curve_largest_change"]) == (0, 1)
