"""What a fit asks of its model. Every summary is written against `Posterior` alone."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int

from bayes_fclust.data.curves import Curves
from bayes_fclust.data.wording import counted
from bayes_fclust.errors import InputError
from bayes_fclust.posterior.diagnostics import Diagnostics, diagnose
from bayes_fclust.posterior.labels import Labels, occupied_clusters
from bayes_fclust.posterior.matching import Clustering, open_clustering
from bayes_fclust.posterior.partitions.losses import Loss, check_loss
from bayes_fclust.posterior.partitions.search import check_max_clusters
from bayes_fclust.posterior.sample import Level, Sample, check_level
from bayes_fclust.samplers.sampler import Run

_PLACED_DRAWS = 500


class CurveDraws(NamedTuple):
    """Draws of a true curve, on the model's scale. The errors are added by those who need them."""

    draw: Int[np.ndarray, " case"]  # the stored draw that each case comes from
    expected: Float[np.ndarray, "case basis"]  # the coefficients are symmetric about this
    coefficients: Float[np.ndarray, "case basis"]
    noise_sd: Float[np.ndarray, "case channel"]  # with the curve's Student weight in it
    # How far each censored value lies above its limit, by marker and then by time. A forecast of
    # a measurement needs them if the errors are correlated.
    excess: Float[np.ndarray, "case censored"] | None = None


class Ways(NamedTuple):
    """The ways in which some new subjects can have come about. Each lies in one cluster."""

    subjects: Int[np.ndarray, " subject"]
    log_joint: Float[np.ndarray, "draw way subject"]  # on the model's scale
    label: Int[np.ndarray, "draw way subject"]  # NONE for a cluster of no fitted subject


class Predictor(Protocol):
    """New subjects under some of the stored `draws`."""

    draws: Int[np.ndarray, " draw"]
    label: Int[np.ndarray, "draw cluster"]  # those that a new subject can take, or NONE

    def ways(self) -> Iterator[Ways]:
        """All the subjects, a batch at a time."""

    def forecasts(self, subjects: np.ndarray, following: bool) -> Iterator[tuple[int, CurveDraws]]:
        """Each of their curves, with its place; or else one more curve each, with her first's."""


class ClusterLaws(NamedTuple):
    """Each cluster's mean and covariance, in the order of the point partition."""

    draw: Int[np.ndarray, " draw"]
    weights: Float[np.ndarray, "draw cluster"]
    means: Float[np.ndarray, "draw cluster basis"]
    effect_cov: Float[np.ndarray, "draw #cluster basis basis"]  # of a true curve in its cluster
    noise_var: Float[np.ndarray, "draw channel"]
    # With replicates, the part of `effect_cov` that differs between a subject's curves.
    curve_cov: Float[np.ndarray, "draw basis basis"] | None = None
    # That of a subject's lasting difference from her cluster, if it is not all of `effect_cov`.
    subject_cov: Float[np.ndarray, "draw basis basis"] | None = None


class VarianceParts(NamedTuple):
    """The scales of what varies about the components' means, averaged over the study's curves."""

    subject_cov: Float[np.ndarray, "draw basis basis"]
    curve_cov: Float[np.ndarray, "draw basis basis"]
    noise_var: Float[np.ndarray, "draw channel"]
    subject_tail_df: Float[np.ndarray, " draw"] | None


