"""Moves whose errors a whole sweep would dilute, each run alone."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from bayes_fclust.samplers import random
from bayes_fclust.samplers.james_sugar.point import contrasts, mixture_of
from bayes_fclust.samplers.james_sugar.renaming import rename_clusters
from bayes_fclust.samplers.james_sugar.transplant import transplant
from bayes_fclust.samplers.measurements import draw_censored, first_completion
from tests.samplers.james_sugar.studies import tiny_model, tiny_study, z_scores
from tests.samplers.multilevel.joint import largest_change


def repeated(move, start, times=8000):
    """`move` takes a seed and the last result."""

    def step(last, number):
        return (move(random.fold(np.uint64(1), number), last),) * 2

    with jax.enable_x64(True):
        return jax.device_get(jax.lax.scan(step, start, jnp.arange(times))[1])


def test_censored_value_is_drawn_from_its_truncated_normal():
    prepared = tiny_model(clusters=2)._prepared(tiny_study(censoring=np.eye(12, dtype=int)[0]))
    rows, value, *_ = prepared.model.args[0].observations  # subject 0 has this one value

    data = prepared.data.measurements

    def move(seed, last):
        given = jax.tree.map(jnp.asarray, data), jnp.ones((8, 3)), jnp.full((8, 1), 2.0)
        return draw_censored(seed, last, *given)

    drawn, mean = repeated(move, first_completion(None, data)).statistics, rows[0].sum()
    values = drawn.cross[:, 0, 0] / rows[0, 0]
    np.testing.assert_allclose(drawn.square[:, 0, 0], values**2, atol=1e-9)
    law = stats.truncnorm((value[0] - mean) / 2, np.inf, mean, 2)
    assert stats.kstest(values, law.cdf).pvalue > 1e-4


def test_a_renamed_cluster_takes_its_orientation_along():
    model = tiny_model(clusters=3, labels="kind", covariance="equal-shape")
    prepared = model._prepared(tiny_study(kind=["a", "b", "a", None, None]))
    point = prepared.sampler.start(np.random.default_rng(0), prepared.data, 0.3).current.point
    point = point._replace(turns=np.random.default_rng(0).normal(size=point.turns.shape))

    def move(seed, last):
        study = jax.tree.map(jnp.asarray, prepared.data)
        renamed = rename_clusters(seed, prepared.sampler.structure, last[0], study)
        return renamed, mixture_of(renamed, study).precision

    drawn, precision = repeated(move, (point, np.zeros((3, 3, 3))), 30)
    order = np.argsort(drawn.log_weights)
    assert len(np.unique(order, axis=0)) > 2
    by_weight = precision[np.arange(30)[:, None], order]
    np.testing.assert_allclose(by_weight - by_weight[0], 0, atol=1e-9)
    np.testing.assert_allclose(np.ptp(np.linalg.eigvalsh(precision[0]), axis=0), 0, atol=1e-9)
    assert np.ptp(precision[0], axis=0).max() > 0.1


def test_namings_are_visited_in_proportion_to_their_posterior():
    model = tiny_model(clusters=3, labels="kind", effect_cov=0.3 * np.eye(3), noise_var=0.5)
    prepared = model._prepared(tiny_study(kind=["a", "b", "a", None, None]))
    rows, value, curve, *_ = prepared.model.args[0].observations
    point = prepared.sampler.start(np.random.default_rng(0), prepared.data, 1.0).current.point

    def log_joint(subject, cluster):
        own = rows[curve == subject]
        law = stats.multivariate_normal(
            own @ point.means[cluster], 0.3 * own @ own.T + 0.5 * np.eye(len(own))
        )
        return point.log_weights[cluster] + law.logpdf(value[curve == subject])

    def move(seed, last):
        study = jax.tree.map(jnp.asarray, prepared.data)
        return rename_clusters(seed, prepared.sampler.structure, last, study)

    orders = np.array(list(itertools.permutations(range(3))))
    chance = special.softmax(
        [log_joint(0, a) + log_joint(1, b) + log_joint(2, a) for a, b, _ in orders]
    )
    drawn = repeated(move, point)
    visited = np.isclose(drawn.log_weights[:, None], point.log_weights[orders]).all(-1)
    means = drawn.center[:, None] + drawn.positions @ drawn.loadings
    np.testing.assert_allclose(means, point.means[orders[visited.argmax(1)]], atol=1e-9)
    assert np.abs(z_scores(visited, chance)).max() < 4


@pytest.mark.parametrize("rank", [None, 1])
def test_transplanting_keeps_the_posterior(rank):
    """Exact draws, by rejection from the prior, with one value for each of four subjects."""
    model = tiny_model(clusters=4, rank=rank, effect_cov=0.2 * np.eye(3), noise_var=0.3)
    prepared, rng, count = model._prepared(tiny_study((1,) * 4)), np.random.default_rng(0), 400_000
    rows, value, *_ = prepared.model.args[0].observations
    weights, center = rng.dirichlet([2.0] * 4, count), rng.normal(0, 0.3**0.5, (count, 1, 3))
    loadings = rng.multivariate_normal(np.zeros(3), model.spread_cov, (count, rank or 4))
    positions = rng.normal(size=(count, 4, 1)) if rank else np.tile(np.eye(4), (count, 1, 1))
    means = center + positions @ loadings
    if rank is None:
        center, loadings = means.mean(1), contrasts(4).T @ means
        positions = positions @ contrasts(4)

    def fit(weights, means):
        misfit = (means @ rows.T - value) ** 2 / (0.2 * (rows**2).sum(1) + 0.3)
        return (weights[..., None] * np.exp(-misfit / 2)).sum(1).prod(1)

    def features(log_weights, means):
        gaps = np.linalg.norm(means[:, :, None] - means[:, None], axis=-1) + 99 * np.eye(4)
        closest = gaps.min(2) == gaps.min((1, 2))[:, None]
        found = {"fit": fit(np.exp(log_weights), means), "gap": gaps.min((1, 2)), "means": means}
        return found | {"weights": np.sort(log_weights), "halves": (closest * log_weights).sum(1)}

    kept = np.flatnonzero(rng.random(count) < (chance := fit(weights, means)) / chance.max())
    kept = kept[:20_000]
    drawn = np.log(weights), center.reshape(-1, 3), loadings, positions
    start = prepared.sampler.start(rng, prepared.data, 0.5).current.point

    def move(number, *parts):
        study = jax.tree.map(jnp.asarray, prepared.data)
        point = type(start)(*parts, *start[4:])
        point = transplant(
            random.fold(np.uint64(1), number), prepared.sampler.structure, point, study
        )
        return point.log_weights, point.means

    with jax.enable_x64(True):
        moved = jax.jit(jax.vmap(move))(kept, *(part[kept] for part in drawn))
    before, after = features(drawn[0][kept], means[kept]), features(*jax.device_get(moved))
    assert len(kept) > 4000
    assert np.mean(abs(before["fit"] - after["fit"]) > 1e-9) > 0.1
    worst, score = largest_change(before, after)
    assert score < 4, worst
