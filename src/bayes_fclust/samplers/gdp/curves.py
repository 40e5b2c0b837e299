"""Given the atoms, update what belongs to single curves: tails, effects and censored values."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from bayes_fclust.models.james_sugar.likelihood import Marginal, by_pattern, marginalise
from bayes_fclust.models.priors import InverseWishart
from bayes_fclust.models.statistics import Statistics
from bayes_fclust.samplers import random
from bayes_fclust.samplers.gdp.state import State
from bayes_fclust.samplers.gdp.stretch_cov import stretch_cov
from bayes_fclust.samplers.gdp.study import Study
from bayes_fclust.samplers.random import Seed
from bayes_fclust.samplers.tails import censored_normal, update_tails

# Stretching Σ pays more the more curves there are; past this many it takes half of the rounds.
_MANY_CURVES = 400


def update_curves(seed: Seed, state: State, study: Study) -> State:
    """Draw ν and the tail weights, and then the censored values and Σ."""
    tail_seed, choice_seed, cov_seed = random.split(seed, 3)
    hyper, priors, marginal = state.hyper, study.priors, state.marginal
    mean, noise_var = curve_parameters(state, study)
    score = _score(marginal, mean)
    if hyper.tail_df is not None:
        distance = marginal.square - (mean * (marginal.cross + score)).sum(-1)
        df, weight = update_tails(
            tail_seed, hyper.tail_df, priors.tail_df, distance / noise_var, marginal.length
        )
        weight = jnp.where(marginal.length > 0, weight, 1.0)
        state = state._replace(hyper=hyper._replace(tail_df=df), tail_weight=weight)
    sd = jnp.sqrt(noise_var / state.tail_weight)
    prior = priors.curve_cov
    if isinstance(prior, InverseWishart):
        pay = jnp.clip(study.curves / _MANY_CURVES, 0.2, 1.0)
        lines = (8 * mean.shape[-1] * pay).astype(int)
        cov, imputed = lax.cond(
            random.uniform(choice_seed) < pay / 2,
            lambda: (
                stretch_cov(cov_seed, lines, prior, marginal, score / sd[:, None]),
                state.imputed,
            ),
            lambda: _through_effects(cov_seed, state, study, mean, sd),
        )
    elif study.censored is not None:
        cov, imputed = _through_effects(cov_seed, state, study, mean, sd)
    else:
        return state
    return state._replace(
        hyper=state.hyper._replace(curve_cov=cov),
        imputed=imputed,
        marginal=marginal_of(study, cov, imputed),
    )


def _through_effects(
    seed: Seed, state: State, study: Study, mean: Array, sd: Array
) -> tuple[Array | None, Array | None]:
    """Draw the curve effects, and from them Σ and the censored values."""
    effect_seed, censored_seed, cov_seed = random.split(seed, 3)
    cov, imputed, marginal = state.hyper.curve_cov, state.imputed, state.marginal
    effect = jnp.zeros_like(mean) if cov is None else draw_effects(effect_seed, marginal, mean, sd)
    if study.censored is not None:
        rows, limit, side, curve = study.censored
        expected = (rows * (mean + effect)[curve]).sum(-1)
        imputed = censored_normal(
            censored_seed, expected, sd[curve], jnp.asarray(limit), jnp.asarray(side)
        )
    if isinstance(study.priors.curve_cov, InverseWishart):
        scaled = jnp.where(marginal.length[:, None] > 0, effect / sd[:, None], 0.0)
        concentration, scale = study.priors.curve_cov
        cov = random.inverse_wishart(
            cov_seed, concentration + study.curves, scale + scaled.T @ scaled
        )
    return cov, imputed


def curve_parameters(state: State, study: Study) -> tuple[Array, Array]:
    """The coefficients and the error variance of each curve's atom."""
    atoms = state.atoms
    atom = atoms.of_unit.take(study.curve_unit, mode="clip")
    atom = jnp.minimum(atom, atoms.occupied - 1)  # padding borrows a real atom
    return (atoms.coefficients * atoms.included)[atom], atoms.noise_var[atom]


def draw_effects(
    seed: Seed, marginal: Marginal, mean: Float[Array, "curve basis"], sd: Float[Array, " curve"]
) -> Float[Array, "curve basis"]:
    spread = by_pattern(
        marginal.effect_factor.mT, marginal.pattern, random.normal(seed, mean.shape)
    )
    return _score(marginal, mean) @ marginal.effect_cov + sd[:, None] * spread


def marginal_of(study: Study, curve_cov: Array | None, imputed: Array | None) -> Marginal:
    """The curves with their effects integrated out, in units of their atom's error variance."""
    statistics = _completed(study, imputed)
    size = statistics.cross.shape[-1]
    if curve_cov is not None:
        root = jnp.linalg.cholesky(curve_cov)
        return marginalise(statistics, root, jnp.ones(1), jnp.zeros(size, int))
    return without_effects(statistics)


def without_effects(statistics: Statistics) -> Marginal:
    gram, pattern, cross, square, count = statistics
    return Marginal(gram, cross, square[:, 0], 0 * count[:, 0], count[:, 0], pattern, None, None)


def _completed(study: Study, imputed: Array | None) -> Statistics:
    """The statistics with the imputed values in place of their limits."""
    statistics = study.statistics
    if study.censored is None or imputed is None:
        return statistics
    rows, limit, side, curve = study.censored
    value, curves = jnp.where(side == 0, limit, imputed), len(statistics.cross)
    cross = jax.ops.segment_sum(rows * (value - limit)[:, None], curve, curves)
    square = jax.ops.segment_sum(value**2 - limit**2, curve, curves)
    return statistics._replace(
        cross=statistics.cross + cross, square=statistics.square + square[:, None]
    )


def _score(marginal: Marginal, mean: Float[Array, "curve basis"]) -> Float[Array, "curve basis"]:
    """B'V⁻¹(y − Bμ), where each curve has its own μ."""
    return marginal.cross - by_pattern(marginal.precision, marginal.pattern, mean)
