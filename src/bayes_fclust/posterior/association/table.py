"""Each cluster's mean of a quantity, or its share of a category.

For each draw of the labels, the cluster's mean is drawn from its posterior given those members: a
Student t for a quantity, and Jeffreys's beta for a share. So intervals carry both who is in the
cluster and how few they are. Curves of one subject do not count as independent.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import sparse

from bayes_fclust.posterior.association.groups import Groups
from bayes_fclust.posterior.bands import check_probability, mean_and_interval
from bayes_fclust.posterior.covariates import as_categories, as_numbers
from bayes_fclust.posterior.labels import blocks, spaced

_FIGURES = ("count", "mean", "lower", "upper", "above_rest")
_SAMPLES = 8_000
_LABELS, _FEWEST_DRAWS = 2_000_000, 40  # among very many items, draws differ little in a mean


class _Moments(NamedTuple):
    """Of a cluster's members that have a value, in each draw."""

    items: Float[np.ndarray, " draw"]
    subjects: Float[np.ndarray, " draw"]
    mean: Float[np.ndarray, " draw"]
    variance: Float[np.ndarray, " draw"]  # of the mean, by subject and not corrected for bias


def association_table(table: pd.DataFrame, groups: Groups, interval: float) -> pd.DataFrame:
    check_probability("interval", interval)
    draws = groups.draws[spaced(len(groups.draws), max(_FEWEST_DRAWS, _LABELS // len(table)))]
    rows = []
    for name, column in table.items():
        numbers = as_numbers(column)
        parts = as_categories(column) if numbers is None else {None: numbers}
        for category, values in parts.items():
            for place, cluster in enumerate(groups.names):
                figures = _figures(values, draws == place, groups.owner, numbers is None, interval)
                rows.append((name, category, cluster, *figures))
    frame = pd.DataFrame(
        rows, columns=["covariate", "category", "cluster", *_FIGURES], dtype=object
    )
    inferred = {name: frame[name].infer_objects() for name in ("covariate", "cluster")}
    return frame.assign(**inferred).astype(dict.fromkeys(_FIGURES, float))


def _figures(
    values: np.ndarray,
    member: Bool[np.ndarray, "draw item"],
    owner: np.ndarray,
    share: bool,
    interval: float,
) -> tuple[float, ...]:
    rng = np.random.default_rng(0)
    inside, outside = _moments(values, member, owner), _moments(values, ~member, owner)
    own, rest = _draw_means(rng, inside, share), _draw_means(rng, outside, share)
    mean, ends, above = np.nan, [np.nan, np.nan], np.nan
    if inside.items.any():
        mean = np.nanmean(inside.mean)
    # A cluster that is mostly one subject has no spread to go by.
    if np.isfinite(own).mean() >= 0.5:
        _, lower, upper = mean_and_interval(own[np.isfinite(own)], interval)
        ends = [min(lower, mean), max(upper, mean)]  # as at a share of 0 or 1
    if (both := np.isfinite(own - rest)).mean() >= 0.5:
        above = (np.sign(own - rest)[both].mean() + 1) / 2
    return inside.items.mean(), mean, *ends, above


def _moments(values: np.ndarray, member: np.ndarray, owner: np.ndarray) -> _Moments:
    known = np.flatnonzero(~np.isnan(values))
    shape = (owner.max() + 1, len(values))
    counting = sparse.csr_array((np.ones(len(known)), (owner[known], known)), shape)
    summing = sparse.csr_array((values[known], (owner[known], known)), shape)
    parts = []
    for chosen in blocks(*member.shape):
        inside = np.ascontiguousarray(member[chosen].T, float)
        counts, sums = counting @ inside, summing @ inside
        items = counts.sum(axis=0)
        divisor = np.where(items > 0, items, np.nan)
        mean = sums.sum(axis=0) / divisor
        variance = np.square(sums - mean * counts).sum(axis=0) / divisor**2
        parts.append((items, np.count_nonzero(counts, axis=0), mean, variance))
    return _Moments(*np.concatenate(parts, axis=1))


def _draw_means(rng: np.random.Generator, moments: _Moments, share: bool) -> np.ndarray:
    """NaN where a draw gives the cluster too few members."""
    repeats = -(-_SAMPLES // len(moments.items))
    items, subjects, mean, variance = (np.tile(field, repeats) for field in moments)
    if not share:
        freedom = np.where(subjects > 1, subjects - 1, np.nan)
        spread = np.sqrt(variance * subjects / freedom)
        return mean + spread * rng.standard_t(np.maximum(subjects - 1, 1))
    mean = np.nan_to_num(mean)
    # The number of independent items that would give the share this variance.
    worth = np.divide(mean * (1 - mean), variance, out=subjects.copy(), where=variance > 1e-20)
    worth = np.minimum(worth, items)
    return np.where(items > 0, rng.beta(worth * mean + 0.5, worth * (1 - mean) + 0.5), np.nan)
