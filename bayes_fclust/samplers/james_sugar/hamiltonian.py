"""One Hamiltonian trajectory, and the tuning of its metric and step during warm-up.

NumPyro's and BlackJAX's kernels estimate the metric from the spread of the positions, which for a
mixture measures the distance between modes. The spread of the gradients measures the curvature
within them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from bayes_fclust.samplers import random
from bayes_fclust.samplers.james_sugar.coordinates import Vector
from bayes_fclust.samplers.james_sugar.study import Numbers
from bayes_fclust.samplers.loops import choose
from bayes_fclust.samplers.random import Seed

Density = Callable[[Vector], tuple[Array, Vector, Any]]  # log density, gradient, anything else

MOST_STEPS = 16
_MOST_DENSE = 160  # coordinates; more would need a longer warm-up than they are worth
_ACCEPTANCE = 0.75
# Of a trajectory, in standard deviations. In a normal posterior the longer would only reflect.
_LENGTH, _NORMAL_LENGTH = 3.0, 1.8


class Tuning(NamedTuple):
    """The matrices are vectors when the metric is diagonal."""

    curvature: Float[Numbers, "coordinate *coordinate"]  # a running mean of the gradient's square
    scale: Float[Numbers, "coordinate *coordinate"]  # S, with S'S the inverse of the curvature
    log_step: Float[Numbers, ""]


class Trajectory(NamedTuple):
    position: Vector
    extra: Any
    acceptance: Float[Array, ""]
    gradients: Float[Array, "step coordinate"]  # those met on the way, then zeros


def first_tuning(size: int, curvature: float) -> Tuning:
    unit = np.eye(size) if size <= _MOST_DENSE else np.ones(size)
    return Tuning(curvature * unit, unit / np.sqrt(curvature), np.log(0.3))


def trajectory(
    seed: Seed, density: Density, start: Vector, tuning: Tuning, nearly_normal: bool = False
) -> Trajectory:
    length = _NORMAL_LENGTH if nearly_normal else _LENGTH
    momentum_seed, jitter_seed, accept_seed = random.split(seed, 3)
    steps = jnp.clip(jnp.ceil(length * jnp.exp(-tuning.log_step)), 1, MOST_STEPS).astype(int)
    step = jnp.exp(tuning.log_step) * (0.5 + random.uniform(jitter_seed))
    momentum = lax.optimization_barrier(random.normal(momentum_seed, start.shape))
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(density, start))

    # The first pass only measures the start, so that the density is compiled once.
    def leapfrog(index: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        position, momentum, first, _, gradients = carry
        position += jnp.where(index == 0, 0.0, step) * _times(momentum, tuning.scale)
        log_density, gradient, extra = density(position)
        kick = jnp.where((index == 0) | (index == steps), step / 2, step)
        first = choose(index == 0, (log_density, extra), first)
        momentum += kick * _times(gradient, tuning.scale.T)
        return position, momentum, first, (log_density, extra), gradients.at[index].set(gradient)

    carry = start, momentum, blank[::2], blank[::2], jnp.zeros((MOST_STEPS + 1, len(start)))
    end, last_momentum, first, last, gradients = lax.fori_loop(0, steps + 1, leapfrog, carry)
    log_ratio = last[0] - first[0] + jnp.sum(momentum**2 - last_momentum**2) / 2
    log_ratio = jnp.where(jnp.isfinite(log_ratio), log_ratio, -jnp.inf)
    accepted = random.accept(accept_seed, log_ratio)
    position, extra = choose(accepted, (end, last[1]), (start, first[1]))
    sound = accepted | (jnp.arange(MOST_STEPS + 1) == 0)
    gradients = jnp.where(sound[:, None] & jnp.isfinite(gradients), gradients, 0.0)
    return Trajectory(position, extra, jnp.exp(jnp.minimum(log_ratio, 0.0)), gradients)


def tune(tuning: Tuning, found: Trajectory, age: Array, nearly_normal: bool = False) -> Tuning:
    """Learn from one trajectory, forgetting the early ones. `age` counts those before it."""
    size, dense = len(tuning.scale), tuning.scale.ndim == 2
    gradients, met = found.gradients, found.gradients.any(1, keepdims=True)
    if nearly_normal:
        # On a long way down, the steady pull would stiffen the very direction that is needed.
        gradients -= met * (met.sum() > 2) * gradients.sum(0) / jnp.maximum(met.sum(), 1)
    squares = jnp.sum(_times(gradients, tuning.scale.T) ** 2, axis=1, keepdims=True)
    used = jnp.maximum(jnp.sum(squares > 0), 1)
    # A chain that is still far from the posterior has huge gradients, which say nothing of it.
    gradients *= jnp.sqrt(jnp.minimum(1.0, 4 * size / squares) / used)
    seen = gradients.T @ gradients if dense else jnp.sum(gradients**2, axis=0)
    rate = 4 / (age + 40)
    curvature = (1 - rate) * tuning.curvature + rate * seen
    scale = lax.rsqrt(curvature)
    if dense:
        ridge = 1 + np.eye(size) * 0.1 * size * rate / 4
        scale = solve_triangular(lax.linalg.cholesky(curvature * ridge), np.eye(size), lower=True)
    log_step = tuning.log_step + (found.acceptance - _ACCEPTANCE) * 12 / (age + 20)
    return Tuning(curvature, scale, log_step)


def _times(vectors: Array, scale: Array) -> Array:
    """A product with the metric's scale, which may be a diagonal held as a vector."""
    return vectors @ scale if scale.ndim == 2 else vectors * scale
