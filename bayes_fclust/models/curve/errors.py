"""Errors that are correlated or vary in time, and the whitening that removes both.

At unit variance, two errors of a curve's channel have covariance s(t) s(t′) ρ exp(−|t − t′|/τ),
and each has variance s(t)². A scalar Kalman filter whitens [B y] in one pass. Everything here takes
NumPy or JAX arrays, and the parameters may have leading axes ("..."), as of draws.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from bayes_fclust.models.curve.arrays import Array, namespace, scan
from bayes_fclust.models.curve.elimination import outer
from bayes_fclust.models.curve.series import Series
from bayes_fclust.models.curve.statistics import Statistics


class Errors(NamedTuple):
    """Named as their sites and draws are. None marks what the model does not have."""

    correlated_share: Float[Array, "..."] | None = None  # ρ
    correlation_time: Float[Array, "..."] | None = None  # τ, in the user's units
    noise_shape: Float[Array, "... marker column"] | None = None  # log s is a spline
    noise_slope: Float[Array, "... marker"] | None = None  # s² runs from 1 − slope to 1 + slope
    power: Float[Array, "..."] | None = None  # of the scale on which they are normal; see `Powers`

    @property
    def plain(self) -> bool:
        """Whether the errors are independent, and of constant variance."""
        return all(part is None for part in self._replace(power=None))

    def take(self, index: Any) -> "Errors":
        """Index the leading axes."""
        return Errors(*(None if part is None else part[index] for part in self))

    def correlation(self, lag: Array) -> Array:
        """That of two different observations of a channel. The parameters broadcast with `lag`."""
        if self.correlated_share is None:
            return 0 * lag
        return self.correlated_share * namespace(self, lag).exp(-abs(lag) / self.correlation_time)

    def log_scale(
        self,
        in_channel: Float[Array, "step channel pattern"],
        noise_rows: Float[Array, "step column pattern"],
    ) -> Float[Array, "... step pattern"]:
        """log s(t), where the rows are `noise_columns` of the times."""
        xp = namespace(self, noise_rows)
        if (shape := self.noise_shape) is not None:
            terms = in_channel[:, : shape.shape[-2], None] * noise_rows[:, None]
            return (terms * shape[..., None, :, :, None]).sum((-3, -2))
        if (slope := self.noise_slope) is not None:
            own = (in_channel[:, : slope.shape[-1]] * slope[..., None, :, None]).sum(-2)
            return xp.log1p(own * noise_rows[:, 0] / np.sqrt(3.00001)) / 2
        return xp.zeros(noise_rows[:, 0].shape)


INDEPENDENT = Errors()


class Filter(NamedTuple):
    """The Kalman filter's steps, which depend on the times alone. The step is the first axis."""

    decay: Float[Array, "step ... pattern"]  # of the correlated part, since the step before
    doubt: Float[Array, "step ... pattern"]  # the share of its variance that the past leaves
    variance: Float[Array, "step ... pattern"]  # of the error, given the past
    gain: Float[Array, "step ... pattern"]

    @classmethod
    def of(cls, errors: Errors, lag: Float[Array, "step pattern"], known: Array = None) -> "Filter":
        """A step that is not `known` teaches nothing, as if its independent part were vast."""
        xp = namespace(errors, lag)
        share, time = (xp.asarray(part)[..., None] for part in xp.broadcast_arrays(*errors[:2]))
        lag = lag.reshape(len(lag), *(1,) * (share.ndim - 1), -1)
        lost = xp.where(lag < 0, 1.0, -xp.expm1(-abs(lag) / time))
        decay, fresh = 1 - lost, lost * (2 - lost)

        white = xp.broadcast_to(1 - share, decay.shape)
        if known is not None:
            white = xp.where(known.reshape(lag.shape), white, 1e30)

        def step(left: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
            doubt = now[0] ** 2 * left + now[1]
            return doubt * now[2] / (share * doubt + now[2]), doubt

        doubt = scan(step, xp.zeros(decay.shape[1:]), (decay, fresh, white))
        variance = share * doubt + white
        return cls(decay, doubt, variance, share * doubt / variance)

    def predict(self, columns: Float[Array, "step ... pattern"]) -> Array:
        """Each entry's expectation given those before it, were the columns errors."""
        xp = namespace(self, columns)

        def step(last: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
            decay, gain, entry = now
            expected = decay * last
            return expected + gain * (entry - expected), expected

        start = xp.zeros(np.broadcast_shapes(self.decay.shape[1:], columns.shape[1:]))
        return scan(step, start, (self.decay, self.gain, columns))

    def colour(self, innovations: Float[Array, "step ... pattern"]) -> Array:
        """Correlated errors from standard normal ones: the inverse of whitening."""
        xp = namespace(self, innovations)

        def step(last: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
            decay, gain, surprise = now
            return decay * last + gain * surprise, decay * last + surprise

        surprise = xp.sqrt(self.variance) * innovations
        return scan(step, xp.zeros(surprise.shape[1:]), (self.decay, self.gain, surprise))


class Whitened(NamedTuple):
    """A series whose errors are independent, and of constant variance."""

    rows: Float[Array, "... step basis pattern"]
    value: Float[Array, "... step curve"]
    log_variance: Float[
        Array, "... step pattern"
    ]  # of each error given those before; sums to log|R|


def whiten(series: Series, errors: Errors) -> Whitened:
    xp = namespace(series, errors)
    rows, value, log_variance = evened = _evened(series, errors)
    if errors.correlated_share is None:
        return evened
    leading = np.broadcast_shapes(*map(xp.shape, errors[:2]), value.shape[:-2], rows.shape[:-3])
    share = xp.broadcast_to(errors.correlated_share, leading)
    shared = Filter.of(errors._replace(correlated_share=share), series.lag)

    def innovations(kalman: Filter, columns: Array, axis: int) -> Array:
        columns = xp.broadcast_to(columns, (*leading, *columns.shape[axis:]))
        columns = xp.moveaxis(columns, axis, 0)
        surprise = (columns - kalman.predict(columns)) / xp.sqrt(kalman.variance)
        return xp.moveaxis(surprise, 0, axis)

    return Whitened(
        innovations(Filter(*(part[..., None, :] for part in shared)), rows, -3),
        innovations(Filter(*map(series.by_curve, shared)), value, -2),
        log_variance + xp.moveaxis(xp.log(shared.variance), 0, -2),
    )


def whitened_statistics(series: Series, errors: Errors) -> Statistics:
    """What a curve is to every model: the cross-products of its whitened [B y], and log|R|."""
    xp = namespace(series, errors)
    gram, cross, square, log_det = (_products if xp is np else _running_products)(series, errors)
    count, log_det = series.by_curve(series.in_channel.sum(0)).T, series.by_curve(log_det)
    return Statistics(
        gram=gram,
        pattern=series.pattern,
        cross=cross.mT,
        square=square.mT,
        count=xp.broadcast_to(count, (len(series.pattern), count.shape[1])),
        log_det=xp.broadcast_to(log_det, (*log_det.shape[:-1], len(series.pattern))),
    )


def _evened(series: Series, errors: Errors) -> Whitened:
    """With errors of constant variance, though still correlated."""
    log_scale = errors.log_scale(series.in_channel, series.noise_rows)
    shrink = namespace(series, errors).exp(-log_scale)
    rows, value = series.rows * shrink[..., None, :], series.value * series.by_curve(shrink)
    return Whitened(rows, value, 2 * log_scale)


def _products(series: Series, errors: Errors) -> tuple[Array, ...]:
    rows, value, log_variance = whiten(series, errors)
    across, value = np.moveaxis(rows, -1, -3), value[..., None, :]
    cross = (series.by_curve(rows) * value).sum(-3)
    square = (series.by_curve(series.in_channel) * value**2).sum(-3)
    return across.mT @ across, cross, square, log_variance.sum(-2)


def _running_products(series: Series, errors: Errors) -> tuple[Array, ...]:
    """The same, summed as the filter runs. XLA is slow at many tiny matrix products."""
    rows, value, log_variance = _evened(series, errors)
    kalman = Filter(*(np.full((len(series.lag), 1), part) for part in (0.0, 1.0, 1.0, 0.0)))
    if errors.correlated_share is not None:
        kalman = Filter.of(errors, series.lag)

    def step(carry: tuple[Array, ...], now: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        (last_row, last_value, gram, cross, square), (row, entry, in_channel, *shared) = carry, now
        decay, gain, weight = shared
        own_decay, own_gain, own_weight = map(series.by_curve, shared)
        last_row, last_value = decay * last_row, own_decay * last_value
        row, entry = lax.optimization_barrier((row - last_row, entry - last_value))
        return (
            last_row + gain * row,
            last_value + own_gain * entry,
            gram + outer(row, row) * weight[..., None, :],
            cross + series.by_curve(row) * entry * own_weight,
            square + series.by_curve(in_channel) * entry**2 * own_weight,
        ), None

    steps = (
        *(jnp.moveaxis(part, -3, 0) for part in (rows, value[..., None, :])),
        series.in_channel,
        *(part[..., None, :] for part in (kalman.decay, kalman.gain, 1 / kalman.variance)),
    )
    shapes = jax.eval_shape(lambda: step((0.0,) * 5, tuple(part[0] for part in steps))[0])
    *_, gram, cross, square = lax.scan(step, jax.tree.map(jnp.zeros_like, shapes), steps)[0]
    log_det = log_variance.sum(-2) + jnp.log(kalman.variance).sum(0)
    return jnp.moveaxis(gram, -1, -3), cross, square, log_det
