"""The ladder alone, on one cluster with a known Γ, whose posterior is known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, special, stats

from bayes_fclust.samplers import random
from bayes_fclust.samplers.james_sugar import hamiltonian
from bayes_fclust.samplers.james_sugar.gradient import summed_likelihood
from bayes_fclust.samplers.james_sugar.point import mixture_of
from bayes_fclust.samplers.james_sugar.study import completed
from bayes_fclust.samplers.james_sugar.tempering import temper
from bayes_fclust.samplers.measurements import refreshed
from tests.samplers.james_sugar.studies import WithRungs, tiny_model, tiny_study, z_scores


def lowest_rung(prepared, sweeps):
    """Any censored value stays at its limit there, and the upper rungs see another."""
    structure, data = prepared.sampler.structure, prepared.data.measurements
    current, ladder = WithRungs(structure, 3).start(np.random.default_rng(0), prepared.data, 0.0)
    assert len(ladder.power) > 1

    def step(carry, number):
        point, completion, ladder = carry
        study, seed = jax.tree.map(jnp.asarray, prepared.data), random.fold(np.uint64(1), number)
        if data and data.censored:
            other = completion.imputed + study.measurements.censored.side * 0.5
            own = ladder.completion._replace(imputed=jnp.stack([other] * len(ladder.power)))
            ladder = ladder._replace(completion=own)
        given = point, completion, ladder, study, number < 300, False
        point, completion, ladder, stated = temper(seed, structure, *given)
        afresh = completed(study, completion and refreshed(study.measurements, completion))
        gap = stated - summed_likelihood(mixture_of(point, study), afresh)
        return (point, completion, ladder), (gap, point, completion and completion.errors)

    with jax.enable_x64(True):
        start = current.point, current.completion, ladder
        gap, *drawn = jax.device_get(jax.lax.scan(step, start, jnp.arange(300 + sweeps))[1])
    assert np.abs(gap).max() < 1e-6, "a swap was scored for another state than the one it left"
    return jax.tree.map(lambda part: part[300:], drawn)


@pytest.mark.parametrize("censored", [0, 1])
def test_lowest_rung_samples_the_posterior(censored):
    cov = 0.05 * np.eye(3)
    model = tiny_model(clusters=1, effect_cov=cov, noise_var=0.05, mean_cov=9 * np.eye(3))
    prepared = model._prepared(tiny_study(censoring=censored * (np.arange(12) % 3 == 0)))
    rows, value, curve, *_ = prepared.model.args[0].observations
    noise = (curve[:, None] == curve) * (rows @ cov @ rows.T) + 0.05 * np.eye(len(rows))
    precision = np.linalg.inv(model.mean_cov + model.spread_cov) + rows.T @ np.linalg.solve(
        noise, rows
    )
    mean = np.linalg.solve(precision, rows.T @ np.linalg.solve(noise, value))
    standard = (lowest_rung(prepared, 20_000)[0].center - mean) @ np.linalg.cholesky(precision)
    assert np.abs(z_scores(standard, 0.0)).max() < 4
    assert np.abs(z_scores(standard**2, 1.0)).max() < 4


@pytest.mark.parametrize("censored", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_errors_travel_along_the_ladder_and_keep_their_posterior(censored):
    cov = 0.05 * np.eye(3)
    model = tiny_model(clusters=1, effect_cov=cov, errors="correlated")
    prepared = model._prepared(tiny_study([8] * 5, censoring=censored * (np.arange(40) % 5 == 0)))
    rows, value, curve, _, _, time, *_ = prepared.model.args[0].observations
    same, lag = curve[:, None] == curve, np.abs(time[:, None] - time)

    # Gauss–Legendre quadrature, over the share and the logarithms of the other two.
    nodes, weights = special.roots_sh_legendre(22)
    index = np.indices((22, 22, 22)).reshape(3, -1)
    share, memory, noise = nodes[index]
    memory, noise = np.exp(7 * memory - 4.5), np.exp(3.5 * noise - 2.2)
    usual, _ = prepared.model.args[0].errors.correlation_time
    prior = weights[index].prod(0) * stats.norm.pdf(np.log(memory), usual)
    prior *= noise * stats.invgamma.pdf(noise, 4.0, scale=1.5)
    errors = same * share[:, None, None] * np.exp(-lag / memory[:, None, None])
    errors[:, lag == 0] = 1
    dense = rows @ (model.mean_cov + model.spread_cov) @ rows.T + same * (rows @ cov @ rows.T)
    dense = dense + noise[:, None, None] * errors
    misfit = np.linalg.solve(dense, value) @ value + np.linalg.slogdet(dense)[1]

    def features(share, memory, noise):
        return np.column_stack([share, share**2, np.log(memory), np.log(noise), share * noise])

    expected = special.softmax(np.log(prior) - misfit / 2) @ features(share, memory, noise)
    point, drawn = lowest_rung(prepared, 12_000)
    assert np.abs(z_scores(features(*drawn[:2], point.noise_var[:, 0]), expected)).max() < 4


@pytest.mark.slow
def test_the_adjustment_travels_along_the_ladder_and_keeps_its_posterior():
    cov, terms = 0.05 * np.eye(3), {"noise_var": 0.05, "adjust": "dose"}
    model = tiny_model(clusters=1, effect_cov=cov, **terms)
    prepared = model._prepared(tiny_study(dose=[0, 1, 1, 0, 1]))
    setup, sampler = prepared.model.args[0], WithRungs(prepared.sampler.structure, 3)
    rows, value, curve, *_, shared = setup.observations
    noise = (curve[:, None] == curve) * (rows @ cov @ rows.T) + 0.05 * np.eye(len(rows))
    both = np.hstack([rows, shared])
    prior = linalg.block_diag(model.mean_cov + model.spread_cov, setup.adjustment.cov)
    precision = np.linalg.inv(prior) + both.T @ np.linalg.solve(noise, both)
    mean = np.linalg.solve(precision, both.T @ np.linalg.solve(noise, value))

    def step(chain, number):
        study = jax.tree.map(jnp.asarray, prepared.data)
        chain = sampler.sweep(jax.random.key(number), chain, study, number < 300)
        completion, ladder = chain.current.completion, chain.ladder.completion
        afresh = jax.vmap(lambda own: refreshed(study.measurements, own).statistics.cross)(ladder)
        gap = jnp.abs(afresh - ladder.statistics.cross).max()
        return chain, (gap, jnp.append(chain.current.point.center, completion.adjustment))

    with jax.enable_x64(True):
        start = sampler.start(np.random.default_rng(0), prepared.data, 0.0)
        gap, drawn = jax.device_get(jax.lax.scan(step, start, jnp.arange(4300))[1])
    assert len(start.ladder.power) > 1
    assert gap.max() < 1e-9, "a rung's statistics are not those of its adjustment"
    standard = (drawn[300:] - mean) @ np.linalg.cholesky(precision)
    assert np.abs(z_scores(standard, 0.0)).max() < 4
    assert np.abs(z_scores(standard**2, 1.0)).max() < 4


def test_a_steady_pull_does_not_stiffen_a_huge_studys_metric():
    gradients = np.zeros((hamiltonian.MOST_STEPS + 1, 2))
    gradients[:4] = [[1.5, 1], [1.5, -1], [1.5, 1], [1.5, -1]]
    found, first = (
        hamiltonian.Trajectory(None, None, 0.75, gradients),
        hamiltonian.first_tuning(2, 1),
    )
    usual, huge = (
        np.diag(hamiltonian.tune(first, found, 0, flag).curvature) for flag in (False, True)
    )
    assert huge[0] < 1 < usual[0]
    assert huge[1] == pytest.approx(1) == usual[1]
