import numpy as np
import pytest

import bayes_fclust as bf
from bayes_fclust.bases import BSpline, Fourier, Identity, NaturalSpline, Polynomial, TruncatedPower

DAYS = np.arange(-10.0, 3.0)


def spans(matrix, values):
    return np.allclose(matrix @ np.linalg.lstsq(matrix, values)[0], values)


def test_truncated_powers_are_the_documented_columns():
    placed = TruncatedPower(degree=2, knots=[-10, -3]).place(DAYS, rescale=False)
    assert placed([-4, 2]).tolist() == [[1, -4, 36, 0], [1, 2, 144, 25]]


def test_a_count_of_knots_starts_at_the_earliest_time_and_times_are_mapped_to_one():
    placed = TruncatedPower(knots=3).place(DAYS)
    assert placed.knots == (-10, -6, -2)
    np.testing.assert_allclose(placed(2), [[1, 1, 2 / 3, 1 / 3]])


@pytest.mark.parametrize("times", [[5], [0, 1], [0, 1, 2], [0, 1, 2, 3, 100], DAYS])
def test_the_default_knots_are_no_more_than_the_times_can_carry(times):
    matrix = TruncatedPower().place(times)(times)
    assert np.linalg.matrix_rank(matrix) == matrix.shape[1] >= min(len(times), 2)


def test_natural_splines_span_the_textbook_basis_also_beyond_the_last_knots():
    placed, times = NaturalSpline(5).place(DAYS), np.linspace(-15, 7, 60)
    knots = np.array(placed.knots)
    cubes = np.maximum(times[:, None] - knots, 0) ** 3
    steps = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    textbook = np.column_stack([np.ones(60), times, steps[:, :-1] - steps[:, -1:]])
    assert placed.size == 5
    assert spans(placed(times), textbook)


@pytest.mark.parametrize("size", [2, 3, 4, 7])
def test_b_splines_sum_to_one_and_span_their_polynomials(size):
    matrix = BSpline(size).place(DAYS)(DAYS)
    assert matrix.shape == (13, size)
    assert matrix.min() >= 0
    np.testing.assert_allclose(matrix.sum(axis=1), 1)
    assert spans(matrix, DAYS ** min(3, size - 1))


def test_fourier_columns_have_the_period_in_the_user_s_units():
    placed = Fourier(4, period=24).place([0, 5, 20])
    np.testing.assert_allclose(placed([6, 30]), [[1, 1, 0, 0]] * 2, atol=1e-12)


def test_polynomials_are_powers():
    assert Polynomial(2).place([0, 4])([2]).tolist() == [[1, 0.5, 0.25]]


def test_the_identity_has_a_column_for_each_time_and_none_between():
    placed = Identity().place([3, 1, 3, 7])
    assert placed([7, 1]).tolist() == [[0, 0, 1], [1, 0, 0]]
    with pytest.raises(bf.InputError, match="Time 2 is not among"):
        placed([2])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: BSpline(1), "from 2 to 400"),
        (lambda: NaturalSpline(10**9), "from 2 to 400"),
        (lambda: NaturalSpline(4.5), "whole number"),
        (lambda: Polynomial(True), "whole number"),
        (lambda: Fourier(3, period=0), "positive"),
        (lambda: TruncatedPower(knots=[2, 1]), "increasing"),
        (lambda: TruncatedPower(knots=[50]).place(DAYS), "own time units"),
        (lambda: NaturalSpline(3).place([1, 1]), "two distinct times"),
        (lambda: Identity().place(range(401)), "at most 400"),
    ],
)
def test_an_unusable_basis_is_refused(make, message):
    with pytest.raises(bf.InputError, match=message):
        make()
