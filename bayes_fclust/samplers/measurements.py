"""The moves that see observations: of the errors' parameters, and of censored values.

All other moves see a curve through its `Statistics` alone, which these keep up to date.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Float, Int
from numpyro.distributions import constraints
from numpyro.distributions.transforms import biject_to

from bayes_fclust.models.adjustment import Adjustment
from bayes_fclust.models.curve.censoring import beyond_limit, redraw_censored
from bayes_fclust.models.curve.error_priors import ErrorPriors
from bayes_fclust.models.curve.errors import Errors, whitened_statistics
from bayes_fclust.models.curve.observations import Observations
from bayes_fclust.models.curve.power import POWERS, Powers
from bayes_fclust.models.curve.series import Series, steps
from bayes_fclust.models.curve.statistics import Statistics, bucket, curve_statistics, padded
from bayes_fclust.models.curve.timing import PARTS, Warp, log_anchor
from bayes_fclust.models.priors import Beta, Fixed, LogNormal, Prior, Uniform, distribution
from bayes_fclust.samplers import random
from bayes_fclust.samplers.clock import Clock
from bayes_fclust.samplers.loops import choose
from bayes_fclust.samplers.random import Seed
from bayes_fclust.samplers.sampler import Record

# From statistics, the caller's coordinates and the errors, to a log density and its by-products.
Density = Callable[[Statistics, Array, Errors], tuple[Array, Any]]

_ACCEPTANCE = 0.3
_LEAPS, _LEAP = 0.3, 2.0  # their share of the proposals, and their length


class Censored(NamedTuple):
    """The values known only to lie past a limit. Padding has side 0."""

    rows: Float[np.ndarray, "censored basis"]
    limit: Float[np.ndarray, " censored"]
    side: Float[np.ndarray, " censored"]
    curve: Int[np.ndarray, " censored"]
    channel: Int[np.ndarray, " censored"]
    step: Int[np.ndarray, " censored"]


class Adjusters(NamedTuple):
    """The columns X of the effects that all clusters share, laid out as the series is."""

    columns: Float[np.ndarray, "step effect curve"]
    precision: Float[np.ndarray, "effect effect"]  # of the effects' prior
    guess: Float[np.ndarray, " effect"]

    @classmethod
    def of(cls, observed: Observations, series: Series, prior: Adjustment) -> "Adjusters":
        columns = np.zeros((len(series.value), len(prior.cov), len(series.pattern)))
        columns[steps(observed), :, observed.curve] = observed.adjusters
        return cls(columns, np.linalg.inv(prior.cov), prior.guess)


class Measurements(NamedTuple):
    """A study's values, padded with empty curves to a bucket."""

    statistics: Statistics  # censored values are at their limits; plain if there is a series
    series: Series | None  # None if no move needs to whiten the values again
    censored: Censored | None
    priors: ErrorPriors
    adjusters: Adjusters | None = None  # there is then a series; `statistics` are at the guess
    powers: Powers | None = None  # laid as the series
    clock: Clock | None = None  # None without alignment

    @classmethod
    def of(
        cls,
        observed: Observations,
        curves: int,
        channels: int,
        priors: ErrorPriors,
        *,
        adjustment: Adjustment | None = None,
        powers: Powers | None = None,
        warp: Warp | None = None,
    ) -> "Measurements":
        guessed = observed.adjusted(adjustment.guess) if adjustment else observed
        gram, pattern, *sums = curve_statistics(guessed, curves, channels)
        statistics = Statistics(
            padded(gram, bucket(len(gram) + 1), axis=0),
            padded(pattern, bucket(curves), len(gram)),
            *(padded(part, bucket(curves), axis=0) for part in sums),  # type: ignore[arg-type]
        )
        is_laid = any(priors) or adjustment or warp
        series = Series.of(observed, curves, channels).bucketed() if is_laid else None
        clock = None
        if series is not None and warp is not None:
            clock = Clock.of(warp, observed, series.value.shape)
            series = clock.timed(series.unshared(), clock.rough)
        adjusters = series and adjustment and Adjusters.of(observed, series, adjustment)
        powers = powers and series and powers.laid(observed, series)
        if not len(chosen := np.flatnonzero(observed.censoring)):
            if series is not None and not (priors.learned or adjusters or clock):
                errors = Errors(*(prior and np.asarray(prior[0]) for prior in priors))
                statistics, series = whitened_statistics(series, errors), None
            return cls(statistics, series, None, priors, adjusters, powers, clock)
        columns = observed.rows, observed.value, observed.censoring.astype(float)
        columns += observed.curve, observed.channel, steps(observed)  # type: ignore[assignment]
        censored = (padded(column[chosen], bucket(len(chosen)), axis=0) for column in columns)
        return cls(statistics, series, Censored(*censored), priors, adjusters, powers, clock)

    def timed(self, timing: Any) -> "Measurements":
        if self.clock is None or self.series is None or timing is None:
            return self
        return self._replace(series=self.clock.timed(self.series, timing))

    @property
    def timing_parts(self) -> int:
        return 0 if self.clock is None else len(self.clock.tangents)

    @property
    def constant(self) -> bool:
        """Whether no move changes the statistics."""
        return self.series is None and self.censored is None


