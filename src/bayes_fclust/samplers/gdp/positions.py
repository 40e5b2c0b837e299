"""Proposals for where components sit among the sticks. Unless a = 1 and nothing is truncated,
the positions cannot be summed out, so every move that makes a component must also place it."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from bayes_fclust.models.sticks import Counts, Sticks, behind
from bayes_fclust.samplers import random
from bayes_fclust.samplers.random import Seed


def split_off(
    seed: Seed,
    sticks: Sticks,
    whole: Int[Array, "row position"],
    gone: Int[Array, "row position"],
    present: Array,
    fresh: Array,
) -> tuple[Array, Array]:
    """Insert a stick for the labels that are `gone` from the `whole`, pushing later ones back.

    Unless `fresh`, its place is the `present` one. Gives the place, and the log ratio of the
    labels' priors, after to before, over the chance of that place.
    """
    counts, added = whole - gone, gone.sum(-1)
    log_chance = _insertion_log_probs(sticks, counts, added)
    place = jnp.where(fresh, random.categorical(seed, log_chance), present)
    position = jnp.arange(whole.shape[-1])
    divided = jnp.where(position == place, added[:, None], counts[:, delete(position, place)])
    after, before = sticks.log_prob(jnp.stack([divided, whole])).sum(-1)
    has_room = (whole[:, -1] == 0).all()
    return place, jnp.where(has_room, after - before - log_chance[place], -jnp.inf)


def _insertion_log_probs(
    sticks: Sticks, counts: Int[Array, "row position"], added: Int[Array, " row"]
) -> Float[Array, " position"]:
    """The law of the new stick's place under the prior, were there no truncation."""
    beyond = behind(counts)
    added = added[:, None]
    # A stick that the new one goes behind has its labels beyond it as well.
    passed = (sticks.log_factor(counts, beyond + added) - sticks.log_factor(counts, beyond)).sum(0)
    own = sticks.log_factor(added, counts + beyond).sum(0)
    return jax.nn.log_softmax(jnp.cumsum(passed) - passed + own)


def insert(label: Array, place: Array) -> Array:
    return label + (label >= place)


def delete(label: Array, place: Array) -> Array:
    return label - (label > place)


def arrange_rows(
    seed: Seed, sticks: Sticks, sizes: Int[Array, "row component"], positions: int
) -> tuple[Int[Array, "row component"], Float[Array, " row"]]:
    """Fresh positions for components of these sizes, and each row's `arrangement_log_weight`.

    The order is biased by size and the gaps are geometric, which for a = 1 is the exact law. A row
    that runs past the truncation has weight 0.
    """
    order_seed, gap_seed = random.split(seed)
    rank = sticks.a * jnp.log(sizes) + random.gumbel(order_seed, sizes.shape)
    ahead = rank[:, None, :] > rank[:, :, None]
    remaining = jnp.where(ahead, 0, sizes[:, None, :]).sum(-1)
    log_skip = sticks.log_factor(jnp.zeros_like(sizes), remaining)
    gap = jnp.log(random.uniform(gap_seed, sizes.shape)) / log_skip
    gap = jnp.where(sizes > 0, jnp.minimum(jnp.abs(gap), positions), 0).astype(int)
    place = jnp.where(ahead, gap[:, None, :] + 1, 0).sum(-1) + gap
    counts = jnp.where(
        place[:, None, :] == jnp.arange(positions)[:, None], sizes[:, None, :], 0
    ).sum(-1)
    fits = counts.sum(-1) == sizes.sum(-1)
    return place, jnp.where(fits, arrangement_log_weight(sticks, counts), -jnp.inf)


def arrangement_log_weight(sticks: Sticks, counts: Counts) -> Array:
    """The labels' prior over the chance that `arrange_rows` puts them so.

    It estimates the sum over all positions without bias.
    """
    remaining = counts + behind(counts)
    log_skip = sticks.log_factor(jnp.zeros_like(counts), remaining)
    pull = jnp.where(counts > 0, (counts / jnp.maximum(counts.max(), 1)) ** sticks.a, 0.0)
    log_stop = jnp.log(-jnp.expm1(log_skip) * pull / (pull + behind(pull)))
    return sticks.log_prob(counts) - jnp.where(counts > 0, log_stop, log_skip).sum(-1)
