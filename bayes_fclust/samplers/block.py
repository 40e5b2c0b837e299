"""The compiled block of sweeps, and the job that advances one chain by such blocks."""

import threading
import time
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import Array, lax

from bayes_fclust.errors import InputError
from bayes_fclust.samplers import cache
from bayes_fclust.samplers.chain import Chain, Draws, Kept
from bayes_fclust.samplers.executors import default_device
from bayes_fclust.samplers.fusion import compile_fused, compile_with_barriers
from bayes_fclust.samplers.sampler import Record, Sampler
from bayes_fclust.samplers.schedule import Stage

Made = TypeVar("Made")

_BUFFER_BYTES = 4 * 2**20
_BUFFER_DRAWS = 256

_lookup_lock = threading.Lock()


class Job(NamedTuple):
    """A stretch of one chain. It holds only plain data, so any executor can carry it."""

    sampler: Sampler
    data: Any
    chain: Chain  # without its kept draws, which stay with the driver
    stage: Stage
    seconds: float  # when to report back; it changes no draw


def advance(job: Job) -> Chain:
    """Run a chain towards the end of the stage, and return it with only its new draws."""
    with jax.enable_x64(True):
        chain = job.chain
        state, data = jax.device_put(jax.tree.map(np.asarray, (chain.state, job.data)))
        block, capacity = _program(job.sampler, state, data).compiled()
        deadline = time.perf_counter() + job.seconds
        while chain.sweep < job.stage.stop:
            began = time.perf_counter()
            stops = _stops(chain.sweep, chain.stride, job.stage, capacity)
            padded = np.pad(stops, (0, capacity - len(stops)))
            counts = np.array([chain.sweep, len(stops), job.stage.adapting])
            state, records = block(state, data, chain.key, padded, counts)
            kept = _keep(jax.device_get(records), stops, job)
            pace = (time.perf_counter() - began) / (stops[-1] - chain.sweep)
            # Sweeps of a young chain vary in cost, so blocks lengthen by steps.
            stride = int(np.clip(job.seconds / 2 / max(pace, 1e-9), 1, 4 * chain.stride))
            chain = chain._replace(sweep=int(stops[-1]), stride=stride, kept=chain.kept + kept)
            if time.perf_counter() > deadline:
                break
        return chain._replace(state=jax.device_get(state))


def draw_bytes(sampler: Sampler, state: Any, data: Any) -> int:
    """The size of one kept draw, leaving out the axes whose length varies from draw to draw."""
    with jax.enable_x64(True):
        shapes = _program(sampler, *jax.tree.map(np.asarray, (state, data))).record_shapes()
        blank = {name: np.zeros((1, *like.shape), like.dtype) for name, like in shapes.items()}
        return max(1, sum(array.nbytes for array in sampler.trim(blank, data).values()))


def _stops(sweep: int, stride: int, stage: Stage, capacity: int) -> np.ndarray:
    """The sweeps after which a block records: those that are kept, and its last."""
    last = min(sweep + stride, stage.stop)
    first_kept = stage.next_kept(sweep)
    before_last = range(first_kept, last, stage.thinning)[:capacity]
    return np.array([*before_last, last], np.int64)[:capacity]


def _keep(records: Draws, stops: np.ndarray, job: Job) -> tuple[Kept, ...]:
    rows = np.flatnonzero(job.stage.keeps(stops))
    if not len(rows):
        return ()
    trimmed = job.sampler.trim({name: array[rows] for name, array in records.items()}, job.data)
    # A trimmed view would keep its padding alive.
    draws = {name: np.array(array) for name, array in trimmed.items()}
    for name, array in draws.items():
        finite = np.isfinite(array).reshape(len(rows), -1).all(axis=1)
        if not finite.all():
            raise InputError(
                f'Sampling broke down: "{name}" is not a finite number at sweep '
                f"{stops[rows][~finite][0]}. The model has too little noise or too wide a scale "
                "for floating point, as when the basis fits the curves exactly or a prior is "
                "extreme. Use a smaller basis, standardize=True, or milder priors."
            )
    return (Kept(stops[rows], draws),)


