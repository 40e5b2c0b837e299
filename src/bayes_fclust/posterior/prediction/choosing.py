"""Random choices and logarithms for many cases at once."""

import numpy as np
from jaxtyping import Float, Int


def log(values: np.ndarray) -> np.ndarray:
    """The logarithm, for which zero is no error."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def peak(logs: np.ndarray, axis: int | None = -1) -> np.ndarray:
    """What to take off before exponentiating. It is finite even where all entries are −∞."""
    return np.nan_to_num(logs.max(axis, keepdims=True), neginf=0.0)


def shares_of(logs: np.ndarray, axis: int | None = -1) -> np.ndarray:
    """Probabilities in proportion to exp(logs); zeros where nothing is possible."""
    weights = np.exp(logs - peak(logs, axis))
    return weights / np.maximum(weights.sum(axis, keepdims=True), 1.0)


def choose(
    rng: np.random.Generator, weights: Float[np.ndarray, "... option"]
) -> Int[np.ndarray, "..."]:
    """One option for each case, in proportion to its weight; the first if all are zero."""
    running = np.cumsum(weights, axis=-1)
    target = (1 - rng.random((*weights.shape[:-1], 1))) * running[..., -1:]
    return (running < target).sum(-1)


def resample(
    rng: np.random.Generator, logs: Float[np.ndarray, " option"], count: int
) -> Int[np.ndarray, " count"]:
    """Systematic resampling, which gives each option nearly its exact share."""
    running = np.cumsum(shares_of(logs))
    return np.searchsorted(running, (np.arange(1, count + 1) - rng.random()) / count * running[-1])
