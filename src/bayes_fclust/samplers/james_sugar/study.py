"""A study and its priors as the moves read them.

The curves lie along the last axis of every array, so the small matrices of many curves are worked
on together, in vector registers. Sizes are padded to buckets, and padding is an empty curve.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bayes_fclust.models.james_sugar.model import Setup
from bayes_fclust.models.james_sugar.settings import Priors
from bayes_fclust.models.statistics import Statistics, bucket

Numbers = Any  # of NumPy until the driver hands them to JAX


class Values(NamedTuple):
    """The statistics that change when censored values are drawn afresh."""

    cross: Float[Numbers, "basis curve"]
    square: Float[Numbers, "channel curve"]


class Batch(NamedTuple):
    """Curves, as their sufficient statistics."""

    gram: Float[Numbers, "basis basis pattern"]
    pattern: Int[Numbers, " curve"] | None  # None if each curve has its own, or all have one
    values: Values
    lengths: Float[Numbers, "channel curve"]
    possible: Bool[Numbers, "cluster curve"] | None  # false where a known label rules one out
    present: Float[Numbers, " curve"]  # 0 for padding


class Censored(NamedTuple):
    """The values known only to lie past a limit. Padding has side 0."""

    rows: Float[Numbers, "basis value"]
    limit: Float[Numbers, " value"]
    side: Float[Numbers, " value"]
    curve: Int[Numbers, " value"]
    channel: Int[Numbers, " value"]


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


class Study(NamedTuple):
    batch: Batch  # with each censored value at its limit
    censored: Censored | None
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


def prepare_study(setup: Setup, statistics: Statistics, guide: Guide) -> Study:
    structure, priors, parts = setup.structure, setup.priors, setup.parts
    lengths, counts = np.unique(np.sum(statistics.count, axis=1), return_counts=True)
    dual, free = np.linalg.inv(parts.frame).T, parts.free.shape[1]
    # Without a rank, the offsets' average is folded into the centre: see `Point`.
    folded = 0.0 if structure.rank else priors.spread_cov / structure.clusters
    room = max(32, 1 << (len(lengths) - 1).bit_length())
    return Study(
        batch=_batch(setup, statistics),
        censored=_censored(setup),
        subjects=np.asarray(len(setup.known)),
        lengths=_padded(lengths, room),
        length_counts=_padded(counts.astype(float), room),
        channel_counts=np.sum(statistics.count, axis=0),
        in_channel=np.eye(statistics.square.shape[1])[setup.column_channel],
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


def with_values(study: Study, values: Values) -> Study:
    return study._replace(batch=study.batch._replace(values=values))


def _whitening(
    setup: Setup, statistics: Statistics, guide: Guide, free_dual: np.ndarray
) -> Whitening:
    gram = np.tensordot(np.bincount(statistics.pattern), statistics.gram, 1)
    information = gram / guide.noise_var[setup.column_channel]

    def colour(cov: np.ndarray, information: np.ndarray) -> np.ndarray:
        """The best-observed direction comes last, where a precision's factor makes it marginal."""
        root = np.linalg.cholesky(cov)
        return (root @ np.linalg.eigh(root.T @ information @ root)[1]).T

    free = setup.parts.free
    whole = colour(guide.cov, information)
    block = colour(free_dual.T @ guide.cov @ free_dual, free.T @ information @ free)
    log_det = np.asarray(-2 * np.linalg.slogdet(block)[1])
    return Whitening(np.linalg.inv(whole), whole, np.linalg.inv(block), block, log_det)


def _batch(setup: Setup, statistics: Statistics) -> Batch:
    curves, patterns = len(setup.known), len(statistics.gram)
    room = bucket(curves)
    gram, pattern = np.moveaxis(statistics.gram, 0, -1), None
    if 2 * patterns > curves and patterns > 1:  # looking patterns up would cost what it saves
        gram = _padded(gram[..., statistics.pattern], room)
    elif patterns > 1:
        gram, pattern = _padded(gram, bucket(patterns)), _padded(statistics.pattern, room)
    known = _padded(setup.known, room, -1)
    possible = (known < 0) | (known == np.arange(setup.structure.clusters)[:, None])
    return Batch(
        gram=gram,
        pattern=pattern,
        values=Values(_padded(statistics.cross.T, room), _padded(statistics.square.T, room)),
        lengths=_padded(np.transpose(statistics.count), room),
        possible=None if known.max() < 0 else possible,
        present=_padded(np.ones(curves), room),
    )


def _censored(setup: Setup) -> Censored | None:
    rows, value, curve, channel, side = setup.observations
    chosen = np.flatnonzero(side)
    if not len(chosen):
        return None
    columns = rows.T, value, side.astype(float), curve, channel
    return Censored(*(_padded(column[..., chosen], bucket(len(chosen))) for column in columns))


def _padded(array: np.ndarray, size: int, fill: float = 0) -> np.ndarray:
    widths = [(0, 0)] * (array.ndim - 1) + [(0, size - array.shape[-1])]
    return np.ascontiguousarray(np.pad(array, widths, constant_values=fill))
