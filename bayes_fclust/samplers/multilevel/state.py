"""A study as the sampler takes it, and where a chain stands."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayes_fclust.models.curve.elimination import explain, times, total
from bayes_fclust.models.curve.statistics import Statistics, bucket, padded
from bayes_fclust.models.multilevel.model import Setup
from bayes_fclust.models.multilevel.settings import Priors
from bayes_fclust.samplers import random
from bayes_fclust.samplers.measurements import Completion, Measurements
from bayes_fclust.samplers.multilevel.labels import LabelPrior, Tally, draw_weights
from bayes_fclust.samplers.multilevel.layer import Evidence, Layer, Numbers
from bayes_fclust.samplers.multilevel.update import Effort
from bayes_fclust.samplers.timing import Strides

# With few curves the errors' parameters have a long ridge to walk. A step costs by the value.
_FEW_CURVES, _FEW_OBSERVATIONS = 128, 4096
# In a sparse study that walk passes a subject's level to the noise and back.
_FEW_SPARSE_CURVES = 1024
# With few values a column, a subject's position is mostly imputed, and moves that hold it are slow.
_FEW_VALUES = 1.5
_SPARSE = Effort(passes=3, divisions=16, columns=2, widenings=1, rounds=1, splits=1, visits=128)
_DENSE = Effort(passes=1, divisions=8, columns=3, widenings=2, rounds=4, splits=1, visits=128)
_TRANSPLANTS = 4


class Nested(NamedTuple):
    """Curves within subjects, both padded to buckets. A padding curve belongs to the first."""

    measurements: Measurements
    curve_subject: Int[Numbers, " curve"]
    real_subjects: Float[Numbers, " subject"]
    real_curves: Float[Numbers, " curve"]
    in_channel: Float[Numbers, "basis channel"]
    priors: Priors
    center_precision: Float[Numbers, "basis basis"]
    noise_guess: Float[Numbers, " channel"]  # it places the starts
    error_proposals: Int[Numbers, ""]
    retypings: Int[Numbers, ""]
    subject_effort: Effort
    curve_effort: Effort = Effort(passes=1, divisions=8, columns=2, widenings=3, rounds=1, splits=1)
    strata: Float[Numbers, "stratum subject"] = None  # the categories that are adjusted for
    predictors: Float[Numbers, "term subject"] = None

    @classmethod
    def of(cls, setup: Setup, noise_guess: np.ndarray) -> "Nested":
        subject, channels = setup.curve_subject, len(noise_guess)
        curves, subjects, predictors = len(subject), subject.max() + 1, setup.predictors
        observations = len(setup.observations.value)
        is_sparse = observations < _FEW_VALUES * subjects * len(setup.column_channel)
        error_proposals = 8 if curves <= _FEW_CURVES and observations <= _FEW_OBSERVATIONS else 3
        if is_sparse and curves <= _FEW_SPARSE_CURVES:
            error_proposals = 12
        effort, log_count = _SPARSE if is_sparse else _DENSE, setup.priors.subjects.log_count
        if len(log_count) > 2 and np.isinf(log_count[0]) and predictors is None:  # a fixed number
            effort = effort._replace(transplants=_TRANSPLANTS)
        return cls(
            Measurements.of(
                setup.observations,
                curves,
                channels,
                setup.error_priors,
                adjustment=setup.adjustment,
                powers=setup.powers,
                warp=setup.warp,
            ),
            padded(subject, bucket(curves)),
            padded(np.ones(subjects), bucket(int(subjects))),
            padded(np.ones(curves), bucket(curves)),
            np.eye(channels)[setup.column_channel],
            setup.priors,
            np.linalg.inv(setup.priors.mean_cov),
            noise_guess,
            error_proposals=error_proposals,
            retypings=2 if curves <= _FEW_CURVES else 10,  # few curves change type one at a time
            subject_effort=effort,
            predictors=None if predictors is None else padded(predictors.T, bucket(int(subjects))),
        )

    def stratified(self, strata: np.ndarray) -> "Nested":
        members = padded(strata.astype(float), len(self.real_subjects))
        return self._replace(strata=members if len(strata) else None)

    def for_curves(self, by_subject: Array) -> Array:
        if self.priors.curves is None:
            return by_subject
        return jnp.take(by_subject, self.curve_subject, axis=-1, mode="clip")

    def over_curves(self, by_curve: Array) -> Array:
        """Sums over each subject's curves."""
        flat = by_curve.reshape(-1, by_curve.shape[-1]).T
        summed = jax.ops.segment_sum(flat, self.curve_subject, len(self.real_subjects))
        return summed.T.reshape(*by_curve.shape[:-1], -1)


