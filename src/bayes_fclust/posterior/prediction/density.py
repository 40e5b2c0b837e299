"""Curves under many draws at once, with their effects and Student weights integrated out."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import logsumexp

from bayes_fclust.models.design import Design, Observations
from bayes_fclust.models.james_sugar.likelihood import distances, log_density, marginalise
from bayes_fclust.models.statistics import curve_statistics
from bayes_fclust.posterior.latents import take_rows
from bayes_fclust.posterior.prediction.choosing import choose, shares_of
from bayes_fclust.posterior.prediction.limits import Coefficients, pass_limits
from bayes_fclust.posterior.prediction.mixture import Parameters

PATHS = 16  # through a curve's censored values, for its density
_FORECAST_PATHS = 64  # of which one is kept


class Atoms(NamedTuple):
    """Components, one for each case: stored ones, or new ones from the GDP's base measure."""

    mean: Float[np.ndarray, "... basis"]
    scale: Float[np.ndarray, "..."]


class CurveDraws(NamedTuple):
    expected: Float[np.ndarray, "case basis"]  # given all but the effect, so less noisy to average
    coefficients: Float[np.ndarray, "case basis"]
    noise_sd: Float[np.ndarray, "case channel"]


class CurveDensity:
    """Densities are on the model's scale. `marginal` is of the measured values alone."""

    def __init__(
        self, design: Design, observed: Observations, curves: int, parameters: Parameters
    ) -> None:
        measured = take_rows(observed, observed.censoring == 0)
        statistics = curve_statistics(measured, curves, len(design.channels))
        self.parameters = parameters
        self.marginal = marginalise(
            statistics, parameters.effect_root, parameters.noise_var[:, None], design.column_channel
        )
        beyond = np.flatnonzero(observed.censoring)
        beyond = beyond[np.argsort(observed.curve[beyond], kind="stable")]
        limits = take_rows(observed, beyond)
        self.censored, place = np.unique(limits.curve, return_inverse=True)
        self._limits = limits._replace(curve=place)

    def of_components(self, rng: np.random.Generator) -> Float[np.ndarray, "draw component curve"]:
        """Each curve's log density in each stored component."""
        marginal, (mean, scale, *_, tail_df) = self.marginal, self.parameters
        scale = scale[..., None]
        scaled = marginal._replace(log_det=marginal.log_det + marginal.length * np.log(scale))
        tail_df = None if tail_df is None else tail_df[:, None, None]
        logs = log_density(scaled, distances(marginal, mean) / scale, tail_df)
        if len(self.censored):
            logs[..., self.censored] += self.log_beyond(rng, Atoms(mean[:, :, None], scale))
        return logs

    def log_beyond(
        self, rng: np.random.Generator, atoms: Atoms
    ) -> Float[np.ndarray, "draw component censored"]:
        """The log probability of the censored values of each curve, given its measured ones."""
        draws, roots = self.parameters.effect_root.shape[:2]
        draw, root = np.arange(draws)[:, None, None], np.arange(roots)[:, None]
        start = self._given_measured(rng, draw, root, self.censored, atoms, PATHS)
        passed = pass_limits(rng, start, self._limits, self.parameters.noise_var[:, None])
        return logsumexp(passed.log_weight, axis=-1) - np.log(PATHS)

    def draw(
        self,
        rng: np.random.Generator,
        draw: Int[np.ndarray, " case"],
        component: Int[np.ndarray, " case"],
        curve: int,
        atoms: Atoms,
    ) -> CurveDraws:
        """One curve's coefficients and noise, given its data and its atom in each case."""
        is_censored, noise_var = curve in self.censored, self.parameters.noise_var[draw]
        root = component % self.parameters.effect_root.shape[1]
        state = self._given_measured(
            rng,
            draw[:, None],
            root[:, None],
            np.array([curve]),
            Atoms(atoms.mean[:, None], atoms.scale[:, None]),
            _FORECAST_PATHS if is_censored else 1,
        )
        if is_censored:
            own = self.censored[self._limits.curve] == curve
            limits = take_rows(self._limits, own)
            state = pass_limits(rng, state, limits._replace(curve=0 * limits.curve), noise_var)
        kept = np.arange(len(draw)), 0, choose(rng, shares_of(state.log_weight[:, 0]))
        return scatter(rng, state.center[kept], state.factor[:, 0], state.variance[kept], noise_var)

    def variance(
        self,
        rng: np.random.Generator,
        draw: np.ndarray,
        curve: np.ndarray,
        atoms: Atoms,
    ) -> np.ndarray:
        """An atom's scale over the curve's Student weight, drawn given the measured values."""
        return self._given_measured(rng, draw, 0, curve, atoms, 1).variance[..., 0]

    @cached_property
    def bordered(self) -> Float[np.ndarray, "draw curve basis+1 basis+1"]:
        """[B y]'V⁻¹[B y], where all components share the effects' covariance."""
        marginal = self.marginal
        draws, _, curves, size = marginal.cross.shape
        table = np.empty((draws, curves, size + 1, size + 1))
        table[..., :-1, :-1] = marginal.precision[:, 0, marginal.pattern]
        table[..., :-1, -1] = table[..., -1, :-1] = marginal.cross[:, 0]
        table[..., -1, -1] = marginal.square[:, 0]
        return table

    def _given_measured(
        self,
        rng: np.random.Generator,
        draw: np.ndarray,
        root: np.ndarray | int,
        curve: np.ndarray,
        atoms: Atoms,
        paths: int,
    ) -> Coefficients:
        """The indices and the atoms broadcast against each other."""
        marginal, (mean, scale) = self.marginal, atoms
        of_curve, of_pattern = (draw, root, curve), (draw, root, marginal.pattern[curve])
        cross = marginal.cross[of_curve]
        score = cross - np.einsum("...ij,...j->...i", marginal.precision[of_pattern], mean)
        center = mean + np.einsum("...ij,...j->...i", marginal.effect_cov[draw, root], score)
        shape = (*center.shape[:-1], paths)
        variance = np.broadcast_to(scale[..., None], shape)
        if self.parameters.tail_df is not None:
            distance = np.maximum(marginal.square[of_curve] - ((cross + score) * mean).sum(-1), 0)
            df = self.parameters.tail_df[draw]
            freedom = (df + marginal.length[curve])[..., None]
            variance = (df * scale + distance)[..., None] / chi_square(rng, freedom, shape)
        center = np.broadcast_to(center[..., None, :], (*shape, center.shape[-1]))
        return Coefficients(center, marginal.effect_factor[of_pattern], variance, np.zeros(shape))


