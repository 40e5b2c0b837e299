"""Plausible values in place of censored ones, so that EM can compare numbers of clusters.

Values that pile up at a limit look like clusters of their own. So each number of clusters is judged
on values drawn under the one before it. On average that understates its true gain in likelihood,
so no cluster is made of imputed values alone.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from bayes_fclust.classical.em import steps
from bayes_fclust.classical.em.climb import Summit, climb
from bayes_fclust.classical.em.problem import Parameters, Problem
from bayes_fclust.models.design import Observations
from bayes_fclust.models.james_sugar import likelihood
from bayes_fclust.models.statistics import curve_statistics

_SWEEPS = 80


class Imputer:
    """Stochastic EM, which draws the censored values before each M step."""

    def __init__(self, observed: Observations, seed: int) -> None:
        self.observed, self.rng = observed, np.random.default_rng(seed)
        self.values = observed.value.copy()

    def under(self, problem: Problem, point: Parameters) -> Problem:
        """The problem with new values, on which the estimate's likelihood is as high as before."""
        problem = problem.with_clusters(len(point.weights))
        before = steps.expect(problem, point).objective
        for _ in range(_SWEEPS):
            expected = steps.expect(problem, point)
            self._draw(expected)
            point = steps.maximise(problem, expected)
            filled = self.observed._replace(value=self.values)
            problem = replace(
                problem, statistics=curve_statistics(filled, problem.curves, len(problem.lengths))
            )
        after = climb(problem, Summit(point), tolerance=1e-2).log_likelihood
        return replace(
            problem, log_jacobian=problem.log_jacobian + (before - after) / problem.curves
        )

    def _draw(self, expected: steps.Expectation) -> None:
        hidden = self.observed.censoring != 0
        rows, limit, curve, channel, side = (column[hidden] for column in self.observed)
        coefficients, spread = _draw_curves(self.rng, expected)
        center = np.einsum("oi,oi->o", rows, coefficients[curve])
        sd = np.sqrt(expected.parameters.noise_var[channel]) * spread[curve]
        log_mass = special.log_ndtr(side * (center - limit) / sd)
        depth = special.ndtri_exp(log_mass - self.rng.exponential(size=len(sd)))
        self.values[hidden] = center - side * sd * depth


def _draw_curves(
    rng: np.random.Generator, expected: steps.Expectation
) -> tuple[np.ndarray, np.ndarray]:
    """Each curve's coefficients, and the factor by which its tail weight widens its spread."""
    point, marginal = expected.parameters, expected.marginal
    curve = np.arange(len(marginal.pattern))
    label = (np.cumsum(expected.membership, 0)[:-1] < rng.random(len(curve))).sum(0)
    spread = np.ones(len(curve))
    if (df := point.tail_df) is not None:
        spread = np.sqrt(
            (df + expected.distance[label, curve]) / rng.chisquare(df + marginal.length)
        )
    factor = marginal.effect_factor[label % len(marginal.effect_factor), marginal.pattern]
    scatter = np.einsum("cri,cr->ci", factor, rng.standard_normal(factor.shape[:2]))
    effects = likelihood.effect_means(marginal, point.means)[label, curve]
    return point.means[label] + effects + spread[:, None] * scatter, spread
