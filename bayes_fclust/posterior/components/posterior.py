"""What models share in which curves are independent, given their components."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from bayes_fclust.data.curves import Curves
from bayes_fclust.posterior.batches import Batches
from bayes_fclust.posterior.components.density import (
    PATHS,
    Atoms,
    CurveDensity,
    Parameters,
    unseen_curves,
)
from bayes_fclust.posterior.labels import blocks, cluster_sizes
from bayes_fclust.posterior.measurement import whitening_numbers
from bayes_fclust.posterior.outliers import far_out
from bayes_fclust.posterior.protocol import CurveDraws, Posterior, VarianceParts
from bayes_fclust.posterior.sample import Level


class ComponentPosterior(Posterior):
    @abstractmethod
    def parameters(self, draws: np.ndarray) -> Parameters: ...

    def variance_parts(self, rng: np.random.Generator, draws: np.ndarray) -> VarianceParts:
        """Where a subject has but one curve, its effect is hers."""
        stored, count = self.parameters(draws), self.curves.n_curves
        component = self.curve_components(rng, draws, np.arange(count))
        scale = stored.scale * cluster_sizes(component, stored.scale.shape[1]) / count
        effect_cov = (scale[..., None, None] * (stored.effect_root @ stored.effect_root.mT)).sum(1)
        covs = (
            (0 * effect_cov, effect_cov) if self.takes_replicates else (effect_cov, 0 * effect_cov)
        )
        return VarianceParts(*covs, stored.noise_var * scale.sum(1)[:, None], stored.tail_df)

    def fitted_curves(
        self, rng: np.random.Generator, draws: np.ndarray, curves: np.ndarray
    ) -> Iterator[CurveDraws]:
        for block, density, component, atoms in self._own_densities(rng, draws, curves, 0):
            for curve in range(len(block)):
                own = Atoms(atoms.mean[:, curve], atoms.scale[:, curve])
                yield density.draw(rng, np.arange(len(draws)), component[:, curve], curve, own)

    def replicated_curves(
        self, rng: np.random.Generator, draw: int, curves: np.ndarray
    ) -> CurveDraws:
        draws = np.array([draw])
        stored, component = self.parameters(draws), self.curve_components(rng, draws, curves)[0]
        atoms = Atoms(stored.mean[0, component], stored.scale[0, component])
        return unseen_curves(rng, stored, np.zeros(len(curves), int), component, atoms)

    def misfits(
        self, rng: np.random.Generator, level: Level, draws: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        curves = self.curves
        squared = np.empty((len(draws), curves.n_curves))
        every = np.arange(curves.n_curves)
        for block, density, component, atoms in self._own_densities(rng, draws, every, PATHS):
            squared[:, block] = density.distances(rng, component, atoms)
        length = np.bincount(self.design.observations(curves).curve)
        item = curves.curve_subject if level == "subject" else every
        return far_out(squared, length, self.tail_df(draws), item)

    def numbers(self, curves: Curves, particles: int = 0) -> Float[np.ndarray, " subject"]:
        """About how many numbers each subject takes in one draw's largest arrays."""
        size, (components, roots) = self.design.size + 1, self._widths
        is_censored = np.bincount(curves.curve, curves.censoring != 0) > 0
        paths = is_censored * PATHS * size * max(components, particles)
        numbers = (roots + particles) * size**2 + components + paths + self._whitening(curves)
        return np.bincount(curves.curve_subject, numbers)

    def numbers_a_draw(self) -> float:
        return float(self.numbers(self.curves).sum())

    def _own_densities(
        self, rng: np.random.Generator, draws: np.ndarray, curves: np.ndarray, paths: int
    ) -> Iterator[tuple[np.ndarray, CurveDensity, np.ndarray, Atoms]]:
        """A few of the curves at a time, each with its component and its atom in every draw."""
        stored, batches = self.parameters(draws), Batches(self, self.curves)
        size, roots = self.design.size + 1, stored.effect_root.shape[1]
        numbers = size * (roots * size + paths) + self._whitening(self.curves)
        for block in blocks(len(curves), len(draws) * numbers):
            own = curves[block]
            density = CurveDensity(self.design, batches.observations(own, draws), len(own), stored)
            component = self.curve_components(rng, draws, own)
            index = np.arange(len(draws))[:, None], component
            yield own, density, component, Atoms(stored.mean[index], stored.scale[index])

    def _whitening(self, curves: Curves) -> int:
        longest = int(np.bincount(curves.curve).max())
        return whitening_numbers(self, longest)

    @property
    def _widths(self) -> tuple[int, int]:
        """The number of components, and of their covariances."""
        first = self.parameters(np.zeros(1, int))
        return first.mean.shape[1], first.effect_root.shape[1]