class Completion(NamedTuple):
    """The part of a chain's state that turns measurements into statistics."""

    errors: Errors
    imputed: Float[Array, " censored"] | None  # under any power, as far past the limit as this is
    statistics: Statistics
    stride: Float[Array, "coordinate coordinate"]  # a root of the proposals' covariance
    age: Int[Array, ""]  # proposals tuned on so far
    adjustment: Any = None  # one entry an effect; `imputed` is of values not yet adjusted
    timing: Any = None  # curve x part


def first_completion(rng: np.random.Generator, data: Measurements, others: int = 0) -> Completion:
    """A dispersed start. `others` counts the coordinates that `update_errors` will be given."""
    errors = Errors(*(prior and _first_value(rng, prior) for prior in data.priors))
    if data.powers is not None:
        # Priors are scaled for the usual power, and far from it a few values swamp the rest.
        near = data.powers.usual + rng.normal(0, 0.15)
        errors = errors._replace(power=np.clip(near, POWERS[0] + 0.02, POWERS[1] - 0.02))
    size = others + sum(np.size(getattr(errors, name)) for name in data.priors.learned)
    stride = np.eye(size) * min(1.0, 4 / np.sqrt(np.sum(data.statistics.count)))
    imputed = None if data.censored is None else data.censored.limit
    statistics, adjustment = data.statistics, data.adjusters and data.adjusters.guess
    timing = data.clock and data.clock.scattered(rng)
    if data.series is not None:
        statistics = statistics_of(data.timed(timing), errors, None, adjustment)
    return Completion(errors, imputed, statistics, stride, np.zeros((), int), adjustment, timing)  # type: ignore[arg-type]


def statistics_of(
    data: Measurements, errors: Errors, imputed: Array | None, adjustment: Any = None
) -> Statistics:
    if data.series is not None:
        series = _residuals(data, errors, imputed, adjustment)
        statistics = whitened_statistics(series, errors)
        if data.powers is None or errors.power is None:
            return statistics
        return data.powers.with_jacobian(statistics, errors.power, series.side)
    if data.censored is None or imputed is None:
        return data.statistics
    rows, limit, _, curve, channel, _ = data.censored
    return data.statistics._replace(
        cross=jnp.asarray(data.statistics.cross).at[curve].add(rows * (imputed - limit)[:, None]),
        square=jnp.asarray(data.statistics.square).at[curve, channel].add(imputed**2 - limit**2),
    )


def refreshed(data: Measurements, state: Completion, **changes: Any) -> Completion:
    """The state with these changes, and the statistics that follow."""
    state = state._replace(**changes)
    data = data.timed(state.timing)
    return state._replace(
        statistics=statistics_of(data, state.errors, state.imputed, state.adjustment)
    )


def residual_series(data: Measurements, state: Completion) -> Series:
    """The series whose whitened cross-products are the state's statistics."""
    return _residuals(data.timed(state.timing), state.errors, state.imputed, state.adjustment)


def draw_censored(
    seed: Seed,
    state: Completion,
    data: Measurements,
    coefficients: Float[Array, "curve basis"],
    noise_sd: Float[Array, "curve channel"],
) -> Completion:
    """Fill in the censored values, given each curve's coefficients and its errors' scale."""
    if data.censored is None:
        return state
    rows, limit, side, curve, channel, step = data.censored
    data = data.timed(state.timing)
    if data.series is None:
        mean, sd = (rows * coefficients[curve]).sum(-1), noise_sd[curve, channel]
        drawn = beyond_limit(random.uniform(seed, limit.shape), mean, sd, limit, side)
    else:
        offsets = _offsets(data, state.errors, state.adjustment)
        value = _values(data, state.imputed) - offsets
        series = data.series._replace(value=data.series.value - offsets)
        given = series, state.errors, value, coefficients, noise_sd
        drawn = (redraw_censored(random.uniform(seed, value.shape), *given) + offsets)[step, curve]
    return refreshed(data, state, imputed=jnp.where(side == 0, limit, drawn))


