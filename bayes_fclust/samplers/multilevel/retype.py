"""Give a cluster's curves other types, with the means of clusters and types integrated out.

The data fix only the sum of a cluster's mean and a type's, so the same curves can be explained in
ways that no update of one layer connects. Here the curves of one type in one cluster, a cell, move
together: to a type that other clusters use, or to a private one. The shared types tie the clusters
together, so only a few of them are freed in one step, and the rest keep their means.
The clusters' separation moves as well, as it must grow for a mean to take over from a type.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float, Int

from bayes_fclust.models.curve.elimination import Inverse, dot, invert, scatter, times, total
from bayes_fclust.models.priors import LogNormal, Prior
from bayes_fclust.samplers import random
from bayes_fclust.samplers.loops import choose, pick, read, repeat
from bayes_fclust.samplers.multilevel.labels import LabelPrior, pack
from bayes_fclust.samplers.multilevel.layer import Evidence, Layer, precision_of, without_effects
from bayes_fclust.samplers.random import Seed

Types = Int[Array, " cell"]
_PRIVATE = -1
_FREED = 6
_SEPARATION_STEP = 0.5  # of its logarithm


class _Weighed(NamedTuple):
    types: Types
    log_separation: Array
    log_prob: Array
    means: "_Means"


class _Means(NamedTuple):
    """The joint normal law of the freed types' means, and of the clusters' given those."""

    type_root: Float[Array, "freed*basis freed*basis"]  # of their precision
    type_score: Float[Array, " freed*basis"]  # whitened
    roots: Float[Array, "root basis cluster"]
    scores: Float[Array, "root cluster"]  # whitened, as the links are
    links: Float[Array, "freed*basis root cluster"]

    @classmethod
    def of(cls, clusters: Inverse, cross: Array, linked: Evidence, of_type: Array) -> "_Means":
        """`linked` is the evidence of the curves of each freed type in each cluster."""
        size, scores = len(cross), times(clusters.root, cross)
        gram = jnp.moveaxis(linked.gram, 2, 0)
        links = total(gram[:, :, None] * clusters.root, axis=-2).reshape(_FREED * size, size, -1)
        own = (gram.sum(-1) + of_type)[:, :, None] * jnp.eye(_FREED)[:, None, :, None]
        flat = links.reshape(len(links), -1)
        precision = own.reshape(len(links), -1) - flat @ flat.T
        root = lax.linalg.cholesky(precision, symmetrize_input=False)
        natural = linked.cross.sum(-1).T.ravel() - flat @ scores.ravel()
        return cls(root, solve_triangular(root, natural, lower=True), clusters.root, scores, links)

    def log_integral(self) -> Array:
        """It lacks the clusters' log determinants."""
        squares = jnp.sum(self.scores**2) + jnp.sum(self.type_score**2)
        return squares / 2 - jnp.log(jnp.diag(self.type_root)).sum()

    def draw(self, seed: Seed) -> tuple[Float[Array, "basis cluster"], Float[Array, "basis freed"]]:
        type_seed, cluster_seed = random.split(seed)
        whitened = self.type_score + random.normal(type_seed, self.type_score.shape)
        types = solve_triangular(self.type_root, whitened, lower=True, trans=1)
        scores = self.scores - jnp.tensordot(types, self.links, 1)
        clusters = scatter(self.roots, scores + random.normal(cluster_seed, scores.shape))
        return clusters, types.reshape(_FREED, -1).T


