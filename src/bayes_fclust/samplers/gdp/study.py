"""A study as the sampler takes it: sufficient statistics, padded to bucketed sizes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bayes_fclust.models.design import Observations
from bayes_fclust.models.gdp.settings import Priors, Structure
from bayes_fclust.models.statistics import Statistics, bucket, curve_statistics
from bayes_fclust.samplers.gdp.effort import Workload


class Censored(NamedTuple):
    """The observations known only to lie beyond a limit. Padding has side 0."""

    rows: Float[np.ndarray, "censored basis"]
    limit: Float[np.ndarray, " censored"]
    side: Float[np.ndarray, " censored"]
    curve: Int[np.ndarray, " censored"]


class Study(NamedTuple):
    """Padding follows the real entries, has no observations, and belongs to no subject or unit."""

    statistics: Statistics  # censored values enter at their limits
    censored: Censored | None
    curve_unit: Int[np.ndarray, " curve"]
    unit_subject: Int[np.ndarray, " unit"]
    first_unit: Int[np.ndarray, " subject+1"]
    profile: Float[np.ndarray, "subject basis"]  # a sketch of her mean curve, to guide proposals
    subjects: Int[np.ndarray, ""]
    curves: Int[np.ndarray, ""]
    units: Int[np.ndarray, ""]
    priors: Priors
    workload: Workload


def prepare_study(
    structure: Structure, priors: Priors, observations: Observations, curve_subject: np.ndarray
) -> Study:
    curves, subjects = len(curve_subject), int(curve_subject.max()) + 1
    curve_unit = np.arange(curves) if structure.nested else curve_subject
    unit_subject = curve_subject if structure.nested else np.arange(subjects)
    units = len(unit_subject)
    statistics = curve_statistics(observations, curves)
    padded = Statistics(*(_pad(part) for part in statistics))
    # Padded curves point at a pattern of no observations.
    padded = padded._replace(
        gram=_pad(np.concatenate([statistics.gram, np.zeros_like(statistics.gram[:1])])),
        pattern=_pad(statistics.pattern, len(statistics.gram)),
    )
    return Study(
        statistics=padded,
        censored=_censored(observations),
        curve_unit=_pad(curve_unit, bucket(units)),
        unit_subject=_pad(unit_subject, bucket(subjects)),
        first_unit=np.searchsorted(unit_subject, np.arange(bucket(subjects) + 1)),
        profile=_pad(_profiles(statistics, curve_subject)),
        subjects=np.asarray(subjects),
        curves=np.asarray(curves),
        units=np.asarray(units),
        priors=priors,
        workload=Workload.of(priors, subjects, curves, units),
    )


def _pad(array: np.ndarray, fill: int = 0) -> np.ndarray:
    extra = np.full((bucket(len(array)) - len(array), *array.shape[1:]), fill, array.dtype)
    return np.concatenate([array, extra])


def _censored(observations: Observations) -> Censored | None:
    chosen = observations.censoring != 0
    if not chosen.any():
        return None
    side = observations.censoring.astype(float)
    parts = observations.rows, observations.value, side, observations.curve
    return Censored(*(_pad(part[chosen]) for part in parts))


def _profiles(statistics: Statistics, curve_subject: np.ndarray) -> np.ndarray:
    """Each subject's ridge fit, in coordinates where distance is that between the curves."""
    first = np.flatnonzero(np.diff(curve_subject, prepend=-1))
    gram = np.add.reduceat(statistics.gram[statistics.pattern], first)
    cross = np.add.reduceat(statistics.cross, first)
    values, vectors = np.linalg.eigh(gram.sum(0) / statistics.count.sum())
    whiten = vectors / np.sqrt(np.maximum(values, 1e-10 * values[-1]))
    gram, cross = whiten.T @ gram @ whiten, cross @ whiten
    residual = cross - gram @ (cross.sum(0) / statistics.count.sum())
    profile = np.linalg.solve(gram + np.eye(len(values)), residual[..., None])[..., 0]
    return profile / (np.sqrt((profile**2).sum(-1).mean()) or 1.0)
