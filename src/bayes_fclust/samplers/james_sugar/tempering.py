"""Hamiltonian moves on a ladder of flattened posteriors, and swaps between its rungs.

Rung 0 is the posterior itself. On the others the likelihood is raised to ever smaller powers, so
the barriers between clusterings shrink. Even and odd pairs of rungs take turns to swap, which
carries a state up and down the ladder without dithering.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from bayes_fclust.models.james_sugar.settings import Structure
from bayes_fclust.samplers import random
from bayes_fclust.samplers.james_sugar import hamiltonian
from bayes_fclust.samplers.james_sugar.coordinates import decode, encode
from bayes_fclust.samplers.james_sugar.density import tempered_density
from bayes_fclust.samplers.james_sugar.point import Point
from bayes_fclust.samplers.james_sugar.study import Numbers, Study, Values, with_values
from bayes_fclust.samplers.random import Seed

_SPACING = 2.0  # over the root of the dimension, it makes about a third of the swaps succeed
_LOWEST_POWER = 0.35
# Tuning stiffens a metric quickly but loosens it slowly, and any study has loose directions.
_MOST_CURVATURE = 1000.0


class Ladder(NamedTuple):
    position: Float[Numbers, "rung coordinate"]
    power: Float[Numbers, " rung"]
    tuning: hamiltonian.Tuning  # one for each rung
    # The upper rungs may have any fixed target, so they keep one filling of the censored values.
    values: Values | None
    age: Int[Numbers, ""]  # in sweeps


def first_ladder(rng: np.random.Generator, size: int, most_rungs: int, study: Study) -> Ladder:
    gap = _SPACING / np.sqrt(size)
    rungs = min(most_rungs, 1 + round(-np.log(_LOWEST_POWER) / gap))
    tuning = hamiltonian.first_tuning(size, 10.0 + min(float(study.subjects), _MOST_CURVATURE))
    return Ladder(
        position=0.1 * rng.normal(size=(rungs, size)),
        power=np.exp(-gap * np.arange(rungs)),
        tuning=jax.tree.map(lambda part: np.stack([part] * rungs), tuning),
        values=None if study.censored is None else study.batch.values,
        age=np.zeros((), int),
    )


def temper(
    seed: Seed,
    structure: Structure,
    point: Point,
    ladder: Ladder,
    study: Study,
    adapting: Array,
    following: Array,
) -> tuple[Point, Ladder, Array]:
    """Move every rung, then swap. Returns the new point with its log likelihood.

    `study` holds the censored values as last drawn. While `following`, every rung starts from
    the point.
    """
    move_seed, swap_seed = random.split(seed)
    rungs = jnp.arange(len(ladder.power))
    if ladder.values is not None:
        ladder = ladder._replace(values=choose(adapting, study.batch.values, ladder.values))

    def density(rung: Array) -> hamiltonian.Density:
        values = study.batch.values
        if ladder.values is not None:
            values = choose(rung == 0, values, ladder.values)
        own = with_values(study, values)
        return jax.jit(partial(tempered_density, structure, point, own, ladder.power[rung]))

    def move(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        rung, start, tuning = arguments
        found = hamiltonian.trajectory(random.fold(move_seed, rung), density(rung), start, tuning)
        tuned = partial(hamiltonian.tune, tuning, found, ladder.age)
        return (
            found.position,
            found.extra,
            lax.cond(adapting & jnp.isfinite(start).all(), tuned, lambda: tuning),
        )

    encoded = encode(structure, point, study)  # not finite if a weight has underflowed
    from_point = (rungs == 0) | (following & jnp.isfinite(encoded).all())
    starts = jnp.where(from_point[:, None], encoded, ladder.position)
    position, likelihood, tuning = lax.map(move, (rungs, starts, ladder.tuning))
    partner = jnp.clip(rungs + 1 - 2 * ((rungs + ladder.age) % 2), 0, len(rungs) - 1)
    offered = likelihood[partner]
    if ladder.values is not None and len(rungs) > 1:
        lowest = lax.map(lambda rung: density(rung)(position[partner[rung]])[2], rungs[:2])
        offered = offered.at[:2].set(lowest)
    gain = ladder.power * (offered - likelihood)
    swapped = random.accept(swap_seed, gain + gain[partner])[jnp.minimum(rungs, partner)]
    position = position[jnp.where(swapped, partner, rungs)]
    moved, _ = decode(structure, position[0], point, study)
    height = jnp.where(swapped[0], offered[0], likelihood[0])
    ladder = ladder._replace(position=position, tuning=tuning, age=ladder.age + 1)
    # A point too extreme to be encoded stays where it is.
    return choose(jnp.isfinite(height), moved, point), ladder, height


def choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(partial(jnp.where, condition), chosen, otherwise)
