"""Lower the barrier between groupings of the subjects, without changing what a sweep keeps.

With curve effects, a cluster divides by way of a state in which it already holds the atoms of both
parts, and two clusters merge by way of the same. Such states are improbable, and are known by the
unusual variety of atoms within clusters. So the moves sample the posterior times a tilt, which is
1 at the usual variety and grows past it, and a sweep ends after each pass of the moves with the
chance 1 / tilt. That cancels the tilt: a sweep keeps the posterior itself, whatever the tilt is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from bayes_fclust.samplers import random
from bayes_fclust.samplers.gdp.loops import Tree, choose
from bayes_fclust.samplers.random import Seed

# In standard deviations of the variety. Were it normal, a sweep would take 1.35 passes.
_ONSET, _SLOPE = 1.2, 2.0
_LARGEST = 30.0
_LEAST_SD = 5.0  # about what one stray curve adds
_BUDGET = 2.5  # passes a sweep so far; past it the tilt is dropped until they are fewer
_FIRST_FIT = 100  # passes
_GROWTH, _MEMORY = 1.125, 0.9  # of the passes and of the moments, from one fit to the next


class Tilt(NamedTuple):
    onset: Array
    slope: Array

    def log_at(self, variety: Array) -> Array:
        return jnp.clip(self.slope * (variety - self.onset), 0.0, np.log(_LARGEST))


class Tilting(NamedTuple):
    """The tilt in force, and what the chain has seen since warm-up."""

    tilt: Tilt
    moments: Float[Array, "3"]  # the sums of the variety's first powers, the early sweeps fading
    sweeps: Array
    passes: Array
    next_fit: Array

    @classmethod
    def level(cls) -> "Tilting":
        parts: list[Any] = [np.asarray(part) for part in (0.0, 0.0, [0.0] * 3, 0, 0, _FIRST_FIT)]
        return cls(Tilt(*parts[:2]), *parts[2:])

    def after(self, variety: Array, passes: Array) -> "Tilting":
        """Note how a sweep ended, and fit the tilt afresh at ever longer intervals."""
        moments = self.moments + jnp.stack([1.0, variety, variety**2])
        sweeps, passes = self.sweeps + 1, self.passes + passes
        mean, square = moments[1:] / moments[0]
        sd = jnp.sqrt(jnp.maximum(square - mean**2, _LEAST_SD**2))
        tilt = Tilt(mean + _ONSET * sd, (passes <= _BUDGET * sweeps) * _SLOPE / sd)
        fitted = Tilting(tilt, _MEMORY * moments, sweeps, passes, (_GROWTH * passes).astype(int))
        noted = self._replace(moments=moments, sweeps=sweeps, passes=passes)
        return choose(passes >= self.next_fit, fitted, noted)


def until_return(
    seed: Seed,
    one_pass: Callable[[Seed, Tree], Tree],
    log_tilt: Callable[[Tree], Array],
    state: Tree,
) -> tuple[Tree, Array]:
    """Make passes that keep the tilted posterior until one ends the sweep, and count them."""

    def step(carry: tuple[Tree, Array, Array]) -> tuple[Tree, Array, Array]:
        state, passes, _ = carry
        pass_seed, end_seed = random.split(random.fold(seed, passes))
        state = one_pass(pass_seed, state)
        return state, passes + 1, ~random.accept(end_seed, -log_tilt(state))

    start = state, jnp.asarray(0), jnp.asarray(True)
    return lax.while_loop(lambda carry: carry[2], step, start)[:2]
