"""Metropolis steps of the curves' timings, for any model that can score each curve."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from bayes_fclust.models.curve.statistics import Statistics
from bayes_fclust.models.curve.timing import log_anchor
from bayes_fclust.samplers import random
from bayes_fclust.samplers.fusion import fused
from bayes_fclust.samplers.loops import choose
from bayes_fclust.samplers.measurements import Completion, Measurements, refreshed
from bayes_fclust.samplers.random import Seed

Timings = Float[Array, "curve part"]

_ACCEPTANCE = 0.35
_LEAPS, _LEAP = 0.1, 1.5  # the share of shifts that try another feature of the curve, and how far


class Strides(NamedTuple):
    """The proposals of several walks, each tuned in warm-up by Vihola's (2012) rule."""

    root: Float[Any, "walk part part"]
    age: Float[Any, " walk"]

    @classmethod
    def first(cls, walks: int, parts: int, size: float) -> "Strides":
        return cls(np.tile(size * np.eye(parts), (walks, 1, 1)), np.zeros(walks))

    def offer(self, seed: Seed) -> tuple[Float[Array, "walk part"], Float[Array, "walk part"]]:
        """Steps of varied lengths, and the normal draws behind them."""
        normal = random.normal(seed, (len(self.age), self.root.shape[1] + 1))
        return self._times(normal[:, 1:]) * jnp.exp(normal[:, :1] / 2), normal[:, 1:]

    def tuned(self, normal: Array, log_ratio: Array, tuning: Float[Array, " walk"]) -> "Strides":
        rate = tuning * jnp.minimum(1, 2 * (self.age + 1) ** -0.6)
        change = rate * jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)) - _ACCEPTANCE)
        gain = (jnp.sqrt(1 + change) - 1) / (normal**2).sum(1)
        root = self.root + (gain[:, None] * self._times(normal))[..., None] * normal[:, None]
        return Strides(jnp.clip(root, -2 * _LEAP, 2 * _LEAP), self.age + tuning)

    def _times(self, normal: Array) -> Array:
        return (self.root * normal[:, None]).sum(-1)


def walk(
    seed: Seed,
    state: Completion,
    data: Measurements,
    strides: Strides,
    owner: Int[Array, " curve"],
    density: Callable[[Statistics, Float[Array, "walk part"]], Float[Array, " walk"]],
    adapting: Array,
    proposals: Array | int,
) -> tuple[Completion, Strides, Float[Array, "walk part"]]:
    """Move the curves of each owner together. Returns also how far, which `density` is told too.

    The owners' densities are independent, so all are worked out at once.
    """
    present = _present(data)
    sizes = jax.ops.segment_sum(present, owner, len(strides.age))[:, None]

    # The first pass only measures the start, so that the density is compiled once.
    def step(turn: Array, carry: Any) -> Any:
        old, strides, moved, log_density = carry
        step_seed, leap_seed, accept_seed = random.split(random.fold(seed, turn), 3)
        steps, normal = strides.offer(step_seed)
        leaping = random.uniform(leap_seed, log_density.shape) < _LEAPS
        steps = jnp.where(leaping[:, None], _LEAP * normal * np.eye(steps.shape[1])[0], steps)
        steps *= (turn > 0) * (sizes > 0)
        new = _moved(data, old, steps[owner] * present[:, None], turn)
        offered = density(new.statistics, moved + steps)
        log_ratio = jnp.where(jnp.isfinite(offered), offered - log_density, -jnp.inf)
        margin = log_ratio - jnp.log(random.uniform(accept_seed, log_ratio.shape))
        accepted = (turn == 0) | _in_turn(margin, sizes * steps, old.timing.sum(0))
        timing, statistics = jax.vmap(choose)(
            accepted[owner], (new.timing, new.statistics), (old.timing, old.statistics)
        )
        return (
            old._replace(timing=timing, statistics=statistics),
            strides.tuned(normal, log_ratio, 1.0 * (adapting & (turn > 0) & ~leaping)),
            moved + accepted[:, None] * steps,
            jnp.where(accepted, offered, log_density),
        )

    start = state, strides, jnp.zeros(strides.root.shape[:2]), jnp.zeros(len(strides.age))
    return lax.fori_loop(0, proposals + 1, step, start)[:3]


