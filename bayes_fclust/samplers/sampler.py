"""What the driver needs of a model's sampler, and what it hands back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from jax import Array

Key = Array
Record = dict[str, Array]


class Sampler(ABC):
    """The pure functions of one Markov chain.

    A subclass is a frozen dataclass of the few settings that change the compiled code. The study
    and the priors travel in `data`, a pytree of arrays, so that a similar study compiles nothing.
    """

    # With thousands of tiny matrix products a sweep, handing them to threads costs a quarter more.
    one_thread: ClassVar[bool] = False
    needs_barriers: ClassVar[bool] = False  # see `compile_with_barriers`

    @abstractmethod
    def start(self, seed: np.random.Generator, data: Any, spread: float) -> Any:
        """A first state in NumPy: one cluster at `spread` 0, and as many as can be at 1."""

    @abstractmethod
    def sweep(self, key: Key, state: Any, data: Any, adapting: Array) -> Any:
        """One pass over the moves. Proposals may be tuned only while `adapting`."""

    @abstractmethod
    def record(self, state: Any, data: Any) -> Record:
        """The compact draw that a fit keeps, still padded to the bucketed shapes."""

    @abstractmethod
    def trim(self, draws: dict[str, np.ndarray], data: Any) -> dict[str, np.ndarray]:
        """Cut the padding from a block of records, whose first axis is the draw.

        An axis may differ in length between blocks; the driver fills the shorter with zeros.
        """

    @abstractmethod
    def sites(self, key: Key, state: Any, data: Any) -> Record:
        """Every latent site of the NumPyro model, given `data` that is concrete, not traced."""

    def fuses(self, data: Any) -> bool:
        """Whether the moves marked `fused` can be single kernels for data of these shapes."""
        return False

    def trials(self, data: Any) -> int:
        """The first sweeps of warm-up that search for a mode, each at the cost of several."""
        return 0

    def default_warmup(self, data: Any) -> int:
        """The sweeps that adapt and are always discarded, unless the user gives a number."""
        return 250

    def sweep_cap(self, data: Any) -> int:
        """The most sweeps a chain takes after that warm-up while it waits for convergence."""
        return 50_000


@dataclass(frozen=True, eq=False)
class Run:
    """The draws of all chains, each array with the axes chain, draw, and its own."""

    draws: dict[str, np.ndarray]
    seed: int
    warmup: int  # sweeps a chain that were discarded
    thinning: int  # sweeps from one kept draw to the next
    tolerance: float
    seconds: float
    interrupted: bool = False
