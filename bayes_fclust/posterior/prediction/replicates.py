"""The fitted study simulated again from the posterior, for predictive checks."""

import numpy as np
from jaxtyping import Float

from bayes_fclust.data.curves import Curves
from bayes_fclust.posterior.measurement import Visits
from bayes_fclust.posterior.observer import Observer
from bayes_fclust.posterior.protocol import Posterior


def replicate(
    posterior: Posterior,
    draws: np.ndarray,
    subjects: np.ndarray | None = None,
    *,
    same_timing: bool = False,
) -> Float[np.ndarray, "draw observation"]:
    """New values at the observed times, in the user's units and the order of `curves.value`.

    A curve keeps its cluster or atom, and gets a new effect, timing, Student weight and noise.
    `subjects` has one boolean a subject, and keeps only the observations of those chosen.
    """
    rng, design, curves = np.random.default_rng(0), posterior.design, posterior.curves
    kept = np.arange(curves.n_curves)
    if subjects is not None:
        kept, curves = kept[subjects[curves.curve_subject]], curves.subset(subjects)
    observer = Observer(posterior, posterior.curves)
    observed = observer.observations(kept, draws[:1])
    visits, scaled = Visits(design, observed), np.empty((len(draws), len(observed.curve)))
    for place, draw in enumerate(draws):
        drawn = posterior.replicated_curves(rng, draw, kept)
        error = visits.draw(rng, posterior.errors(draws[place : place + 1]), 1)[0]
        rows = observed.rows
        if design.align and not same_timing:
            rows = design.own_rows(observed, drawn.coefficients[observed.curve])[0]
        elif rows.ndim > 2:
            rows = observer.observations(kept, draws[place : place + 1]).rows[0]
        scaled[place] = np.einsum("oi,oi->o", rows, drawn.coefficients[observed.curve])
        scaled[place] += drawn.noise_sd[observed.curve, observed.channel] * error
    values = np.empty((len(draws), curves.n_observations))
    in_units = observer.to_user(kept, draws, scaled)
    for marker in np.unique(curves.marker).tolist():
        limits = _assay_range(posterior.curves, marker)
        values[:, curves.marker == marker] = np.clip(
            in_units[:, observed.channel == marker], *limits
        )
    return values


def _assay_range(curves: Curves, marker: int) -> tuple[float, float]:
    """A marker's detection limits, where it has one on a side and no value is measured past it."""
    own, ends = curves.marker == marker, []
    for side in (-1, 1):
        limits = np.unique(curves.value[own & (curves.censoring == side)])
        is_common = len(limits) == 1 and (side * (limits[0] - curves.value[own]) >= 0).all()
        ends.append(limits[0] if is_common else side * np.inf)
    return ends[0], ends[1]
