"""Compile a whole loop of small steps into one kernel.

XLA's CPU runtime dispatches each operation of a loop by itself, which costs several times what a
step on a few dozen numbers does. It joins small loops unasked, and an attribute on a call asks it
to join larger ones. That changes the speed alone, so where it is refused we do without.
"""

from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
from jax import lax

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_fusing = ContextVar("fusing", default=False)


def fused(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Make a function one kernel within `compile_fused`. Anywhere else it is left as it is.

    It must call no library: no sort, no factorisation, and no product of two matrices.
    """

    @wraps(function)
    def one_kernel(*arguments: Parameters.args, **options: Parameters.kwargs) -> Result:
        if not _fusing.get():
            return function(*arguments, **options)
        from jax.experimental.xla_metadata import set_xla_metadata

        # Without the barrier, a result that is also an argument would mark some other call.
        call = jax.jit(lambda: lax.optimization_barrier(function(*arguments, **options)))
        return set_xla_metadata(call(), xla_cpu_small_call="true", inlineable="false")

    return one_kernel


def compile_fused(build: Callable[[], Callable[..., Any]], *arguments: Any) -> Any:
    """Compile the function that `build` makes. Each call must make a new one, to be traced anew."""
    if (options := _options()) is not None:
        before = _fusing.set(True)
        try:
            with suppress(jax.errors.JaxRuntimeError, ImportError):
                return jax.jit(build()).lower(*arguments).compile(options)
        finally:
            _fusing.reset(before)
    return jax.jit(build()).lower(*arguments).compile()


def _options() -> dict[str, Any] | None:
    """The compiler's options under which it can join our loops, or None if there are none."""
    series = jax.__version_info__[:2]
    if jax.default_backend() != "cpu" or series == (0, 11):  # 0.11 cannot join a scatter
        return None
    options: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}
    return options | {"xla_cpu_use_fusion_emitters": False} if series == (0, 10) else options
