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
from bayes_fclust.models.design import Observations
from bayes_fclust.models.james_sugar import forms, likelihood
from bayes_fclust.models.james_sugar.settings import Priors, Structure, common_scale_df
from bayes_fclust.models.observe import observe
from bayes_fclust.models.priors import Fixed, InverseWishart, distribution, sample_site
from bayes_fclust.models.statistics import Statistics, curve_statistics


class Setup(NamedTuple):
    """A model and its study, on the model's scale."""

    structure: Structure
    priors: Priors
    parts: forms.Layout
    column_channel: Int[np.ndarray, " basis"]
    observations: Observations
    known: Int[np.ndarray, " subject"]  # -1 where the label is unknown

    def statistics(self) -> Statistics:
        return curve_statistics(self.observations, len(self.known), self.column_channel[-1] + 1)


class _Parameters(NamedTuple):
    weights: Float[Array, " cluster"]
    means: Float[Array, "cluster basis"]
    effect_root: Float[Array, "#cluster basis basis"]
    noise_var: Float[Array, " channel"]
    tail_df: Array | None


def james_sugar_model(setup: Setup, *, observed: bool = True, summed_out: bool = False) -> None:
    """The model with every latent quantity as a site.

    With `summed_out=True` the subjects' labels, effects and tail weights are integrated out, which
    leaves a few continuous sites that NUTS can sample.
    """
    if summed_out and (not observed or setup.observations.censoring.any()):
        raise InputError(
            "The summed-out model is a density of measured values: it cannot simulate them, or "
            "take censored ones. Leave out summed_out."
        )
    parameters = _parameters(setup)
    if summed_out:
        numpyro.factor("likelihood", _log_likelihood(setup, parameters))
        return
    weights, means, effect_root, noise_var, tail_df = parameters
    label = _labels(weights, setup.known)
    with numpyro.plate("subject", len(label)):
        weight = jnp.ones(len(label))
        if tail_df is not None:
            weight = jnp.asarray(
                numpyro.sample("tail_weight", dist.Gamma(tail_df / 2, tail_df / 2))
            )
        cov = (effect_root @ effect_root.mT)[label % len(effect_root)] / weight[:, None, None]
        effect = numpyro.sample("curve_effect", dist.MultivariateNormal(0.0, cov))
    observations = setup.observations
    mean = jnp.sum(observations.rows * (means[label] + effect)[observations.curve], axis=1)
    sd = jnp.sqrt(noise_var[observations.channel] / weight[observations.curve])
    observe(observations, mean, sd, observed=observed)


def _parameters(setup: Setup) -> _Parameters:
    priors, clusters = setup.priors, setup.structure.clusters
    weights = jnp.ones(1)
    if clusters > 1:
        shares = dist.Dirichlet(jnp.full(clusters, priors.concentration))
        weights = jnp.asarray(numpyro.sample("weights", shares))
    return _Parameters(
        weights,
        _means(setup.structure, priors),
        _effect_root(setup.structure, priors, setup.parts),
        sample_site("noise_var", priors.noise_var),
        None if priors.tail_df is None else sample_site("tail_df", priors.tail_df),
    )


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
    if len(unknown) < len(known):
        with numpyro.plate("labelled", len(known) - len(unknown)):
            numpyro.sample("known_label", dist.Categorical(weights), obs=known[known >= 0])
    if len(unknown):
        with numpyro.plate("unlabelled", len(unknown)):
            label = label.at[unknown].set(
                numpyro.sample("subject_label", dist.Categorical(weights))
            )
    return label


def _log_likelihood(setup: Setup, parameters: _Parameters) -> Array:
    weights, means, effect_root, noise_var, tail_df = parameters
    marginal = likelihood.marginalise(
        setup.statistics(), effect_root, noise_var, setup.column_channel
    )
    density = likelihood.log_density(marginal, likelihood.distances(marginal, means), tail_df)
    possible = (setup.known < 0) | (setup.known == np.arange(len(weights))[:, None])
    return logsumexp(density + jnp.log(weights)[:, None], axis=0, where=possible).sum()
