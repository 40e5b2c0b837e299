"""Merge two clusters and divide a third, by the same gap and in the same shares.

Given more clusters than there are groups, a spare one divides some group, and in a large study it
never empties so as to try another. Groups share their covariance, so a gap that suits one suits
the next. The effects and the sides are summed out, and the map of the means has determinant 1.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import log_softmax

from bayes_fclust.models.curve.elimination import dot, times
from bayes_fclust.samplers import random
from bayes_fclust.samplers.loops import choose, read, repeat
from bayes_fclust.samplers.multilevel.labels import LabelPrior, log_rising
from bayes_fclust.samplers.multilevel.layer import Evidence, Layer, precision_of
from bayes_fclust.samplers.random import Seed


def transplant(
    seed: Seed, layer: Layer, prior: LabelPrior, marginal: Evidence, tries: Array | int
) -> Layer:
    """For a layer with one set of weights, and no predictors."""
    precision, slot = layer.shrinkage * precision_of(layer.cov)[0], jnp.arange(layer.means.shape[1])

    def attempt(seed: Seed, layer: Layer) -> Layer:
        pick_seed, share_seed, side_seed, accept_seed = random.split(seed, 4)
        lots = jnp.where(layer.is_occupied, random.uniform(pick_seed, slot.shape), -1.0)
        picked = lax.top_k(lots, 3)[1].astype(int)
        sets = (layer.label == picked[:, None]) * prior.present
        joined, sizes = sets[0] + sets[1], sets.sum(1)
        log_shares = log_softmax(random.log_gamma(share_seed, prior.concentration + sizes[:2]))
        steps = jnp.exp(log_shares[::-1]) * jnp.array([1, -1])  # from the whole's mean, in gaps
        one, other, whole = (read(layer.means.T, place)[:, None] for place in picked)
        gap = one - other
        merged = one - steps[0] * gap

        along = lax.optimization_barrier(times(marginal.gram, gap))
        score = dot(marginal.cross, gap) - dot(along, jnp.where(joined > 0, merged, whole))
        score, information = lax.optimization_barrier((score, dot(along, gap)))
        by_side = [
            log_share + step * (score - step * information / 2)
            for log_share, step in zip(log_shares, steps, strict=True)
        ]
        stays = random.uniform(side_seed, score.shape) < lax.logistic(by_side[0] - by_side[1])
        new_sets = jnp.stack([joined, sets[2] * ~stays, sets[2] * stays])
        means = jnp.column_stack([merged, whole + steps[::-1] * gap])
        offered = layer._replace(
            label=jnp.where(new_sets.any(0), picked[new_sets.argmax(0)], layer.label),
            means=layer.means.at[:, picked].set(means),
        )

        def log_prior(layer: Layer, sets: Array, divided: Array) -> Array:
            """The shares' proposal cancels the prior of the sides' sizes, but for `of_sizes`."""
            of_sizes = log_rising(prior.concentration + divided, prior.concentration)
            of_types = 0.0 if prior.tally is None else prior.tally.log_prob(sets).sum()
            return of_sizes + of_types - jnp.sum(precision @ layer.means * layer.means) / 2

        log_ratio = jnp.logaddexp(*by_side) @ (sets[2] - joined)
        log_ratio += log_prior(offered, new_sets, sizes[2]) - log_prior(layer, sets, joined.sum())
        possible = (layer.occupied > 2) & new_sets.any(1).all()
        return choose(possible & random.accept(accept_seed, log_ratio), offered, layer)

    return repeat(seed, tries, attempt, layer)
