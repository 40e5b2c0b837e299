"""The multilevel mixture, as users hold it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bayes_fclust.classical.em import pilot
from bayes_fclust.classical.em.first_adjustment import first_adjustment
from bayes_fclust.classical.em.registration import roughly_aligned, stiffness
from bayes_fclust.data.adjusters import strata, term_names
from bayes_fclust.data.curves import Curves
from bayes_fclust.data.predictors import predictor_names
from bayes_fclust.errors import InputError
from bayes_fclust.estimators.base import Estimator, Prepared
from bayes_fclust.estimators.constant_curves import constant_curve_advice
from bayes_fclust.estimators.transform import check_transform, transformed, with_power
from bayes_fclust.estimators.usual_basis import natural_splines, usual_columns
from bayes_fclust.models.adjustment import Adjustment, adjustment_notes
from bayes_fclust.models.curve.statistics import curve_statistics
from bayes_fclust.models.curve.timing import check_align, with_jitter
from bayes_fclust.models.design import Design
from bayes_fclust.models.multilevel.model import Setup, multilevel_model
from bayes_fclust.models.multilevel.settings import (
    CONCENTRATION,
    MEAN_VARIANCE,
    SEPARATION,
    TYPE_CONCENTRATION,
    HuangWand,
    LayerPriors,
    Priors,
    log_count_prior,
    most_components,
)
from bayes_fclust.models.priors import (
    TAIL_DF,
    Fixed,
    Gamma,
    InverseGamma,
    InverseWishart,
    LogNormal,
    as_prior,
    prior_to_plain,
)
from bayes_fclust.posterior.fit import Fit
from bayes_fclust.samplers.multilevel.sampler import MultilevelSampler
from bayes_fclust.samplers.multilevel.state import Nested
from bayes_fclust.samplers.schedule import whole_number

MAX_COMPONENTS = 1000
MAX_TABLE_BYTES = 2**29
_NEAR_THE_LIMIT = 4  # components; a posterior that comes this close has felt it

_PLAIN = ("concentration", "type_concentration", "mean_cov")
_FAMILIES: dict[str, Any] = {
    "concentration": Gamma,
    "type_concentration": Gamma,
    "mean_cov": InverseWishart,
    "subject_cov": InverseWishart,
    "curve_cov": InverseWishart,
    "separation": LogNormal,
    "type_separation": LogNormal,
    "noise_var": InverseGamma,
    "tail_df": Gamma,
}
_OF_TYPES = ("curve_types", "type_concentration", "curve_cov", "type_separation")


@dataclass(frozen=True, kw_only=True, eq=False)
class Multilevel(Estimator):
    """Cluster subjects with one curve or several, into a number of clusters that may be one.

    A curve is its cluster's mean, plus its subject's effect, plus a type of curve that all clusters
    share, plus its own effect, plus noise. With one curve a subject there are no types.

    A prior is a NumPyro distribution of the stated family, or a plain value, which holds the
    quantity fixed. Priors are on the model's scale, and None stands for the default.

    Args:
        basis: One of `bf.bases`; by default 6, 8 or 12 natural splines, by the curves' density.
        standardize: Whether to centre and scale the values, map the times to [0, 1] and
            orthonormalise the basis over the data.
        tails: "student" or "gaussian".
        tail_df: The degrees of freedom of subjects and of curves, learned apart; Gamma(2, 0.1).
        errors: "correlated" or "independent".
        correlated_share: The share of the errors' variance that decays with the lag; Uniform(0, 1).
        correlation_time: The time of that decay, in the data's own units; LogNormal, about a
            twentieth of the range.
        noise: "constant", "varying" or "linear": how the errors' variance changes over time.
        transform: "log", or "box-cox", which learns a power between -1 and 2: the scale on which
            positive values are described. Results stay in the data's own units.
        align: "shift" gives each curve a shift in time, and "stretch" a stretch as well. Each adds
            a last row and column to the covariances below.
        clusters: The number of clusters, of which some may stay empty. By default it is learned,
            each number being half as likely as the one before.
        curve_types: The number of types of curve, likewise.
        adjust: Columns whose effects all clusters share, so that the clusters are what remains.
            "name:time" makes an effect a curve, and "C(name)" reads numbers as categories.
        predictors: Columns with one value a subject, on which her chances of the clusters depend
            through a multinomial logit. "C(name)" reads numbers as categories, "I(name)" as a
            quantity. The fit's `membership_odds()` has their odds ratios.
        concentration: That of the clusters' symmetric Dirichlet weights, a plain number; 4.
        type_concentration: That of each cluster's weights of the types, a plain number; 0.3.
        mean_cov: The prior covariance of the overall mean's coefficients, a plain matrix; 4 I.
        subject_cov: The covariance of subjects about their cluster; InverseWishart if given, and
            otherwise Huang and Wand's prior, which lets a variance go to zero.
        curve_cov: The covariance of curves about their subject and type, likewise.
        separation: The typical distance between two clusters, in standard deviations of a subject;
            LogNormal(log 4, 0.4).
        type_separation: That between two types, in standard deviations of a curve; the same.
        noise_var: The error variance of each marker; a vague InverseGamma.
    """

    name: ClassVar[str] = "multilevel"

    tails: str = "student"
    errors: str = "correlated"
    transform: str | None = None
    align: str | None = None
    clusters: int | None = None
    curve_types: int | None = None
    adjust: Sequence[str] = ()
    predictors: Sequence[str] = ()
    concentration: Any = None
    type_concentration: Any = None
    mean_cov: Any = None
    subject_cov: Any = None
    curve_cov: Any = None
    separation: Any = None
    type_separation: Any = None
    noise_var: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_transform(self.transform)
        object.__setattr__(self, "predictors", predictor_names(self.predictors))
        check_align(self.align)
        for name in ("clusters", "curve_types"):
            if getattr(self, name) is not None:
                count = whole_number(name, getattr(self, name), 1, MAX_COMPONENTS)
                object.__setattr__(self, name, count)
        object.__setattr__(self, "adjust", term_names(self.adjust))
        for name, prior in self._given().items():
            if name in _PLAIN and not isinstance(prior, Fixed):
                raise InputError(f"{name} is not learned, so give a plain value, not a prior.")

    def _given(self, size: int | None = None) -> dict[str, Any]:
        return {
            name: as_prior(name, getattr(self, name), family, size=size)
            for name, family in _FAMILIES.items()
            if getattr(self, name) is not None
        }

    def _prepare(self, curves: Curves) -> Prepared:
        design = self._design(curves)
        _check_size(curves.n_curves, design.size)
        observations, channels = roughly_aligned(design, curves), len(design.channels)
        guess = first_adjustment(design, observations, curves.n_curves)
        statistics = curve_statistics(observations.adjusted(guess), curves.n_curves, channels)
        noise_guess = pilot.one_cluster(statistics, design.column_channel).noise_var
        defaults: dict[str, Any] = {
            "concentration": Fixed(CONCENTRATION),
            "type_concentration": Fixed(TYPE_CONCENTRATION),
            "mean_cov": Fixed(MEAN_VARIANCE * np.eye(design.size)),
            **dict.fromkeys(("subject_cov", "curve_cov"), HuangWand()),
            **dict.fromkeys(("separation", "type_separation"), SEPARATION),
            "noise_var": InverseGamma(2.0, noise_guess),
            "tail_df": TAIL_DF if self.tails == "student" else None,
        }
        given = defaults | self._given(design.size)
        *shape, last = noise = given["noise_var"]
        noise = type(noise)(*shape, np.full(channels, last))
        given["noise_var"] = with_jitter(noise, design.timing_parts, curves.n_curves)
        noise_guess = with_jitter(Fixed(noise_guess), design.timing_parts, curves.n_curves)[0]
        setup = Setup(
            self._priors(given, curves),
            with_power(self._error_priors(design, curves), self.transform),
            observations,
            design.column_channel,
            curves.curve_subject,
            adjustment=Adjustment.of(design.effects, observations, design.column_channel, guess),
            powers=design.powers(curves, observations) if self.transform == "box-cox" else None,
            predictors=design.predictor_rows(curves, self.clusters),
            warp=design.warp,
        )
        settings = {name: getattr(self, name) for name in ("standardize", "tails", "clusters")}
        settings |= {name: prior and prior_to_plain(prior) for name, prior in given.items()}
        settings |= {"subject_tail_df": settings["tail_df"], "curve_types": self.curve_types}
        settings |= {"transform": self.transform} if self.transform else {}
        settings["predictors"] = list(self.predictors)
        settings |= {"align": self.align} if self.align else {}
        return Prepared(
            design=design,
            sampler=MultilevelSampler(),
            data=Nested.of(setup, noise_guess).stratified(strata(design.adjusters, curves)),
            settings={"model": self.name} | settings | setup.error_priors.settings(),
            model=partial(multilevel_model, setup),
            notes=self._unused(curves) + adjustment_notes(design.adjusters),
        )

    def _design(self, curves: Curves) -> Design:
        """Alignment takes more columns only if what the usual miss could pay for a false cluster.

        Each column makes the true clusters dearer too. The price of a cluster is BIC's.
        """
        usual, most = usual_columns(curves), usual_columns(curves, aligned=bool(self.align))
        design = self._design_of(curves, most)
        if most == usual or self.basis is not None:
            return design
        stiffer = self._design_of(curves, usual)
        for name, prior in self._given().items():
            if _FAMILIES[name] is InverseWishart:  # the user's matrix says which she means
                return stiffer if len(prior[-1]) == stiffer.size else design
        price = stiffer.size * np.log(curves.n_observations)
        return design if stiffness(design, stiffer, curves) > price else stiffer

    def _design_of(self, curves: Curves, columns: int) -> Design:
        design = Design.of(
            curves,
            self.basis or natural_splines(curves, columns),
            standardize=self.standardize,
            form="orthonormal-over-data" if self.standardize else "plain",
            adjust=self.adjust,
            predictors=self.predictors,
        )
        return transformed(design, curves, self.transform, self.standardize).aligned(
            self.align, curves
        )

    def _priors(self, given: dict[str, Any], curves: Curves) -> Priors:
        clusters, types = most_components(curves.n_subjects, curves.n_curves)

        def layer(count: int | None, most: int, prefix: str, cov: str) -> LayerPriors:
            own = given[f"{prefix}concentration"].value, given[cov], given[f"{prefix}separation"]
            return LayerPriors(log_count_prior(count, most), *own, given["tail_df"])

        return Priors(
            given["mean_cov"].value,
            layer(self.clusters, clusters, "", "subject_cov"),
            layer(self.curve_types, types, "type_", "curve_cov") if curves.replicated else None,
            given["noise_var"],
            given["tail_df"],
        )

    def _unused(self, curves: Curves) -> tuple[str, ...]:
        names = [name for name in _OF_TYPES if getattr(self, name) is not None]
        if curves.replicated or not names:
            return ()
        return (f"With one curve a subject there are no types, so {', '.join(names)} had no use.",)

    def _review(self, fit: Fit) -> list[str]:
        layers = ("occupied_clusters", "clusters"), ("occupied_types", "curve_types")
        limits = most_components(fit.curves.n_subjects, fit.curves.n_curves)
        return constant_curve_advice(fit.curves, fit.run.draws.get("tail_df")) + [
            f"Up to {most} {argument.replace('_', ' ')} are occupied, near the limit of "
            f"{limit}. So many often mean skewed values or a stiff basis. If they are "
            f"real, fix their number with {argument}=."
            for (name, argument), limit in zip(layers, limits, strict=True)
            if getattr(self, argument) is None
            and (most := np.max(fit.run.draws.get(name, 0))) > limit - _NEAR_THE_LIMIT
        ]


def _check_size(curves: int, size: int) -> None:
    if 8 * curves * size**2 > MAX_TABLE_BYTES:
        raise InputError(
            f"{curves:,} curves with {size} basis columns need more than {MAX_TABLE_BYTES >> 20} "
            "MiB for each table of statistics. Use a smaller basis."
        )
