"""The James–Sugar mixture as NumPyro functions, which define it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import logsumexp
from jaxtyping import Float, Int

from bayes_fclust.errors import InputError
from bayes_fclust.models.adjustment import Adjustment, sample_adjustment
from bayes_fclust.models.curve import gaussian
from bayes_fclust.models.curve.error_priors import ErrorPriors
from bayes_fclust.models.curve.errors import Errors, whitened_statistics
from bayes_fclust.models.curve.observations import Observations
from bayes_fclust.models.curve.observe import observe
from bayes_fclust.models.curve.power import Powers
from bayes_fclust.models.curve.series import Series, steps
from bayes_fclust.models.curve.statistics import Statistics, curve_statistics
from bayes_fclust.models.curve.timing import Warp, sample_timing
from bayes_fclust.models.james_sugar import forms
from bayes_fclust.models.james_sugar.settings import Priors, Structure, common_scale_df
from bayes_fclust.models.logit import sample_chances
from bayes_fclust.models.priors import (
    Fixed,
    InverseWishart,
    distribution,
    sample_site,
    sample_tail_df,
)


class Setup(NamedTuple):
    """A model and its study, on the model's scale."""

    structure: Structure
    priors: Priors
    parts: forms.Layout
    column_channel: Int[np.ndarray, " basis"]
    observations: Observations
    known: Int[np.ndarray, " subject"]  # -1 where the label is unknown
    errors: ErrorPriors
    adjustment: Adjustment | None = None
    powers: Powers | None = None
    predictors: Float[np.ndarray, "subject term"] | None = None
    warp: Warp | None = None

    def statistics(self, errors: Errors, adjustment: Array | None = None) -> Statistics:
        observed = self.observations
        study = observed, len(self.known), self.column_channel[-1] + 1
        if errors.plain and self.adjustment is None and self.powers is None:
            return curve_statistics(*study)
        series = Series.of(*study)
        if self.adjustment is not None:
            assert adjustment is not None
            place = steps(observed), observed.curve
            value = jnp.asarray(series.value).at[place].add(-observed.adjusters @ adjustment)
            series = series._replace(value=value)
        if self.powers is None:
            return whitened_statistics(series, errors)
        powers = self.powers.laid(observed, series)
        series = series._replace(value=series.value + powers.change(errors.power))
        return powers.with_jacobian(whitened_statistics(series, errors), errors.power, series.side)


class _Parameters(NamedTuple):
    weights: Float[Array, "*subject cluster"]
    means: Float[Array, "cluster basis"]
    effect_root: Float[Array, "#cluster basis basis"]
    noise_var: Float[Array, " channel"]
    tail_df: Array | None
    errors: Errors
    adjustment: Float[Array, " effect"]


def james_sugar_model(setup: Setup, *, observed: bool = True, summed_out: bool = False) -> None:
    """The model with every latent quantity as a site.

    With `summed_out=True` the subjects' labels, effects and tail weights are integrated out, which
    leaves a few continuous sites that NUTS can sample.
    """
    if summed_out and (not observed or setup.observations.censoring.any() or setup.warp):
        raise InputError(
            "The summed-out model is a density of measured values: it cannot simulate them, or "
            "take censored or aligned ones. Leave out summed_out."
        )
    parameters = _parameters(setup)
    if summed_out:
        numpyro.factor("likelihood", _log_likelihood(setup, parameters))
        return
    weights, means, effect_root, noise_var, tail_df, errors, adjustment = parameters
    label = _labels(weights, setup.known)
    with numpyro.plate("subject", len(label)):
        weight = jnp.ones(len(label))
        if tail_df is not None:
            weight = jnp.asarray(
                numpyro.sample("tail_weight", dist.Gamma(tail_df / 2, tail_df / 2))
            )
        cov = (effect_root @ effect_root.mT)[label % len(effect_root)] / weight[:, None, None]
        effect = numpyro.sample("curve_effect", dist.MultivariateNormal(0.0, cov))
    coefficients = means[label] + effect
    given = setup.observations, coefficients, jnp.sqrt(noise_var / weight[:, None])
    observations, rows = sample_timing(setup.warp, *given, observed=observed)
    mean = jnp.sum(rows * coefficients[observations.curve], axis=1)
    mean += observations.adjusters @ adjustment
    sd = jnp.sqrt(noise_var[observations.channel] / weight[observations.curve])
    observe(observations, mean, sd, errors, observed=observed, powers=setup.powers)


