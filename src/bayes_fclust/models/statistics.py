"""The sufficient statistics through which a curve enters every model."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from bayes_fclust.models.design import Observations, check_table


class Statistics(NamedTuple):
    """B'B, B'y, y'y and the length of each curve. Curves seen at the same times share B'B."""

    gram: Float[np.ndarray, "pattern basis basis"]
    pattern: Int[np.ndarray, " curve"]
    cross: Float[np.ndarray, "curve basis"]
    square: Float[np.ndarray, "curve channel"]
    count: Float[np.ndarray, "curve channel"]  # type: ignore[assignment]


def curve_statistics(observed: Observations, curves: int, channels: int = 1) -> Statistics:
    """Sum the observations of each curve. A censored one enters at its limit."""
    total, size = observed.rows.shape
    check_table(curves, "curves", size, size * size)
    by_curve = sparse.csr_array(
        (np.ones(total), (observed.curve, np.arange(total))), shape=(curves, total)
    )
    gram = np.stack([by_curve @ (observed.rows * column[:, None]) for column in observed.rows.T], 1)
    as_bytes = gram.reshape(curves, -1).view(np.dtype((np.void, 8 * size * size))).ravel()
    _, first, pattern = np.unique(as_bytes, return_index=True, return_inverse=True)
    in_channel = np.eye(channels)[observed.channel]
    return Statistics(
        gram=gram[first],
        pattern=pattern,
        cross=by_curve @ (observed.rows * observed.value[:, None]),
        square=by_curve @ (in_channel * observed.value[:, None] ** 2),
        count=by_curve @ in_channel,
    )


def bucket(size: int) -> int:
    """Round a size up, by at most a quarter past 32, so similar studies share compiled code."""
    step = max(8, 1 << max(0, (size - 1).bit_length() - 3))
    return -(-max(size, 1) // step) * step
