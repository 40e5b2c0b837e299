"""Redraw what a fit does not store: curve effects, Student weights and censored values."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse, special

from bayes_fclust.models.design import Design, Observations
from bayes_fclust.models.james_sugar.likelihood import marginalise
from bayes_fclust.models.statistics import Statistics, curve_statistics
from bayes_fclust.posterior.sample import Components

_CENSORED_SWEEPS = 10
_STEPS = (1, 0.6, 0.3)  # of the proposals in a sweep; 1 forgets the present state


class Latents(NamedTuple):
    coefficients: Float[np.ndarray, "curve basis"]  # the component's mean plus the curve's effect
    variance: Float[np.ndarray, " curve"]  # the component's scale over the Student weight
    distance: Float[np.ndarray, " curve"]  # squared Mahalanobis, from the component's mean


class _Residuals(NamedTuple):
    """Of e = y − Bμ: B'R⁻¹e, e'R⁻¹e, the length, and F with cov(effect | y) = variance F'F."""

    score: Float[np.ndarray, "curve basis"]
    square: Float[np.ndarray, " curve"]
    length: Float[np.ndarray, " curve"]
    factor: Float[np.ndarray, "curve root basis"]


def select_curves(observed: Observations, curves: Int[np.ndarray, " chosen"]) -> Observations:
    """The observations of some curves, which must be in order. They are renumbered from 0."""
    kept = take_rows(observed, np.isin(observed.curve, curves))
    return kept._replace(curve=np.searchsorted(curves, kept.curve))


class CurveSampler:
    """Draws each curve's latent quantities, given its data and its component in one draw."""

    def __init__(self, design: Design, observed: Observations, curves: int) -> None:
        self.column_channel, channels = design.column_channel, len(design.channels)
        self.statistics = _measured_statistics(observed, curves, channels)
        self.censored = np.unique(observed.curve[observed.censoring != 0])
        if len(self.censored):
            own = select_curves(observed, self.censored)
            self.complete = curve_statistics(own, len(self.censored), channels)
            self.limits = take_rows(own, own.censoring != 0)
            count = len(self.limits.curve)
            self.by_curve = sparse.csr_array((np.ones(count), (self.limits.curve, range(count))))

    @property
    def length(self) -> Float[np.ndarray, " curve"]:
        """Each curve's number of values, censored ones included."""
        length = self.statistics.count.sum(axis=1)
        if len(self.censored):
            length[self.censored] = self.complete.count.sum(axis=1)
        return length

    def draw(
        self, rng: np.random.Generator, components: Components, component: Int[np.ndarray, " curve"]
    ) -> Latents:
        measured = self._residuals(components, component)
        latents = _draw(rng, measured, components.scale[component], components.tail_df)
        if len(self.censored):
            own = _Residuals(*(field[self.censored] for field in measured))
            redrawn = self._draw_censored(rng, own, components, component[self.censored])
            for field, part in zip(latents, redrawn, strict=True):
                field[self.censored] = part
        return latents._replace(coefficients=latents.coefficients + components.mean[component])

    def _residuals(self, components: Components, component: np.ndarray) -> _Residuals:
        statistics, mean = self.statistics, components.mean[component]
        precision = 1 / components.noise_var
        by_column = precision[self.column_channel]
        cross = statistics.cross * by_column
        score = (
            cross - np.einsum("cij,cj->ci", statistics.gram[statistics.pattern], mean) * by_column
        )
        square = statistics.square @ precision - ((cross + score) * mean).sum(axis=1)
        factor = self._factor(statistics, components, component)
        return _Residuals(score, square, statistics.count.sum(axis=1), factor)

    def _factor(
        self, statistics: Statistics, components: Components, component: np.ndarray
    ) -> np.ndarray:
        root = components.effect_root
        factors = marginalise(statistics, root, components.noise_var, self.column_channel)
        return factors.effect_factor[component if len(root) > 1 else 0, statistics.pattern]

    def _draw_censored(
        self,
        rng: np.random.Generator,
        measured: _Residuals,
        components: Components,
        component: np.ndarray,
    ) -> Latents:
        """A short Markov chain for each curve.

        Filling in the censored values crawls where they bound the curve on one side only, as when
        it is wholly below the limit. Proposals from the measured values alone move far just there.
        """
        limits, scale, tail_df = self.limits, components.scale[component], components.tail_df
        noise_var = components.noise_var[limits.channel]
        limit = limits.value - (limits.rows * components.mean[component[limits.curve]]).sum(axis=1)
        length = self.complete.count.sum(axis=1)
        factor = self._factor(self.complete, components, component)

        def beyond_limits(state: Latents) -> tuple[np.ndarray, ...]:
            center = np.einsum("oi,oi->o", limits.rows, state.coefficients[limits.curve])
            sd = np.sqrt(noise_var * state.variance[limits.curve])
            return center, sd, special.log_ndtr(limits.censoring * (center - limit) / sd)

        state = _draw(rng, measured, scale, tail_df)
        for _ in range(_CENSORED_SWEEPS):
            present = np.array(beyond_limits(state))
            for step in _STEPS:
                fresh = _draw(rng, measured, scale, tail_df)
                offer = fresh if step == 1 else _towards(fresh, state, measured, step)
                offered = beyond_limits(offer)
                gain = self.by_curve @ (offered[2] - present[2])
                accept = -rng.exponential(size=len(scale)) < gain
                present = np.where(accept[limits.curve], offered, present)
                for field, new in zip(state, offer, strict=True):
                    field[accept] = new[accept]
            center, sd, log_mass = present
            depth = special.ndtri_exp(log_mass - rng.exponential(size=len(sd)))
            filled = center - limits.censoring * sd * depth
            score = measured.score + self.by_curve @ (limits.rows * (filled / noise_var)[:, None])
            square = measured.square + self.by_curve @ (filled**2 / noise_var)
            state = _draw(rng, _Residuals(score, square, length, factor), scale, tail_df)
        return state


def _draw(
    rng: np.random.Generator, residuals: _Residuals, scale: np.ndarray, tail_df: float | None
) -> Latents:
    """The Student weight with the effect integrated out, then the effect. No mean is added."""
    whitened = np.einsum("cri,ci->cr", residuals.factor, residuals.score)
    distance = np.maximum(residuals.square - (whitened**2).sum(axis=1), 0.0) / scale
    variance = scale.copy()
    if tail_df is not None:
        variance *= (tail_df + distance) / rng.chisquare(tail_df + residuals.length)
    whitened += np.sqrt(variance)[:, None] * rng.standard_normal(whitened.shape)
    return Latents(np.einsum("cri,cr->ci", residuals.factor, whitened), variance, distance)


def _towards(fresh: Latents, state: Latents, residuals: _Residuals, step: float) -> Latents:
    """A Crank–Nicolson step of the effect, which keeps its law given the measured values."""
    whitened = np.einsum("cri,ci->cr", residuals.factor, residuals.score)
    center = np.einsum("cri,cr->ci", residuals.factor, whitened)
    noise = (fresh.coefficients - center) * np.sqrt(state.variance / fresh.variance)[:, None]
    moved = center + np.sqrt(1 - step**2) * (state.coefficients - center) + step * noise
    return state._replace(coefficients=moved)


def take_rows(observed: Observations, kept: np.ndarray) -> Observations:
    return Observations(*(column[kept] for column in observed))


def _measured_statistics(observed: Observations, curves: int, channels: int) -> Statistics:
    return curve_statistics(take_rows(observed, observed.censoring == 0), curves, channels)
