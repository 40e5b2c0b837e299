"""The result of fitting any of the models: a thin front to the modules beside it."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_fclust.data.curves import Curves
from bayes_fclust.errors import InputError
from bayes_fclust.models.design import Design
from bayes_fclust.posterior import display, profiles, relabel
from bayes_fclust.posterior.association.groups import Groups, merge_small
from bayes_fclust.posterior.association.table import association_table
from bayes_fclust.posterior.association.tree import ClassificationTree, classification_tree
from bayes_fclust.posterior.bands import check_probability
from bayes_fclust.posterior.covariates import covariate_table
from bayes_fclust.posterior.diagnostics import Diagnostics, diagnose
from bayes_fclust.posterior.james_sugar.methods import JamesSugarMethods
from bayes_fclust.posterior.labels import MATRIX_LIMIT, Labels, cluster_counts
from bayes_fclust.posterior.matching import Clustering, between_clusters, cluster_sample
from bayes_fclust.posterior.outliers import outliers
from bayes_fclust.posterior.pairs import coclustering
from bayes_fclust.posterior.partitions.ball import CredibleBall, credible_ball
from bayes_fclust.posterior.partitions.losses import Loss, check_loss
from bayes_fclust.posterior.partitions.search import check_max_clusters
from bayes_fclust.posterior.prediction.result import Prediction
from bayes_fclust.posterior.reconstruction import reconstruct
from bayes_fclust.posterior.sample import Level, Sample, check_level
from bayes_fclust.posterior.versions import current_versions
from bayes_fclust.samplers.sampler import Run

if TYPE_CHECKING:
    from bayes_fclust.posterior.prediction.score import Score

# Fits by other methods are subclasses from later folders, which register as they are imported.
_METHOD_MODULES = {"em": "bayes_fclust.classical.em.fitting"}
_METHOD_CLASSES: dict[str, type["Fit"]] = {}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(JamesSugarMethods):
    """A model's posterior for one study. Made by a model's `fit`, by `cluster` or by `load`.

    In the methods, `level` is "subject" or "curve". Clusters are those of `partition` under the
    same `loss`, numbered from 1 (the largest). `interval` is the probability of an equal-tailed
    credible interval. Curves, times and noise levels are in the data's own units.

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

    def __init_subclass__(cls, method: str | None = None) -> None:
        if method is not None:
            _METHOD_CLASSES[method] = cls

    @property
    def model(self) -> str:
        """The model's name: "mean-based", "distribution-based" or "james-sugar"."""
        return self.settings["model"]

    def diagnostics(self) -> Diagnostics:
        """`converged`, `coclustering_error`, and R-hat and ESS of each monitored quantity."""
        return self._diagnostics

    def coclustering(self, level: Level = "subject", *, items: Any = None) -> pd.DataFrame:
        """The probability that two items share a cluster, for all items or the ids in `items`.

        Past 5,000 items, `items` must be given.
        """
        places = self._matrix_places(level, items)
        index = self._sample.index(level)[places]
        return pd.DataFrame(coclustering(self._sample.labels(level)[:, places]), index, index)

    def cluster_coclustering(
        self, level: Level = "subject", *, loss: Loss = "binder"
    ) -> pd.DataFrame:
        """The mean co-clustering probability within and between clusters; NaN for a singleton."""
        clustering = self._clustering(level, loss)
        index = pd.RangeIndex(1, clustering.count + 1, name="cluster")
        means = between_clusters(self._sample.labels(level), clustering.labels)
        return pd.DataFrame(means, index, index)

    def partition(
        self, level: Level = "subject", *, loss: Loss = "binder", max_clusters: int | None = None
    ) -> pd.DataFrame:
        """Each item's `cluster` in the partition of least expected loss, and its `probability`.

        `loss="vi"` makes fewer singletons. With known labels, `label` names the cluster.
        """
        clustering = self._clustering(level, loss, max_clusters)
        columns = {"cluster": clustering.labels + 1, "probability": clustering.probability}
        if clustering.names:
            columns["label"] = np.array(clustering.names, object)[clustering.labels]
        return pd.DataFrame(columns, self._sample.index(level))

    def membership(self, level: Level = "subject", *, loss: Loss = "binder") -> pd.DataFrame:
        """Each item's probability of each cluster. Rows sum to 1.

        A last column, "other", appears if some draws have clusters that the partition lacks.
        """
        clustering = self._clustering(level, loss)
        columns = pd.Index([*range(1, clustering.count + 1), "other"], name="cluster")
        table = pd.DataFrame(clustering.membership, self._sample.index(level), columns, copy=True)
        return table if table["other"].any() else table.drop(columns="other")

    def credible_ball(
        self, level: Level = "subject", *, probability: float = 0.95, loss: Loss = "vi"
    ) -> CredibleBall:
        """How far the plausible partitions lie from the point partition, with the extreme ones."""
        check_probability("probability", probability)
        center, sample = self._clustering(level, loss).labels, self._sample
        return credible_ball(sample.labels(level), center, sample.index(level), probability, loss)

    def occupied_clusters(self, level: Level = "subject") -> pd.Series:
        """The posterior probability of each number of occupied clusters."""
        counts = pd.Series(cluster_counts(self._sample.labels(level)), name="clusters")
        return counts.value_counts(normalize=True).sort_index().rename("probability")

    def clusters(
        self, level: Level = "subject", *, interval: float = 0.9, loss: Loss = "binder"
    ) -> pd.DataFrame:
        """Each cluster's `size`, its members' mean `probability`, and its `noise_sd`.

        With `log`, the noise is that of the natural logarithm: about a coefficient of variation.
        """
        return profiles.cluster_table(self._sample, level, self._clustering(level, loss), interval)

    def cluster_means(
        self,
        level: Level = "subject",
        *,
        times: ArrayLike | None = None,
        interval: float = 0.9,
        loss: Loss = "binder",
    ) -> pd.DataFrame:
        """Each cluster's mean curve: `cluster`, `marker`, `time`, `mean`, `lower` and `upper`.

        `times` defaults to a grid over the study's range. With `log`, it is the geometric mean.
        """
        clustering = self._clustering(level, loss)
        return profiles.cluster_means(self._sample, level, clustering, times, interval)

    def curve_types(self, *, interval: float = 0.9, loss: Loss = "binder") -> pd.DataFrame:
        """For each subject `cluster`, each `type` of curve in it, with its `share` and `noise_sd`.

        Types are the clusters of `partition("curve")`; `cluster_means("curve")` has their curves.
        """
        subjects, curves = self._clustering("subject", loss), self._clustering("curve", loss)
        types = self.clusters("curve", interval=interval, loss=loss)
        return profiles.curve_types(self._sample, subjects, curves, types, interval)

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
        `noise=True` the band is that of a new measurement on the curve.
        """
        return reconstruct(self._sample, subjects, times, interval, noise)

    def knot_inclusion(self, level: Level = "subject", *, loss: Loss = "binder") -> pd.DataFrame:
        """The probability that a curve uses each knot, by cluster and `overall`.

        For bases other than `TruncatedPower` the rows are the basis's columns.
        """
        return profiles.knot_inclusion(self._sample, level, self._clustering(level, loss))

    def outliers(self, level: Level = "subject") -> pd.DataFrame:
        """Every subject or curve, the most unusual first.

        `rare` is the probability that a subject stands nearly alone, or that a curve is of a rare
        type within its subject's cluster. `misfit` is the probability of lying far out in the
        cluster, and `probability` that of either. `distance` is the size of the standardised
        residuals, about 1 for a typical curve.
        """
        table = outliers(self._sample, level)
        table["cluster"] = self._clustering(level, "binder").labels + 1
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

        `covariates` names columns of the data, or is a Series or DataFrame indexed by id. `lower`
        and `upper` carry the uncertainty of both the labels and the sample. `above_rest` is the
        probability that the cluster's mean exceeds that of everyone else, and `count` its expected
        number of members with a value. Clusters below `min_size` (5, or a tenth of a small study)
        are merged as "other".
        """
        table = covariate_table(self._sample, level, covariates)
        return association_table(table, self._groups(level, loss, min_size), interval)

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
        table = covariate_table(self._sample, level, covariates)
        return classification_tree(table, self._groups(level, loss, min_size), level, complexity)

    def predict(self, curves: Curves, *, draws: int | None = None, seed: int = 0) -> Prediction:
        """Cluster probabilities and forecasts for new subjects, without refitting.

        Their curves may be incomplete. `draws` is how many of the fit's draws to use: by default
        1,000, and down to 100 for very many new curves. More lessen the Monte Carlo error.
        """
        return Prediction(self._sample, self._clustering("subject", "binder"), curves, draws, seed)

    def loo(self, *, draws: int | None = None) -> "Score":
        """How well each subject is predicted from the others, by Pareto-smoothed sampling.

        A `ModelWarning` says when that is unreliable. `draws` is how many of the fit's draws to
        use; by default those of the `log_likelihood` group in `to_arviz`.
        """
        from bayes_fclust.posterior.prediction.score import leave_one_out

        return leave_one_out(self, draws)

    def relabelled_draws(self) -> Any:
        """James–Sugar's draws as an xarray Dataset, in which cluster k is the partition's k.

        They are on the model's scale. Known labels are the coordinate `label`.
        """
        draws, clustering = self._relabelled, self._clustering("subject", "binder")
        return relabel.relabelled_dataset(self._sample, clustering, draws)

    def to_arviz(self) -> Any:
        """The fit as the installed ArviZ expects it, with named dimensions.

        `posterior` holds what is free of labels; labels, atoms and matrices are in `latent`.
        """
        from bayes_fclust.posterior.interchange import to_arviz

        return to_arviz(self)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole fit, data included, to a netCDF file that `load` and ArviZ open."""
        from bayes_fclust.posterior.storage.files import write

        write(self, path, overwrite)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def _method_rows(self) -> list[tuple[str, str]]:
        """How the fit was made, for its display."""
        return display.sampling_rows(self)

    def _clustering(self, level: Level, loss: Loss, max_clusters: int | None = None) -> Clustering:
        check_level(level)
        check_loss(loss)
        check_max_clusters(max_clusters)
        if level == "subject":
            max_clusters = max_clusters or self.settings.get("max_clusters")
        elif not self._sample.nested:
            return self._clustering("subject", loss, max_clusters).of_curves(self._sample)
        key = (level, loss, max_clusters)
        if key not in self._clusterings:
            self._clusterings[key] = cluster_sample(self._sample, *key)
        return self._clusterings[key]

    def _matrix_places(self, level: Level, items: Any) -> np.ndarray:
        """The places of the items of a co-clustering matrix."""
        if items is not None:
            return self._sample.places(level, items)
        count = len(self._sample.index(level))
        if count > MATRIX_LIMIT:
            raise InputError(
                f"The co-clustering matrix of {count:,} {level}s would take "
                f"{8e-9 * count**2:.1f} GB. Choose some with items=[...], or use "
                "cluster_coclustering() or membership()."
            )
        return np.arange(count)

    def _cluster_draws(self, level: Level = "subject", loss: Loss = "binder") -> Labels:
        """Draws of each item's place in the point partition; one past the last for no place."""
        return self._clustering(level, loss).places(self._sample, level)

    def _groups(self, level: Level, loss: Loss, min_size: int | None) -> Groups:
        subjects = np.arange(self.curves.n_subjects)
        owner = subjects if level == "subject" else self.curves.curve_subject
        draws = self._cluster_draws(level, loss)
        return merge_small(self._clustering(level, loss), draws, owner, min_size)

    @cached_property
    def _clusterings(self) -> dict[tuple[Level, Loss, int | None], Clustering]:
        return {}

    @cached_property
    def _sample(self) -> Sample:
        return Sample(self.curves, self.design, self.settings, self.run.draws)

    @cached_property
    def _predictive_groups(self) -> dict[str, Any]:
        from bayes_fclust.posterior.prediction.groups import predictive_groups

        return predictive_groups(self._sample)

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return diagnose(self.run.draws, self.run.tolerance, interrupted=self.run.interrupted)

    @cached_property
    def _relabelled(self) -> dict[str, np.ndarray]:
        return relabel.relabel(self._sample, self._clustering("subject", "binder"))


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` or the command line wrote. No code in the file is ever run."""
    from bayes_fclust.posterior.storage.files import read

    arguments = read(path)
    method = arguments["settings"].get("method")
    if method in _METHOD_MODULES:
        import_module(_METHOD_MODULES[method])
    return _METHOD_CLASSES.get(method, Fit)(**arguments)
