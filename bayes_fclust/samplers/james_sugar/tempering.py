"""Hamiltonian moves on a ladder of flattened posteriors, and swaps between its rungs.

Rung 0 is the posterior itself. On the others the likelihood is raised to ever smaller powers, so
the barriers between clusterings shrink. Even and odd pairs of rungs take turns to swap, which
carries a state up and down the ladder without dithering. The errors' parameters travel with it,
and so does the adjustment, which moves on the lowest rung alone.
The upper rungs may have any fixed target, so they keep one filling of the censored values.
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
from bayes_fclust.samplers.james_sugar.errors import move_errors
from bayes_fclust.samplers.james_sugar.gradient import summed_likelihood
from bayes_fclust.samplers.james_sugar.point import Point, mixture_of
from bayes_fclust.samplers.james_sugar.study import MixtureData, Numbers, completed
from bayes_fclust.samplers.loops import choose
from bayes_fclust.samplers.measurements import Completion, refreshed
from bayes_fclust.samplers.random import Seed

_SPACING = 2.0  # over the root of the dimension, it makes about a third of the swaps succeed
_LOWEST_POWER = 0.35
# Tuning stiffens a metric quickly but loosens it slowly, and any study has loose directions.
_MOST_CURVATURE = 1000.0
_PROPOSALS, _TUNING_PROPOSALS = 3, 8  # of the errors' parameters; a tuned upper rung makes one


class Ladder(NamedTuple):
    position: Float[Numbers, "rung coordinate"]
    power: Float[Numbers, " rung"]
    tuning: hamiltonian.Tuning  # one for each rung
    completion: Completion | None  # likewise
    age: Int[Numbers, ""]  # in sweeps


def first_ladder(
    rng: np.random.Generator,
    size: int,
    most_rungs: int,
    study: MixtureData,
    completion: Completion | None,
) -> Ladder:
    gap = _SPACING / np.sqrt(size)
    rungs = min(most_rungs, 1 + round(-np.log(_LOWEST_POWER) / gap))
    tuning = hamiltonian.first_tuning(size, 10.0 + min(float(study.subjects), _MOST_CURVATURE))
    tuning, completion = jax.tree.map(lambda part: np.stack([part] * rungs), (tuning, completion))
    return Ladder(
        position=0.1 * rng.normal(size=(rungs, size)),
        power=np.exp(-gap * np.arange(rungs)),
        tuning=tuning,
        completion=completion,
        age=np.zeros((), int),
    )


def temper(
    seed: Seed,
    structure: Structure,
    point: Point,
    completion: Completion | None,
    ladder: Ladder,
    study: MixtureData,
    adapting: Array,
    following: Array,
) -> tuple[Point, Completion | None, Ladder, Array]:
    """Move every rung, then swap. Returns the lowest rung's new state with its log likelihood.

    While `following`, every rung starts from the point.
    """
    move_seed, swap_seed, error_seed = random.split(seed, 3)
    rungs, data = jnp.arange(len(ladder.power)), study.measurements
    censored = data is not None and data.censored is not None
    encoded = encode(structure, point, study)  # not finite if a weight has underflowed
    from_point = (rungs == 0) | (following & jnp.isfinite(encoded).all())

    def move(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        rung, start, tuning, own = arguments
        start = jnp.where(from_point[rung], encoded, start)
        own = choose(from_point[rung], completion, own)
        power = ladder.power[rung]
        if data and completion and own and censored and len(rungs) > 1:
            own = refreshed(data, own, imputed=choose(adapting, completion.imputed, own.imputed))
        if data and data.priors.learned:
            proposals = jnp.where(adapting, _TUNING_PROPOSALS, jnp.where(rung, 1, _PROPOSALS))
            given = structure, point, study, power, adapting, proposals
            start, own = move_errors(random.fold(error_seed, rung), start, own, *given)
        density = jax.jit(partial(tempered_density, structure, point, completed(study, own), power))
        found = hamiltonian.trajectory(
            random.fold(move_seed, rung), density, start, tuning, study.is_huge
        )
        tuned = partial(hamiltonian.tune, tuning, found, ladder.age, study.is_huge)
        tuning = lax.cond(adapting & jnp.isfinite(start).all(), tuned, lambda: tuning)
        return found.position, found.extra, tuning, own

    position, likelihood, tuning, own = lax.map(
        move, (rungs, ladder.position, ladder.tuning, ladder.completion)
    )
    partner = jnp.clip(rungs + 1 - 2 * ((rungs + ladder.age) % 2), 0, len(rungs) - 1)
    offered, crossed = likelihood[partner], _errors_from(own, partner)
    if data and censored and len(rungs) > 1:

        def offer(rung: Array) -> tuple[Array, Completion]:
            filled = refreshed(data, _at(crossed, rung))
            mixture = mixture_of(decode(structure, position[partner[rung]], point, study)[0], study)
            return summed_likelihood(mixture, completed(study, filled)), filled

        offered, crossed = jax.tree.map(
            lambda old, new: old.at[:2].set(new), (offered, crossed), lax.map(offer, rungs[:2])
        )
    gain = ladder.power * (offered - likelihood)
    swapped = random.accept(swap_seed, gain + gain[partner])[jnp.minimum(rungs, partner)]
    position, likelihood, own = jax.vmap(choose)(
        swapped, (position[partner], offered, crossed), (position, likelihood, own)
    )
    moved, _ = decode(structure, position[0], point, study)
    # A point too extreme to be encoded stays where it is.
    point, completion = choose(
        jnp.isfinite(likelihood[0]), (moved, _at(own, 0)), (point, completion)
    )
    ladder = Ladder(position, ladder.power, tuning, own, ladder.age + 1)
    return point, completion, ladder, likelihood[0]


def _errors_from(rungs: Any, others: Array) -> Any:
    """Each rung's completion, with the errors, the adjustment and the statistics of another."""
    names = "errors", "adjustment", "statistics"
    return rungs and rungs._replace(**{name: _at(getattr(rungs, name), others) for name in names})


def _at(stacked: Any, rung: Array | int) -> Any:
    return jax.tree.map(lambda part: part[rung], stacked)
