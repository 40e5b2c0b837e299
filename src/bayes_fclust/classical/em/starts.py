"""Starting points: rough partitions of the subjects' predicted coefficients, of several kinds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import optimize
from scipy.cluster import vq

from bayes_fclust.classical.em import steps
from bayes_fclust.classical.em.problem import Parameters, Problem
from bayes_fclust.models.james_sugar import forms, likelihood

_FIRST_DF = 6.0
Points = Float[np.ndarray, "curve dimension"]
Labels = Int[np.ndarray, " curve"]


class Components(NamedTuple):
    """The principal components of the subjects' effects under one cluster."""

    scores: Points  # each of unit variance
    spread: Float[np.ndarray, " dimension"]


def common_start(problem: Problem) -> Parameters:
    """Every cluster at the one-cluster pilot fit."""
    model, first, clusters = problem.model, problem.pilot, problem.clusters
    cov = first.cov if model.effect_cov is None else model.effect_cov
    noise_var = np.maximum(first.noise_var, problem.noise_floor)
    if model.noise_var is not None:
        noise_var = np.broadcast_to(model.noise_var, noise_var.shape).astype(float)
    cov = cov + np.diag((noise_var * problem.confounded)[problem.column_channel])
    own = clusters if model.covariance in ("cluster", "cluster-spherical") else 1
    free, scales = forms.project(problem.parts, np.broadcast_to(cov, (own, *cov.shape)))
    return Parameters(
        weights=np.full(clusters, 1 / clusters),
        means=np.tile(first.mean, (clusters, 1)),
        free_root=likelihood.matrix_root(free),
        scale_sd=np.sqrt(scales),
        multiplier=np.ones(clusters if model.covariance == "proportional" else 1),
        noise_var=np.where(problem.confounded, problem.noise_floor, noise_var),
        tail_df=(model.tail_df or _FIRST_DF) if model.tails == "student" else None,
        parts=problem.parts,
    )


def components(problem: Problem) -> Components:
    first = problem.pilot
    marginal = likelihood.marginalise(
        problem.statistics,
        likelihood.matrix_root(first.cov),
        first.noise_var,
        problem.column_channel,
    )
    effects = likelihood.effect_means(marginal, first.mean)
    left, singular, _ = np.linalg.svd(effects - effects.mean(0), full_matrices=False)
    kept = max(1, np.sum(singular > 1e-6 * singular[0]))
    return Components(left[:, :kept] * np.sqrt(len(left)), singular[:kept])


def start(problem: Problem, found: Components, index: int, rng: np.random.Generator) -> Parameters:
    """The parameters that suit the `index`-th rough partition."""
    parameters = common_start(problem)
    if problem.clusters == 1:
        return parameters
    share = _share(problem, _rough_partition(found, problem.clusters, index, rng), index)
    # The means part freely at first, so that there is a plane to hold them to.
    unconstrained = replace(problem, model=replace(problem.model, rank=None))
    for stage in (unconstrained, problem, problem):
        expected = steps.expect(stage, parameters)._replace(share=share)
        parameters = steps.maximise(stage, expected)
    return parameters


def k_means(points: Points, clusters: int, rng: np.random.Generator) -> Labels:
    """One run of k-means; a random partition if the points are too few to tell apart."""
    if len(np.unique(points, axis=0)) >= clusters:
        try:
            return vq.kmeans2(points, clusters, 20, minit="++", missing="raise", seed=rng)[1]
        except vq.ClusterError:
            pass
    return rng.permutation(len(points)) % clusters


def _rough_partition(
    found: Components, clusters: int, index: int, rng: np.random.Generator
) -> Labels:
    """Clusters may part where curves vary most, along a quiet direction, or at the edges."""
    scores, (turn, kind) = found.scores, divmod(index, 7)
    curves, dimensions = scores.shape
    if kind == 0:
        return k_means(scores * (found.spread + 1e-100) ** (1 / (1 + turn)), clusters, rng)
    if kind == 1:
        return _clearest_projection(scores, clusters, rng)
    if kind == 3:
        return k_means(scores[:, : 2 + turn % dimensions], clusters, rng)
    if kind == 5:
        return vq.vq(scores, scores[rng.choice(curves, clusters, replace=False)])[0]
    return _peel(scores, clusters, rng)


def _peel(scores: Points, clusters: int, rng: np.random.Generator) -> Labels:
    """Cut small clusters from the edges of the cloud: k-means makes only ones of like size."""
    peeled = rng.integers(1, clusters)
    labels = k_means(scores[:, : rng.integers(1, 4)], clusters - peeled, rng)
    reach = (scores**2).sum(1) + 1e-12
    for label in range(clusters - peeled, clusters):
        towards = scores[rng.choice(len(scores), p=reach**2 / (reach**2).sum())]
        size = max(1, round(len(scores) / clusters * np.exp(rng.uniform(-3, 0))))
        labels[np.argsort(scores @ towards)[-size:]] = label
    return labels


def _clearest_projection(scores: Points, clusters: int, rng: np.random.Generator) -> Labels:
    """Cut along the direction, among the components and some random ones, with the widest gaps."""
    dimensions = scores.shape[1]
    directions = np.hstack([np.eye(dimensions), rng.normal(size=(dimensions, 100))])
    directions = directions[:, rng.random(directions.shape[1]) < 0.7]
    for _ in range(3):  # fixed-point steps towards the least kurtosis, the mark of equal clusters
        directions /= np.linalg.norm(directions, axis=0)
        along = scores @ directions
        directions -= 0.1 * (scores.T @ (np.clip(along, -3, 3) ** 3 - 3 * along)) / len(scores)
    along = scores @ (directions / np.linalg.norm(directions, axis=0))
    square = along**2
    gaps = (square**2).mean(0) - (square * along).mean(0) ** 2
    return k_means(along[:, [gaps.argmin()]], clusters, rng)


def _share(problem: Problem, labels: Labels, index: int) -> steps.ByCurve:
    """Soften a partition, so that every cluster sees every time, and obey the known labels."""
    clusters, is_known = problem.clusters, problem.known >= 0
    one_hot = np.eye(clusters)
    overlap = one_hot[labels[is_known]].T @ one_hot[problem.known[is_known]]
    renamed = optimize.linear_sum_assignment(overlap, maximize=True)[1]
    softness = 0.2 * np.bincount(labels, minlength=clusters) + 0.1
    share = one_hot[renamed[labels]] + (softness / problem.curves / 4)[np.argsort(renamed)]
    if index == 0 and problem.known.max() == clusters - 1:
        share *= 1e-3  # the first start learns from the labelled subjects alone
    else:
        share /= share.sum(1, keepdims=True)
    share[is_known] = one_hot[problem.known[is_known]]
    return share.T
