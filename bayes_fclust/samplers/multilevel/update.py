"""One pass over a layer's moves."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayes_fclust.models.multilevel.settings import LayerPriors
from bayes_fclust.samplers import random
from bayes_fclust.samplers.loops import repeat
from bayes_fclust.samplers.multilevel import centred, uncentred
from bayes_fclust.samplers.multilevel.collapsed import reseat
from bayes_fclust.samplers.multilevel.divide import divide_or_join
from bayes_fclust.samplers.multilevel.labels import LabelPrior, draw_labels, draw_weights, pack
from bayes_fclust.samplers.multilevel.layer import Evidence, Layer, condition
from bayes_fclust.samplers.multilevel.logit import regrouped, update_logit
from bayes_fclust.samplers.multilevel.reshape import Center, recentre, rescale_effects, reshape
from bayes_fclust.samplers.multilevel.split_merge import split_or_merge
from bayes_fclust.samplers.multilevel.transplant import transplant
from bayes_fclust.samplers.multilevel.widen import widen
from bayes_fclust.samplers.random import Seed

_LOGIT = 100  # the stream of the predictors' moves, past those that `split` gives


class Effort(NamedTuple):
    """How often a sweep makes a layer's moves. It decides the speed, and never the posterior."""

    passes: Any  # with the effects integrated out; the rest are counted a pass or a round
    divisions: Any
    columns: Any
    widenings: Any
    rounds: Any  # with the positions held
    splits: Any
    visits: Any = None
    transplants: Any = None


def update_layer(
    seed: Seed,
    layer: Layer,
    center: Center,
    priors: LayerPriors,
    prior: LabelPrior,
    evidence: Evidence,
    center_precision: Array,
    residuals_at: Callable[[Array], centred.Residuals],
    effort: Effort,
) -> tuple[Layer, Center]:
    """`evidence` and `residuals_at` are of the items' positions plus the overall mean."""
    present = prior.present
    Carry = tuple[Layer, Center]

    def without_effects(seed: Seed, layer: Layer, center: Center, log_prior: Array) -> Carry:
        seeds, own = random.split(seed, 8), evidence.about(center[:, None])
        _, marginal = condition(layer, own)
        layer, marginal = widen(seeds[6], layer, priors, marginal, effort.widenings)
        log_odds = log_prior + uncentred.log_likelihoods(layer, marginal)
        layer = pack(draw_labels(seeds[0], layer, log_odds), present)
        layer = uncentred.draw_means(seeds[1], layer, marginal)
        if effort.transplants is not None:
            layer = transplant(seeds[7], layer, prior, marginal, effort.transplants)
        divided = divide_or_join(seeds[2], layer, priors, prior, marginal, effort.divisions)
        layer = regrouped(random.fold(seed, _LOGIT), layer, divided, prior)
        layer = uncentred.draw_effects(seeds[3], layer, own)
        layer = rescale_effects(seeds[4], layer, priors, own)
        given = own, present, center, center_precision, effort.columns
        return reshape(seeds[5], layer, priors, *given)

    def with_positions(seed: Seed, layer: Layer, center: Center, log_prior: Array) -> Carry:
        seeds, positions = random.split(seed, 5), layer.positions
        residuals = residuals_at(positions + center[:, None])
        layer = centred.relabel(seeds[0], layer, priors, positions, log_prior, present, residuals)
        if effort.visits is not None:
            layer = reseat(seeds[4], layer, priors, positions, log_prior, present, effort.visits)
        attempt = partial(split_or_merge, priors=priors, prior=prior, positions=positions)
        layer = pack(layer, present)
        split = repeat(seeds[1], effort.splits, attempt, layer)
        layer = regrouped(random.fold(seed, _LOGIT), layer, split, prior)
        layer = centred.draw_components(seeds[2], layer, priors, positions, present)
        return recentre(seeds[3], layer, center, center_precision)

    turns = effort.passes * (effort.rounds + 1)

    # Every kind of turn begins with the weights, and the last leaves them to be recorded.
    def turn(number: Array, carry: Carry) -> Carry:
        weight_seed, move_seed = random.split(random.fold(seed, number))
        layer = update_logit(random.fold(weight_seed, _LOGIT), carry[0], prior)
        layer, log_prior = draw_weights(weight_seed, layer, prior)
        kinds = without_effects, with_positions, lambda _, layer, center, __: (layer, center)
        kind = jnp.where(number == turns, 2, number % (effort.rounds + 1) > 0)
        return lax.switch(kind, kinds, move_seed, layer, carry[1], log_prior)

    return lax.fori_loop(0, turns + 1, turn, (layer, center))