def update_errors(
    seed: Seed,
    state: Completion,
    data: Measurements,
    density: Density,
    others: Float[Array, " other"],
    adapting: Array,
    proposals: Array | int = 2,
    *,
    log_variances: bool = False,
) -> tuple[Completion, Array, Any]:
    """Metropolis steps of the errors' parameters, together with the caller's `others`.

    `density` should have the curve effects integrated out, as given those the parameters barely
    move. In warm-up the proposals are shaped by Vihola's (2012) robust adaptive rule. Returns also
    the new `others`, and what `density` gave with them.

    If `others` are the errors' `log_variances`, those of the innovations move instead. The data fix
    these whatever the correlation, which straightens a narrow, curved ridge.
    """

    def offset(statistics: Statistics) -> Array:
        return log_variances * statistics.log_det.sum() / statistics.count.sum()

    data = data.timed(state.timing)
    laws = {name: distribution(prior) for name, prior in data.priors.learned.items()}
    maps = {name: _map_onto(law.support) for name, law in laws.items()}
    free = {name: maps[name].inv(getattr(state.errors, name)) for name in laws}
    start, unravel = ravel_pytree((free, others + offset(state.statistics)))

    def along(wanted: str) -> Array:
        marks = {name: jnp.full_like(part, name == wanted) for name, part in free.items()}
        return ravel_pytree((marks, jnp.zeros_like(others)))[0]

    is_share, is_time = along("correlated_share"), along("correlation_time")

    @jax.jit
    def evaluate(point: Array, moved: Array) -> tuple[Array, Any]:
        (free, others), log_prior = unravel(point), jnp.zeros(())
        values = {name: maps[name](free[name]) for name in laws}
        for name, law in laws.items():
            log_jacobian = maps[name].log_abs_det_jacobian(free[name], values[name])
            log_prior += jnp.sum(law.log_prob(values[name]) + log_jacobian)
        errors = state.errors._replace(**values)
        afresh = partial(statistics_of, data, errors, state.imputed, state.adjustment)
        statistics = state.statistics
        if laws:
            statistics = lax.cond(moved, afresh, lambda: state.statistics)
        others -= offset(statistics)
        log_density, found = density(statistics, others, errors)
        return log_density + log_prior, (errors, statistics, others, found)

    # The first pass only measures the start, so that the density is compiled once.
    def step(turn: Array, carry: Any) -> Any:
        point, (log_density, _), stride = carry
        normal_seed, length_seed, accept_seed, leap_seed = random.split(random.fold(seed, turn), 4)
        normal = random.normal(normal_seed, point.shape)
        jump = (stride * normal).sum(-1)
        # Where there is little correlation, the posterior has a wide arm and a narrow one. Steps
        # tuned in the narrow one would creep, so some leap along the share, the time or both.
        kind = random.uniform(leap_seed) / _LEAPS
        leaping = is_share * (kind < 2 / 3) + is_time * ((kind > 1 / 3) & (kind < 1))
        leaps = leaping.any()
        move = jnp.where(leaps, _LEAP * leaping * normal, jump)
        trial = point + (turn > 0) * jnp.exp(0.6 * random.normal(length_seed)) * move
        offer = evaluate(trial, turn > 0)
        log_ratio = jnp.where(jnp.isfinite(offer[0]), offer[0] - log_density, -jnp.inf)
        accepted = (turn == 0) | random.accept(accept_seed, log_ratio)
        rate = jnp.minimum(1, len(point) * (state.age + turn + 1) ** -0.6)
        rate *= adapting * (turn > 0) * ~leaps
        change = rate * jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)) - _ACCEPTANCE)
        stride += (jnp.sqrt(1 + change) - 1) * jnp.outer(jump, normal) / (normal**2).sum()
        return *choose(accepted, (trial, offer), carry[:2]), stride

    blank = jax.tree.map(jnp.zeros_like, evaluate.eval_shape(start, True))
    _, (_, (errors, statistics, others, found)), stride = lax.fori_loop(
        0, proposals + 1, step, (start, blank, state.stride)
    )
    age = state.age + adapting * proposals
    moved = state._replace(errors=errors, statistics=statistics, stride=stride, age=age)
    return moved, others, found


class _Sine(NamedTuple):
    """From (−π, π) onto an interval. A logit's tail would trap a chain whose mode is at an end."""

    low: Array
    high: Array

    def __call__(self, free: Array) -> Array:
        return self.low + (self.high - self.low) * (1 + jnp.sin(free / 2)) / 2

    def inv(self, value: Array) -> Array:
        return 2 * jnp.arcsin(2 * (value - self.low) / (self.high - self.low) - 1)

    def log_abs_det_jacobian(self, free: Array, value: Array) -> Array:
        """Up to a constant."""
        return jnp.where(abs(free) < jnp.pi, jnp.log(jnp.cos(free / 2)), -jnp.inf)


