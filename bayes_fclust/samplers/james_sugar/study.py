"""A study and its priors as the moves read them.

The curves lie along the last axis of every array, so the small matrices of many curves are worked
on together, in vector registers. Sizes are padded to buckets, and padding is an empty curve.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bayes_fclust.models.curve.errors import Errors
from bayes_fclust.models.curve.series import Series
from bayes_fclust.models.curve.statistics import Statistics, bucket, padded
from bayes_fclust.models.james_sugar.model import Setup
from bayes_fclust.models.james_sugar.settings import Priors
from bayes_fclust.samplers.measurements import Completion, Measurements, statistics_of

Numbers = Any  # of NumPy until the driver hands them to JAX
HUGE_STUDY = 20_480  # subjects; an edge of a bucket


class Batch(NamedTuple):
    """Curves, as their sufficient statistics."""

    gram: Float[Numbers, "basis basis pattern"]
    pattern: Int[Numbers, " curve"] | None  # None if each curve has its own, or all have one
    cross: Float[Numbers, "basis curve"]
    square: Float[Numbers, "channel curve"]
    lengths: Float[Numbers, "channel curve"]
    possible: Bool[Numbers, "cluster curve"] | None  # false where a known label rules one out
    present: Float[Numbers, " curve"]  # 0 for padding
    predictors: Float[Numbers, "term curve"] = None


class Guide(NamedTuple):
    """A one-cluster fit. It places the starts and scales proposals, so no posterior rests on it."""

    mean: Float[Numbers, " basis"]
    cov: Float[Numbers, "basis basis"]
    noise_var: Float[Numbers, " channel"]


class Whitening(NamedTuple):
    """`coefficients @ whiten` have unit covariance under the guide, and `colour` undoes that."""

    whiten: Float[Numbers, "basis basis"]
    colour: Float[Numbers, "basis basis"]
    free_whiten: Float[Numbers, "free free"]  # the same for Γ's free block
    free_colour: Float[Numbers, "free free"]
    free_log_det: Float[Numbers, ""]  # of the guide's precision there


class MixtureData(NamedTuple):
    batch: Batch  # if there are `measurements`, see `completed`
    error_log_det: Float[Numbers, ""]  # the sum of the curves' log|R|
    measurements: Measurements | None  # None if no move changes the statistics
    patterns: Int[Numbers, " pattern"]  # the batch's, as the statistics number them
    subjects: Int[Numbers, ""]
    lengths: Float[Numbers, " length"]  # the distinct numbers of values in a curve
    length_counts: Float[Numbers, " length"]
    channel_counts: Float[Numbers, " channel"]
    in_channel: Float[Numbers, "basis channel"]
    free_dual: Float[Numbers, "basis free"]  # an effect's coordinates in the covariance's frame
    scaled_dual: Float[Numbers, "basis scaled"]
    in_group: Float[Numbers, "scaled group"]
    frame_log_det: Float[Numbers, ""]
    priors: Priors
    center_precision: Float[Numbers, "basis basis"]
    loading_precision: Float[Numbers, "basis basis"]
    guide: Guide
    whitening: Whitening

    @property
    def is_huge(self) -> bool:
        """Whether the posterior is nearly normal, and a pass over the curves dear."""
        return len(self.batch.present) > HUGE_STUDY


def prepare_study(setup: Setup, guide: Guide) -> MixtureData:
    structure, priors, parts = setup.structure, setup.priors, setup.parts
    curves, channels = len(setup.known), len(guide.noise_var)
    measurements = Measurements.of(
        setup.observations,
        curves,
        channels,
        setup.errors,
        adjustment=setup.adjustment,
        powers=setup.powers,
        warp=setup.warp,
    )
    statistics = measurements.statistics
    batch, patterns, measurements = _laid_out(setup, measurements)
    lengths, counts = np.unique(batch.lengths[:, :curves].sum(0), return_counts=True)
    dual, free = np.linalg.inv(parts.frame).T, parts.free.shape[1]
    # Without a rank, the offsets' average is folded into the centre: see `Point`.
    folded = 0.0 if structure.rank else priors.spread_cov / structure.clusters
    room = max(32, 1 << (len(lengths) - 1).bit_length())
    return MixtureData(
        batch=batch,
        error_log_det=np.asarray(statistics.log_det.sum()),
        measurements=None if measurements.constant else measurements,
        patterns=patterns,
        subjects=np.asarray(curves),
        lengths=padded(lengths, room),
        length_counts=padded(counts.astype(float), room),
        channel_counts=np.sum(statistics.count, axis=0),
        in_channel=np.eye(channels)[setup.column_channel],
        free_dual=dual[:, :free],
        scaled_dual=dual[:, free:],
        in_group=np.eye(parts.groups)[parts.group],
        frame_log_det=np.asarray(np.linalg.slogdet(parts.frame)[1]),
        priors=priors,
        center_precision=np.linalg.inv(priors.mean_cov + folded),
        loading_precision=np.linalg.inv(priors.spread_cov / (structure.rank or 1)),
        guide=guide,
        whitening=_whitening(setup, statistics, guide, dual[:, :free]),
    )


def completed(study: MixtureData, completion: Completion | None) -> MixtureData:
    """The study under a chain's present errors, and with its censored values filled in."""
    return study if completion is None else with_statistics(study, completion.statistics)