def _parameters(setup: Setup) -> _Parameters:
    priors = setup.priors
    return _Parameters(
        _weights(setup),
        _means(setup.structure, priors),
        _effect_root(setup.structure, priors, setup.parts),
        sample_site("noise_var", priors.noise_var),
        None if priors.tail_df is None else sample_tail_df("tail_df", priors.tail_df),
        setup.errors.sample(),
        sample_adjustment(setup.adjustment),
    )


def _weights(setup: Setup) -> Float[Array, "*subject cluster"]:
    if (clusters := setup.structure.clusters) == 1:
        return jnp.ones(1)
    shares = dist.Dirichlet(jnp.full(clusters, setup.priors.concentration))
    if setup.predictors is None:
        return jnp.asarray(numpyro.sample("weights", shares))
    return sample_chances(jnp.log(numpyro.sample("base_weights", shares)), setup.predictors)


def _means(structure: Structure, priors: Priors) -> Float[Array, "cluster basis"]:
    clusters, rank = structure.clusters, structure.rank
    center = numpyro.sample("center", dist.MultivariateNormal(0.0, priors.mean_cov))
    spread = dist.MultivariateNormal(0.0, priors.spread_cov / (rank or 1))
    if rank is None:
        offsets = numpyro.sample("offsets", spread.expand([clusters]))
    else:
        loadings = numpyro.sample("loadings", spread.expand([rank]))
        offsets = numpyro.sample("positions", dist.Normal().expand([clusters, rank])) @ loadings
    return jnp.asarray(numpyro.deterministic("cluster_coefficients", center + offsets))


def _effect_root(
    structure: Structure, priors: Priors, parts: forms.Layout
) -> Float[Array, "#cluster basis basis"]:
    free_root, scale = jnp.zeros((1, 0, 0)), jnp.zeros((1, 0))
    if priors.free_cov is not None:
        free_root = jnp.linalg.cholesky(_free_cov(structure, priors.free_cov))
    if priors.effect_scale is not None:
        scales = distribution(priors.effect_scale).expand([structure.scale_sets, parts.groups])
        scale = jnp.asarray(numpyro.sample("effect_scale", scales))
    root = forms.assemble_root(parts, free_root, jnp.sqrt(scale))
    if priors.multiplier is not None:
        multipliers = distribution(priors.multiplier).expand([structure.clusters])
        root = root * jnp.sqrt(numpyro.sample("multiplier", multipliers))[:, None, None]
    if priors.turning is not None and all(shape := priors.turning.shape(structure.clusters)):
        turns = numpyro.sample("turns", dist.Normal().expand(shape))
        root = priors.turning.rotations(jnp.asarray(turns)) @ root
    numpyro.deterministic("effect_cov", root @ root.mT)
    return root


def _free_cov(structure: Structure, prior: InverseWishart | Fixed) -> Array:
    if isinstance(prior, Fixed):
        return jnp.asarray(prior.value)[None]
    if structure.free_blocks > 1:
        df = common_scale_df(len(prior.scale_matrix))
        common = numpyro.sample("common_scale", dist.Wishart(df, prior.scale_matrix / df))
        prior = prior._replace(scale_matrix=common)
    blocks = distribution(prior).expand([structure.free_blocks])
    return jnp.asarray(numpyro.sample("free_cov", blocks))


def _labels(weights: Array, known: np.ndarray) -> Int[Array, " subject"]:
    """The site "subject_label" holds the subjects whose label is unknown."""
    label, unknown = jnp.asarray(known), np.flatnonzero(known < 0)

    def law(subjects: np.ndarray) -> dist.Distribution:
        return dist.Categorical(weights if weights.ndim == 1 else weights[subjects])

    if len(unknown) < len(known):
        with numpyro.plate("labelled", len(known) - len(unknown)):
            numpyro.sample("known_label", law(known >= 0), obs=known[known >= 0])
    if len(unknown):
        with numpyro.plate("unlabelled", len(unknown)):
            label = label.at[unknown].set(numpyro.sample("subject_label", law(unknown)))
    return label


def _log_likelihood(setup: Setup, parameters: _Parameters) -> Array:
    weights, means, effect_root, noise_var, tail_df, errors, adjustment = parameters
    marginal = gaussian.marginalise(
        setup.statistics(errors, adjustment), effect_root, noise_var, setup.column_channel
    )
    density = gaussian.log_density(marginal, gaussian.distances(marginal, means), tail_df)
    possible = (setup.known < 0) | (setup.known == np.arange(len(means))[:, None])
    return logsumexp(density + jnp.log(jnp.atleast_2d(weights).T), axis=0, where=possible).sum()
