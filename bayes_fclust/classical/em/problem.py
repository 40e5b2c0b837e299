"""What is maximised: a model's settings, its parameters, and a study made ready for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bayes_fclust.classical.em import pilot
from bayes_fclust.classical.em.adjustment import Effects, narrowed, widened
from bayes_fclust.classical.em.error_model import ErrorModel
from bayes_fclust.classical.em.first_adjustment import first_adjustment
from bayes_fclust.classical.em.registration import roughly_aligned
from bayes_fclust.data.curves import Curves
from bayes_fclust.errors import InputError
from bayes_fclust.models.curve.error_priors import ErrorPriors
from bayes_fclust.models.curve.errors import Errors
from bayes_fclust.models.curve.observations import Observations
from bayes_fclust.models.curve.statistics import Statistics, curve_statistics
from bayes_fclust.models.design import Design
from bayes_fclust.models.james_sugar import forms
from bayes_fclust.models.logit import log_chances

LEAST_DF, MOST_DF = 1.0, 1000.0


@dataclass(frozen=True, eq=False)
class Model:
    """The James–Sugar model without its priors. A quantity that is given is held fixed."""

    design: Design
    covariance: str = "common"
    rank: int | None = None
    tails: str = "gaussian"
    tail_df: float | None = None
    noise_var: Float[np.ndarray, " channel"] | float | None = None
    effect_cov: Float[np.ndarray, "basis basis"] | None = None
    errors: ErrorPriors = ErrorPriors()  # noqa: RUF009
    known: Int[np.ndarray, " subject"] | None = None  # -1 where the label is unknown
    label_names: tuple[str, ...] = ()
    classify: bool = False  # maximise the classification likelihood, not the mixture's


class Parameters(NamedTuple):
    """A point in the parameter space. An axis named `own` has length 1 or one entry a cluster.

    Under "equal-shape" each cluster's root is its own axes, times the lengths that all share.
    """

    weights: Float[np.ndarray, " cluster"]  # with predictors, those of a subject at their centre
    means: Float[np.ndarray, "cluster basis"]
    free_root: Float[np.ndarray, "own_free free free"]
    scale_sd: Float[np.ndarray, "own_scale group"]
    multiplier: Float[np.ndarray, " own_multiplier"]  # of the root
    noise_var: Float[np.ndarray, " channel"]
    tail_df: float | None
    errors: Errors
    parts: forms.Layout
    slopes: Float[np.ndarray, "cluster term"]  # of the predictors; they sum to 0 over clusters
    adjustment: Effects

    @property
    def effect_root(self) -> Float[np.ndarray, "own basis basis"]:
        root = forms.assemble_root(self.parts, self.free_root, self.scale_sd)
        return self.multiplier[:, None, None] * root

    @property
    def effect_cov(self) -> Float[np.ndarray, "own basis basis"]:
        return self.effect_root @ self.effect_root.mT


@dataclass(frozen=True, eq=False)
class Problem:
    """A study on the model's scale, with the bounds that keep its likelihood finite."""

    model: Model
    clusters: int
    wide: Statistics  # of [B X] and y, not whitened
    adjustment: Effects  # a first estimate, which goes with the pilot
    effect_channel: Int[np.ndarray, " effect"]
    error_model: ErrorModel | None  # None for independent errors of constant variance
    column_channel: Int[np.ndarray, " basis"]
    parts: forms.Layout
    known: Int[np.ndarray, " curve"]
    log_jacobian: Float[np.ndarray, " curve"]
    pilot: pilot.Pilot
    noise_floor: Float[np.ndarray, " channel"]
    confounded: Bool[np.ndarray, " channel"]  # Γ can absorb the noise, which stays at its floor
    predictors: Float[np.ndarray, "curve term"]  # no columns if there are none
    slope_precision: float = 0.0  # of a normal prior, for predictors that separate the clusters

    @classmethod
    def of(
        cls, curves: Curves, model: Model, clusters: int, observed: Observations | None = None
    ) -> "Problem":
        """Prepare a study. A censored value enters at its limit."""
        design, column_channel = model.design, model.design.column_channel
        observed = observed or roughly_aligned(design, curves)
        wide = curve_statistics(widened(observed), curves.n_curves, len(design.channels))
        adjustment = first_adjustment(design, observed, curves.n_curves)
        statistics = narrowed(wide, adjustment, design.effect_channel)
        first = pilot.one_cluster(statistics, column_channel)
        confounded, error_model = _identify_noise(observed, curves.n_curves, model)
        predictors = design.predictor_rows(curves)
        return cls(
            model=model,
            clusters=1,
            wide=wide,
            adjustment=adjustment,
            effect_channel=design.effect_channel,
            error_model=error_model,
            column_channel=column_channel,
            parts=forms.layout(model.covariance, design),
            known=np.full(curves.n_curves, -1) if model.known is None else model.known,
            log_jacobian=design.log_jacobian(curves),
            pilot=first,
            noise_floor=_noise_floor(statistics, column_channel, first),
            confounded=confounded,
            predictors=np.empty((curves.n_curves, 0)) if predictors is None else predictors,
        ).with_clusters(clusters)

    def with_clusters(self, clusters: int) -> "Problem":
        if clusters > self.curves:
            raise InputError(
                f"clusters: {clusters} clusters cannot be estimated from {self.curves} subjects. "
                "Ask for fewer."
            )
        return replace(self, clusters=clusters)

    def take(self, chosen: Int[np.ndarray, " chosen"]) -> "Problem":
        """The same problem for some of the curves."""
        return replace(
            self,
            wide=pilot.take(self.wide, chosen),
            error_model=self.error_model and self.error_model.take(chosen),
            known=self.known[chosen],
            log_jacobian=self.log_jacobian[chosen],
            predictors=self.predictors[chosen],
        )

    def with_values(self, observed: Observations) -> "Problem":
        """The same problem with other values at the same times."""
        return replace(
            self,
            wide=curve_statistics(widened(observed), self.curves, len(self.lengths)),
            error_model=self.error_model and self.error_model.with_values(observed.value),
        )

    @cached_property
    def statistics(self) -> Statistics:
        """Of B, and of the values less the first adjustment. They are not whitened."""
        return self.narrowed(self.wide, self.adjustment)

    def whitened(self, errors: Errors) -> Statistics:
        """The wide statistics."""
        return self.error_model.statistics(errors) if self.error_model else self.wide

    def narrowed(self, wide: Statistics, adjustment: Effects) -> Statistics:
        return narrowed(wide, adjustment, self.effect_channel)

    def log_chances(self, point: Parameters) -> Float[np.ndarray, "cluster #curve"]:
        if not point.slopes.size:
            return np.log(point.weights)[:, None]
        return log_chances(np.log(point.weights), point.slopes, self.predictors.T)

    def shares(self, point: Parameters) -> Float[np.ndarray, " cluster"]:
        """The clusters' weights in the whole study."""
        return np.exp(self.log_chances(point)).mean(1) if point.slopes.size else point.weights

    def sample(self, most: int, seed: int) -> Int[np.ndarray, " chosen"]:
        """At most about `most` curves, among them some of every known label."""
        order = np.random.default_rng(seed).permutation(self.curves)
        labelled = [order[self.known[order] == label][:20] for label in range(self.known.max() + 1)]
        return np.unique(np.concatenate([order[:most], *labelled]))

    @property
    def curves(self) -> int:
        return len(self.known)

    @cached_property
    def lengths(self) -> Float[np.ndarray, " channel"]:
        """The number of observations in each channel."""
        return np.sum(self.wide.count, axis=0)  # type: ignore[call-overload]

    @property
    def rank(self) -> int | None:
        """The dimension that the means are held to, or None if that is no constraint."""
        full = min(self.clusters - 1, len(self.column_channel))
        return self.model.rank if self.model.rank is not None and self.model.rank < full else None

    @cached_property
    def learns_noise(self) -> Bool[np.ndarray, " channel"]:
        return ~self.confounded & (self.lengths > 0) & (self.model.noise_var is None)

    @property
    def learns_slopes(self) -> bool:
        return self.clusters > 1 and self.predictors.size > 0

    @property
    def learns_df(self) -> bool:
        return self.model.tails == "student" and self.model.tail_df is None

    @property
    def error_count(self) -> int:
        """The number of free parameters in the errors' correlation and change over time."""
        return self.error_model.count if self.error_model else 0

    @property
    def parameter_count(self) -> int:
        """The number of free parameters, as AIC and BIC count them."""
        size, others = len(self.column_channel), self.clusters - 1
        means = size + (
            others * size if self.rank is None else self.rank * (size + others - self.rank)
        )
        covariances = forms.parameter_count(self.model.covariance, self.parts, self.clusters)
        if self.model.effect_cov is not None:
            covariances = others if self.model.covariance == "proportional" else 0
        weights = 0 if self.model.classify else others * (1 + self.predictors.shape[1])
        noise = int(self.learns_noise.sum()) + self.error_count
        return weights + means + len(self.adjustment) + covariances + noise + self.learns_df


