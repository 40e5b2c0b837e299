"""Alternate a sweep with fresh data from the NumPyro model: the chain must keep to the prior."""

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
import pytest
from numpyro import handlers

from bayes_fclust.samplers.james_sugar.study import Censored, Values, with_values
from tests.samplers.james_sugar.studies import OPTIONS, WithRungs, tiny_model, tiny_study, z_scores

WARMUP, SWEEPS = 400, 12_000
LIMITS = {"common": (-0.3, -1), "spherical": (0.5, 1)}  # and the side that is censored


def features(model, key, sites):
    """Every site, with its log density, which ties it to its parents. Values are drawn afresh."""
    trace = handlers.trace(handlers.substitute(handlers.seed(model, key), sites))
    found = {}
    for name, site in trace.get_trace(observed=False).items():
        if site["type"] == "sample":
            assert name == "value" or not sites or name in sites
            found[name] = site["value"]
            found[f"log density of {name}"] = site["fn"].log_prob(site["value"]).sum()
    return found


def with_data(study, observations, value, limit):
    """The study of these values, and their statistics before any is censored."""
    rows, _, curve, channel, _ = observations

    def statistics(value):
        cross, square = jax.tree.map(jnp.zeros_like, study.batch.values)
        return Values(
            cross.at[:, curve].add(rows.T * value), square.at[channel, curve].add(value**2)
        )

    if limit is None:
        return with_values(study, statistics(value)), statistics(value)
    side = jnp.where(limit[1] * (value - limit[0]) > 0, limit[1], 0.0)
    seen = jnp.where(side == 0, value, limit[0])
    censored = Censored(jnp.asarray(rows.T), seen, side, curve, channel)
    return with_values(study, statistics(seen))._replace(censored=censored), statistics(value)


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case != "common")) for case in OPTIONS]
)
def test_sweeps_keep_the_joint_distribution(case):
    prepared = tiny_model(**OPTIONS[case])._prepared(tiny_study())
    model, observations = prepared.model, prepared.model.args[0].observations
    sampler = WithRungs(prepared.sampler.structure, 1)  # upper rungs would remember old data

    def step(carry, number):
        chain, value = carry
        for_sweep, for_sites, for_values = jr.split(jr.fold_in(jr.key(1), number), 3)
        study = jax.tree.map(jnp.asarray, prepared.data)
        study, values = with_data(study, observations, value, LIMITS.get(case))
        chain = chain._replace(current=chain.current._replace(values=values))
        chain = sampler.sweep(for_sweep, chain, study, number < WARMUP)
        found = features(model, for_values, sampler.sites(for_sites, chain, prepared.data))
        return (chain, found["value"]), found

    with jax.enable_x64(True):
        start = sampler.start(np.random.default_rng(0), prepared.data, 0.5), observations.value
        _, chain = jax.device_get(jax.lax.scan(step, start, jnp.arange(WARMUP + SWEEPS)))
        keys = jr.split(jr.key(2), 4 * SWEEPS)
        prior = jax.device_get(jax.lax.map(lambda key: features(model, key, {}), keys))
    scores = {}
    for name, reference in prior.items():
        columns = zip(
            reference.reshape(len(reference), -1).T,
            chain[name][WARMUP:].reshape(SWEEPS, -1).T,
            strict=True,
        )
        for place, (independent, drawn) in enumerate(columns):
            for level in np.quantile(independent, [0.15, 0.5, 0.85]):
                if 0 < (share := np.mean(independent <= level)) < 1:
                    scores[name, place, level] = abs(z_scores(drawn <= level, share, 100))
    worst = max(scores, key=scores.get)
    # The reference adds up to a quarter to the variance, and there are some 300 scores.
    assert scores[worst] < 4.4 * np.sqrt(1.25), worst
