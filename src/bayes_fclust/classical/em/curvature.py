"""The sampling covariance of the cluster means, from the observed information."""

import numpy as np

from bayes_fclust.classical.em.chart import Chart
from bayes_fclust.classical.em.problem import Parameters, Problem
from bayes_fclust.classical.em.steps import Matrices, expect

_STEP = 1e-3  # in the chart's units, which are about standard errors
_MOST_COORDINATES = 400
_MOST_CURVES = 10_000


def mean_covariances(problem: Problem, point: Parameters) -> Matrices:
    """Invert differences of the gradient. Labels, weights, Γ and the noise all count as unknown.

    A parameter at a bound counts as known, and so does a Γ with very many entries. A large
    study's information is scaled up from a sample.
    """
    sample = problem.take(problem.sample(_MOST_CURVES, 0))
    chart = Chart(sample, expect(sample, point))
    bounds = chart.bounds()
    is_free = (bounds.lb < -_STEP) & (bounds.ub > _STEP)
    if chart.size > _MOST_COORDINATES and "free_root" in chart.places:
        is_free[chart.places["free_root"]] = False
    at_top, gradient = chart.evaluate(np.zeros(chart.size))
    information, moves = [], []
    for coordinate in np.flatnonzero(is_free):
        nearby, slope = chart.evaluate(_STEP * (np.arange(chart.size) == coordinate))
        information.append((gradient - slope)[is_free] / _STEP)
        moves.append((nearby.parameters.means - at_top.parameters.means) / _STEP)
    values, vectors = np.linalg.eigh((np.array(information) + np.array(information).T) / 2)
    # Level directions, such as rotations of Γ's root, move no mean and so add nothing.
    root = np.einsum("ckb,cd->kbd", moves, vectors / np.sqrt(np.maximum(np.abs(values), 1e-3)))
    return root @ root.mT * sample.curves / problem.curves
