"""Posterior means with equal-tailed credible bands, in the user's units."""

from collections.abc import Callable
from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from bayes_fclust.errors import InputError
from bayes_fclust.models.design import Design

Noise = Callable[[int, int, tuple[int, ...]], np.ndarray]  # unit, marker, shape (time, draw)


def check_probability(name: str, given: object) -> None:
    if not isinstance(given, Real) or not 0 < float(given) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.9, not be {given!r}.")


def mean_and_interval(draws: Float[np.ndarray, "... draw"], interval: float) -> np.ndarray:
    """The mean, the lower end and the upper end, on a new first axis."""
    check_probability("interval", interval)
    ends = np.quantile(np.sort(draws), [(1 - interval) / 2, (1 + interval) / 2], axis=-1)
    return np.stack([draws.mean(axis=-1), *ends])


def marker_times(design: Design, times: ArrayLike | None) -> dict[int, np.ndarray]:
    """The times at which to report each marker: those given, or a grid over its range."""
    markers = [place for place, channel in enumerate(design.channels) if channel.basis is not None]
    if times is None:
        return {marker: design.grid(marker=marker) for marker in markers}
    given = np.atleast_1d(times)
    if given.dtype.kind not in "iuf" or given.ndim != 1 or not given.size:
        raise InputError("times must be a list of numbers, in the units of the data's times.")
    if not np.isfinite(given).all():
        raise InputError("times holds a missing or infinite value. Leave it out.")
    return dict.fromkeys(markers, given.astype(float))


def band_frame(
    design: Design,
    coefficients: Float[np.ndarray, "draw unit basis"],
    times: ArrayLike | None,
    interval: float,
    noise: Noise | None = None,
) -> pd.DataFrame:
    """A row for each unit (counted from 0), marker and time, with `mean`, `lower` and `upper`.

    `noise` widens the band to that of a new measurement, and leaves the mean as it is.
    """
    grids = marker_times(design, times)
    matrices = {marker: design.matrix(grid, marker) for marker, grid in grids.items()}
    units, bands = coefficients.shape[1], []
    for unit in range(units):
        for marker, matrix in matrices.items():
            to_user = design.channels[marker].to_user
            values = matrix @ coefficients[:, unit].T
            band = mean_and_interval(to_user(values), interval)
            if noise is not None:
                with np.errstate(over="ignore"):  # the exponential of a Student tail
                    measured = to_user(values + noise(unit, marker, values.shape))
                    band[1:] = mean_and_interval(measured, interval)[1:]
            bands.append(band)
    names = [design.channels[marker].name for marker, grid in grids.items() for _ in grid]
    mean, lower, upper = np.concatenate(bands, axis=1)
    return pd.DataFrame(
        {
            "unit": np.repeat(np.arange(units), len(names)),
            "marker": names * units,
            "time": np.tile(np.concatenate(list(grids.values())), units),
            "mean": mean,
            "lower": lower,
            "upper": upper,
        }
    )