def _noise_floor(
    statistics: Statistics, column_channel: Int[np.ndarray, " basis"], first: pilot.Pilot
) -> Float[np.ndarray, " channel"]:
    """Far below any variance in the data, yet large enough that rounding errors stay small."""
    mean_square = pilot.usual_level(statistics.square / np.maximum(statistics.count, 1), statistics)
    seen = np.einsum("pii->i", statistics.gram > 0)
    leverage = np.einsum("pii->pi", statistics.gram).max(0)
    spread = np.where(seen, np.diag(first.cov) * leverage, np.inf)
    least = [spread[column_channel == channel].min() for channel in range(len(mean_square))]
    small = 1e-5 * np.minimum(least, first.noise_var)
    return np.maximum(small, 1e-9 * mean_square)


def _identify_noise(
    observed: Observations, curves: int, model: Model
) -> tuple[Bool[np.ndarray, " channel"], ErrorModel | None]:
    """The channels whose noise Γ can absorb, and what is left to learn of the others' errors."""
    design, priors = model.design, model.errors
    confounded = np.array(
        [_confounded(observed, one, model) for one in range(len(design.channels))]
    )
    if all(prior is None for prior in priors):
        return confounded, None
    has_nugget = True
    if model.covariance in ("spherical", "cluster-spherical", "trend"):
        # These forms can absorb noise only if it is independent, and of constant variance.
        is_varying = priors.noise_shape is not None or priors.noise_slope is not None
        has_nugget = is_varying or not confounded[: design.markers].all()
        confounded[: design.markers] = False
    return confounded, ErrorModel.of(
        priors, widened(observed), curves, ~confounded, has_nugget, design.duration
    )


def _confounded(observed: Observations, channel: int, model: Model) -> bool:
    """Whether the basis can fit every value of a channel, so that noise is just more of Γ."""
    chosen = observed.channel == channel
    columns = model.design.column_channel == channel
    rows, curve = observed.rows[chosen][:, columns], observed.curve[chosen]
    if model.effect_cov is not None or model.noise_var is not None or not len(rows):
        return False
    if np.bincount(curve).max() > columns.sum():
        return False
    distinct, time = np.unique(rows, axis=0, return_inverse=True)
    repeated = len(np.unique(curve * len(distinct) + time.ravel())) < len(rows)
    if repeated or np.linalg.matrix_rank(distinct) < len(distinct):
        return False
    overlap = distinct @ distinct.T
    is_plain = np.allclose(overlap, overlap[0, 0] * np.eye(len(distinct)))
    return is_plain or model.covariance in ("common", "cluster")
