"""Split a component along a random direction, or merge two, keeping the total covariance.

What the means gain in spread the covariance loses, as in Richardson and Green (1997), so the
likelihood barely changes when the halves overlap. This is the move that weighs "one group" against
"two that overlap". The effects are integrated out, so it serves sparse curves too.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import log_softmax

from bayes_fclust.models.curve.elimination import dot, outer, times
from bayes_fclust.models.multilevel.settings import LayerPriors
from bayes_fclust.models.priors import Fixed
from bayes_fclust.samplers import random
from bayes_fclust.samplers.loops import read, repeat
from bayes_fclust.samplers.multilevel.labels import LabelPrior, log_rising, pack
from bayes_fclust.samplers.multilevel.layer import Evidence, Layer, precision_of, wishart_prior
from bayes_fclust.samplers.random import Seed

_LEAST_SPREAD = 0.2  # of the proposed gap's variance, as a share of the prior's


class _Carry(NamedTuple):
    layer: Layer
    marginal: Evidence  # about each item's own mean
    precision: Array
    root: Array


def divide_or_join(
    seed: Seed, layer: Layer, priors: LayerPriors, prior: LabelPrior, marginal: Evidence, tries: int
) -> Layer:
    size, (prior_df, prior_scale) = len(layer.cov), wishart_prior(layer, priors)
    learned, slot = not isinstance(priors.cov, Fixed), jnp.arange(layer.means.shape[1])

    def attempt(seed: Seed, carry: _Carry) -> _Carry:
        layer, marginal, precision, root = carry
        pick_seed, share_seed, gap_seed, side_seed, accept_seed = random.split(seed, 5)
        kind, first, second, spread = random.uniform(pick_seed, (4,))
        splitting = kind < 0.5
        parts = layer.occupied - ~splitting  # when merged
        first = (first * layer.occupied).astype(int)
        second = (first + 1 + (second * parts).astype(int)) % layer.occupied
        second = jnp.where(splitting, layer.occupied, second)
        sides = jnp.stack([layer.label == first, layer.label == second]) * prior.present
        member, counts = sides.sum(0), sides @ prior.in_group.T

        # Each group sends a share of its members to either side.
        log_shares = log_softmax(
            random.log_gamma(share_seed, prior.concentration + ~splitting * counts), axis=0
        )
        sizes = counts.sum(0)
        share = jnp.sum(jnp.exp(log_shares[0]) * sizes) / sizes.sum()
        moved = learned * share * (1 - share) * sizes.sum() / (prior.present.sum() + prior_df)

        spread = 2 / layer.shrinkage * _LEAST_SPREAD**spread
        normal = jnp.sqrt(spread) * random.normal(gap_seed, (size,))
        one, other = read(layer.means.T, first), read(layer.means.T, second)
        drawn = (root * normal).sum(1) * lax.rsqrt(1 + moved * jnp.sum(normal**2))
        gap = jnp.where(splitting, drawn, one - other)
        middle = jnp.where(splitting, one, other + share * gap)
        steps = jnp.stack([1 - share, -share])[:, None]
        split_means = (middle + steps * gap).T
        pull = (precision * gap).sum(1)
        length = jnp.sum(pull * gap)
        added = jnp.where(splitting, -moved, moved)  # the covariance gains this times gap gap'
        split_added, merged_added = jnp.minimum(added, 0), jnp.maximum(added, 0)

        along = lax.optimization_barrier(times(marginal.gram, gap[:, None]))
        # Every item's mean lies so many gaps from where it would, were the two merged.
        away = ~splitting * (steps[0] * sides[0] + steps[1] * sides[1])
        information = dot(along, gap[:, None])
        score = dot(marginal.cross, gap[:, None]) + away * information
        information, score = lax.optimization_barrier((information, score))

        def log_likelihood(step: Array | float, added: Array) -> Array:
            """Of an item whose mean is `step` gaps from the merged one."""
            own, left = added / layer.tail_weight, score - step * information
            widening = own * left**2 / (1 + own * information) - jnp.log1p(own * information)
            return (step * (score + left) + widening) / 2

        # A side at a time, and behind a barrier, or XLA does not vectorise this.
        by_side = lax.optimization_barrier(
            [
                log_likelihood(step * member, split_added) + prior.for_items(log_share)
                for step, log_share in zip(steps, log_shares, strict=True)
            ]
        )
        log_ratio = (jnp.logaddexp(*by_side) - log_likelihood(0.0, merged_added)) @ prior.present
        goes_first = random.uniform(side_seed, member.shape) < lax.logistic(by_side[0] - by_side[1])
        sides = jnp.where(splitting, jnp.stack([goes_first, ~goes_first]) * member, sides)

        def log_prior(means: Array, used: Array, added: Array) -> Array:
            """Of the covariance and the means, less the log determinants of the present one."""
            lost, growth = added / (1 + added * length), jnp.log1p(added * length)
            squares = dot(precision @ means, means) - lost * dot(pull[:, None], means) ** 2
            of_cov = lost * jnp.sum(prior_scale * jnp.outer(pull, pull))
            of_cov -= (prior_df + size + 1) * growth
            return (of_cov - jnp.sum(used * (layer.shrinkage * squares + growth))) / 2

        merged = jnp.where(slot == first, middle[:, None], layer.means)
        split = jnp.where(slot == first, split_means[:, :1], layer.means)
        split = jnp.where(slot == second, split_means[:, 1:], split)
        log_ratio += log_prior(split, layer.is_occupied | (slot == second), split_added)
        log_ratio -= log_prior(merged, layer.is_occupied & (slot != second), merged_added)

        # The gap's proposal, whose determinant of the present covariance cancels the new mean's.
        apart = length / (1 + split_added * length)
        log_ratio += (
            size * jnp.log(spread * layer.shrinkage)
            + jnp.log1p(merged_added * length)
            + apart / spread
            - (size + 2) * jnp.log1p(moved * apart)
        ) / 2

        # The prior of the sides' sizes cancels against the shares' two proposals, but for this.
        concentration = prior.concentration
        log_ratio += jnp.sum(
            log_rising(2 * concentration, sizes) - log_rising(concentration, sizes)
        )
        log_ratio += read(prior.log_parts, parts + 1) - read(prior.log_parts, parts)
        log_ratio -= jnp.log(parts + 1.0)
        if prior.tally is not None:
            tallies = prior.tally.log_prob(jnp.vstack([sides, member]))
            log_ratio += tallies[0] + tallies[1] - tallies[2]
        possible = (sides.max(1).min() > 0) & (parts > 0)
        accepted = possible & random.accept(accept_seed, jnp.where(splitting, 1, -1) * log_ratio)

        def changed() -> _Carry:
            own = added / layer.tail_weight
            lost = along * own / (1 + own * information)
            step = splitting * (steps[0] * sides[0] + steps[1] * sides[1])
            cross = marginal.cross + (away - step) * along - lost * (score - step * information)
            new = layer._replace(
                label=jnp.where(sides[1] > 0, jnp.where(splitting, second, first), layer.label),
                means=jnp.where(splitting, split, merged),
                cov=layer.cov + added * jnp.outer(gap, gap),
            )
            turned = (root * pull[:, None]).sum(0) * added / (1 + jnp.sqrt(1 + added * length))
            return _Carry(
                pack(new, prior.present),
                Evidence(marginal.gram - outer(lost, along), cross),
                precision - added / (1 + added * length) * jnp.outer(pull, pull),
                root + jnp.outer(gap, turned),
            )

        return lax.cond(accepted, changed, lambda: carry)

    start = _Carry(layer, marginal.about(layer.own_means), *precision_of(layer.cov))
    return repeat(seed, tries, attempt, start).layer
