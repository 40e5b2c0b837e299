"""Draws of one new subject's curves, those begun and the next, and bands from them."""

import numpy as np
from jaxtyping import Float, Int

from bayes_fclust.models.design import Design
from bayes_fclust.posterior.bands import mean_and_interval
from bayes_fclust.posterior.prediction.choosing import choose, log, resample, shares_of
from bayes_fclust.posterior.prediction.density import Atoms, CurveDraws, unseen_curves
from bayes_fclust.posterior.prediction.evidence import Evidence
from bayes_fclust.posterior.prediction.mixture import NONE, Mixture
from bayes_fclust.posterior.prediction.new_atoms import prior_atoms

_CASES = 2000


class SubjectDraws:
    """Cases of a stored draw and a cluster, resampled by how well they explain her curves."""

    def __init__(
        self,
        rng: np.random.Generator,
        mixture: Mixture,
        evidence: Evidence,
        subject: int,
        curves: Int[np.ndarray, " curve"],
    ) -> None:
        self.rng, self.mixture, self.evidence, self.curves = rng, mixture, evidence, curves
        logs = evidence.log_joint[..., subject]
        self.draw, way = np.unravel_index(resample(rng, logs.ravel(), _CASES), logs.shape)
        self.row = evidence.row[self.draw, way, subject]
        self.particle = way - mixture.clusters.label.shape[1]  # negative for none
        self.share = mixture.clusters.share[self.draw, self.row]
        self.atom = mixture.clusters.atom[self.draw, self.row]

    def begun(self, curve: int) -> CurveDraws:
        fit = self.evidence.at_component[self.draw[:, None], self.atom, curve]
        logs = np.where(self.atom == NONE, -np.inf, log(self.share) + fit)
        component, atoms = self._stored(choose(self.rng, shares_of(logs)))
        self._use_opened(atoms, curve, self._position(curve) != NONE)
        return self.evidence.density.draw(self.rng, self.draw, component, curve, atoms)

    def following(self) -> CurveDraws:
        position = choose(self.rng, self.share)
        component, atoms = self._stored(position)
        if self.mixture.atom_prior is not None:
            empty = component == NONE
            fresh = prior_atoms(self.rng, self.mixture.atom_prior, self.draw[empty])
            atoms.mean[empty], atoms.scale[empty] = fresh
            for curve in self.curves:
                self._use_opened(atoms, curve, self._position(curve) == position)
        return unseen_curves(self.rng, self.mixture.parameters, self.draw, component, atoms)

    def _stored(self, position: np.ndarray) -> tuple[np.ndarray, Atoms]:
        component, parameters = self.atom[np.arange(_CASES), position], self.mixture.parameters
        index = self.draw, component
        return component, Atoms(parameters.mean[index], parameters.scale[index])

    def _position(self, curve: int) -> Int[np.ndarray, " case"]:
        """That of the new atom which a curve sits at, if it does."""
        position, cases = np.full(_CASES, NONE), self.particle >= 0
        if (particles := self.evidence.particles) is not None:
            position[cases] = particles.position[self.draw[cases], self.particle[cases], curve]
        return position

    def _use_opened(self, atoms: Atoms, curve: int, cases: np.ndarray) -> None:
        if (particles := self.evidence.particles) is not None:
            for part, opened in zip(atoms, particles.atoms, strict=True):
                part[cases] = opened[self.draw[cases], self.particle[cases], curve]


def bands(
    design: Design,
    matrices: dict[int, np.ndarray],
    drawn: CurveDraws,
    interval: float,
    errors: Float[np.ndarray, " case"] | None,
) -> Float[np.ndarray, "3 point"]:
    """The mean and both ends, for each marker's times in turn. `errors` are standard normal.

    The mean is taken on the model's scale: under Student tails an exponential has none.
    """
    found = []
    for marker, matrix in matrices.items():
        values = matrix @ drawn.coefficients.T
        if errors is not None:
            values += drawn.noise_sd[:, marker] * errors
        band = mean_and_interval(values, interval)
        band[0] = matrix @ drawn.expected.mean(0)
        with np.errstate(over="ignore"):
            found.append(design.channels[marker].to_user(band))
    return np.hstack(found)
