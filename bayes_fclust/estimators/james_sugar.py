"""The James–Sugar mixture, as users hold it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from bayes_fclust.classical.em import pilot
from bayes_fclust.classical.em.problem import Problem
from bayes_fclust.classical.em.registration import roughly_aligned
from bayes_fclust.data import ids
from bayes_fclust.data.adjusters import term_names
from bayes_fclust.data.coding import unmarked
from bayes_fclust.data.curves import Curves
from bayes_fclust.data.predictors import predictor_names
from bayes_fclust.data.table import cell_text
from bayes_fclust.data.wording import counted, quote, quoted
from bayes_fclust.errors import InputError
from bayes_fclust.estimators.base import Prepared
from bayes_fclust.estimators.maximum_likelihood import MaximumLikelihood
from bayes_fclust.estimators.transform import check_transform, transformed, with_power
from bayes_fclust.estimators.usual_basis import FEWEST_COLUMNS, natural_splines, usual_columns
from bayes_fclust.models.adjustment import Adjustment, adjustment_notes
from bayes_fclust.models.curve.timing import check_align, with_jitter
from bayes_fclust.models.design import Design
from bayes_fclust.models.james_sugar.forms import BY_CLUSTER, Covariance, Layout, check_form
from bayes_fclust.models.james_sugar.model import Setup, james_sugar_model
from bayes_fclust.models.james_sugar.settings import (
    CONCENTRATION,
    Priors,
    Structure,
    covariance_priors,
)
from bayes_fclust.models.priors import (
    TAIL_DF,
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


@dataclass(frozen=True, kw_only=True, eq=False)
class JamesSugar(MaximumLikelihood):
    """Cluster subjects with one curve each, however sparse (James and Sugar 2003).

    A prior is a NumPyro distribution of the stated family, or a plain value, which holds the
    quantity fixed. Priors are on the model's scale, and None stands for the default. T is the
    covariance of the coefficients in a one-cluster fit.

    Args:
        basis: One of `bf.bases`; by default natural cubic splines with up to 6 columns, or up to
            12 with `align`.
        standardize: Whether to centre and scale the values, map the times to [0, 1] and
            orthonormalise the basis.
        tails: "gaussian" or "student".
        tail_df: Student's degrees of freedom; Gamma(2, 0.1).
        errors: "independent", or "correlated": part of the noise decays with the lag.
        correlated_share: That part's share of the variance, Beta or Uniform; Uniform(0, 1).
        correlation_time: The lag, in your time units, over which it falls by a factor e; LogNormal
            about a twentieth of the study's range.
        noise: How the error variance changes over time: "constant", "varying" or "linear".
        transform: "log", or "box-cox", which learns a power between -1 and 2: the scale on which
            positive values are described. Results stay in the data's own units.
        align: "shift" gives each curve a shift in time, and "stretch" a stretch as well. Each adds
            a last row and column to the covariances below. It needs MCMC.
        clusters: The number of clusters. By default that of the known labels, or else the one
            with the lowest BIC.
        rank: The dimension of the plane in which the cluster means lie; by default no constraint.
        covariance: How curves vary about their cluster's mean: "common", "cluster",
            "proportional", "equal-shape", "spherical", "cluster-spherical" or "trend".
        covariates: Columns with one number a subject, which are clustered along with the curve.
        labels: A column of known clusters; an empty cell is unknown.
        adjust: Columns whose effects all clusters share, so that the clusters are what remains.
            "name:time" makes an effect a curve, and "C(name)" reads numbers as categories.
        predictors: Columns with one value a subject, on which her chances of the clusters depend
            through a multinomial logit. "C(name)" reads numbers as categories, "I(name)" as a
            quantity. The fit's `membership_odds()` has their odds ratios.
        concentration: That of the weights' symmetric Dirichlet prior, a plain number; 4.
        mean_cov: The prior covariance of the overall mean's coefficients, a plain matrix; vague.
        spread_cov: That of a cluster's departure from the overall mean, a plain matrix; T / 2.
        effect_cov: The covariance of a curve's coefficients about its cluster's; InverseWishart
            with mean T, and more in the directions that a curve's values leave open.
        noise_var: The error variance of each marker and covariate; a vague InverseGamma.
    """

    name: ClassVar[str] = "james-sugar"

    transform: str | None = None
    align: str | None = None
    clusters: int | None = None
    rank: int | None = None
    covariance: Covariance = "common"
    covariates: Sequence[str] = ()
    labels: str | None = None
    adjust: Sequence[str] = ()
    predictors: Sequence[str] = ()
    concentration: Any = None
    mean_cov: Any = None
    spread_cov: Any = None
    effect_cov: Any = None
    noise_var: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_transform(self.transform)
        for name in ("clusters", "rank"):
            if getattr(self, name) is not None:
                count = whole_number(name, getattr(self, name), 1, MAX_CLUSTERS)
                object.__setattr__(self, name, count)
        check_form(self.covariance)
        check_align(self.align)
        object.__setattr__(self, "covariates", _column_names(self.covariates))
        object.__setattr__(self, "adjust", term_names(self.adjust))
        object.__setattr__(self, "predictors", predictor_names(self.predictors))
        if self.labels is not None and not isinstance(self.labels, str):
            raise InputError(f"labels: give the name of a column, not {self.labels!r}.")
        if self.labels in self.covariates:
            raise InputError(f"{quote(self.labels)} is in both labels and covariates. Keep one.")
        for name in (unmarked(name, ())[0] for name in self.predictors):
            if name in (self.labels, *self.covariates):
                other = "labels" if name == self.labels else "covariates"
                raise InputError(f"{quote(name)} is in both predictors and {other}. Keep one.")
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
        observations = roughly_aligned(design, curves)
        problem = Problem.of(curves, plain, 1, observations)
        errors = self._error_priors(design, curves)
        fitted = problem.pilot, problem.statistics, problem.column_channel, problem.confounded
        scales = pilot.with_ridge(*fitted)
        guide, parts = Guide(*scales), problem.parts
        unresolved = pilot.unresolved(scales, problem.statistics, problem.column_channel)
        given = self._given_or_default(guide, unresolved, problem.confounded)
        priors = _priors(given, self.covariance, parts, len(design.channels))
        jittered = partial(with_jitter, parts=design.timing_parts, curves=curves.n_curves)
        priors = priors._replace(noise_var=jittered(priors.noise_var))
        guide = guide._replace(noise_var=jittered(Fixed(guide.noise_var))[0])
        adjustment = Adjustment.of(
            design.effects, observations, design.column_channel, problem.adjustment
        )
        study = design.column_channel, observations, problem.known
        predictors = design.predictor_rows(curves, clusters)
        errors = with_power(errors, self.transform)
        powers = design.powers(curves, observations) if self.transform == "box-cox" else None
        setup = Setup(
            structure,
            priors,
            parts,
            *study,
            errors,
            adjustment=adjustment,
            powers=powers,
            predictors=predictors,
            warp=design.warp,
        )
        settings = {name: getattr(self, name) for name in ("standardize", "tails", "labels")}
        settings |= structure._asdict() | {"tail_df": None} | _plain(given, priors)
        names = {"covariates": list(self.covariates), "label_names": list(label_names)}
        names["predictors"] = list(self.predictors)
        settings |= {"transform": self.transform} if self.transform else {}
        settings |= {"align": self.align} if self.align else {}
        return Prepared(
            design=design,
            sampler=JamesSugarSampler(structure),
            data=prepare_study(setup, guide),
            settings={"model": self.name} | settings | errors.settings() | names,
            model=partial(james_sugar_model, setup),
            notes=notes + adjustment_notes(design.adjusters),
        )

    def _given_or_default(
        self, guide: Guide, unresolved: NDArray[np.float64], confounded: NDArray[np.bool_]
    ) -> dict[str, Any]:
        size, firmness = len(guide.mean), np.where(confounded, 50.0, 2.0)
        priors: dict[str, Any] = {
            "concentration": Fixed(CONCENTRATION),
            "mean_cov": Fixed(10 * (guide.cov + np.outer(guide.mean, guide.mean))),
            "spread_cov": Fixed(guide.cov / 2),
            # An inverse-Wishart lies mostly far below its mean. Where curves say little it
            # prevails, and about T alone it makes their bands too narrow.
            "effect_cov": InverseWishart(size + 2.0, guide.cov + 3 * unresolved),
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
        columns = usual_columns(curves, aligned=True) if self.align else FEWEST_COLUMNS
        design = Design.of(
            curves,
            self.basis or natural_splines(curves, columns),
            standardize=self.standardize,
            form="orthonormal" if self.standardize else "plain",
            covariates=self.covariates,
            adjust=self.adjust,
            predictors=self.predictors,
        )
        return transformed(design, curves, self.transform, self.standardize).aligned(
            self.align, curves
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


def _priors(given: dict[str, Any], form: str, parts: Layout, channels: int) -> Priors:
    if isinstance(given["effect_cov"], Fixed) and form not in ("common", "proportional"):
        raise InputError(
            f'effect_cov: a plain matrix leaves covariance="{form}" nothing to learn. Give an '
            'InverseWishart prior, or use covariance="common".'
        )
    noise = given["noise_var"]
    free_cov, scale, multiplier, turning = covariance_priors(form, parts, given["effect_cov"])
    return Priors(
        **{name: given[name].value for name in _PLAIN},
        free_cov=free_cov,
        effect_scale=scale,
        multiplier=multiplier,
        turning=turning,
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
