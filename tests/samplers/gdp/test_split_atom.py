import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import bayes_fclust as bf
from bayes_fclust.samplers import random
from bayes_fclust.samplers.gdp.split_atom import split_or_merge_atoms
from bayes_fclust.samplers.gdp.state import Target

SUBJECTS = 300


def test_warm_up_merges_two_large_atoms_that_each_lack_a_column():
    time = np.tile(np.linspace(0, 1, 8), SUBJECTS)
    wave = 2 * np.sin(2 * np.pi * time) + np.cos(2 * np.pi * time)
    value = wave + np.random.default_rng(0).normal(size=len(time))
    table = pd.DataFrame({"subject": np.repeat(range(SUBJECTS), 8), "time": time, "value": value})
    prepared = bf.MeanBased(basis=bf.bases.Fourier(3))._prepared(bf.read_curves(table))
    with jax.enable_x64(True):
        state = prepared.sampler.start(np.random.default_rng(0), prepared.data, 0.0)
        second = np.arange(len(state.partition.position)) % 3 == 0
        included = np.column_stack([np.ones_like(second), second, ~second])
        apart = state.partition._replace(position=second.astype(int), included=included)

        @jax.jit
        def one_try_each(apart, study, warming):
            target = Target.of(prepared.sampler.structure, study, state)

            def attempt(index):
                seed = random.fold(jnp.uint64(1), index)
                return split_or_merge_atoms(seed, apart, target, 1, warming)

            return jax.lax.map(attempt, jnp.arange(40))

        exact, warm = (jax.device_get(one_try_each(apart, prepared.data, w)) for w in (False, True))
    assert np.ptp(exact.position[:, :SUBJECTS], axis=1).all()
    merged = np.ptp(warm.position[:, :SUBJECTS], axis=1) == 0
    assert merged.any()
    assert warm.included[merged, :SUBJECTS].all()
