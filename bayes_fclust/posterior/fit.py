"""The result of fitting any of the models: a thin front to the modules beside it."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_fclust.data.curves import Curves
from bayes_fclust.data.wording import printable
from bayes_fclust.errors import InputError
from bayes_fclust.models.design import Design
from bayes_fclust.posterior import display, profiles, relabel
from bayes_fclust.posterior.adequacy import Adequacy, adequacy
from bayes_fclust.posterior.association import shares
from bayes_fclust.posterior.association.columns import typed_table
from bayes_fclust.posterior.association.groups import groups_of
from bayes_fclust.posterior.association.odds import membership_odds
from bayes_fclust.posterior.association.outcomes import outcome_table
from bayes_fclust.posterior.association.survival import Survival, survival
from bayes_fclust.posterior.association.table import association_table
from bayes_fclust.posterior.association.tree import ClassificationTree, classification_tree
from bayes_fclust.posterior.bands import check_probability
from bayes_fclust.posterior.checks.review import Review
from bayes_fclust.posterior.covariates import covariate_table
from bayes_fclust.posterior.diagnostics import Diagnostics
from bayes_fclust.posterior.discriminant import projection, surfaces
from bayes_fclust.posterior.effects import effect_table
from bayes_fclust.posterior.labels import MATRIX_LIMIT, occupied_clusters
from bayes_fclust.posterior.matching import between_clusters
from bayes_fclust.posterior.outliers import outliers
from bayes_fclust.posterior.pairs import coclustering
from bayes_fclust.posterior.partitions.ball import CredibleBall, credible_ball
from bayes_fclust.posterior.partitions.losses import Loss
from bayes_fclust.posterior.prediction.result import Prediction
from bayes_fclust.posterior.protocol import Posterior
from bayes_fclust.posterior.reconstruction import reconstruct
from bayes_fclust.posterior.registry import make_posterior
from bayes_fclust.posterior.sample import Level
from bayes_fclust.posterior.separation import separation
from bayes_fclust.posterior.timing.shifts import shift_table
from bayes_fclust.posterior.variance import variance_components
from bayes_fclust.posterior.versions import current_versions
from bayes_fclust.samplers.sampler import Run
from bayes_fclust.storage.parts import Parts

if TYPE_CHECKING:
    from bayes_fclust.posterior.prediction.score import Score


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A model's posterior for one study. Made by a model's `fit`, by `cluster` or by `load`.

    In the methods, `level` is "subject" or "curve". Clusters are those of `partition` under the
    same `loss`, numbered from 1 (the largest). `interval` is the probability of an equal-tailed
    credible interval. Curves, times and noise levels are in the data's own units.
    Discriminants, `covariance` and `covariate_means` need a model whose clusters each have a mean
    and a covariance, such as James–Sugar.

    `curves` is the study, `spec` the model as it was given, `settings` the same with its defaults
    resolved, and `notes` any advice. `run` has the seed and the raw draws, which are on the scale
    that `design` defines.
    """

    curves: Curves
    design: Design
    run: Run
    spec: dict[str, Any]
    settings: dict[str, Any]
    notes: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=current_versions)

    @property
    def model(self) -> str:
        """The model's name, as in a spec, such as "james-sugar"."""
        return self.settings["model"]

    def diagnostics(self) -> Diagnostics:
        """`converged`, `coclustering_error`, and R-hat and ESS of each monitored quantity."""
        return self._diagnostics

    def checks(self) -> pd.DataFrame:
        """A row for each `check` of the data and the model: `passed`, `finding` and `remedy`.

        Residuals are judged against studies simulated from the fit. A check that has passed has
        an empty remedy.
        """
        return pd.DataFrame(self._review.checks)

    def coclustering(self, level: Level = "subject", *, items: Any = None) -> pd.DataFrame:
        """The probability that two items share a cluster, for all items or the ids in `items`.

        Past 5,000 items, `items` must be given.
        """
        places = self._matrix_places(level, items)
        index = self._posterior.index(level)[places]
        return pd.DataFrame(coclustering(self._posterior.labels(level)[:, places]), index, index)

    def cluster_coclustering(
        self, level: Level = "subject", *, loss: Loss = "binder"
    ) -> pd.DataFrame:
        """The mean co-clustering probability within and between clusters; NaN for a singleton."""
        clustering = self._posterior.clustering(level, loss)
        index = pd.RangeIndex(1, clustering.count + 1, name="cluster")
        means = between_clusters(self._posterior.labels(level), clustering.labels)
        return pd.DataFrame(means, index, index)

    def partition(
        self, level: Level = "subject", *, loss: Loss = "binder", max_clusters: int | None = None
    ) -> pd.DataFrame:
        """Each item's `cluster` in the partition of least expected loss, and its `probability`.

        `loss="vi"` makes fewer singletons. With known labels, `label` names the cluster.
        """
        clustering = self._posterior.clustering(level, loss, max_clusters)
        columns = {"cluster": clustering.labels + 1, "probability": clustering.probability}
        if clustering.names:
            columns["label"] = np.array(clustering.names, object)[clustering.labels]
        return pd.DataFrame(columns, self._posterior.index(level))

    def membership(self, level: Level = "subject", *, loss: Loss = "binder") -> pd.DataFrame:
        """Each item's probability of each cluster. Rows sum to 1.

        A last column, "other", appears if some draws have clusters that the partition lacks.
        """
        clustering = self._posterior.clustering(level, loss)
        columns = pd.Index([*range(1, clustering.count + 1), "other"], name="cluster")
        table = pd.DataFrame(
            clustering.membership, self._posterior.index(level), columns, copy=True
        )
        return table if table["other"].any() else table.drop(columns="other")

    def adequacy(self, level: Level = "subject", *, loss: Loss = "binder") -> Adequacy:
        """Class shares, average posterior probabilities, odds of being right, relative entropy."""
        clustering = self._posterior.clustering(level, loss)
        is_mixture = level == "subject" or not self._posterior.has_types
        components = self._posterior.fixed_clusters if is_mixture else None
        return adequacy(clustering, self.membership(level, loss=loss), components)

    def credible_ball(
        self, level: Level = "subject", *, probability: float = 0.95, loss: Loss = "vi"
    ) -> CredibleBall:
        """How far the plausible partitions lie from the point partition, with the extreme ones."""
        check_probability("probability", probability)
        center, posterior = self._posterior.clustering(level, loss).labels, self._posterior
        return credible_ball(
            posterior.labels(level), center, posterior.index(level), probability, loss
        )

    def occupied_clusters(self, level: Level = "subject") -> pd.Series:
        """The posterior probability of each number of occupied clusters."""
        return occupied_clusters(self._posterior.labels(level))

    def clusters(
        self, level: Level = "subject", *, interval: float = 0.9, loss: Loss = "binder"
    ) -> pd.DataFrame:
        """Each cluster's `size`, its members' mean `probability`, and its `noise_sd`.

        With `log`, the noise is that of the natural logarithm: about a coefficient of variation.
        With a `transform`, it is that of a value at the geometric mean, in the data's units.
        """
        return profiles.cluster_table(
            self._posterior, level, self._posterior.clustering(level, loss), interval
        )

    def cluster_means(
        self,
        level: Level = "subject",
        *,
        times: ArrayLike | None = None,
        interval: float = 0.9,
        loss: Loss = "binder",
    ) -> pd.DataFrame:
        """Each cluster's mean curve: `cluster`, `marker`, `time`, `mean`, `lower` and `upper`.

        `times` defaults to a grid over the study's range. With `log` or a `transform`, the mean
        is taken on that scale and brought back, and `mean` is its median over the draws. With
        `adjust`, the covariates are at the reference that `notes` states.
        """
        clustering = self._posterior.clustering(level, loss)
        return profiles.cluster_means(self._posterior, level, clustering, times, interval)

    def curve_types(self, *, interval: float = 0.9, loss: Loss = "binder") -> pd.DataFrame:
        """For each subject `cluster`, each `type` of curve in it, with its `share` and `noise_sd`.

        Types are the clusters of `partition("curve")`; `cluster_means("curve")` has their curves.
        """
        subjects, curves = (
            self._posterior.clustering("subject", loss),
            self._posterior.clustering("curve", loss),
        )
        types = self.clusters("curve", interval=interval, loss=loss)
        return profiles.curve_types(self._posterior, subjects, curves, types, interval)

    def separation(self, *, interval: float = 0.9) -> pd.DataFrame:
        """The `distance` between the means of each `cluster` and each `other`, with an interval.

        The unit is the standard deviation of a subject about her cluster, in the direction that
        parts the two best. It is 0 in draws that merge them. With one cluster there are no rows.
        """
        return separation(self._posterior, interval)

    def shifts(self, *, interval: float = 0.9, at: float | None = None) -> pd.DataFrame:
        """How much later than the average each curve comes, in the data's units of time.

        For a fit with `align`. The columns are `subject`, `curve` if there are replicates, `shift`,
        `lower` and `upper`. `align="stretch"` adds `stretch`, `stretch_lower` and `stretch_upper`:
        how many times longer than the average the curve takes. A stretched curve is late by more at
        some times than at others: `shift` is that at the study's mean time, or else at `at`.
        """
        return shift_table(self._posterior, self.curves, interval, at)

    def variance_components(self, *, interval: float = 0.9) -> pd.DataFrame:
        """Each source's `share` of the variance about the overall mean curve, with an interval.

        The sources are "clusters", "subjects", "curve types", "curves" and "noise". One that the
        model has no term for has a share of 0. With `align`, "timing" is a source too, and the
        others are those of the aligned curves. With several markers the rows are (marker, source).
        """
        return variance_components(self._posterior, interval)

    def effects(self, *, times: ArrayLike | None = None, interval: float = 0.9) -> pd.DataFrame:
        """The `estimate` of each `term` in `adjust`, on each `marker`, with `lower` and `upper`.

        `comparison` says what a row compares, such as "M against F" or "per 1". `measure` is
        "difference", in the data's own units, or on a transformed scale "ratio". A "name:time" term
        has a row for each `time`, by default on a grid; if "name" is a term too, its row is that
        curve's average over the study's range. Without `adjust` there are no rows.
        """
        return effect_table(self._posterior, times, interval)

    def reconstruct(
        self,
        *,
        subjects: Any = None,
        times: ArrayLike | None = None,
        interval: float = 0.9,
        noise: bool = False,
    ) -> pd.DataFrame:
        """Each curve without its noise, for all subjects or the ids in `subjects`.

        The columns are `subject`, `curve`, `marker`, `time`, `mean`, `lower` and `upper`. With
        `noise=True` the band is that of a new measurement on the curve, which shares the correlated
        part of its neighbours' errors. With `log`, `mean` is the median.
        """
        return reconstruct(self._posterior, subjects, times, interval, noise)

    def knot_inclusion(self, level: Level = "subject", *, loss: Loss = "binder") -> pd.DataFrame:
        """The probability that a curve uses each knot, by cluster and `overall`.

        For bases other than `TruncatedPower` the rows are the basis's columns. The multilevel
        model uses everything, so it has all ones, at the knots of any spline.
        """
        return profiles.knot_inclusion(
            self._posterior, level, self._posterior.clustering(level, loss)
        )

    def outliers(self, level: Level = "subject") -> pd.DataFrame:
        """Every subject or curve, the most unusual first.

        `rare` is the probability that a subject stands nearly alone, or that a curve is of a rare
        type within its subject's cluster. `misfit` is the probability of lying far out in the
        cluster, and `probability` that of either. `distance` is the size of the standardised
        residuals, about 1 for a typical curve.
        """
        table = outliers(self._posterior, level)
        table["cluster"] = self._posterior.clustering(level, "binder").labels + 1
        return table.sort_values(["probability", "distance"], ascending=False)

    def associations(
        self,
        covariates: Any,
        level: Level = "subject",
        *,
        interval: float = 0.9,
        min_size: int | None = None,
        loss: Loss = "binder",
    ) -> pd.DataFrame:
        """Each cluster's `mean` of covariates or later outcomes, or its share of each `category`.

        `covariates` names columns of the data, or is a Series or DataFrame indexed by id.
        "C(stage)" takes a column's numbers as categories, and "I(parity)" as a quantity. Means are
        corrected for unsure membership, and `lower` and `upper` carry the uncertainty of both the
        labels and the sample. `above_rest` is the probability that the cluster's mean exceeds that
        of everyone else, and `count` its expected number of members with a value. Clusters below
        `min_size` (5, or a tenth of a small study) are merged as "other".
        """
        table = typed_table(self.curves, level, covariates)
        groups = groups_of(self._posterior, level, loss, min_size)
        return association_table(self._posterior, table, groups, interval)

    def membership_odds(
        self, predictors: Any = None, reference: Any = 1, *, interval: float = 0.9
    ) -> pd.DataFrame:
        """Who belongs: each predictor's `odds_ratio` of being in a `cluster`, not the `reference`.

        `predictors` are given as in `associations`, and each is adjusted for the others, by a
        multinomial logit. `comparison` says what a row compares, such as "m against f" or "per 1".
        The estimates and intervals allow for unsure membership. By default the predictors are the
        model's own, and the figures are then those of its draws, or of its maximum likelihood.
        """
        return membership_odds(self._posterior, predictors, reference, interval)

    def outcomes(
        self, column: Any, adjust: Any = (), *, reference: Any = 1, interval: float = 0.9
    ) -> pd.DataFrame:
        """An outcome's `mean` in each cluster, and its `difference` from the `reference` cluster.

        `column` and `adjust` are given as in `associations`. For a yes/no or categorical outcome
        `mean` is the share of each `category`, and `odds_ratio` is that of the category against the
        first. With `adjust`, means are those that the whole study would have in that cluster. The
        outcome does not form the clusters, and the figures allow for unsure membership.
        """
        return outcome_table(self._posterior, column, adjust, reference, interval)

    def survival(
        self,
        time: Any,
        event: Any,
        landmark: float | None = None,
        adjust: Any = (),
        *,
        reference: Any = 1,
        interval: float = 0.9,
    ) -> Survival:
        """Each cluster's survival curve and numbers at risk, and its hazard ratio.

        Args:
            time: The time to the event or to the end of follow-up: a column, or a Series by id.
            event: A column or Series of 0 and 1, or of yes and no. With other codes, say which are
                the event, as in "status=2" or "status=1,2"; the rest count as censored.
            landmark: Use only the measurements up to this time, and only the subjects still at
                risk after it. The curves and `time` must be on one clock.
            adjust: Covariates that the hazard ratios are adjusted for. The curves are not.
            reference: The cluster that the hazard ratios are against.
            interval: The probability of the intervals, which allow for unsure membership.
        """
        return survival(self._posterior, time, event, landmark, adjust, reference, interval)

    def classification_tree(
        self,
        covariates: Any,
        level: Level = "subject",
        *,
        complexity: float = 0.03,
        min_size: int | None = None,
        loss: Loss = "binder",
    ) -> ClassificationTree:
        """Rules on covariates that point to the clusters, with their cross-validated accuracy.

        `covariates` and `min_size` are as in `associations`. A split is kept if it mends the share
        `complexity` of the errors of having no rule.
        """
        table = covariate_table(self.curves, level, covariates)
        groups, alone = (
            groups_of(self._posterior, level, loss, min_size),
            self._posterior.found_no_groups,
        )
        return classification_tree(table, groups, level, complexity, alone)

    def discriminants(
        self, *, rank: int | None = None, times: ArrayLike | None = None, interval: float = 0.9
    ) -> projection.Discriminants:
        """Each subject as a point in the plane of the cluster means.

        `rank` keeps the leading dimensions. `times` is the grid of a fully observed curve, which
        sets the unit; by default 101 times over the study's range. Clusters that have a covariance
        each are seen through their average one, and a censored value stands at its limit.
        """
        return projection.discriminants(self._posterior, rank, times, interval)

    def discriminant_functions(
        self, *, times: ArrayLike | None = None, interval: float = 0.9
    ) -> pd.DataFrame:
        """The times and covariates that tell the clusters apart.

        The columns are `dimension`, `marker`, `time`, `weight`, `lower` and `upper`. A fully
        observed curve's discriminant is the weighted sum of its distances from the overall mean.
        """
        return projection.discriminant_functions(self._posterior, times, interval)

    def covariance(
        self,
        *,
        cluster: int | None = None,
        times: ArrayLike | None = None,
        correlation: bool = False,
    ) -> pd.DataFrame:
        """The covariance of a true curve between two times, within clusters.

        It is averaged over the clusters unless one is named. With several markers or covariates
        the rows and columns are (marker, time). With Student tails it is the scale matrix: the
        covariance is ν/(ν − 2) times as large.
        """
        return surfaces.covariance(self._posterior, cluster, times, correlation=correlation)

    def covariate_means(self, *, interval: float = 0.9) -> pd.DataFrame:
        """Each cluster's `mean` of each modelled covariate, with an interval."""
        return surfaces.covariate_means(
            self.design, self._posterior.mean_draws("covariate_means"), interval
        )

    def membership_by(
        self, covariate: str | pd.Series, *, bins: int | None = None, interval: float = 0.9
    ) -> pd.DataFrame:
        """Each cluster's `share` of the subjects at each `value` of a covariate, such as the year.

        `covariate` is a column of the data, or a Series indexed by subject. Numbers are grouped in
        `bins` of equal count, each shown at its median. `lower` and `upper` carry the uncertainty
        of these subjects' labels, not that of sampling other subjects.
        """
        values = shares.subject_values(self._posterior, covariate)
        membership = self._posterior.clustering().membership[:, :-1]
        return shares.shares_by(values, membership, self._posterior.cluster_draws(), bins, interval)

    def predict(self, curves: Curves, *, draws: int | None = None, seed: int = 0) -> Prediction:
        """Cluster probabilities and forecasts for new subjects, without refitting.

        Their curves may be incomplete. `draws` is how many of the fit's draws to use: by default
        1,000, and down to 100 for very many new curves. More lessen the Monte Carlo error.
        """
        return Prediction(self._posterior, curves, draws, seed)

    def loo(self, *, draws: int | None = None) -> "Score":
        """How well each subject is predicted from the others, by Pareto-smoothed sampling.

        A `ModelWarning` says when that is unreliable. `draws` is how many of the fit's draws to
        use; by default those of the `log_likelihood` group in `to_arviz`.
        """
        from bayes_fclust.posterior.prediction.score import leave_one_out

        return leave_one_out(
            self._posterior, draws, lambda: self._predictive_groups, self._diagnostics.converged
        )

    def relabelled_draws(self) -> Any:
        """The draws as an xarray Dataset, in which cluster k is the partition's k.

        They are on the model's scale. Known labels are the coordinate `label`. In a draw that lacks
        a cluster, its weight is 0 and its other quantities are NaN. The GDP models have none.
        """
        return relabel.relabelled_draws(self._posterior)

    def to_arviz(self) -> Any:
        """The fit as the installed ArviZ expects it, with named dimensions.

        `posterior` holds what is free of labels; labels, atoms and matrices are in `latent`.
        """
        from bayes_fclust.posterior.interchange import to_arviz

        return to_arviz(self._groups_for_arviz())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole fit, data included, to a netCDF file that `load` and ArviZ open."""
        from bayes_fclust.storage.files import write

        method = self.settings.get("method", "mcmc")
        given = self.curves, self.design, self.run, self.spec, self.settings
        parts = Parts(self.model, method, *given, self.notes, self.versions)
        write(parts, self._groups_for_arviz(), path, overwrite)

    @printable
    def __repr__(self) -> str:
        return display.as_text(self._review, self.run, self._diagnostics, self.notes)

    def _repr_html_(self) -> str:
        return display.as_html(self._review, self.run, self._diagnostics, self.notes)

    def _groups_for_arviz(self) -> dict[str, Any]:
        from bayes_fclust.posterior.interchange import groups

        return groups(
            self._posterior, self._predictive_groups, self.versions.get("bayes-fclust", "")
        )

    def _matrix_places(self, level: Level, items: Any) -> np.ndarray:
        """The places of the items of a co-clustering matrix."""
        if items is not None:
            return self._posterior.places(level, items)
        count = len(self._posterior.index(level))
        if count > MATRIX_LIMIT:
            raise InputError(
                f"The co-clustering matrix of {count:,} {level}s would take "
                f"{8e-9 * count**2:.1f} GB. Choose some with items=[...], or use "
                "cluster_coclustering() or membership()."
            )
        return np.arange(count)

    @cached_property
    def _posterior(self) -> Posterior:
        return make_posterior(self.curves, self.design, self.settings, self.run.draws)

    @cached_property
    def _predictive_groups(self) -> dict[str, Any]:
        from bayes_fclust.posterior.prediction.groups import predictive_groups

        return predictive_groups(self._posterior)

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return self._posterior.diagnose(self.run.tolerance, interrupted=self.run.interrupted)

    @cached_property
    def _review(self) -> Review:
        return Review(self._posterior, self._diagnostics.converged)


def review_of(fit: Fit) -> Review:
    """The package's own way to a fit's checks and its verdict on the groups."""
    return fit._review  # noqa: SLF001


def posterior_of(fit: Fit) -> Posterior:
    """The package's own way to a fit's posterior, which is no part of the public `Fit`."""
    return fit._posterior  # noqa: SLF001
