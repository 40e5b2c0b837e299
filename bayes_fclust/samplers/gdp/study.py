"""A study as the sampler takes it: sufficient statistics, padded to bucketed sizes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bayes_fclust.models.curve.error_priors import ErrorPriors
from bayes_fclust.models.curve.observations import Observations
from bayes_fclust.models.curve.statistics import Statistics, bucket, padded
from bayes_fclust.models.gdp.settings import Priors, Structure
from bayes_fclust.samplers.measurements import Measurements


class GDPData(NamedTuple):
    """Padding follows the real entries, has no observations, and belongs to no subject or unit."""

    measurements: Measurements
    curve_unit: Int[np.ndarray, " curve"]
    unit_subject: Int[np.ndarray, " unit"]
    first_unit: Int[np.ndarray, " subject+1"]
    profile: Float[np.ndarray, "subject basis"]  # a sketch of her mean curve, to guide proposals
    subjects: Int[np.ndarray, ""]
    curves: Int[np.ndarray, ""]
    units: Int[np.ndarray, ""]
    priors: Priors


def prepare_study(
    structure: Structure,
    priors: Priors,
    errors: ErrorPriors,
    observations: Observations,
    curve_subject: np.ndarray,
) -> GDPData:
    curves, subjects = len(curve_subject), int(curve_subject.max()) + 1
    curve_unit = np.arange(curves) if structure.nested else curve_subject
    unit_subject = curve_subject if structure.nested else np.arange(subjects)
    units = len(unit_subject)
    measurements = Measurements.of(observations, curves, 1, errors)
    return GDPData(
        measurements=measurements,
        curve_unit=padded(curve_unit, bucket(curves), bucket(units)),
        unit_subject=padded(unit_subject, bucket(units), bucket(subjects)),
        first_unit=np.searchsorted(unit_subject, np.arange(bucket(subjects) + 1)),
        profile=padded(_profiles(measurements.statistics, curve_subject), bucket(subjects), axis=0),
        subjects=np.asarray(subjects),
        curves=np.asarray(curves),
        units=np.asarray(units),
        priors=priors,
    )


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
