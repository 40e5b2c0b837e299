"""The James–Sugar mixture, as users hold it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from bayes_fclust.bases import NaturalSpline, Polynomial
from bayes_fclust.data import ids
from bayes_fclust.data.curves import Curves
from bayes_fclust.data.table import cell_text
from bayes_fclust.data.wording import counted, quote, quoted
from bayes_fclust.errors import InputError
from bayes_fclust.estimators.base import Estimator, Prepared
from bayes_fclust.estimators.maximum_likelihood import MaximumLikelihood
from bayes_fclust.models.design import Design
from bayes_fclust.models.james_sugar.forms import Covariance, check_form
from bayes_fclust.models.priors import Fixed, Gamma, InverseGamma, InverseWishart, as_prior
from bayes_fclust.samplers.schedule import whole_number

MAX_CLUSTERS = 1000
_USUAL_COLUMNS = 6


@dataclass(frozen=True, kw_only=True, eq=False)
class JamesSugar(Estimator, MaximumLikelihood):
    """Cluster subjects with one curve each, however sparse (James and Sugar 2003).

    A prior is a NumPyro distribution of the stated family, or a plain value, which holds the
    quantity fixed. Priors are on the model's scale, and None stands for the default. T is the
    covariance of the coefficients in a one-cluster fit.

    Args:
        basis: One of `bf.bases`; by default natural cubic splines with up to 6 columns.
        standardize: Whether to centre and scale the values, map the times to [0, 1] and
            orthonormalise the basis.
        tails: "gaussian" or "student".
        tail_df: Student's degrees of freedom; Gamma(2, 0.1).
        clusters: The number of clusters. By default that of the known labels, or else the one
            with the lowest BIC.
        rank: The dimension of the plane in which the cluster means lie; by default no constraint.
        covariance: How curves vary about their cluster's mean: "common", "cluster",
            "proportional", "spherical", "cluster-spherical" or "trend".
        covariates: Columns with one number a subject, which are clustered along with the curve.
        labels: A column of known clusters; an empty cell is unknown.
        concentration: That of the weights' symmetric Dirichlet prior, a plain number; 4.
        mean_cov: The prior covariance of the overall mean's coefficients, a plain matrix; vague.
        spread_cov: That of a cluster's departure from the overall mean, a plain matrix; T / 2.
        effect_cov: The covariance of a curve's coefficients about its cluster's; InverseWishart
            with mean T.
        noise_var: The error variance of each marker and covariate; a vague InverseGamma.
    """

    name: ClassVar[str] = "james-sugar"

    clusters: int | None = None
    rank: int | None = None
    covariance: Covariance = "common"
    covariates: Sequence[str] = ()
    labels: str | None = None
    concentration: Any = None
    mean_cov: Any = None
    spread_cov: Any = None
    effect_cov: Any = None
    noise_var: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("clusters", "rank"):
            if getattr(self, name) is not None:
                count = whole_number(name, getattr(self, name), 1, MAX_CLUSTERS)
                object.__setattr__(self, name, count)
        check_form(self.covariance)
        object.__setattr__(self, "covariates", _column_names(self.covariates))
        if self.labels is not None and not isinstance(self.labels, str):
            raise InputError(f"labels: give the name of a column, not {self.labels!r}.")
        if self.labels in self.covariates:
            raise InputError(f"{quote(self.labels)} is in both labels and covariates. Keep one.")
        for name, family in _FAMILIES.items():
            if getattr(self, name) is not None:
                prior = as_prior(name, getattr(self, name), family)
                if name in _PLAIN and not isinstance(prior, Fixed):
                    raise InputError(f"{name} is not learned, so give a plain value, not a prior.")

    def _prepare(self, curves: Curves) -> Prepared:
        raise NotImplementedError

    def _design(self, curves: Curves) -> Design:
        if curves.replicated:
            raise InputError(
                f"JamesSugar takes one curve a subject, and the data has {curves.n_curves} curves "
                f"of {counted(curves.n_subjects, 'subject')}. Use MeanBased or DistributionBased, "
                "which nest curves in subjects, or cluster the curves themselves by reading them "
                f"with subject={quote(curves.names.curve)}."
            )
        markers = range(len(curves.names.values))
        times = min(len(np.unique(curves.time[curves.marker == marker])) for marker in markers)
        usual = NaturalSpline(min(_USUAL_COLUMNS, times)) if times > 1 else Polynomial(0)
        return Design.of(
            curves,
            self.basis or usual,
            standardize=self.standardize,
            form="orthonormal" if self.standardize else "plain",
            covariates=self.covariates,
        )

    def _known_labels(self, curves: Curves) -> tuple[NDArray[np.int64], tuple[str, ...]]:
        """Each subject's place among the labels' names, or -1 where it is unknown."""
        known = np.full(curves.n_subjects, -1)
        if self.labels is None:
            return known, ()
        column = curves.subject_covariate(self.labels)
        given = column.notna().to_numpy()
        if not given.any():
            raise InputError(f"labels: column {quote(self.labels)} is empty. Leave labels out.")
        known[given], names = ids.encode([cell_text(cell) for cell in column[given]])
        if len(names) > (self.clusters or MAX_CLUSTERS):
            raise InputError(
                f"labels: column {quote(self.labels)} names {len(names)} clusters "
                f"({quoted(names)}), more than {self.clusters or MAX_CLUSTERS}. Raise clusters, "
                "or name a column with fewer labels."
            )
        return known, tuple(names)


_PLAIN = ("concentration", "mean_cov", "spread_cov")
_FAMILIES: dict[str, Any] = {
    "concentration": Gamma,
    "mean_cov": InverseWishart,
    "spread_cov": InverseWishart,
    "effect_cov": InverseWishart,
    "noise_var": InverseGamma,
}


def _column_names(given: Any) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f'covariates: give column names, such as ["age"], not {given!r}.')
    if len(set(names)) < len(names):
        raise InputError(f"covariates: {quoted(names)} names a column twice. Name each once.")
    return tuple(names)
