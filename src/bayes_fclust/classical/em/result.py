"""A maximum-likelihood estimate, held as a single draw so that it answers as every fit does."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from bayes_fclust.data.wording import counted
from bayes_fclust.models.james_sugar.likelihood import matrix_root
from bayes_fclust.posterior.bands import band_frame, check_probability
from bayes_fclust.posterior.diagnostics import Diagnostics
from bayes_fclust.posterior.fit import Fit
from bayes_fclust.posterior.labels import Labels, by_size
from bayes_fclust.posterior.matching import Clustering
from bayes_fclust.posterior.partitions.ball import CredibleBall, credible_ball
from bayes_fclust.posterior.partitions.losses import Loss, check_loss
from bayes_fclust.posterior.partitions.search import check_max_clusters
from bayes_fclust.posterior.sample import Level, check_level

_LABEL_DRAWS, _MEAN_DRAWS = 500, 4000


@dataclass(frozen=True, eq=False, repr=False)
class EMDiagnostics(Diagnostics):
    """Whether EM reached a sound maximum. `table` has a row a start, the best first.

    There are no chains, so `coclustering_error`, `max_rhat` and `min_ess` are NaN.
    """

    failures: tuple[str, ...] = ()
    reached: int = 0  # starts that ended at the best maximum

    @property
    def max_rhat(self) -> float:
        return np.nan

    @property
    def min_ess(self) -> float:
        return np.nan

    @property
    def problems(self) -> tuple[str, ...]:
        return self.failures

    @property
    def _figures(self) -> str:
        return (
            f"at least {self.reached} of {counted(len(self.table), 'start')} reached this maximum"
        )

    def _rule(self) -> str:
        return "Every start takes some steps; the best go on until they gain nothing more."


class EMFit(Fit, method="em"):
    """The James–Sugar model at its maximum likelihood. Made by `JamesSugar.fit_em`.

    It has the methods of `Fit`. Each subject goes to its most probable cluster, whatever the loss.
    Probabilities, reconstructions and predictions take the estimates as the truth. Bands of the
    cluster means are confidence bands, from the observed information.
    """

    @property
    def log_likelihood(self) -> float:
        """The maximised log-likelihood, in the data's own units and with all constants."""
        return self.settings["criteria"]["log_likelihood"]

    @property
    def aic(self) -> float:
        """−2 log-likelihood + 2 × parameters. Lower is better."""
        return self.settings["criteria"]["aic"]

    @property
    def bic(self) -> float:
        """−2 log-likelihood + log(subjects) × parameters. Lower is better."""
        return self.settings["criteria"]["bic"]

    @property
    def icl(self) -> float:
        """BIC + 2 × entropy, which favours clusters that are well apart. Lower is better."""
        return self.settings["criteria"]["icl"]

    @property
    def entropy(self) -> float:
        """−Σ p log p over subjects and clusters: 0 when every subject's cluster is sure."""
        return self.settings["criteria"]["entropy"]

    @property
    def history(self) -> Float[np.ndarray, " step"]:
        """The log-likelihood after each step of the best start."""
        return np.array(self.settings["history"])

    def criteria(self) -> pd.Series:
        """The log-likelihood, the number of parameters, AIC, BIC, ICL and the entropy.

        After a classification fit, AIC, BIC and ICL still use the mixture's likelihood.
        """
        return pd.Series(self.settings["criteria"], dtype=float)

    def coclustering(self, level: Level = "subject", *, items: Any = None) -> pd.DataFrame:
        """The probability that two items share a cluster, for all items or the ids in `items`."""
        places = self._matrix_places(level, items)
        index = self._sample.index(level)[places]
        together = np.minimum(self._membership[places] @ self._membership[places].T, 1.0)
        together[places[:, None] == places] = 1.0
        return pd.DataFrame(together, index, index)

    def cluster_coclustering(
        self, level: Level = "subject", *, loss: Loss = "binder"
    ) -> pd.DataFrame:
        """The mean co-clustering probability within and between clusters; NaN for a singleton."""
        labels = self._clustering(level, loss).labels
        sums, sizes = pd.DataFrame(self._membership).groupby(labels).sum(), np.bincount(labels)
        together = sums @ sums.T - np.diag(np.bincount(labels, (self._membership**2).sum(1)))
        pairs = np.outer(sizes, sizes) - np.diag(sizes)
        index = pd.RangeIndex(1, len(sizes) + 1, name="cluster")
        return pd.DataFrame(together.to_numpy() / np.where(pairs > 0, pairs, np.nan), index, index)

    def credible_ball(
        self, level: Level = "subject", *, probability: float = 0.95, loss: Loss = "vi"
    ) -> CredibleBall:
        """How far the partitions that are plausible under the estimates lie from the likeliest."""
        check_probability("probability", probability)
        center, index = self._clustering(level, loss).labels, self._sample.index(level)
        return credible_ball(self._cluster_draws(), center, index, probability, loss)

    def clusters(
        self, level: Level = "subject", *, interval: float = 0.9, loss: Loss = "binder"
    ) -> pd.DataFrame:
        """Each cluster's `size`, mean `probability`, `noise_sd` and estimated `weight`."""
        table = super().clusters(level, interval=interval, loss=loss)
        table[table.filter(regex="^noise_sd.*_(lower|upper)$").columns] = np.nan
        return table.assign(weight=self._relabelled["weights"][0, 0, : len(table)])

    def cluster_means(
        self,
        level: Level = "subject",
        *,
        times: ArrayLike | None = None,
        interval: float = 0.9,
        loss: Loss = "binder",
    ) -> pd.DataFrame:
        """Each cluster's mean curve, with a pointwise confidence band."""
        table = super().cluster_means(level, times=times, interval=interval, loss=loss)
        draws = self._mean_draws()[:, : self._clustering(level, loss).count]
        with np.errstate(over="ignore"):  # logged values, where a cluster has no data
            bands = band_frame(self.design, draws, times, interval)
        return table.assign(lower=bands["lower"], upper=bands["upper"])

    def _method_rows(self) -> list[tuple[str, str]]:
        figures = (
            f"{self.log_likelihood:.2f} ({self.settings['likelihood']}), AIC {self.aic:.1f}, "
            f"BIC {self.bic:.1f}, ICL {self.icl:.1f}, entropy {self.entropy:.1f}"
        )
        starts = counted(len(self.settings["starts"]), "start")
        search = f"{starts}, seed {self.run.seed}, {self.run.seconds:.1f} s"
        return [("Log-likelihood", figures), ("EM", search)]

    def _clustering(self, level: Level, loss: Loss, max_clusters: int | None = None) -> Clustering:
        check_level(level)
        check_loss(loss)
        check_max_clusters(max_clusters)
        membership, likeliest = self._membership, self._sample.labels("subject")[0]
        largest = np.argsort(-np.bincount(likeliest), kind="stable")[:max_clusters]
        likeliest = np.where(
            np.isin(likeliest, largest), likeliest, largest[membership[:, largest].argmax(1)]
        )
        labels, match = by_size(likeliest), np.full(membership.shape[1], -1)
        match[likeliest] = labels
        kept = np.argsort(match)[np.sum(match < 0) :]
        shares = np.column_stack([membership[:, kept], membership[:, match < 0].sum(1)])
        known = dict(enumerate(self.settings["label_names"]))
        names = tuple(known.get(int(cluster)) for cluster in kept) if known else ()
        return Clustering(labels, match[None], shares, names)

    def _mean_draws(self) -> Float[np.ndarray, "draw cluster basis"]:
        """The estimates' sampling law, in opposite pairs so that it averages to the estimates."""
        means = self._relabelled["cluster_coefficients"][0, 0]
        root = matrix_root(self._relabelled["cluster_coefficient_cov"][0, 0])
        normal = np.random.default_rng(0).standard_normal((_MEAN_DRAWS // 2, means.shape[1]))
        errors = (root @ normal.T).transpose(2, 0, 1)
        return means + np.concatenate([errors, -errors])

    def _cluster_draws(self, level: Level = "subject", loss: Loss = "binder") -> Labels:
        below = np.cumsum(self._clustering(level, loss).membership, axis=1)[:, :-1]
        rng = np.random.default_rng(0)
        draws = [
            (below < rng.random((len(below), 1))).sum(1, np.int16) for _ in range(_LABEL_DRAWS)
        ]
        return np.array(draws)

    @property
    def _membership(self) -> Float[np.ndarray, "subject cluster"]:
        return self.run.draws["membership"][0, 0]

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        table = pd.DataFrame(self.settings["starts"]).rename_axis("start")
        return EMDiagnostics(
            table=table.sort_values("log_likelihood", ascending=False, kind="stable"),
            coclustering_error=np.nan,
            tolerance=np.nan,
            chains=0,
            draws=0,
            failures=tuple(self.settings["failures"]),
            reached=self.settings["reached"],
        )
