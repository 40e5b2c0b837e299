"""The methods that a fit of the James–Sugar model adds to those of every fit."""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from bayes_fclust.errors import InputError
from bayes_fclust.posterior.james_sugar import discriminants, membership, surfaces
from bayes_fclust.posterior.sample import Sample

if TYPE_CHECKING:
    from bayes_fclust.posterior.fit import Fit


class JamesSugarMethods:
    """A part of `Fit`."""

    def discriminants(
        self, *, rank: int | None = None, times: ArrayLike | None = None, interval: float = 0.9
    ) -> discriminants.Discriminants:
        """James–Sugar only: each subject as a point in the plane of the cluster means.

        `rank` keeps the leading dimensions. `times` is the grid of a fully observed curve, which
        sets the unit; by default 101 times over the study's range. Clusters that have a covariance
        each are seen through their average one, and a censored value stands at its limit.
        """
        sample, cluster = self._james_sugar("discriminants"), self._fit.partition()["cluster"]
        return discriminants.discriminants(sample, cluster, rank, times, interval)

    def discriminant_functions(
        self, *, times: ArrayLike | None = None, interval: float = 0.9
    ) -> pd.DataFrame:
        """James–Sugar only: the times and covariates that tell the clusters apart.

        The columns are `dimension`, `marker`, `time`, `weight`, `lower` and `upper`. A fully
        observed curve's discriminant is the weighted sum of its distances from the overall mean.
        """
        sample = self._james_sugar("discriminant_functions")
        return discriminants.discriminant_functions(sample, times, interval)

    def covariance(
        self,
        *,
        cluster: int | None = None,
        times: ArrayLike | None = None,
        correlation: bool = False,
    ) -> pd.DataFrame:
        """James–Sugar only: the covariance of a true curve between two times, within clusters.

        It is averaged over the clusters unless one is named. With several markers or covariates
        the rows and columns are (marker, time). With Student tails it is the scale matrix: the
        covariance is ν/(ν − 2) times as large.
        """
        sample = self._james_sugar("covariance")
        return surfaces.covariance(sample, cluster, times, correlation=correlation)

    def covariate_means(self, *, interval: float = 0.9) -> pd.DataFrame:
        """James–Sugar only: each cluster's `mean` of each modelled covariate, with an interval."""
        sample = self._james_sugar("covariate_means")
        return surfaces.covariate_means(sample.design, self._mean_draws(), interval)

    def membership_by(
        self, covariate: str | pd.Series, *, bins: int | None = None, interval: float = 0.9
    ) -> pd.DataFrame:
        """Each cluster's `share` of the subjects at each `value` of a covariate, such as the year.

        `covariate` is a column of the data, or a Series indexed by subject. Numbers are grouped in
        `bins` of equal count, each shown at its median. `lower` and `upper` carry the uncertainty
        of these subjects' labels, not that of sampling other subjects.
        """
        values = membership.subject_values(self._fit._sample, covariate)
        shares = self._fit._clustering("subject", "binder").membership[:, :-1]
        return membership.shares_by(values, shares, self._fit._cluster_draws(), bins, interval)

    @property
    def _fit(self) -> "Fit":
        return cast("Fit", self)

    def _james_sugar(self, method: str) -> Sample:
        """The relabelled draws."""
        if self._fit.model != "james-sugar":
            raise InputError(
                f"{method}() belongs to the James–Sugar model, and this fit is {self._fit.model}. "
                "Fit bf.JamesSugar to one curve a subject."
            )
        return replace(self._fit._sample, draws=self._fit._relabelled)

    def _mean_draws(self) -> Float[np.ndarray, "draw cluster basis"]:
        return self._james_sugar("covariate_means").component_means
