"""Which subjects and curves the plots and the page call abnormal."""

from weakref import WeakKeyDictionary

import pandas as pd

from bayes_fclust.posterior.fit import Fit
from bayes_fclust.posterior.sample import Level

ABNORMAL = 0.5  # the probability above which an item is named and marked

_TABLES: WeakKeyDictionary[Fit, dict[Level, pd.DataFrame]] = WeakKeyDictionary()


def outlier_table(fit: Fit, level: Level) -> pd.DataFrame:
    """`fit.outliers(level)` with each item's `place` in the study, computed once for all plots."""
    tables = _TABLES.setdefault(fit, {})
    level = level if fit.curves.replicated else "subject"
    if level not in tables:
        table = fit.outliers(level)
        tables[level] = table.assign(place=fit._sample.index(level).get_indexer(table.index))
    return tables[level]


def abnormal(fit: Fit, level: Level) -> pd.DataFrame:
    """The rows of the items that are more likely abnormal than not, the most unusual first."""
    table = outlier_table(fit, level)
    return table[table["probability"] > ABNORMAL]