class _Program:
    """One sampler on one device and set of shapes. It compiles once, however many threads ask."""

    def __init__(
        self, sampler: Sampler, structure: Any, leaves: tuple[Any, ...], device: Any
    ) -> None:
        self._sampler = sampler
        self._description = repr((sampler, structure, leaves, device))
        self._arguments = jax.tree.unflatten(structure, leaves)
        self._record = jax.jit(sampler.record)  # so that it is traced only once
        self._lock = threading.Lock()
        self._compiled: tuple[Callable[..., Any], int] | None = None

    def record_shapes(self) -> dict[str, Any]:
        return self._kept("shapes", lambda: self._record.eval_shape(*self._arguments))

    def compiled(self) -> tuple[Callable[..., Any], int]:
        """The block, and the number of records that it has room for."""
        with self._lock:
            if self._compiled is None:
                self._compiled = self._kept("block", self._compile)
            return self._compiled

    def _kept(self, part: str, make: Callable[[], Made]) -> Made:
        # The cache knows when our own code has changed, and no one else's.
        ours = type(self._sampler).__module__.startswith("bayes_fclust.")
        return cache.kept(f"{part} of {self._description}", make) if ours else make()

    def _compile(self) -> tuple[Callable[..., Any], int]:
        shapes = self.record_shapes()
        size = sum(like.size * like.dtype.itemsize for like in shapes.values())
        capacity = int(np.clip(_BUFFER_BYTES // size, 1, _BUFFER_DRAWS))
        block = partial(partial, _block, self._sampler.sweep, self._record, shapes)
        schedule = np.zeros(2, np.uint32), np.zeros(capacity, np.int64), np.zeros(3, np.int64)
        if self._sampler.fuses(self._arguments[1]):
            one_thread = self._sampler.one_thread
            return compile_fused(
                block, *self._arguments, *schedule, one_thread=one_thread
            ), capacity
        if self._sampler.needs_barriers:
            return compile_with_barriers(block(), *self._arguments, *schedule), capacity
        return jax.jit(block()).lower(*self._arguments, *schedule).compile(), capacity


# A program takes up to a thousand of the 65,530 memory maps that Linux allows a process.
_cached_program = lru_cache(maxsize=32)(_Program)


def _program(sampler: Sampler, state: Any, data: Any) -> _Program:
    leaves, structure = jax.tree.flatten((state, data))
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    with _lookup_lock:
        return _cached_program(sampler, structure, shapes, default_device())


def _block(
    sweep: Callable[..., Any],
    record: Callable[..., Record],
    shapes: dict[str, Any],
    state: Any,
    data: Any,
    key_data: Array,
    stops: Array,
    counts: Array,
) -> tuple[Any, Record]:
    """Sweep up to each stop in turn and record there. No length is compiled in."""
    first, used, adapting = counts
    key = jr.wrap_key_data(key_data, impl="threefry2x32")

    def step(number: Array, state: Any) -> Any:
        # The key depends on the sweep's number alone, so blocks may be cut anywhere.
        return sweep(jr.fold_in(key, number), state, data, number < adapting)

    def to_stop(row: Array, carry: tuple[Array, Any, Record]) -> tuple[Array, Any, Record]:
        done, state, records = carry
        state = lax.fori_loop(done, stops[row], step, state)
        records = jax.tree.map(
            lambda buffer, new: lax.dynamic_update_index_in_dim(buffer, new, row, 0),
            records,
            record(state, data),
        )
        return stops[row], state, records

    empty = {
        name: jnp.zeros((len(stops), *like.shape), like.dtype) for name, like in shapes.items()
    }
    return lax.fori_loop(0, used, to_stop, (first, state, empty))[1:]
