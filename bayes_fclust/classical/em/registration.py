"""Quick fits in which each curve has a timing, summed over a grid."""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import log_softmax, logsumexp, softmax

from bayes_fclust.classical.em import pilot
from bayes_fclust.classical.em.first_adjustment import first_adjustment
from bayes_fclust.data.curves import Curves
from bayes_fclust.models.curve import gaussian
from bayes_fclust.models.curve.errors import INDEPENDENT, Errors
from bayes_fclust.models.curve.observations import Observations
from bayes_fclust.models.curve.statistics import curve_statistics
from bayes_fclust.models.design import Design
from bayes_fclust.posterior.measurement import error_statistics

# On the model's scale, by the number of parts of a timing.
_AXES = {1: [np.linspace(-3, 3, 31)], 2: [np.linspace(-3, 3, 21), np.linspace(-2.4, 2.4, 9)]}
_MOST_CURVES, _MOST_OBSERVATIONS = 10_000, 500_000  # over all the points of a grid
_KNOT_OFFSETS = np.linspace(-0.6, 0.6, 5)
_RIGID_STEPS, _STEPS = 8, 15
_WANDERS = (0.5, 1.0), (0.9, 1.0), (0.8, 3.0)  # correlated shares, and times in usual lags
_TAIL_DF = 8.0  # or else one wild curve would set the covariance, and decide for the rest


class Registration(NamedTuple):
    log_weights: Float[np.ndarray, " cluster"]
    means: Float[np.ndarray, "cluster basis"]
    cov: Float[np.ndarray, "basis basis"]
    noise_var: Float[np.ndarray, " channel"]
    timings: Float[np.ndarray, "#cluster #part"] = np.zeros((1, 1))
    spread: Float[np.ndarray, " #part"] = np.ones(1)  # of a curve's timing about its cluster's


class Shifted:
    """Some curves at every timing of a grid: all at the first, then all at the next, and so on."""

    def __init__(
        self,
        design: Design,
        observed: Observations,
        errors: Errors = INDEPENDENT,
        *,
        still: bool = False,
    ) -> None:
        assert design.warp is not None
        grid = np.zeros((1, design.timing_parts)) if still else _grid(design)
        self.design, self.warp, self.observed, self.grid = design, design.warp, observed, grid
        self.curves = observed.curve.max() + 1
        copies = observed.take(np.tile(np.arange(len(observed.curve)), len(grid)))
        place = np.repeat(np.arange(len(grid)), len(observed.curve))
        rows = design.warp.rows(copies.time, copies.channel, grid[place])
        copies = copies._replace(rows=rows, curve=copies.curve + self.curves * place)
        self.statistics = error_statistics(design, copies, self.curves * len(grid), errors)

    @cached_property
    def one_cluster(self) -> Registration:
        """At first curves differ in level alone, so that shifts take all that they can explain."""
        start, observed, channel = self._start, self.observed, self.design.column_channel
        flat = np.linalg.lstsq(observed.rows, np.eye(channel[-1] + 1)[observed.channel])[0]
        level = (flat * start.noise_var) @ flat.T
        fit = Registration(np.zeros(1), start.mean[None], level, 4 * start.noise_var)
        fit = self._climb(fit, _RIGID_STEPS)
        free = start.cov * (fit.noise_var / start.noise_var)[channel] / 4
        return self._climb(fit._replace(cov=fit.cov + free), _STEPS)

    def log_likelihood(self, clusters: int) -> Float[np.ndarray, " curve"]:
        fit = self.one_cluster
        if clusters > 1:
            log_joint, marginal, _ = self.weigh(fit)
            effects = gaussian.effect_means(marginal, fit.means[0]).reshape(*log_joint[0].shape, -1)
            share, size = softmax(log_joint[0], axis=0), self.design.size
            own = fit.means + np.einsum("sc,sci->ci", share, effects)
            # A timing counts by how far it moves the mean curve.
            worth = np.linalg.norm(self.warp.tangents(self.observed) @ fit.means[0], axis=1) + 1e-9
            shares, means = pilot.split(np.hstack([own, share.T @ self.grid * worth]), clusters)
            parts = np.log(shares), means[:, :size], fit.cov / 2, fit.noise_var
            fit = Registration(*parts, means[:, size:] / worth, fit.spread / 2)
            fit = self._climb(fit, _STEPS)
        return logsumexp(self.weigh(fit)[0], axis=(0, 1))

    def weigh(
        self, fit: Registration
    ) -> tuple[Float[np.ndarray, "cluster shift curve"], gaussian.Marginal, np.ndarray]:
        root, channel = gaussian.matrix_root(fit.cov), self.design.column_channel
        marginal = gaussian.marginalise(self.statistics, root, fit.noise_var, channel)
        distance = gaussian.distances(marginal, fit.means)
        apart = (self.grid - fit.timings[:, None]) / fit.spread
        log_prior = fit.log_weights[:, None] + log_softmax(-(apart**2).sum(-1) / 2, axis=1)
        logs = gaussian.log_density(marginal, distance, _TAIL_DF).reshape(*log_prior.shape, -1)
        return logs + log_prior[..., None], marginal, distance

    @cached_property
    def _start(self) -> pilot.Pilot:
        statistics = curve_statistics(self.observed, self.curves, len(self.design.channels))
        return pilot.pooled(statistics, self.design.column_channel)

    def _climb(self, fit: Registration, steps: int) -> Registration:
        """EM."""
        statistics, channel, curves = self.statistics, self.design.column_channel, self.curves
        for _ in range(steps):
            log_joint, marginal, distance = self.weigh(fit)
            share = softmax(log_joint, axis=(0, 1))
            mass = share.sum(2)
            timings = mass @ self.grid / (mass.sum(1, keepdims=True) + 1)
            spread = np.sqrt(np.tensordot(mass, (self.grid - timings[:, None]) ** 2, 2) / curves)
            share = share.reshape(distance.shape)
            weight = share * gaussian.tail_weights(marginal, distance, _TAIL_DF)
            repeats, *weights = (
                np.bincount(statistics.pattern, own) for own in (share.sum(0), *weight)
            )
            pull = np.einsum("kc,kci->ki", weight, gaussian.scores(marginal, fit.means))
            means = fit.means + pilot.solve(np.tensordot(weights, marginal.precision, 1), pull)
            effects, left = gaussian.effect_means(marginal, means), gaussian.effect_covs(marginal)
            cov = ((effects.mT * weight[:, None]) @ effects).sum(0) + np.tensordot(repeats, left, 1)
            residuals = pilot.residual_squares(statistics, channel, means[:, None] + effects)
            squares = np.tensordot(weight, residuals, 2)
            squares += np.bincount(
                channel, np.einsum("p,pij,pij->i", repeats, statistics.gram, left)
            )
            noise_var = (
                squares / np.maximum(share.sum(0) @ statistics.count, 1) * curves / weight.sum()
            )
            fit = Registration(
                np.log((share.sum(1) + 1) / (curves + len(share))),
                means,
                (cov + cov.T) / 2 / weight.sum(),
                np.maximum(noise_var, 1e-6 * self._start.noise_var),
                timings,
                np.maximum(spread, 0.1),
            )
        return fit


