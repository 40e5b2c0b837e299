"""The draws of the mean-based and distribution-based models. Their components are the atoms."""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayes_fclust.data.curves import Curves
from bayes_fclust.models.curve.gaussian import matrix_root
from bayes_fclust.posterior.components.density import Parameters
from bayes_fclust.posterior.components.posterior import ComponentPosterior
from bayes_fclust.posterior.gdp import pointwise
from bayes_fclust.posterior.gdp.forecast import GDPPredictor
from bayes_fclust.posterior.gdp.mixture import stick_weights
from bayes_fclust.posterior.labels import Labels, cluster_sizes
from bayes_fclust.posterior.random import occupied_sticks, prior_draws


class MeanBasedPosterior(ComponentPosterior):
    title = "Mean-based"
    chooses_columns = True
    axes: ClassVar = {
        "curve_atom": ("curve",),
        "atom_size": ("atom",),
        "atom_noise_var": ("atom",),
        "atom_coefficients": ("atom", "basis"),
        "atom_included": ("atom", "basis"),
        "coefficient_cov": ("basis", "basis_2"),
        "curve_cov": ("basis", "basis_2"),
    }
    glossary: ClassVar = {
        "a": "first shape of the Beta sticks of the clusters",
        "b": "second shape of the Beta sticks; larger makes more clusters",
        "coefficient_cov": "covariance of a curve's coefficients, over its error variance",
        "coefficient_cov_norm": "size of the covariance of the coefficients",
        "curve_a": "first shape of the Beta sticks of the curve types",
        "curve_b": "second shape of the types' sticks; larger makes more types",
        "curve_cov": "covariance of the curve effects, over the error variance",
        "curve_cov_norm": "size of the covariance of the curve effects",
        "curve_effects": "whether a curve varies smoothly about its kind",
        "curve_truncation": "most curve types in a cluster",
        "inclusion": "chance that a curve uses a basis column",
        "occupied_atoms": "number of curve types",
        "shared_atoms": "whether all clusters have the same curve types",
        "truncation": "most clusters there can be",
    }
    references: ClassVar = {
        "Denti et al., 2023": "Denti, F., Camerlenghi, F., Guindani, M. and Mira, A. (2023). A "
        "common atoms model for the Bayesian nonparametric analysis of nested data. Journal of the "
        "American Statistical Association, 118(541), 405–416. doi:10.1080/01621459.2021.1933499",
        "Rodriguez and Dunson, 2014": "Rodriguez, A. and Dunson, D. B. (2014). Functional "
        "clustering in nested designs: modeling variability in reproductive epidemiology studies. "
        "Annals of Applied Statistics, 8(3). doi:10.1214/14-AOAS751",
    }
    _clustered_by: ClassVar = "their mean curves, with a"

    @property
    def component_means(self) -> np.ndarray:
        return self.flat("atom_coefficients")

    @property
    def component_noise_vars(self) -> np.ndarray:
        return self.flat("atom_noise_var")[..., None]

    @property
    def included_columns(self) -> np.ndarray:
        return self.flat("atom_included")

    def component_shares(self, rng: np.random.Generator, draws: slice, labels: int) -> np.ndarray:
        atom = self.flat("curve_atom")[draws]
        owner = self.flat("subject_label")[draws][:, self.curves.curve_subject].astype(np.intp)
        shares = np.zeros((len(atom), labels, self.component_means.shape[1]))
        shares[np.arange(len(atom))[:, None], owner, atom] = self._curve_shares(rng, draws, owner)
        return shares

    def prior_cluster_counts(self, rng: np.random.Generator, count: int) -> np.ndarray:
        a, b = (prior_draws(rng, self.settings[name], count) for name in ("a", "b"))
        shapes = [(a, b)] * (self.settings["truncation"] - 1)
        return occupied_sticks(rng, shapes, np.full(count, self.curves.n_subjects))

    def parameters(self, draws: np.ndarray) -> Parameters:
        root = np.zeros((len(draws), self.design.size, 1))
        if self.settings.get("curve_effects"):
            root = matrix_root(self.taken("curve_cov", draws))
        mean, scale = self.taken("atom_coefficients", draws), self.taken("atom_noise_var", draws)
        scale, unit = np.where(scale > 0, scale, 1.0), np.ones((len(draws), 1))
        noise = unit, self.tail_df(draws), self.errors(draws)
        return Parameters(draws, mean, scale, root[:, None], *noise)

    def curve_components(
        self, rng: np.random.Generator, draws: np.ndarray, curves: np.ndarray
    ) -> np.ndarray:
        return self.flat("curve_atom")[np.ix_(draws, curves)]

    def log_likelihood(self, draws: np.ndarray) -> np.ndarray:
        return pointwise.log_likelihood(self, draws)

    def predictor(self, curves: Curves, draws: int | None, seed: int) -> GDPPredictor:
        return GDPPredictor(self, curves, draws, seed)

    def description(self, basis: str, spec: Mapping[str, object]) -> list[str]:
        options = {
            "shared_atoms": "All clusters shared one set of curve types (Denti et al., 2023).",
            "curve_effects": "Each curve had its own random effects on the coefficients.",
        }
        return [
            f"Subjects were clustered by {self._clustered_by} generalized Dirichlet process "
            "mixture (Rodriguez and Dunson, 2014).",
            basis,
            *(text for name, text in options.items() if self.settings.get(name)),
        ]

    def rescaled_priors(self) -> dict[str, str]:
        ways = {"coefficient_cov": "x/", "curve_cov": "x", "noise_var": "/"}
        return {name: way for name, way in ways.items() if self.is_learned(name)}

    def _curve_shares(self, rng: np.random.Generator, draws: slice, owner: Labels) -> np.ndarray:
        """The weight of each curve's atom in its subject's cluster."""
        return np.ones(owner.shape)


class DistributionBasedPosterior(MeanBasedPosterior):
    title = "Distribution-based"
    _clustered_by: ClassVar = (
        "the distribution of their curves, and curves within them, with a nested"
    )

    @property
    def has_types(self) -> bool:
        return True

    @cached_property
    def curve_labels(self) -> Labels:
        return self.flat("curve_atom")

    def _curve_shares(self, rng: np.random.Generator, draws: slice, owner: Labels) -> np.ndarray:
        """Draw the sticks given the counts, and share the whole weight among the occupied ones."""
        stick = self.flat("curve_label")[draws]
        # One more than are in use, since the last stick takes all that is left.
        sticks = min(int(stick.max()) + 2, self.settings["curve_truncation"])
        counts = cluster_sizes(owner * sticks + stick, (int(owner.max()) + 1) * sticks)
        counts = counts.reshape(len(stick), -1, sticks)
        draw, label = np.nonzero(counts.any(axis=2))
        a, b = (self.flat(name)[draws][draw] for name in ("curve_a", "curve_b"))
        occupied = stick_weights(rng, counts[draw, label], a, b) * (counts[draw, label] > 0)
        weights = np.zeros(counts.shape)
        weights[draw, label] = occupied / occupied.sum(axis=1, keepdims=True)
        return weights[np.arange(len(stick))[:, None], owner, stick]
