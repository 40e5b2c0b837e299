"""The whole sweep, against the NumPyro model and against exact posteriors."""

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
import pytest

import bayes_fclust as bf
from bayes_fclust.samplers.multilevel.state import with_weights
from benchmarks.exact import largest_error
from tests.samplers.multilevel import joint

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

DRAWS, SWEEPS = 8000, 3


@pytest.mark.parametrize("case", joint.OPTIONS)
def test_sweeps_keep_the_joint_distribution_of_every_site(case):
    sampler, concrete = joint.prepared(case).sampler, joint.prepared(case).data

    def features(sites):
        """Every site, with its log density, which ties it to its parents."""
        found = {}
        for name, site in joint.trace(case, jr.key(0), sites).items():
            assert name in sites
            found[name] = 1.0 * site["value"].ravel()[:6]
            found[f"log density of {name}"] = site["fn"].log_prob(site["value"]).sum()
        return found

    def one(given):
        key, sites = given
        state, data = joint.state_and_data(case, sites)
        state = with_weights(jr.bits(key, (), jnp.uint64), state, data)

        def sweep(number, state):
            return sampler.sweep(jr.fold_in(key, number), state, data, jnp.asarray(False))

        state = jax.lax.fori_loop(0, SWEEPS, sweep, state)
        sites = sampler.sites(jr.fold_in(key, SWEEPS), state, concrete)
        return sites | {"value": state.completion.imputed}

    with jax.enable_x64(True):
        before = joint.prior_draws(case, DRAWS)
        after = jax.lax.map(one, (jr.split(jr.key(1), DRAWS), before))
        after = {name: after[name].astype(before[name].dtype) for name in after}
        before, after = map(jax.jit(jax.vmap(features)), (before, after))
        before, after = jax.device_get((before, after))
    worst, score = joint.largest_change(before, after)
    assert score < 4.5, worst  # of some 300 scores


@pytest.mark.parametrize("case", ["single-curves", "replicated", "correlated"])
def test_a_reference_posterior_is_reproduced(shared, case):
    assert largest_error(shared / "reference" / "exact_multilevel" / case, draws=5000) < 0.02


def test_a_spare_cluster_tries_every_group():
    curves = bf.simulate.sparse_study(1500)
    with pytest.warns(bf.ConvergenceWarning):
        fit = bf.Multilevel(clusters=4).fit(curves, chains=1, warmup=50, draws=300, progress=False)
    group = curves.subject_covariate("true_group").astype(int).to_numpy() - 1
    cells = np.eye(3)[group].T @ np.eye(4)[fit.run.draws["subject_label"][0]]
    divided = cells.max(2).argmin(1)
    assert set(divided) == {0, 1, 2}
    assert np.count_nonzero(np.diff(divided)) > 10