class State(NamedTuple):
    center: Float[Numbers, " basis"]
    subjects: Layer
    curves: Layer | None  # None with one curve a subject
    noise_var: Float[Numbers, " channel"]
    tail_weight: Float[Numbers, " curve"]  # the same as in `curves`, if there is that layer
    tail_df: Float[Numbers, ""] | None
    completion: Completion
    strides: dict[str, Strides] | None = None  # of the timings' moves

    @property
    def lowest(self) -> Layer:
        """The layer whose items are the curves."""
        return self.curves or self.subjects

    def above_lowest(self, data: Nested) -> Float[Array, "basis #curve"]:
        """What the lowest layer's positions are measured from."""
        center = self.center[:, None]
        return center if self.curves is None else center + data.for_curves(self.subjects.positions)

    def expected(self, data: Nested) -> Float[Array, "basis curve"]:
        """Each curve's coefficients but for the lowest layer's effects."""
        return self.above_lowest(data) + self.lowest.own_means


class Sums(NamedTuple):
    """`Statistics` with the curves along the last axis."""

    gram: Float[Array, "basis basis curve"]
    cross: Float[Array, "basis curve"]
    square: Float[Array, "channel curve"]
    lengths: Float[Array, "channel curve"]
    log_det: Float[Array, " curve"]

    @classmethod
    def of(cls, statistics: Statistics) -> "Sums":
        gram = jnp.take(statistics.gram, statistics.pattern, axis=0, mode="clip")
        return cls(jnp.moveaxis(gram, 0, -1), *(part.T for part in statistics[2:]))

    def evidence(self, data: Nested, noise_var: Array, tail_weight: Array) -> Evidence:
        precision = (data.in_channel / noise_var).sum(1)[:, None] * tail_weight
        return Evidence(self.gram * precision, self.cross * precision)

    def squares(self, data: Nested, coefficients: Array) -> Float[Array, "channel curve"]:
        """The residual sums of squares."""
        explained = coefficients * (2 * self.cross - times(self.gram, coefficients))
        return jnp.maximum(self.square - data.in_channel.T @ explained, 0.0)

    def energy(self, data: Nested, state: State, precision: Array, noise_var: Array) -> Array:
        """Twice each curve's negative log likelihood, the lowest layer's effects integrated out.

        It lacks the log determinants of their covariance and of the noise's variances.
        """
        mean = state.expected(data)
        gram, score = self.evidence(data, noise_var, state.tail_weight).about(mean)
        square = total(self.squares(data, mean) / noise_var[:, None], 0) * state.tail_weight
        explained, log_det = explain(precision[..., None] * state.lowest.tail_weight + gram, score)
        return jnp.maximum(square - explained, 0.0) + log_det + self.log_det


def subject_label_prior(state: State, data: Nested) -> LabelPrior:
    tally = None
    if state.curves is not None and data.priors.curves is not None:
        table = data.over_curves(state.curves.members(data.real_curves))
        tally = Tally(table, jnp.asarray(data.priors.curves.concentration), state.curves.count)
    prior = LabelPrior.of(data.priors.subjects, data.real_subjects[None], jnp.asarray(1), tally)
    return prior._replace(predictors=data.predictors)


def curve_label_prior(state: State, data: Nested) -> LabelPrior:
    assert data.priors.curves is not None
    in_cluster = data.for_curves(state.subjects.members(jnp.ones(()))) * data.real_curves
    return LabelPrior.of(data.priors.curves, in_cluster, state.subjects.count)


def with_weights(seed: random.Seed, state: State, data: Nested) -> State:
    """Draw the empty components and the weights, which hold between sweeps."""
    first, second = random.split(seed)
    subjects = draw_weights(first, state.subjects, subject_label_prior(state, data))[0]
    state = state._replace(subjects=subjects)
    curves = state.curves and draw_weights(second, state.curves, curve_label_prior(state, data))[0]
    return state._replace(curves=curves)
