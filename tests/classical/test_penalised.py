import numpy as np
import pytest
from scipy import optimize
from sklearn.linear_model import Lasso

from bayes_fclust.classical import penalised


@pytest.fixture(params=[8, 40], ids=["few rows", "many rows"])
def problem(request):
    """X, y, and the square A of first differences."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(request.param, 12))
    return x, rng.normal(x[:, 6:].sum(axis=1)), np.eye(12) - np.eye(12, k=-1)


def moments(x, y):
    return x.T @ x / len(y), x.T @ y / len(y)


def test_the_lasso_equals_scikit_learns_on_the_transformed_design(problem):
    x, y, operator = problem
    exact = Lasso(0.1, fit_intercept=False, tol=1e-12, max_iter=10**6)
    exact.fit(x @ np.linalg.inv(operator), y)
    [beta] = penalised.lasso(*moments(x, y), operator, np.array([0.1]))
    np.testing.assert_allclose(operator @ beta, exact.coef_, atol=1e-6)


def test_the_dantzig_selector_solves_the_textbook_program(problem):
    x, y, operator = problem
    gram, cross = moments(x @ np.linalg.inv(operator), y)
    limits = np.block([[gram, -gram], [-gram, gram]])
    exact = optimize.linprog(np.ones(24), limits, np.r_[0.1 + cross, 0.1 - cross]).x
    [beta] = penalised.dantzig(*moments(x, y), operator, np.array([0.1]))
    np.testing.assert_allclose(operator @ beta, exact[:12] - exact[12:], atol=1e-6)


@pytest.mark.parametrize("solver", [penalised.lasso, penalised.dantzig])
def test_the_largest_penalty_is_where_the_differences_vanish(problem, solver):
    x, y, _ = problem
    operator = np.diff(np.eye(12), 2, axis=0)
    largest = penalised.largest_penalty(*moments(x, y), operator)
    above, below = solver(*moments(x, y), operator, largest * np.array([1.01, 0.95]))
    assert np.abs(operator @ above).max() < 1e-6
    assert np.abs(operator @ below).max() > 1e-4