def unseen_curves(
    rng: np.random.Generator,
    parameters: Parameters,
    draw: Int[np.ndarray, " case"],
    component: Int[np.ndarray, " case"],
    atoms: Atoms,
) -> CurveDraws:
    """A curve from each atom, of which nothing has been observed."""
    variance = atoms.scale
    if parameters.tail_df is not None:
        df = parameters.tail_df[draw]
        variance = variance * df / chi_square(rng, df, df.shape)
    root = parameters.effect_root[draw, component % parameters.effect_root.shape[1]]
    return scatter(rng, atoms.mean, root.mT, variance, parameters.noise_var[draw])


def scatter(
    rng: np.random.Generator,
    center: Float[np.ndarray, "case basis"],
    factor: Float[np.ndarray, "case root basis"],
    variance: Float[np.ndarray, " case"],
    noise_var: Float[np.ndarray, "case channel"],
) -> CurveDraws:
    sd = np.sqrt(variance)[:, None]
    effect = np.einsum("cr,cri->ci", sd * rng.standard_normal(factor.shape[:2]), factor)
    return CurveDraws(center, center + effect, sd * np.sqrt(noise_var))


def chi_square(rng: np.random.Generator, freedom: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Kept above zero, to which very few degrees of freedom would round it."""
    return np.maximum(rng.chisquare(freedom, shape), 1e-100)
