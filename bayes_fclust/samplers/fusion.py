"""Compile a whole loop of small steps into one kernel.

XLA's CPU runtime dispatches each operation of a loop by itself, which costs several times what a
step on a few dozen numbers does. It joins small loops unasked, and an attribute on a call asks it
to join larger ones. That changes the speed alone, so where it is refused we do without.
"""

from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayes_fclust.samplers.executors import default_device

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_fusing = ContextVar("fusing", default=False)

# The series of JAX that we have tested, with the options that each needs. A compiler that
# mishandles the attribute may abort the process, so no other is tried. 0.11 cannot join a scatter.
_OPTIONS: dict[tuple[int, ...], dict[str, Any]] = {
    (0, 10): {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False},
    (0, 12): {"xla_cpu_experimental_ynn_fusion_type": ""},
}
_ONE_THREAD = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
# JAX 0.10 drops optimisation barriers before it fuses, and so works out what they guard afresh for
# each use. It aborts on a barrier in a joined loop, so with the barriers kept no loop is joined.
_KEEPING_BARRIERS: dict[tuple[int, ...], dict[str, Any]] = {
    (0, 10): _OPTIONS[0, 10]
    | {"xla_disable_hlo_passes": "cse_barrier_expander,small-while-loop-hoisting"}
}
_SERIES = jax.__version_info__[:2]


def fused(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Make a function one kernel within `compile_fused`. Anywhere else it is left as it is.

    It must call no library: no sort, no factorisation, and no product of two matrices.
    """

    @wraps(function)
    def one_kernel(*arguments: Parameters.args, **options: Parameters.kwargs) -> Result:
        if not _fusing.get():
            return function(*arguments, **options)
        from jax.experimental.xla_metadata import set_xla_metadata

        work: Callable[..., Result] = partial(function, *arguments, **options)
        inputs: list[Array] = []
        if _SERIES == (0, 10):
            work, inputs = _reading_every_input(work)
        # Without the barrier, a result that is also an argument would mark some other call.
        call = jax.jit(lambda *inputs: lax.optimization_barrier(work(*inputs)))
        return set_xla_metadata(call(*inputs), xla_cpu_small_call="true", inlineable="false")

    return one_kernel


def _reading_every_input(work: Callable[[], Result]) -> tuple[Callable[..., Result], list[Array]]:
    """The work as a function of what it closes over, with no input that XLA can find idle.

    JAX 0.10 aborts on a joined call with an idle input, and which are idle depends on the shapes.
    So each result depends on every input, through a condition that is never true.
    """
    traced, shapes = jax.make_jaxpr(work, return_shape=True)()
    known = [np.zeros(part.shape, part.dtype) if not part.size else part for part in traced.consts]
    passed = [place for place, part in enumerate(known) if isinstance(part, jax.core.Tracer)]

    def reading(never: Array, *inputs: Array) -> Result:
        given = dict(enumerate(known)) | dict(zip(passed, inputs, strict=True))
        results = jax.core.eval_jaxpr(traced.jaxpr, list(given.values()))
        never &= sum(part[(0,) * part.ndim].astype(float) for part in inputs) > 0
        results = [jnp.where(never, jnp.zeros_like(part), part) for part in results]
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return reading, lax.optimization_barrier([jnp.array(False), *(known[at] for at in passed)])


def compile_fused(
    build: Callable[[], Callable[..., Any]], *arguments: Any, one_thread: bool = False
) -> Any:
    """Compile the function that `build` makes. Each call must make a new one, to be traced anew."""
    if (options := _options()) is not None:
        options = options | _ONE_THREAD if one_thread else options
        before = _fusing.set(True)
        try:
            with suppress(jax.errors.JaxRuntimeError, ImportError):
                return jax.jit(build()).lower(*arguments).compile(options)
        finally:
            _fusing.reset(before)
    return jax.jit(build()).lower(*arguments).compile()


def compile_with_barriers(function: Callable[..., Any], *arguments: Any) -> Any:
    """For a program that gains more from its barriers than from joined loops."""
    options = _KEEPING_BARRIERS.get(_SERIES) if default_device().platform == "cpu" else None
    return jax.jit(function).lower(*arguments).compile(options)


def _options() -> dict[str, Any] | None:
    """The compiler's options under which it can join our loops, or None if there are none."""
    return _OPTIONS.get(_SERIES) if default_device().platform == "cpu" else None