def retype(
    seed: Seed,
    subjects: Layer,
    curves: Layer,
    prior: LabelPrior,
    marginal: Evidence,
    separation: Prior,
    tries: Array | int,
) -> tuple[Layer, Layer]:
    """Visit a random cluster. The number of types must be drawn afresh before anything reads it.

    `marginal` is each curve's evidence about its cluster's mean plus its type's.
    """
    pick_seed, free_seed, try_seed, mean_seed, type_seed = random.split(seed, 5)
    cluster, slot = random.integer(pick_seed, subjects.occupied), jnp.arange(curves.means.shape[1])
    inside = read(prior.in_group, cluster)
    member = curves.members(inside)
    used, shared = member.max(1) > 0, curves.members(prior.present - inside).max(1) > 0
    cells = marginal.summed(member)
    of_type = curves.shrinkage * precision_of(curves.cov)[0]
    cov, root, log_det = invert(of_type[..., None] + cells.gram)
    private = without_effects(of_type, jnp.ones(()), cov, cells)
    log_det -= 2 * jnp.log(jnp.diag(lax.linalg.cholesky(of_type))).sum()
    log_private = (dot(cells.cross, times(cov, cells.cross)) - log_det) / 2

    lot = random.uniform(free_seed, slot.shape)
    freed = shared & ((shared & (lot < lot[:, None])).sum(1) == jnp.arange(_FREED)[:, None])
    curves, freed = curves._replace(means=curves.means * ~freed.any(0)), freed.astype(float)
    marginal = marginal.about(curves.own_means)
    in_freed = jnp.take(freed, curves.label, 1, mode="clip") * prior.present
    place = jnp.where(in_freed.any(0), in_freed.argmax(0), _FREED), prior.in_group.argmax(0)

    def by_type_and_cluster(part: Array) -> Array:
        blank = jnp.zeros((_FREED, len(prior.in_group), *part.shape[:-1]))
        summed = blank.at[place].add(jnp.moveaxis(part, -1, 0), mode="drop")
        return jnp.moveaxis(summed, (0, 1), (-2, -1))

    linked = jax.tree.map(by_type_and_cluster, marginal)
    clusters = marginal.summed(prior.in_group)
    is_visited = jnp.arange(subjects.means.shape[1]) == cluster
    precision, learned = precision_of(subjects.cov)[0], isinstance(separation, LogNormal)

    @jax.jit
    def weigh(types: Types, log_separation: Array) -> _Weighed:
        is_private, means = types == _PRIVATE, jnp.take(curves.means, types, 1, mode="clip")
        given = cells.about(means)
        log_cells = jnp.where(is_private, log_private, dot(means, cells.cross + given.cross) / 2)
        visited = [part.sum(-1, keepdims=True) for part in choose(is_private, private, given)]
        gram, cross = choose(is_visited, Evidence(*visited), clusters)
        shrinkage = subjects._replace(separation=jnp.exp(log_separation)).shrinkage
        inverse = invert(shrinkage * precision[..., None] + gram)
        joins = given.summed(jnp.take(freed, types, 1, mode="clip") * ~is_private)
        links = choose(is_visited, Evidence(*(part[..., None] for part in joins)), linked)
        law = _Means.of(inverse, cross, links, of_type)
        log_prob = jnp.sum(log_cells * used) + law.log_integral()
        log_prob += jnp.sum(len(cross) * jnp.log(shrinkage) - inverse.log_det) / 2
        log_prob += read(prior.log_parts, jnp.sum(shared) + jnp.sum(is_private & used))
        if isinstance(separation, LogNormal):
            log_prob -= ((log_separation - separation[0]) / separation[1]) ** 2 / 2
        return _Weighed(types, log_separation, log_prob, law)

    # The first pass only measures the start, so that the density is compiled once.
    def attempt(seed: Seed, held: _Weighed) -> _Weighed:
        cell_seed, type_seed, step_seed, accept_seed = random.split(seed, 4)
        types, moving = held.types, held.log_prob > -jnp.inf
        cell, wanted = pick(cell_seed, used), pick(type_seed, jnp.append(True, shared)) - 1
        displaced = (types == wanted) & (wanted != _PRIVATE)
        offered = jnp.where(slot == cell, wanted, jnp.where(displaced, read(types, cell), types))
        step = learned * moving * _SEPARATION_STEP * random.normal(step_seed)
        offer = weigh(jnp.where(moving, offered, types), held.log_separation + step)
        return choose(random.accept(accept_seed, offer.log_prob - held.log_prob), offer, held)

    present = jnp.where(shared & used, slot, _PRIVATE), jnp.log(subjects.separation)
    blank = jax.tree.map(jnp.zeros_like, weigh.eval_shape(*present).means)
    start = _Weighed(*present, jnp.asarray(-jnp.inf), blank)
    types, log_separation, _, law = repeat(try_seed, tries + 1, attempt, start)
    means, of_freed = law.draw(mean_seed)
    mean = read(means.T, cluster)[:, None]
    own = times(cov, cells.about(mean).cross)
    own += scatter(root, random.normal(type_seed, own.shape))

    # The private cells take the slots that are not shared, in order.
    needs, before = used & (types == _PRIVATE), slot < slot[:, None]
    takes = (
        ((needs & before).sum(1)[:, None] == (~shared & before).sum(1)) & ~shared & needs[:, None]
    )
    types = jnp.where(needs, takes.argmax(1), types)
    curves = curves._replace(
        label=jnp.where(inside > 0, types.take(curves.label, mode="clip"), curves.label),
        means=jnp.where(shared, curves.means + of_freed @ freed, own @ takes.astype(float)),
    )
    subjects = subjects._replace(means=means, separation=jnp.exp(log_separation))
    return subjects, pack(curves, prior.present)
