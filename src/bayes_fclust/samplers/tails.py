"""Updates for Student tails and censored values, which every model shares."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, ndtr, ndtri
from jaxtyping import Float

from bayes_fclust.models.priors import Gamma, Prior
from bayes_fclust.samplers import random
from bayes_fclust.samplers.random import Seed

# Curves that the basis fits exactly, such as constant ones, have a likelihood without bound as the
# degrees of freedom go to 0. The prior is cut here, which keeps the posterior proper.
LEAST_DF = 0.1
_FAR_TAIL = 30.0  # the normal distribution function underflows a little beyond


def student_log_kernel(df: Array, distance: Array, count: Array) -> Array:
    """log E[u^(count/2) exp(−u distance/2)], which replaces the Gaussian's −distance/2."""
    half = (df + count) / 2
    return (gammaln(half) - gammaln(df / 2) - count / 2 * jnp.log(df / 2)) - half * jnp.log1p(
        distance / df
    )


def update_tails(
    seed: Seed,
    df: Array,
    prior: Prior | None,
    distance: Float[Array, " curve"],
    count: Float[Array, " curve"],
) -> tuple[Array, Float[Array, " curve"]]:
    """Draw the degrees of freedom with the curves' weights integrated out, then the weights.

    `distance` is each curve's squared Mahalanobis distance at weight 1. Padding has count 0.
    """
    df_seed, weight_seed = random.split(seed)
    if isinstance(prior, Gamma):

        def log_density(log_df: Array) -> Array:
            likelihood = student_log_kernel(jnp.exp(log_df), distance, count).sum()
            log_prior = prior.concentration * log_df - prior.rate * jnp.exp(log_df)
            return jnp.where(log_df >= jnp.log(LEAST_DF), likelihood + log_prior, -jnp.inf)

        df = jnp.exp(random.slice_sample(df_seed, log_density, jnp.log(df), 2.0))
    return df, random.gamma(weight_seed, (df + count) / 2) * 2 / (df + distance)


def censored_normal(seed: Seed, mean: Array, sd: Array, limit: Array, side: Array) -> Array:
    """Normal draws that lie below the limit where `side` is −1, and above it where it is 1."""
    edge = side * (limit - mean) / sd
    share = random.uniform(seed, edge.shape)
    near = -ndtri(share * ndtr(-jnp.minimum(edge, _FAR_TAIL)))
    # Far out, Mills' ratio gives the inverse; one fixed-point step leaves an error below 1e-6.
    rough = edge**2 - 2 * jnp.log(share)
    far = jnp.sqrt(rough - jnp.log(rough / edge**2))
    return mean + side * sd * jnp.maximum(jnp.where(edge < _FAR_TAIL, near, far), edge)
