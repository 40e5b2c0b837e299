import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from bayes_fclust.samplers import fusion


def walk(table):
    """A loop too large for XLA to join unasked."""

    def step(turn, table):
        return table.at[turn].add(jnp.sin(table).sum() / table.size)

    return lax.fori_loop(0, len(table), step, table)


def compiled_and_expected(function, table):
    with jax.enable_x64(True):
        compiled = fusion.compile_fused(lambda: lambda x: fusion.fused(function)(x), table)
        np.testing.assert_allclose(compiled(table), jax.jit(function)(table), rtol=1e-12)
    return compiled.as_text()


@pytest.fixture
def table():
    return np.random.default_rng(0).normal(size=(64, 64))


def test_a_fused_loop_is_one_kernel_with_the_same_result(table):
    if fusion._options() is None:
        pytest.skip("This backend or series of JAX cannot fuse.")
    assert "xla_cpu_small_call" in compiled_and_expected(walk, table)


@pytest.mark.parametrize("length", [0, 7])
def test_an_input_that_the_compiler_finds_idle_does_not_abort_it(table, length):
    def padded_walk(table, padding, constant):
        return walk(jnp.concatenate([padding, table])[length:] + constant)

    def build():
        return lambda x, y: fusion.fused(padded_walk)(x, y, jnp.ones(64))

    with jax.enable_x64(True):
        padding = np.ones((length, 64))
        found = fusion.compile_fused(build, table, padding)(table, padding)
        np.testing.assert_allclose(found, jax.jit(walk)(table + 1), rtol=0, atol=1e-12)


def test_options_that_the_compiler_refuses_cost_only_speed(table, monkeypatch):
    monkeypatch.setattr(fusion, "_options", lambda: {"xla_no_such_option": True})
    assert "xla_cpu_small_call" not in compiled_and_expected(walk, table)


def test_outside_our_own_compiling_nothing_is_marked(table):
    assert "xla_cpu_small_call" not in jax.jit(fusion.fused(walk)).lower(table).as_text()


def test_what_a_barrier_guards_is_worked_out_once(table):
    def shared(table):
        guarded = lax.optimization_barrier(table * table + 1)
        return guarded[:, None] - guarded

    with jax.enable_x64(True):
        compiled = fusion.compile_with_barriers(shared, table)
        np.testing.assert_allclose(compiled(table), jax.jit(shared)(table), atol=1e-12)
    kernels = compiled.as_text().split("\n\n")
    assert any(" multiply(" in kernel for kernel in kernels)
    assert not any(" multiply(" in kernel and " subtract(" in kernel for kernel in kernels)


def test_a_barrier_in_a_tiny_loop_does_not_abort_the_compiler():
    def doubled(value):
        return lax.fori_loop(0, 5, lambda _, old: 2 * lax.optimization_barrier(old), value)

    assert fusion.compile_with_barriers(doubled, np.float32(1))(np.float32(1)) == 32
