"""The E and M steps. No step lowers the likelihood.

The M step first moves the means by generalised least squares, with the effects integrated out,
which is far quicker than treating them as missing. Then it updates Γ and the noise as usual.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_fclust.classical.em.pilot import residual_squares, solve
from bayes_fclust.classical.em.problem import Parameters, Problem
from bayes_fclust.models.james_sugar import forms, likelihood

ByCurve = Float[np.ndarray, "cluster curve"]
Matrices = Float[np.ndarray, "cluster basis basis"]
Means = Float[np.ndarray, "cluster basis"]


class Expectation(NamedTuple):
    """The likelihood at some parameters, and what they imply of the missing data."""

    parameters: Parameters
    marginal: likelihood.Marginal
    distance: ByCurve
    membership: ByCurve  # P(z | y)
    share: ByCurve  # what a cluster's update takes of each curve: 0 or 1 when classifying
    tail_weight: ByCurve | float  # E(u | y, z)
    density: Float[np.ndarray, " curve"]  # of the mixture, in the user's units
    objective: float


class Moments(NamedTuple):
    """The sums from which both the M step and the gradient come. w is B'V⁻¹(y − Bμ)."""

    score: Means  # Σ share u w
    score_square: Matrices  # Σ share u w w'
    precision: Matrices  # Σ share B'V⁻¹B
    noise_square: Float[np.ndarray, " channel"]  # Σ share E(u ‖y − B(μ + γ)‖²)


def expect(problem: Problem, parameters: Parameters) -> Expectation:
    """The E step."""
    marginal = likelihood.marginalise(
        problem.statistics, parameters.effect_root, parameters.noise_var, problem.column_channel
    )
    distance = likelihood.distances(marginal, parameters.means)
    density = likelihood.log_density(marginal, distance, parameters.tail_df)
    cluster = np.arange(problem.clusters)[:, None]
    if problem.model.known is not None:
        density = np.where((problem.known < 0) | (problem.known == cluster), density, -np.inf)
    joint = density + np.log(parameters.weights)[:, None]
    highest = joint.max(0)
    relative = np.exp(joint - highest)
    total = relative.sum(0)
    share = membership = relative / total
    by_curve = highest + np.log(total) + problem.log_jacobian
    objective = by_curve.sum()
    if problem.model.classify:
        share = (density.argmax(0) == cluster).astype(float)
        objective = (density.max(0) + problem.log_jacobian).sum()
    df = parameters.tail_df
    weight = 1.0 if df is None else likelihood.tail_weights(marginal, distance, df)
    return Expectation(
        parameters, marginal, distance, membership, share, weight, by_curve, float(objective)
    )


def moments(problem: Problem, expected: Expectation, means: Means) -> Moments:
    marginal, weight = expected.marginal, expected.share * expected.tail_weight
    scores = likelihood.scores(marginal, means)
    weighted = scores * weight[..., None]
    precision = total_precision(marginal, expected.share)
    coefficients = means[:, None] + scores @ marginal.effect_cov
    squares = residual_squares(problem.statistics, problem.column_channel, coefficients)
    # B'B cov(γ | y) = σ² B'V⁻¹B Γ, so the trace needs nothing more of each curve.
    fitted = np.bincount(problem.column_channel, (precision * marginal.effect_cov).sum((0, 2)))
    return Moments(
        score=(weight[:, None] @ scores)[:, 0],
        score_square=weighted.mT @ scores,
        precision=precision,
        noise_square=np.tensordot(weight, squares, 2) + fitted * expected.parameters.noise_var,
    )


def total_precision(marginal: likelihood.Marginal, weight: ByCurve) -> Matrices:
    """Σ weight B'V⁻¹B over the curves, for each cluster."""
    own, patterns, size, _ = marginal.precision.shape
    by_pattern = np.stack([np.bincount(marginal.pattern, row, patterns) for row in weight])
    flat = marginal.precision.reshape(own, patterns, size * size)
    return (by_pattern[:, None] @ flat).reshape(-1, size, size)


def maximise(problem: Problem, expected: Expectation) -> Parameters:
    """The M step. The degrees of freedom are left to the quasi-Newton steps."""
    old, sizes = expected.parameters, np.maximum(expected.share.sum(1), 1e-10)
    means = _update_means(problem, expected)
    sums = moments(problem, expected, means)
    noise_var = np.maximum(sums.noise_square / np.maximum(problem.lengths, 1), problem.noise_floor)
    cov = expected.marginal.effect_cov
    spread = cov + cov @ (sums.score_square - sums.precision) @ cov / sizes[:, None, None]
    return _update_covariance(problem, old, spread, sizes)._replace(
        weights=old.weights if problem.model.classify else sizes / sizes.sum(),
        means=means,
        noise_var=np.where(problem.learns_noise, noise_var, old.noise_var),
    )


def reduce_rank(
    means: Means, metric: Float[np.ndarray, "basis basis"], rank: int
) -> tuple[Float[np.ndarray, "cluster rank"], Float[np.ndarray, "rank basis"]]:
    """Orthonormal positions α and loadings Λ' whose product is nearest the centred means."""
    centred = means - means.mean(0)
    positions = np.linalg.eigh(centred @ metric @ centred.T)[1][:, ::-1][:, :rank]
    return positions, positions.T @ centred


def _update_means(problem: Problem, expected: Expectation) -> Means:
    marginal, means = expected.marginal, expected.parameters.means
    weight = expected.share * expected.tail_weight
    information = total_precision(marginal, weight)
    target = (weight[:, None] @ marginal.cross)[:, 0]

    def score(means: Means) -> Means:
        return target - (information @ means[..., None])[..., 0]

    if problem.rank is None:
        return means + solve(information, score(means))
    # Alternate between the plane of the means, (λ₀, Λ), and their positions α in it.
    positions, loadings = reduce_rank(means, information.sum(0), problem.rank)
    mixing = np.column_stack([np.ones(len(means)), positions])
    plane = np.vstack([means.mean(0), loadings])
    joint = np.einsum("ka,kb,kij->aibj", mixing, mixing, information).reshape(plane.size, -1)
    plane += solve(joint, (mixing.T @ score(mixing @ plane)).ravel()).reshape(plane.shape)
    means, loadings = mixing @ plane, plane[1:]
    moves = solve(loadings @ information @ loadings.T, score(means) @ loadings.T)
    return means + moves @ loadings


def _update_covariance(
    problem: Problem, old: Parameters, spread: Matrices, sizes: Float[np.ndarray, " cluster"]
) -> Parameters:
    """Fit the covariance form to each cluster's E(u γγ')."""
    form, multiplier = problem.model.covariance, old.multiplier
    if form == "proportional":
        shape = old.free_root[0] @ old.free_root[0].T
        # Directions in which the shape has vanished hold no effects, and so carry no weight.
        inverse = np.linalg.pinv(shape, rcond=1e-10, hermitian=True)
        ratio = (inverse * spread).sum((1, 2)) / max((inverse * shape).sum(), 1.0)
        multiplier = np.sqrt(np.maximum(ratio, 1e-12))
        spread = spread / multiplier[:, None, None] ** 2
    if problem.model.effect_cov is not None:
        return old._replace(multiplier=multiplier)
    if form not in ("cluster", "cluster-spherical"):
        spread = np.average(spread, axis=0, weights=sizes)[None]
    free, scales = forms.project(problem.parts, spread)
    return old._replace(
        free_root=likelihood.matrix_root(free),
        scale_sd=np.sqrt(np.maximum(scales, 0.0)),
        multiplier=multiplier,
    )
