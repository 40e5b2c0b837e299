"""Subjects and curves that are unlike the rest.

A mixture can take in an odd curve in two ways: with a component that few others share, or far out
in a common one, which heavy tails and a fixed number of clusters favour. Both count.
"""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import stats

from bayes_fclust.posterior.labels import Labels, blocks, cluster_sizes
from bayes_fclust.posterior.latents import CurveSampler
from bayes_fclust.posterior.sample import Level, Sample

MAX_COMPANIONS, MAX_COMPANION_SHARE = 2, 0.05  # of a subject who stands nearly alone
RARE_SHARE = 0.1  # of the other curves in the subject's cluster
FALSE_ALARM = 0.01  # the chance of any misfit in a Gaussian study; each curve's under Student tails

_MOST_DRAWS, _FEWEST_DRAWS, _CURVE_DRAWS = 500, 50, 5_000_000


def outliers(sample: Sample, level: Level) -> pd.DataFrame:
    """`probability`, `rare`, `misfit` and `distance` of every item, in the study's order."""
    index = sample.index(level)
    chunks = blocks(sample.count, sample.curves.n_curves + 4_096)
    rare = sum(_rare(sample, level, chosen).sum(axis=0) for chosen in chunks) / sample.count
    most = np.clip(_CURVE_DRAWS // sample.curves.n_curves, _FEWEST_DRAWS, _MOST_DRAWS)
    draws = np.resize(sample.spaced(most), max(min(most, sample.count), _FEWEST_DRAWS))
    misfit, distance = _misfits(sample, level, draws)
    common = ~np.concatenate([_rare(sample, level, draws[at]) for at in blocks(len(draws), 1, 25)])
    # Every draw counts towards `rare`; the costlier misfits are measured on some.
    otherwise = (misfit & common).sum(axis=0) / np.maximum(common.sum(axis=0), 1)
    columns = {
        "probability": rare + (1 - rare) * otherwise,
        "rare": rare,
        "misfit": misfit.mean(axis=0),
        "distance": distance,
    }
    return pd.DataFrame(columns, index)


def _rare(sample: Sample, level: Level, draws: slice | np.ndarray) -> Bool[np.ndarray, "draw item"]:
    curves, subject_label = sample.curves, sample.labels("subject")[draws]
    most = min(MAX_COMPANIONS, MAX_COMPANION_SHARE * (curves.n_subjects - 1))
    alone = (_companions(subject_label) <= most) & (curves.n_subjects > 1)
    if level == "subject":
        return alone
    atom, cluster = sample.labels("curve")[draws], subject_label[:, curves.curve_subject]
    alike = _companions(cluster.astype(np.intp) * (int(atom.max()) + 1) + atom)
    others = _companions(cluster)
    # Among her own few curves any type is common, so a lone subject's are set against the study.
    rare_in_study = _companions(atom) <= RARE_SHARE * (curves.n_curves - 1)
    rare_in_cluster = (alike <= RARE_SHARE * others) & (others > 0)
    return np.where(alone[:, curves.curve_subject], rare_in_study, rare_in_cluster)


def _companions(labels: Labels) -> Labels:
    """How many other items share each item's label."""
    width = int(labels.max()) + 1
    return np.take_along_axis(cluster_sizes(labels, width), labels, axis=1) - 1


def _misfits(
    sample: Sample, level: Level, draws: np.ndarray
) -> tuple[Bool[np.ndarray, "draw item"], Float[np.ndarray, " item"]]:
    """In which draws an item lies far out, and its mean root-mean-square standardised residual.

    A subject lies far out when most of her curves do.
    """
    curves, rng = sample.curves, np.random.default_rng(0)
    sampler = CurveSampler(sample.design, sample.design.observations(curves), curves.n_curves)
    length = sampler.length
    lengths, kind = np.unique(length, return_inverse=True)
    item = curves.curve_subject if level == "subject" else np.arange(curves.n_curves)
    gaussian_limit = stats.chi2.isf(FALSE_ALARM / curves.n_curves, lengths)
    misfit, distance = [], []
    for draw in draws:
        components, limit = sample.components(draw), gaussian_limit
        if components.tail_df is not None:
            limit = np.maximum(
                limit, lengths * stats.f.isf(FALSE_ALARM, lengths, components.tail_df)
            )
        squared = sampler.draw(rng, components, sample.curve_component(draw)).distance
        misfit.append(2 * np.bincount(item, squared > limit[kind]) > np.bincount(item))
        distance.append(np.sqrt(np.bincount(item, squared) / np.bincount(item, length)))
    return np.array(misfit), np.mean(distance, axis=0)
