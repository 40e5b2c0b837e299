"""The censored values, given each subject's coefficients."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayes_fclust.samplers.james_sugar.study import Study, Values
from bayes_fclust.samplers.random import Seed
from bayes_fclust.samplers.tails import censored_normal


def draw_censored(
    seed: Seed,
    study: Study,
    noise_var: Float[Array, " channel"],
    coefficients: Float[Array, "basis curve"],
    tail_weight: Float[Array, " curve"],
) -> Values:
    """The study's statistics, with a fresh draw in place of each limit."""
    at_limits = study.batch.values
    if study.censored is None:
        return at_limits
    rows, limit, side, curve, channel = study.censored
    mean = jnp.sum(rows * coefficients[:, curve], axis=0)
    sd = jnp.sqrt(noise_var[channel] / tail_weight[curve])
    value = jnp.where(side == 0, limit, censored_normal(seed, mean, sd, limit, side))
    return Values(
        jnp.asarray(at_limits.cross).at[:, curve].add(rows * (value - limit)),
        jnp.asarray(at_limits.square).at[channel, curve].add(value**2 - limit**2),
    )