class Posterior(Sample, ABC):
    """One model's reading of its draws. `draws` in a method are places among all the chains'."""

    title: ClassVar[str]
    axes: ClassVar[Mapping[str, tuple[str, ...]]]  # of its own draws, after chain and draw
    glossary: ClassVar[Mapping[str, str]]  # of its own settings and monitored quantities
    references: ClassVar[Mapping[str, str]]  # for the citations in `description`
    takes_replicates: ClassVar[bool] = True
    chooses_columns: ClassVar[bool] = False
    misfit_budget: ClassVar[int] = 5_000_000  # curves times draws that take a few seconds

    # Who is with whom.

    @property
    def has_types(self) -> bool:
        """Whether a subject's curves can be apart. If so, override `curve_labels`."""
        return False

    @property
    def fixed_clusters(self) -> int | None:
        """The number of clusters, unless it is learned."""
        return None

    @cached_property
    def curve_labels(self) -> Labels:
        labels = self.flat("subject_label")
        return labels[:, self.curves.curve_subject] if self.curves.replicated else labels

    @property
    def shared_types(self) -> Labels | None:
        """Each curve's type regardless of its cluster, where `curve_labels` tell those apart."""
        return None

    def point_clustering(self, level: Level, loss: Loss, limit: int | None) -> Clustering:
        return open_clustering(self.labels(level), loss, limit)

    @abstractmethod
    def prior_cluster_counts(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """So many draws from the prior of the number of occupied clusters."""

    # What the clusters are like. With types, a curve's label is its component; else its subject's
    # label is, unless `component_shares` says otherwise.

    @property
    @abstractmethod
    def component_means(self) -> Float[np.ndarray, "draw component basis"]: ...

    @property
    def component_noise_vars(self) -> Float[np.ndarray, "draw component channel"]:
        shape = (*self.component_means.shape[:2], len(self.design.channels))
        return np.broadcast_to(self.flat("noise_var")[:, None], shape)

    def component_shares(
        self, rng: np.random.Generator, draws: slice, labels: int
    ) -> Float[np.ndarray, "draw label component"] | None:
        """The weights of each of the first subject labels on the components."""
        return None

    @abstractmethod
    def curve_components(
        self, rng: np.random.Generator, draws: np.ndarray, curves: np.ndarray
    ) -> Int[np.ndarray, "draw curve"]: ...

    @abstractmethod
    def variance_parts(self, rng: np.random.Generator, draws: np.ndarray) -> VarianceParts: ...

    # Single curves and subjects.

    @abstractmethod
    def fitted_curves(
        self, rng: np.random.Generator, draws: np.ndarray, curves: np.ndarray
    ) -> Iterator[CurveDraws]:
        """Each of these curves in turn, given the data, with a case for each of `draws`."""

    @abstractmethod
    def replicated_curves(
        self, rng: np.random.Generator, draw: int, curves: np.ndarray
    ) -> CurveDraws:
        """A case for each of these curves, with its labels kept and all else drawn afresh."""

    @abstractmethod
    def misfits(
        self, rng: np.random.Generator, level: Level, draws: np.ndarray
    ) -> tuple[Bool[np.ndarray, "draw item"], Float[np.ndarray, "draw item"]]:
        """Whether an item lies far out, and its root-mean-square standardised residual."""

    @abstractmethod
    def log_likelihood(self, draws: np.ndarray) -> Float[np.ndarray, "draw subject"]:
        """On the model's scale, with each subject's labels and effects integrated out."""

    @abstractmethod
    def numbers_a_draw(self) -> float:
        """How many its largest arrays hold. Unlike a clock, it always picks the same draws."""

    @abstractmethod
    def predictor(self, curves: Curves, draws: int | None, seed: int) -> Predictor:
        """For new curves on the fit's axes, with at most so many draws."""

    # Words.

    @abstractmethod
    def description(self, basis: str, spec: Mapping[str, object]) -> list[str]:
        """The model's sentences of a methods paragraph. `basis` is the sentence on that."""

    @abstractmethod
    def rescaled_priors(self) -> Mapping[str, str]:
        """The priors whose scale a check of sensitivity multiplies ("x") or divides ("/")."""

    # What only some models have.

    def cluster_laws(self, method: str) -> ClusterLaws:
        raise InputError(
            f"{method}() belongs to the James–Sugar model and the multilevel one, where subjects "
            f"vary about their cluster, and this fit is {self.settings['model']}. Fit "
            "bf.Multilevel, or bf.JamesSugar to one curve a subject."
        )

    @property
    def included_columns(self) -> Bool[np.ndarray, "draw component basis"] | None:
        """The basis columns that each component uses."""
        return None

    def with_synonyms(self, relabelled: Any) -> Any:
        """The dataset of relabelled draws, with any further names that its users know."""
        return relabelled

    # What an estimate that is held as a single draw overrides.

    def diagnose(self, tolerance: float, *, interrupted: bool = False) -> Diagnostics:
        chains = self.draws["subject_label"].shape[:2]
        curves = (
            self.curve_labels.reshape(*chains, self.curves.n_curves) if self.has_types else None
        )
        return diagnose(self.draws, tolerance, curve_labels=curves, interrupted=interrupted)

    def method_rows(self, run: Run) -> list[tuple[str, str]]:
        """How the fit was made, for its display."""
        chains, draws = self.draws["subject_label"].shape[:2]
        size = f"{counted(chains, 'chain')} of {counted(draws, 'draw')}"
        return [("Sampling", f"{size}, seed {run.seed}, {run.seconds:.0f} s")]

    def cluster_draws(self, level: Level = "subject", loss: Loss = "binder") -> Labels:
        """Draws of each item's place in the point partition; one past the last for no place."""
        chosen, clustering = self.spaced(_PLACED_DRAWS), self.clustering(level, loss)
        match = clustering.match[chosen]
        match = np.where(match < 0, clustering.count, match).astype(np.int16)
        return np.take_along_axis(match, self.labels(level)[chosen], axis=1)

    def mean_draws(self, method: str) -> Float[np.ndarray, "draw cluster basis"]:
        """The uncertainty of the means of `cluster_laws`."""
        return self.cluster_laws(method).means

    # The same for all.

    def labels(self, level: Level) -> Labels:
        """Two items are together in a draw if their labels are equal."""
        check_level(level)
        return self.curve_labels if level == "curve" else self.flat("subject_label")

    @cached_property
    def found_no_groups(self) -> bool:
        """Whether one cluster is the likeliest number, though there could have been more."""
        could_part = self.fixed_clusters != 1 and self.curves.n_subjects > 1
        return could_part and occupied_clusters(self.labels("subject")).idxmax() == 1

    def clustering(
        self, level: Level = "subject", loss: Loss = "binder", max_clusters: int | None = None
    ) -> Clustering:
        check_level(level)
        check_loss(loss)
        check_max_clusters(max_clusters)
        if level == "subject":
            max_clusters = max_clusters or self.settings.get("max_clusters")
        elif not self.has_types:
            subjects = self.clustering("subject", loss, max_clusters)
            return subjects.of_curves(self.curves.curve_subject)
        key = (level, loss, max_clusters)
        if key not in self._clusterings:
            self._clusterings[key] = self.point_clustering(*key)
        return self._clusterings[key]

    @cached_property
    def _clusterings(self) -> dict[tuple[Level, Loss, int | None], Clustering]:
        return {}
