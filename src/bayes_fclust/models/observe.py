"""The likelihood that ends every NumPyro model."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import log_ndtr

from bayes_fclust.models.design import Observations


def observe(observations: Observations, mean: Array, sd: Array, *, observed: bool) -> None:
    """Score each value, and each censored one by the chance of lying past its limit.

    With `observed=False` the site "value" is drawn afresh, and nothing is censored.
    """
    censored = observations.censoring != 0
    with numpyro.plate("observation", len(censored)):
        if not observed:
            numpyro.sample("value", dist.Normal(mean, sd))
            return
        numpyro.sample("value", dist.Normal(mean, sd).mask(~censored), obs=observations.value)
    if censored.any():
        past = observations.censoring * (mean - observations.value) / sd
        numpyro.factor("censored", jnp.sum(log_ndtr(past[censored])))
