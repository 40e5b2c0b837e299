"""Update the shapes a and b of the sticks, from the labels alone."""

import jax.numpy as jnp
from jax import Array

from bayes_fclust.models.priors import Gamma, Prior
from bayes_fclust.models.sticks import Counts, behind
from bayes_fclust.samplers import random
from bayes_fclust.samplers.gdp.loops import repeat
from bayes_fclust.samplers.gdp.state import tally
from bayes_fclust.samplers.random import Seed


def update_shapes(
    seed: Seed, shapes: Array, priors: tuple[Prior, Prior], counts: Counts, most: int
) -> Array:
    """Slice-sample (log a, log b) along random lines, given rows with at most `most` labels."""
    learned = jnp.array([isinstance(prior, Gamma) for prior in priors])
    if not any(isinstance(prior, Gamma) for prior in priors):
        return shapes
    concentration, rate = jnp.array(
        [prior if isinstance(prior, Gamma) else (0, 0) for prior in priors]
    ).T
    # The labels' probability is a product of powers of a + j, b + j and a + b + j.
    here, beyond = counts[..., :-1].ravel(), behind(counts)[..., :-1].ravel()
    cell = jnp.stack([here, beyond, here + beyond]) + (most + 1) * jnp.arange(3)[:, None]
    exactly = tally(cell, jnp.ones_like(cell), 3 * (most + 1)).reshape(3, -1)
    power = (len(here) - jnp.cumsum(exactly, -1)) * jnp.array([[1], [1], [-1]])

    def log_density(log_shapes: Array) -> Array:
        a, b = values = jnp.exp(log_shapes)
        labels = (power * jnp.log(jnp.stack([a, b, a + b])[:, None] + jnp.arange(most + 1))).sum()
        return labels + (concentration * log_shapes - rate * values).sum()

    def along_line(seed: Seed, point: Array) -> Array:
        direction_seed, slice_seed = random.split(seed)
        direction = learned * random.normal(direction_seed, (2,))
        step = random.slice_sample(
            slice_seed, lambda step: log_density(point + step * direction), jnp.zeros(()), 2.0
        )
        return point + step * direction

    return jnp.where(learned, jnp.exp(repeat(seed, 3, along_line, jnp.log(shapes))), shapes)