def move_together(
    seed: Seed,
    state: Completion,
    data: Measurements,
    others: Any,
    strides: Strides,
    propose: Callable[[Seed, Array, Array, Any, Timings], tuple[Any, Timings, Array]],
    density: Callable[[Statistics, Any], Array],
    adapting: Array,
    proposals: Array | int,
) -> tuple[Completion, Any, Strides]:
    """Move many timings along with the caller's `others`, by one of its maps at a time.

    `propose` is given the map's number and a step, which the opposite step must undo. It returns
    the new `others`, the timings' changes and the log Jacobian. `strides` has a walk for each map.
    """
    present, maps = _present(data)[:, None], len(strides.age)

    def step(turn: Array, carry: Any) -> Any:
        held, strides = carry
        pick_seed, step_seed, map_seed, accept_seed = random.split(random.fold(seed, turn), 4)
        (steps, normal), number = strides.offer(step_seed), random.integer(pick_seed, maps)
        (old, others, log_density), size = held, (turn > 0) * steps[number, 0]
        others, change, log_jacobian = propose(map_seed, number, size, others, old.timing)
        new = _moved(data, old, change * present, turn)
        offered = density(new.statistics, others) + log_anchor(new.timing.sum(0))
        log_ratio = jnp.where(jnp.isfinite(offered), offered - log_density + log_jacobian, -jnp.inf)
        accepted = (turn == 0) | random.accept(accept_seed, log_ratio)
        tuning = 1.0 * (adapting & (turn > 0) & (jnp.arange(maps) == number))
        return choose(accepted, (new, others, offered), held), strides.tuned(
            normal, log_ratio, tuning
        )

    start = (state, others, jnp.zeros(())), strides
    (state, others, _), strides = lax.fori_loop(0, proposals + 1, step, start)
    return state, others, strides


def slide(
    seed: Seed,
    step: Array,
    part: Array,
    member: Float[Array, "component curve"],
    means: Float[Array, "basis component"],
    components: Array,
    data: Measurements,
) -> tuple[Float[Array, "basis component"], Timings, Array]:
    """Retime one component's curves against the rest, and carry the mean curves along.

    A lone component moves by itself. Returns the changes of the means and of the timings, and the
    log Jacobian. The map of a mean is Cayley's, which the opposite step undoes exactly.
    """
    assert data.clock is not None
    tangents, slot = data.clock.tangents, jnp.arange(len(member))
    chosen = slot == random.integer(seed, components)
    share = (components > 1) * (chosen @ member).sum() / member.sum()
    steps, identity = step * jnp.stack([1 - share, -share]), jnp.eye(len(means))
    half = steps[:, None, None] * tangents[part] / 2
    maps = jnp.linalg.solve(identity - half, identity + half)
    moved = maps @ means + steps[:, None, None] * identity[:, part - len(tangents), None]
    change = (jnp.where(chosen, moved[0], moved[1]) - means) * (slot < components)
    timings = jnp.outer(
        jnp.where(chosen, steps[0], steps[1]) @ member, jnp.arange(len(tangents)) == part
    )
    return change, timings, jnp.linalg.slogdet(maps)[1] @ jnp.stack([1, components - 1])


def spreading(
    step: Array, part: Array, mean: Float[Array, " basis"], data: Measurements
) -> tuple[Float[Array, " basis"], Float[Array, "basis basis"]]:
    """The column of one part of the timing, and a map of effects that scales it by exp(step).

    The effects on the shape make up for it, as far as a curve is like `mean`. The map's log
    determinant is `step`.
    """
    assert data.clock is not None
    tangents, identity = data.clock.tangents, jnp.eye(len(mean))
    unit = identity[part - len(tangents)]
    return unit, identity + jnp.expm1(step) * jnp.outer(unit + tangents[part] @ mean, unit)


def _moved(data: Measurements, state: Completion, change: Timings, turn: Array) -> Completion:
    """A walk's first turn moves nothing, so the statistics that it has will do."""
    afresh = partial(refreshed, data, state, timing=state.timing + change)
    return lax.cond(turn > 0, afresh, lambda: state)


def _present(data: Measurements) -> Float[Array, " curve"]:
    assert data.series is not None
    return data.series.in_channel[:, -1].sum(0)


def _in_turn(margin: Array, changes: Float[Array, "walk part"], sums: Array) -> Array:
    """Which steps are accepted. The anchor alone ties them together, through the timings' sum."""

    def decide(sums: Array, own: tuple[Array, Array]) -> tuple[Array, Array]:
        accepted = own[0] + log_anchor(sums + own[1]) - log_anchor(sums) > 0
        return sums + accepted * own[1], accepted

    return fused(partial(lax.scan, decide))(sums, (margin, changes))[1]
