"""The James–Sugar mixture, as users hold it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from bayes_fclust.bases import NaturalSpline, Polynomial
from bayes_fclust.classical.em import pilot
from bayes_fclust.classical.em.problem import Problem
from bayes_fclust.data import ids
from bayes_fclust.data.curves import Curves
from bayes_fclust.data.table import cell_text
from bayes_fclust.data.wording import counted, quote, quoted
from bayes_fclust.errors import InputError
from bayes_fclust.estimators.base import Estimator, Prepared
from bayes_fclust.estimators.maximum_likelihood import MaximumLikelihood
from bayes_fclust.models.design import Design
from bayes_fclust.models.james_sugar.forms import BY_CLUSTER, Covariance, Layout, check_form
from bayes_fclust.models.james_sugar.model import Setup, james_sugar_model
from bayes_fclust.models.james_sugar.settings import (
    CONCENTRATION,
    TAIL_DF,
    Priors,
    Structure,
    covariance_priors,
)
from bayes_fclust.models.priors import (
    Fixed,
    Gamma,
    InverseGamma,
    InverseWishart,
    as_prior,
    prior_to_plain,
)
from bayes_fclust.samplers.james_sugar.sampler import JamesSugarSampler
from bayes_fclust.samplers.james_sugar.study import Guide, prepare_study
from bayes_fclust.samplers.schedule import whole_number

MAX_CLUSTERS = 1000
MAX_TABLE_BYTES = 2**28
_USUAL_COLUMNS = 6
_RIDGE = 1e-3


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
        plain = self._em_model(curves)
        design, label_names = plain.design, plain.label_names
        clusters, notes = (self.clusters, ()) if self.clusters else self._chosen_clusters(curves)
        structure = Structure(clusters, self.rank, self.covariance)
        _check_size(structure, curves.n_subjects, design.size)
        problem = Problem.of(curves, plain, 1)
        guide, parts = _guide(problem), problem.parts
        given = self._given_or_default(guide, problem.confounded)
        priors = _priors(given, self.covariance, parts, len(design.channels))
        observations = design.observations(curves)
        setup = Setup(structure, priors, parts, design.column_channel, observations, problem.known)
        settings = {name: getattr(self, name) for name in ("standardize", "tails", "labels")}
        settings |= structure._asdict() | {"tail_df": None} | _plain(given, priors)
        names = {"covariates": list(self.covariates), "label_names": list(label_names)}
        return Prepared(
            design=design,
            sampler=JamesSugarSampler(structure),
            data=prepare_study(setup, problem.statistics, guide),
            settings={"model": self.name} | settings | names,
            model=partial(james_sugar_model, setup),
            notes=notes,
        )

    def _given_or_default(self, guide: Guide, confounded: NDArray[np.bool_]) -> dict[str, Any]:
        size, firmness = len(guide.mean), np.where(confounded, 50.0, 2.0)
        priors: dict[str, Any] = {
            "concentration": Fixed(CONCENTRATION),
            "mean_cov": Fixed(10 * (guide.cov + np.outer(guide.mean, guide.mean))),
            "spread_cov": Fixed(guide.cov / 2),
            "effect_cov": InverseWishart(size + 2.0, guide.cov),
            "noise_var": InverseGamma(firmness, (firmness - 1) * guide.noise_var),
        }
        if self.tails == "student":
            priors["tail_df"] = TAIL_DF
        for name in priors:
            if getattr(self, name) is not None:
                priors[name] = as_prior(name, getattr(self, name), _FAMILIES[name], size=size)
        return priors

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
    "tail_df": Gamma,
}


def _guide(problem: Problem) -> Guide:
    """The one-cluster fit, with a ridge that keeps every direction open."""
    mean, cov, noise_var = problem.pilot
    statistics, channel = problem.statistics, problem.column_channel
    # Where the data cannot tell noise from variation, a prior that insisted on some noise would
    # forbid any cluster tighter than it. So Γ takes nearly all.
    absorbed = 0.99 * noise_var * problem.confounded
    cov, noise_var = cov + np.diag(absorbed[channel]), noise_var - absorbed
    # A variance far below what one curve resolves is often estimated as 0, and a prior centred
    # there makes the subjects' bands too narrow.
    rough = pilot.pooled(statistics, channel).cov
    gram = np.tensordot(np.bincount(statistics.pattern), statistics.gram, 1) / problem.curves
    resolution = np.linalg.inv(gram / noise_var[channel] + np.linalg.inv(rough))
    cov = cov + _RIDGE * rough + resolution * min(1.0, 10 / np.sqrt(problem.curves))
    return Guide(mean, (cov + cov.T) / 2, noise_var)


def _priors(given: dict[str, Any], form: str, parts: Layout, channels: int) -> Priors:
    if isinstance(given["effect_cov"], Fixed) and form not in ("common", "proportional"):
        raise InputError(
            f'effect_cov: a plain matrix leaves covariance="{form}" nothing to learn. Give an '
            'InverseWishart prior, or use covariance="common".'
        )
    noise = given["noise_var"]
    free_cov, effect_scale, multiplier = covariance_priors(form, parts, given["effect_cov"])
    return Priors(
        **{name: given[name].value for name in _PLAIN},
        free_cov=free_cov,
        effect_scale=effect_scale,
        multiplier=multiplier,
        noise_var=type(noise)(*noise[:-1], np.full(channels, noise[-1])),
        tail_df=given.get("tail_df"),
    )


def _plain(given: dict[str, Any], priors: Priors) -> dict[str, Any]:
    """The priors as a fit records them. A fixed quantity has the axes that its draws would."""
    plain = {name: prior_to_plain(prior) for name, prior in given.items()}
    if isinstance(given["effect_cov"], Fixed):
        plain["effect_cov"] = [plain["effect_cov"]]
    return plain | {"noise_var": prior_to_plain(priors.noise_var)}


def _check_size(structure: Structure, subjects: int, size: int) -> None:
    clusters = structure.clusters
    if clusters > subjects:
        raise InputError(
            f"clusters: {counted(subjects, 'subject')} cannot fill {clusters} clusters. Ask for "
            "fewer."
        )
    own = clusters if structure.covariance in BY_CLUSTER else 1
    joint = (1 + (structure.rank or clusters)) * size
    if 8 * max(subjects * size * max(own * size, clusters), joint**2) > MAX_TABLE_BYTES:
        raise InputError(
            f"{subjects:,} subjects with {counted(clusters, 'cluster')} and {size} basis columns "
            f"need more than {MAX_TABLE_BYTES >> 20} MiB for each table of statistics. Use a "
            "smaller basis, fewer clusters or a covariance that the clusters share."
        )


def _column_names(given: Any) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f'covariates: give column names, such as ["age"], not {given!r}.')
    if len(set(names)) < len(names):
        raise InputError(f"covariates: {quoted(names)} names a column twice. Name each once.")
    return tuple(names)
