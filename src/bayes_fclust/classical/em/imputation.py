"""Plausible values in place of censored ones, so that EM can compare numbers of clusters.

Values that pile up at a limit look like clusters of their own.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from bayes_fclust.classical.em import steps
from bayes_fclust.classical.em.problem import Problem
from bayes_fclust.classical.em.search import maximum_likelihood
from bayes_fclust.models.design import Observations
from bayes_fclust.models.james_sugar import likelihood
from bayes_fclust.models.statistics import curve_statistics

_SWEEPS = 100
_CLUSTERS, _SUBJECTS_EACH = 4, 20  # a mixture flexible enough to favour no candidate


def imputed(problem: Problem, observed: Observations, seed: int) -> Problem:
    """The last state of stochastic EM, which draws the censored values before each M step."""
    rng, hidden = np.random.default_rng(seed), observed.censoring != 0
    rows, limit, curve, channel, side = (column[hidden] for column in observed)
    clusters = max(1, min(_CLUSTERS, problem.curves // _SUBJECTS_EACH), problem.known.max() + 1)
    current, values = problem.with_clusters(clusters), observed.value.copy()
    # Starting beyond the limits keeps the first estimate from fitting the pile exactly.
    values[hidden] += (
        side * np.sqrt(problem.pilot.noise_var[channel]) * rng.exponential(size=len(side))
    )
    point = None
    for _ in range(_SWEEPS):
        statistics = curve_statistics(
            observed._replace(value=values), problem.curves, len(problem.lengths)
        )
        current = replace(current, statistics=statistics)
        point = point or maximum_likelihood(current, seed=seed, starts=4, tolerance=1.0).parameters
        expected = steps.expect(current, point)
        coefficients, spread = _draw_curves(rng, expected)
        center = np.einsum("oi,oi->o", rows, coefficients[curve])
        sd = np.sqrt(point.noise_var[channel]) * spread[curve]
        log_mass = special.log_ndtr(side * (center - limit) / sd)
        values[hidden] = center - side * sd * special.ndtri_exp(
            log_mass - rng.exponential(size=len(sd))
        )
        point = steps.maximise(current, expected)
    return current.with_clusters(problem.clusters)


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
