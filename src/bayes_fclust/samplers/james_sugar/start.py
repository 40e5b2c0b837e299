"""Dispersed starting points, in NumPy."""

import numpy as np
from jaxtyping import Float

from bayes_fclust.models.james_sugar.settings import Structure
from bayes_fclust.models.priors import Fixed
from bayes_fclust.samplers.james_sugar.point import Point, contrasts
from bayes_fclust.samplers.james_sugar.study import Study

_MOST_CURVES = 2000


def start_point(
    rng: np.random.Generator, structure: Structure, study: Study, spread: float
) -> Point:
    """At `spread` 0 the clusters coincide. At 1 each sits on a subject far from the others'."""
    priors, guide, clusters = study.priors, study.guide, structure.clusters
    offsets = spread * _seeds(rng, study, clusters)
    center = offsets.mean(0)
    positions = contrasts(clusters)
    if structure.rank is not None:
        axes = np.linalg.svd(offsets - center)[0][:, : structure.rank] * np.sqrt(clusters)
        positions = 0.1 * rng.normal(size=(clusters, structure.rank))
        positions[:, : axes.shape[1]] += axes
    weights = rng.dirichlet(np.full(clusters, 4.0))
    cov = guide.cov * np.exp(rng.normal(0, 0.3)) * (1 - 0.8 * spread)
    free = study.free_dual.T @ cov @ study.free_dual
    if isinstance(priors.free_cov, Fixed):
        free = priors.free_cov.value
    precision = np.tile(np.linalg.inv(free), (structure.free_blocks, 1, 1))
    scales = np.diag(study.scaled_dual.T @ cov @ study.scaled_dual) @ study.in_group
    return Point(
        log_weights=np.log(weights),
        center=guide.mean + center,
        loadings=np.linalg.lstsq(positions, offsets - center, rcond=None)[0],
        positions=positions,
        free_precision=precision,
        free_log_det=np.linalg.slogdet(precision)[1],
        effect_scale=np.tile(scales / study.in_group.sum(0), (structure.scale_sets, 1)),
        multiplier=np.ones(1 if priors.multiplier is None else clusters),
        noise_var=_scattered(rng, priors.noise_var, guide.noise_var),
        tail_df=None if priors.tail_df is None else _scattered(rng, priors.tail_df, 10.0),
    )


def _scattered(rng: np.random.Generator, prior: object, usual: np.ndarray | float) -> np.ndarray:
    if isinstance(prior, Fixed):
        return np.asarray(prior.value, float)
    return np.asarray(usual * np.exp(rng.normal(0, 0.5, np.shape(usual))))


def _seeds(
    rng: np.random.Generator, study: Study, clusters: int
) -> Float[np.ndarray, "cluster basis"]:
    """Subjects' effects in the one-cluster fit, picked as k-means++ picks its centres."""
    batch, guide = study.batch, study.guide
    chosen = rng.permutation(int(study.subjects))[:_MOST_CURVES]
    pattern = chosen % batch.gram.shape[-1] if batch.pattern is None else batch.pattern[chosen]
    by_column = study.in_channel @ (1 / guide.noise_var)
    gram = np.moveaxis(batch.gram[..., pattern], -1, 0) * by_column
    score = batch.values.cross[:, chosen].T * by_column - gram @ guide.mean
    effects = np.linalg.solve(np.linalg.inv(guide.cov) + gram, score[..., None])[..., 0]
    gram, seeds, nearest = gram.mean(0), [], np.ones(len(chosen))
    possible = np.ones((clusters, 1), bool) if batch.possible is None else batch.possible[:, chosen]
    for cluster in range(clusters):
        labelled = possible[cluster] & ~possible.all(0)
        chances = (labelled if labelled.any() else nearest + 1e-300).astype(float)
        seeds.append(effects[rng.choice(len(chosen), p=chances / chances.sum())])
        gaps = np.abs(np.sum((effects - seeds[-1]) @ gram * (effects - seeds[-1]), axis=1))
        nearest = np.minimum(nearest, gaps) if cluster else gaps
    return np.array(seeds)