def roughly_aligned(design: Design, curves: Curves) -> Observations:
    """A study's observations under a plausible timing, if its curves have one."""
    observed = design.observations(curves)
    if design.warp is None:
        return observed
    return design.warp.timed(observed, _rough_timing(design, curves)[observed.curve])


class Comparison:
    """Some of a study's curves, with the last part of the design's timing and without it."""

    def __init__(self, design: Design, curves: Curves, simpler: Design | None = None) -> None:
        chosen = _some(design, curves)
        self._subject = np.unique(curves.curve_subject[chosen], return_inverse=True)[1]
        self.curves, observed = len(chosen), _measured(design, curves).of_curves(chosen)
        # A moving basis would also gain by following errors that wander, so those are allowed for.
        lag = design.duration * len(chosen) * design.markers / len(observed.time)
        tried = [
            INDEPENDENT,
            *(Errors(np.array(share), np.array(lags * lag)) for share, lags in _WANDERS),
        ]
        fits = [Shifted(design, observed, errors, still=True) for errors in tried]
        best = int(np.argmax([fit.log_likelihood(1).sum() for fit in fits]))
        self.timed, self._other = Shifted(design, observed, tried[best]), fits[best]
        if simpler is not None:
            self._other = Shifted(
                simpler, _measured(simpler, curves).of_curves(chosen), tried[best]
            )

    def gains(self, clusters: int) -> Float[np.ndarray, " subject"]:
        """In the log likelihood."""
        gains = self.timed.log_likelihood(clusters) - self._other.log_likelihood(clusters)
        return np.bincount(self._subject, gains)


def stiffness(design: Design, stiffer: Design, curves: Curves) -> float:
    """The chi-square of the aligned mean curve about the nearest that `stiffer` can draw.

    It depends on where the knots fall on the curve, so it is averaged over their places.
    """
    assert stiffer.warp is not None
    observed = _measured(design, curves).of_curves(some := _some(design, curves))
    fit, squares = Shifted(design, observed).one_cluster, []
    mean = observed.rows @ fit.means[0]
    for offset in _KNOT_OFFSETS:
        rows = stiffer.warp.rows(
            observed.time, observed.channel, offset * np.eye(design.timing_parts)[0]
        )
        missed = mean - rows @ np.linalg.lstsq(rows, mean)[0]
        squares.append(np.sum(missed**2 / fit.noise_var[observed.channel]))
    return float(np.mean(squares)) * curves.n_curves / len(some)


def _rough_timing(design: Design, curves: Curves) -> Float[np.ndarray, "curve part"]:
    """It places starts and scales priors."""
    rng, observed, points = np.random.default_rng(0), _measured(design, curves), []
    fit = Shifted(design, observed.of_curves(some := _some(design, curves))).one_cluster
    for chosen in np.array_split(np.arange(curves.n_curves), curves.n_curves // len(some)):
        log_joint = Shifted(design, observed.of_curves(chosen)).weigh(fit)[0][0]
        points.append(np.argmax(log_joint + rng.gumbel(size=log_joint.shape), axis=0))
    timing = rng.normal(_grid(design)[np.concatenate(points)], 0.05)
    return timing - timing.mean(0)


def _measured(design: Design, curves: Curves) -> Observations:
    observed = design.observations(curves)
    observed = observed.take(observed.channel < design.markers)
    return observed.adjusted(first_adjustment(design, observed, curves.n_curves))


def _grid(design: Design) -> Float[np.ndarray, "point part"]:
    return np.array(list(product(*_AXES[design.timing_parts])))


def _some(design: Design, curves: Curves) -> Int[np.ndarray, " chosen"]:
    stride = max(curves.n_curves / _MOST_CURVES, curves.n_observations / _MOST_OBSERVATIONS)
    stride *= len(_grid(design))
    return np.arange(0, curves.n_curves, min(int(np.ceil(stride)), max(1, curves.n_curves // 20)))