def with_statistics(study: MixtureData, statistics: Statistics) -> MixtureData:
    batch = study.batch._replace(cross=statistics.cross.T, square=statistics.square.T)
    if statistics.gram is not None:
        batch = batch._replace(gram=statistics.gram[study.patterns].transpose(1, 2, 0))
    return study._replace(batch=batch, error_log_det=statistics.log_det @ batch.present)


def _whitening(
    setup: Setup, statistics: Statistics, guide: Guide, free_dual: np.ndarray
) -> Whitening:
    repeats = np.bincount(statistics.pattern, minlength=len(statistics.gram))
    information = np.tensordot(repeats, statistics.gram, 1) / guide.noise_var[setup.column_channel]

    def colour(cov: np.ndarray, information: np.ndarray) -> np.ndarray:
        """The best-observed direction comes last, where a precision's factor makes it marginal."""
        root = np.linalg.cholesky(cov)
        return (root @ np.linalg.eigh(root.T @ information @ root)[1]).T

    free = setup.parts.free
    whole = colour(guide.cov, information)
    block = colour(free_dual.T @ guide.cov @ free_dual, free.T @ information @ free)
    log_det = np.asarray(-2 * np.linalg.slogdet(block)[1])
    return Whitening(np.linalg.inv(whole), whole, np.linalg.inv(block), block, log_det)


def _laid_out(setup: Setup, measurements: Measurements) -> tuple[Batch, np.ndarray, Measurements]:
    """The batch, the patterns that it keeps, and as much of the measurements as can change it."""
    statistics, series, curves = measurements.statistics, measurements.series, len(setup.known)
    if series is not None:
        guess = measurements.adjusters and measurements.adjusters.guess
        statistics = statistics_of(measurements, Errors(), None, guess)
    room, distinct = len(statistics.pattern), int(statistics.pattern[:curves].max()) + 1
    patterns, pattern = statistics.pattern, None
    if distinct == 1:
        patterns = np.zeros(1, int)
    elif 2 * distinct <= curves:  # or else looking patterns up would cost what it saves
        patterns, pattern = np.arange(bucket(distinct)), statistics.pattern
    known = padded(setup.known, room, -1)
    possible = (known < 0) | (known == np.arange(setup.structure.clusters)[:, None])
    gram, cross, square, lengths = (
        np.ascontiguousarray(np.moveaxis(part, 0, -1))
        for part in (statistics.gram[patterns], *statistics[2:5])
    )
    labels, present = None if known.max() < 0 else possible, padded(np.ones(curves), room)
    predictors = None if setup.predictors is None else padded(setup.predictors.T, room)
    if series is not None and distinct == 1:
        series = Series._make([*(part[..., :1] for part in series[:4]), *series[4:]])
    return (
        Batch(gram, pattern, cross, square, lengths, labels, present, predictors),
        patterns,
        measurements._replace(statistics=statistics._replace(gram=None), series=series),
    )
