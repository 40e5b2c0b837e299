"""The fitted study simulated again from the posterior, for predictive checks."""

import numpy as np
from jaxtyping import Float

from bayes_fclust.data.curves import Curves
from bayes_fclust.posterior.prediction.choosing import choose
from bayes_fclust.posterior.prediction.density import Atoms, unseen_curves
from bayes_fclust.posterior.prediction.mixture import parameters
from bayes_fclust.posterior.sample import Sample


def replicate(
    sample: Sample, draws: np.ndarray, subjects: np.ndarray | None = None
) -> Float[np.ndarray, "draw observation"]:
    """New values at the observed times, in the user's units and the order of `curves.value`.

    A curve keeps its cluster or atom, and gets a new effect, Student weight and noise. `subjects`
    has one boolean a subject, and keeps only the observations of those chosen.
    """
    rng, design, curves = np.random.default_rng(0), sample.design, sample.curves
    kept = np.arange(curves.n_curves)
    if subjects is not None:
        kept, curves = kept[subjects[curves.curve_subject]], curves.subset(subjects)
    stored, values = parameters(sample, draws), np.empty((len(draws), curves.n_observations))
    markers = {marker: curves.marker == marker for marker in np.unique(curves.marker)}
    rows = {marker: design.matrix(curves.time[own], marker) for marker, own in markers.items()}
    for place, draw in enumerate(draws):
        if "membership" in sample.draws:  # a maximum-likelihood fit has no label draws
            component = choose(rng, sample.value("membership", draw)[kept])
        else:
            component = sample.labels("curve")[draw, kept].astype(int)
        atoms = Atoms(stored.mean[place, component], stored.scale[place, component])
        drawn = unseen_curves(rng, stored, np.full(len(kept), place), component, atoms)
        for marker, own in markers.items():
            curve = curves.curve[own]
            scaled = np.einsum("oi,oi->o", rows[marker], drawn.coefficients[curve])
            scaled += drawn.noise_sd[curve, marker] * rng.standard_normal(len(curve))
            with np.errstate(over="ignore"):  # the exponential of a Student tail
                values[place, own] = design.channels[marker].to_user(scaled)
    for marker, own in markers.items():
        values[:, own] = np.clip(values[:, own], *_assay_range(sample.curves, marker))
    return values


def _assay_range(curves: Curves, marker: int) -> tuple[float, float]:
    """A marker's detection limits, where it has one on a side and no value is measured past it."""
    own, ends = curves.marker == marker, []
    for side in (-1, 1):
        limits = np.unique(curves.value[own & (curves.censoring == side)])
        is_common = len(limits) == 1 and (side * (limits[0] - curves.value[own]) >= 0).all()
        ends.append(limits[0] if is_common else side * np.inf)
    return ends[0], ends[1]
