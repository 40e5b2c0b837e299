"""The costly summaries that several plots and the page need, each computed once a fit."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import pandas as pd

from bayes_fclust.posterior.bands import check_probability
from bayes_fclust.posterior.fit import Fit
from bayes_fclust.posterior.sample import Level

ABNORMAL = 0.5  # the probability above which an item is named and marked

Result = TypeVar("Result")


def _once_a_fit(function: Callable[..., Result]) -> Callable[..., Result]:
    results: WeakKeyDictionary[Fit, dict[Any, Result]] = WeakKeyDictionary()

    @wraps(function)
    def remembered(fit: Fit, *arguments: Any) -> Result:
        own = results.setdefault(fit, {})
        if arguments not in own:
            own[arguments] = function(fit, *arguments)
        return own[arguments]

    return remembered


@_once_a_fit
def outlier_table(fit: Fit, level: Level) -> pd.DataFrame:
    """`fit.outliers(level)`, with each item's `place` in the study."""
    if level == "curve" and not fit.curves.replicated:
        return outlier_table(fit, "subject")
    table = fit.outliers(level)
    return table.assign(place=fit._sample.index(level).get_indexer(table.index))


def abnormal(fit: Fit, level: Level) -> pd.DataFrame:
    """The rows of the items that are more likely abnormal than not, the most unusual first."""
    table = outlier_table(fit, level)
    return table[table["probability"] > ABNORMAL]


def mean_bands(fit: Fit, level: Level, marker: str, interval: float) -> dict[Any, pd.DataFrame]:
    """Each cluster's rows of `fit.cluster_means` for one marker."""
    check_probability("interval", interval)
    table = _means(fit, level, interval)
    return dict(list(table[table["marker"] == marker].groupby("cluster")))


@_once_a_fit
def _means(fit: Fit, level: Level, interval: float) -> pd.DataFrame:
    return fit.cluster_means(level, interval=interval)
