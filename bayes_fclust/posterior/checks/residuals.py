"""What is left of each curve once it is smoothed, in the study and in replicates of it.

All are smoothed alike, so whatever the smoothing or the model's own errors do to the residuals is
in the replicates too. Along the axis `study`, the real one comes first.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from bayes_fclust.models.curve import gaussian
from bayes_fclust.models.curve.observations import Observations
from bayes_fclust.models.curve.statistics import curve_statistics
from bayes_fclust.posterior.checks.population import Population, some_subjects
from bayes_fclust.posterior.observer import Observer
from bayes_fclust.posterior.prediction.replicates import replicate
from bayes_fclust.posterior.protocol import Posterior

ByStudy = Float[np.ndarray, "observation study"]

_REPLICATES, _MOST_OBSERVATIONS, _FEWEST_OBSERVATIONS = 40, 15_000, 20
_MOST_UNMATCHED = 0.05  # the share of values at limits that the replicates do not keep to
_FAR = 3.0  # standard deviations; a wild value counts as no farther
_MOST_TIMES, _SPELLS_A_COLUMN = 100, 4


class Residuals(NamedTuple):
    """One marker's, in the order of curve and time. Each study's have a mean square of one."""

    marker: str
    columns: int  # of its basis
    subject: Int[np.ndarray, " observation"]
    curve: Int[np.ndarray, " observation"]
    cluster: Int[np.ndarray, " observation"]  # the curve's, in the point partition
    time: Float[np.ndarray, " observation"]
    spell: Int[np.ndarray, " observation"]  # its time, or a short run of times
    level: ByStudy  # of the smoothed curve
    about_curve: ByStudy
    about_mean: ByStudy  # of the whole study


def residuals(posterior: Posterior) -> Iterator[Residuals]:
    """Those of each marker that has enough measured values to be judged."""
    study, design = posterior.curves, posterior.design
    chosen = some_subjects(np.bincount(study.curve_subject[study.curve]), _MOST_OBSERVATIONS)
    curves, population = study.subset(chosen), Population.of(posterior, chosen)
    draws = np.resize(posterior.spaced(_REPLICATES), _REPLICATES)
    copies = replicate(posterior, draws, chosen, same_timing=True)
    observer, places = Observer(posterior, study), np.flatnonzero(chosen[study.curve_subject])
    clusters = posterior.clustering("curve").labels[places]
    observed, given = observer.typical(places), design.observations(curves)
    for marker, channel in enumerate(design.channels[: design.markers]):
        own, columns = observed.take(observed.channel == marker), design.column_channel == marker
        if np.count_nonzero(own.censoring == 0) < _FEWEST_OBSERVATIONS:
            continue
        with np.errstate(divide="ignore"):  # the logarithm of a Student tail that was rounded to 0
            copied = channel.to_model(copies[:, curves.marker == marker]).T
        # The copies lose the same offsets as the values.
        copied += (own.value - given.value[given.channel == marker])[:, None]
        copied = np.nan_to_num(copied, posinf=1e30, neginf=-1e30)
        unmatched = (own.censoring[:, None] * np.sign(copied - own.value[:, None]) > 0).any(1)
        if unmatched.mean() > _MOST_UNMATCHED:
            continue
        values = np.column_stack([own.value, copied])
        about_mean = values - (own.rows @ population.mean)[:, None]
        cov = (population.subject_cov + population.curve_cov)[np.ix_(columns, columns)]
        alone = own._replace(rows=own.rows[:, columns], channel=0 * own.channel)
        about_curve = about_mean - _smoothed(alone, about_mean, cov / population.noise_var[marker])
        yield Residuals(
            marker=channel.name,
            columns=int(columns.sum()),
            subject=curves.curve_subject[own.curve],
            curve=own.curve,
            cluster=clusters[own.curve],
            time=own.time,
            spell=_spells(own.time, int(columns.sum())),
            level=values - about_curve,
            about_curve=standardised(about_curve),
            about_mean=standardised(about_mean),
        )


def standardised(values: ByStudy) -> ByStudy:
    values = values - np.median(values, axis=0)
    far = _FAR * np.quantile(abs(values), 0.8, axis=0) / 1.28
    values = values.clip(-far, far)
    values -= values.mean(0)
    return values / np.maximum(values.std(0), 1e-150)


def summing(group: Int[np.ndarray, " observation"]) -> sparse.csr_array:
    """The matrix that sums the observations of each group."""
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))


def _smoothed(observed: Observations, values: ByStudy, cov: np.ndarray) -> ByStudy:
    """Each curve's best linear prediction, if effects have this covariance and noise has one."""
    curves, size = observed.curve.max() + 1, len(cov)
    statistics, root = curve_statistics(observed, curves), gaussian.matrix_root(cov)
    marginal = gaussian.marginalise(statistics, root, np.ones(1), np.zeros(size, int))
    places = (size * observed.curve[:, None] + np.arange(size)).ravel()
    rows = sparse.csr_array((observed.rows.ravel(), places, size * np.arange(len(values) + 1)))
    cross = (rows.T @ values).reshape(curves, size, -1)
    effects = gaussian.effect_covs(marginal)[marginal.pattern] @ cross
    return rows @ effects.reshape(curves * size, -1)


def _spells(time: np.ndarray, columns: int) -> np.ndarray:
    distinct, place = np.unique(time, return_inverse=True)
    if len(distinct) <= min(_MOST_TIMES, len(time) / 5):
        return place
    spells = min(_SPELLS_A_COLUMN * columns, _MOST_TIMES)
    return np.searchsorted(np.quantile(time, np.arange(1, spells) / spells), time)
