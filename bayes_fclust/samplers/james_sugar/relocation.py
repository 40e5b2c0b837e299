"""A trial jump for the start of warm-up: one cluster moves to a subject that is fitted badly.

Well-separated groups can trap a chain with two of them in one cluster and a third split, behind a
barrier that no tempering crosses. The jump is not a Markov move, and is never made after warm-up.
"""

import jax.numpy as jnp
from jax import Array

from bayes_fclust.models.curve.elimination import total
from bayes_fclust.samplers import random
from bayes_fclust.samplers.james_sugar.conditional import Mixture
from bayes_fclust.samplers.james_sugar.state import State
from bayes_fclust.samplers.james_sugar.study import MixtureData
from bayes_fclust.samplers.random import Seed

SETTLING_SWEEPS = 15


def trials(clusters: int, study: MixtureData) -> int:
    """The number of sweeps that make a trial. A huge study can afford only a third as many."""
    return min(4 * clusters, 50) * (1 if study.is_huge else 3)


def relocate(
    seed: Seed, mixture: Mixture, state: State, study: MixtureData, wanted: Array
) -> Mixture:
    cluster_seed, subject_seed = random.split(seed)
    clusters = len(mixture.means)
    whitened = study.whitening.whiten.T @ state.effects
    subject = random.categorical(subject_seed, jnp.log(total(whitened**2, axis=0)))
    target = mixture.means[state.label[subject]] + state.effects[:, subject]
    moves = wanted & (jnp.arange(clusters) == random.integer(cluster_seed, clusters))
    return mixture._replace(
        log_weights=jnp.where(wanted, -jnp.log(clusters), mixture.log_weights),
        means=jnp.where(moves[:, None], target, mixture.means),
    )
