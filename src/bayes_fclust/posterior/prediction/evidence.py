"""The density of a subject's curves in each cluster of each draw."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bayes_fclust.data.curves import Curves
from bayes_fclust.models.design import Design, Observations
from bayes_fclust.posterior.latents import take_rows
from bayes_fclust.posterior.prediction.choosing import log, peak
from bayes_fclust.posterior.prediction.density import PATHS, CurveDensity
from bayes_fclust.posterior.prediction.mixture import NONE, Mixture
from bayes_fclust.posterior.prediction.particles import Held, Particles, Seating
from bayes_fclust.posterior.sample import Sample

_BATCH_NUMBERS = 1 << 21  # in the largest array of a batch, unless one subject needs more


class Batch(NamedTuple):
    """Some subjects of a study, with their curves and observations numbered from 0."""

    subjects: Int[np.ndarray, " subject"]
    curves: Int[np.ndarray, " curve"]
    curve_subject: Int[np.ndarray, " curve"]
    observed: Observations


class Evidence(NamedTuple):
    """A subject's ways of being: a row with all curves at occupied atoms, or else a particle."""

    log_joint: Float[np.ndarray, "draw way subject"]  # on the model's scale
    row: Int[np.ndarray, "draw way subject"]
    at_component: Float[np.ndarray, "draw component curve"]
    density: CurveDensity
    particles: Particles | None


class Study:
    """Curves on a fit's scale, to be taken a few subjects at a time."""

    def __init__(self, design: Design, curves: Curves) -> None:
        observed = design.observations(curves)
        order = np.argsort(observed.curve, kind="stable")
        self.design, self.curves = design, curves
        self.observed = take_rows(observed, order)
        self._lengths = np.bincount(observed.curve, minlength=curves.n_curves)
        self._sizes = np.bincount(curves.curve_subject)
        self._curve_starts, self._starts = (
            np.cumsum(counts) - counts for counts in (self._sizes, self._lengths)
        )

    @property
    def log_jacobian(self) -> Float[np.ndarray, " subject"]:
        return np.bincount(self.curves.curve_subject, self.design.log_jacobian(self.curves))

    def numbers(self, components: int, roots: int, particles: int) -> Float[np.ndarray, " subject"]:
        """About how many numbers each subject takes in one draw's largest arrays."""
        size, curves = self.design.size + 1, self.curves
        is_censored = np.bincount(curves.curve, curves.censoring != 0) > 0
        paths = is_censored * PATHS * size * max(components, particles)
        return np.bincount(curves.curve_subject, (roots + particles) * size**2 + components + paths)

    def batches(self, mixture: Mixture, subjects: np.ndarray, particles: int) -> Iterator[Batch]:
        draws, components = mixture.parameters.scale.shape
        numbers = self.numbers(components, mixture.parameters.effect_root.shape[1], particles)
        batch = np.cumsum(draws * numbers[subjects]) // _BATCH_NUMBERS
        for chosen in np.split(subjects, np.flatnonzero(np.diff(batch)) + 1) if len(batch) else ():
            curves, curve_subject = _runs(self._curve_starts[chosen], self._sizes[chosen])
            rows, curve = _runs(self._starts[curves], self._lengths[curves])
            observed = take_rows(self.observed, rows)
            yield Batch(chosen, curves, curve_subject, observed._replace(curve=curve))


def weigh(
    rng: np.random.Generator,
    design: Design,
    mixture: Mixture,
    batch: Batch,
    particles: int,
    held: Held | None = None,
) -> Evidence:
    """With no `particles`, new atoms are left out. `held` is for subjects who were in the fit."""
    clusters, subject = mixture.clusters, batch.curve_subject
    density = CurveDensity(design, batch.observed, len(batch.curves), mixture.parameters)
    at_component, shares = density.of_components(rng), mixture.atom_shares
    available = shares.any(axis=1)[..., None]
    if held is not None:
        available = available & ~held.alone[..., subject]
    at_component = np.where(available, at_component, -np.inf)
    if clusters.atom.shape[2] == 1:
        at_occupied = np.take_along_axis(at_component, clusters.atom, axis=1)
        at_occupied[clusters.atom[..., 0] == NONE] = -np.inf
    else:
        top = peak(at_component, axis=1)
        at_occupied = log(shares @ np.exp(at_component - top)) + top
    starts = np.flatnonzero(np.diff(subject, prepend=NONE))
    log_joint = clusters.log_weight[..., None] + np.add.reduceat(at_occupied, starts, axis=-1)
    row = np.broadcast_to(np.arange(shares.shape[1])[:, None], log_joint.shape)
    if not particles:
        return Evidence(log_joint, row, at_component, density, None)

    vacant = (clusters.share * (clusters.atom == NONE)).sum(-1, keepdims=True)
    vacant = vacant + (np.zeros(len(starts)) if held is None else shares @ held.alone)
    found = Seating(rng, mixture, density, subject, held, particles).run(at_occupied, vacant)
    log_joint, row = np.hstack([log_joint, found.log_weight]), np.hstack([row, found.row])
    return Evidence(log_joint, row, at_component, density, found)


def affordable_draws(sample: Sample, study: Study, particles: int) -> int:
    """The most draws for which the largest subject's arrays stay within about 250 MB."""
    components = sample.component_means.shape[1]
    roots = 1 if sample.has_atoms else sample.flat("effect_cov").shape[1]
    return max(1, int(16 * _BATCH_NUMBERS / study.numbers(components, roots, particles).max()))


def _runs(starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places in some runs, end to end, and the run that each belongs to."""
    run = np.repeat(np.arange(len(starts)), lengths)
    return np.arange(len(run)) + (starts - np.cumsum(lengths) + lengths)[run], run