def _map_onto(support: Any) -> Any:
    is_interval = isinstance(support, constraints.interval)
    return _Sine(support.lower_bound, support.upper_bound) if is_interval else biject_to(support)


def drift(data: Measurements, before: Errors, after: Errors) -> Float[Array, " #basis"]:
    """How far the overall mean should move with the power. Held still, it would pin the power."""
    if data.powers is None or before.power is None:
        return jnp.zeros(1)
    return data.powers.drift * (after.power - before.power)


def learned_errors(state: Completion, data: Measurements) -> Record:
    """The draws to keep."""
    kept = {name: getattr(state, name) for name in ("adjustment", "timing")}
    kept = {name: value for name, value in kept.items() if value is not None}
    return kept | {name: getattr(state.errors, name) for name in data.priors.learned}


def log_error_prior(state: Completion, data: Measurements) -> Array:
    priors, values = data.priors.learned, learned_errors(state, data)
    terms = [distribution(priors[name]).log_prob(values[name]).sum() for name in priors]
    if data.adjusters is not None:
        terms.append(-values["adjustment"] @ data.adjusters.precision @ values["adjustment"] / 2)
    if state.timing is not None:
        terms.append(log_anchor(state.timing.sum(0)))
    return sum(terms, jnp.zeros(()))


def trimmed(draws: dict[str, np.ndarray], curves: int) -> dict[str, np.ndarray]:
    """Cut the timings' padding, and add what is monitored of them and of the noise."""
    added, parts = {}, 0
    if "timing" in draws:
        timing, parts = draws["timing"][:, :curves], draws["timing"].shape[-1]
        added = {
            f"{name}_sd": sd for name, sd in zip(PARTS["stretch"], timing.std(1).T, strict=False)
        }
        added["timing"] = timing.astype(np.float32)
    noise_sds = np.sqrt(draws["noise_var"]).T[: -parts or None] if "noise_var" in draws else ()
    for place, sd in enumerate(noise_sds, start=1):
        added[f"noise_sd_{place}" if len(noise_sds) > 1 else "noise_sd"] = sd
    return draws | added


def error_sites(state: Completion, data: Measurements) -> Record:
    """The NumPyro sites that `observe` and the errors' priors make, given concrete `data`."""
    sites = learned_errors(state, data)
    if data.clock is not None:
        sites["timing"] = sites["timing"][: np.count_nonzero(data.clock.channel[0] >= 0)]
    if data.censored is not None and state.errors.correlated_share is not None:
        excess = data.censored.side * (state.imputed - data.censored.limit)
        sites["censored_excess"] = excess[: np.count_nonzero(data.censored.side)]
    return sites


def _residuals(
    data: Measurements, errors: Errors, imputed: Array | None, adjustment: Any
) -> Series:
    assert data.series is not None
    return data.series._replace(value=_values(data, imputed) - _offsets(data, errors, adjustment))


def _values(data: Measurements, imputed: Array | None) -> Float[Array, "step curve"]:
    assert data.series is not None
    if data.censored is None or imputed is None:
        return data.series.value
    _, limit, _, curve, _, step = data.censored
    return jnp.asarray(data.series.value).at[step, curve].add(imputed - limit)


def _offsets(data: Measurements, errors: Errors, adjustment: Any) -> Any:
    """What the series' values lose under this adjustment, and at the errors' power."""
    offsets = 0.0
    if data.adjusters is not None:
        offsets += (data.adjusters.columns * adjustment[:, None]).sum(1)
    if data.powers is not None and errors.power is not None:
        offsets -= data.powers.change(errors.power)
    return offsets


def _first_value(rng: np.random.Generator, prior: Prior) -> np.ndarray:
    """A value from the bulk of the prior."""
    if isinstance(prior, Fixed):
        return np.asarray(prior.value, float)
    first, second = (np.asarray(part, float) for part in prior)
    if isinstance(prior, Beta):
        return np.asarray(np.clip(rng.beta(first, second), 0.05, 0.95))
    if isinstance(prior, Uniform):
        return first + (second - first) * rng.uniform(0.15, 0.85, first.shape)
    spread = first + np.minimum(second, 1.0) * rng.uniform(-0.7, 0.7, first.shape)
    return np.asarray(np.exp(spread) if isinstance(prior, LogNormal) else spread)
