"""The ladder alone, on one cluster with known variances, whose posterior is normal."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bayes_fclust.samplers import random
from bayes_fclust.samplers.james_sugar.tempering import temper
from tests.samplers.james_sugar.studies import WithRungs, tiny_model, tiny_study, z_scores


@pytest.mark.parametrize("own_values", [False, True])
def test_lowest_rung_samples_the_posterior(own_values):
    cov = 0.05 * np.eye(3)
    model = tiny_model(clusters=1, effect_cov=cov, noise_var=0.05, mean_cov=9 * np.eye(3))
    prepared = model._prepared(tiny_study())
    rows, value, curve, _, _ = prepared.model.args[0].observations
    noise = (curve[:, None] == curve) * (rows @ cov @ rows.T) + 0.05 * np.eye(len(rows))
    precision = np.linalg.inv(model.mean_cov + model.spread_cov) + rows.T @ np.linalg.solve(
        noise, rows
    )
    mean = np.linalg.solve(precision, rows.T @ np.linalg.solve(noise, value))
    structure = prepared.sampler.structure
    current, ladder = WithRungs(structure, 3).start(np.random.default_rng(0), prepared.data, 0.0)
    if own_values:  # as under censoring, the upper rungs see other data
        values = prepared.data.batch.values
        ladder = ladder._replace(values=values._replace(cross=1.3 * values.cross))

    def step(carry, number):
        point, moved = carry
        study, seed = jax.tree.map(jnp.asarray, prepared.data), random.fold(np.uint64(1), number)
        moved = moved._replace(values=ladder.values)
        point, moved, _ = temper(seed, structure, point, moved, study, number < 300, False)
        return (point, moved), point.center

    with jax.enable_x64(True):
        drawn = np.asarray(jax.lax.scan(step, (current.point, ladder), jnp.arange(20_300))[1])
    standard = (drawn[300:] - mean) @ np.linalg.cholesky(precision)
    assert len(ladder.power) > 1
    assert np.abs(z_scores(standard, 0.0)).max() < 4
    assert np.abs(z_scores(standard**2, 1.0)).max() < 4
