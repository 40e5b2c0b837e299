import numpy as np
import pytest

import bayes_fclust as bf

TIMES = np.linspace(3, 15, 13)
convert = bf.classical.convert_coefficients


@pytest.mark.parametrize("method", ["projection", "tarpey"])
def test_a_change_between_bases_of_one_span_keeps_the_curves(method):
    source, target = bf.bases.Polynomial(3), bf.bases.BSpline(4)
    given = np.random.default_rng(0).normal(size=(5, 4))
    found = convert(given, source=source, target=target, times=TIMES, method=method)
    np.testing.assert_allclose(
        found @ target.place(TIMES)(TIMES).T, given @ source.place(TIMES)(TIMES).T
    )


def test_tarpeys_change_of_basis_is_the_papers_matrix():
    source, target = bf.bases.Fourier(5, period=24), bf.bases.BSpline(5)
    f, b = (basis.place(TIMES)(TIMES) for basis in (source, target))
    expected = np.linalg.solve(b.T @ f @ np.linalg.pinv(f) @ b, b.T @ f)
    found = convert(np.eye(5), source=source, target=target, times=TIMES, method="tarpey")
    np.testing.assert_allclose(found.T, expected, atol=1e-6)


def test_coefficients_that_do_not_fit_the_bases_are_refused():
    bases = {"source": bf.bases.Polynomial(1), "target": bf.bases.BSpline(6), "times": TIMES}
    with pytest.raises(bf.InputError, match="has 2 columns"):
        convert([1, 2, 3], **bases)
    with pytest.raises(bf.InputError, match="Only 2 of the 6"):
        convert([1, 2], method="tarpey", **bases)
