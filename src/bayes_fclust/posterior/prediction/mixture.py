"""Some of a fit's draws, each as the law of one more subject."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bayes_fclust.models.james_sugar.likelihood import matrix_root
from bayes_fclust.posterior.labels import cluster_sizes
from bayes_fclust.posterior.prediction.choosing import log
from bayes_fclust.posterior.sample import Sample

NONE = -1  # in place of a label, an atom or a subject


class Parameters(NamedTuple):
    """`Components` of many draws. A padding atom has scale 1, and no cluster refers to it."""

    mean: Float[np.ndarray, "draw component basis"]
    scale: Float[np.ndarray, "draw component"]
    effect_root: Float[np.ndarray, "draw #component basis root"]
    noise_var: Float[np.ndarray, "draw channel"]
    tail_df: Float[np.ndarray, " draw"] | None


class Clusters(NamedTuple):
    """A subject takes a row; each of her curves then takes a position in it, which has an atom.

    Only the distribution-based model has more than one position. In the GDP models the last row
    stands for all empty clusters, and rows that a draw does not need have no weight.
    """

    log_weight: Float[np.ndarray, "draw row"]
    label: Int[np.ndarray, "draw row"]
    share: Float[np.ndarray, "draw row position"]
    atom: Int[np.ndarray, "draw row position"]  # NONE where it is yet to be drawn from the prior


class AtomPrior(NamedTuple):
    """The GDP models' base measure."""

    root: Float[np.ndarray, "draw basis basis"]  # the Cholesky factor of Ω
    bordered: Float[np.ndarray, "draw basis+1 basis+1"]  # Ω⁻¹, then twice the noise prior's rate
    inclusion: Float[np.ndarray, " draw"]
    concentration: float
    rate: float


class Mixture(NamedTuple):
    parameters: Parameters
    clusters: Clusters
    atom_prior: AtomPrior | None

    @classmethod
    def of(cls, rng: np.random.Generator, sample: Sample, draws: np.ndarray) -> "Mixture":
        """The stored draws, completed with the sticks that the GDP samplers integrate out."""
        if sample.has_atoms:
            clusters, prior = _gdp_clusters(rng, sample, draws), _atom_prior(sample, draws)
            return cls(parameters(sample, draws), clusters, prior)
        weights = _taken(sample, "weights", draws)
        label = np.broadcast_to(np.arange(weights.shape[1]), weights.shape)
        clusters = Clusters(log(weights), label, np.ones((*label.shape, 1)), label[..., None])
        return cls(parameters(sample, draws), clusters, None)

    @property
    def atom_shares(self) -> Float[np.ndarray, "draw row component"]:
        """The chance that a curve in each cluster takes each of the occupied atoms."""
        share, atom = self.clusters.share, self.clusters.atom
        table = np.zeros((*share.shape[:2], self.parameters.scale.shape[1] + 1))
        np.put_along_axis(table, atom, share, axis=-1)
        return table[..., :-1]


def parameters(sample: Sample, draws: np.ndarray) -> Parameters:
    mean = np.asarray(sample.component_means[draws], float)
    student = sample.settings.get("tails") == "student"
    tail_df = _taken(sample, "tail_df", draws) if student else None
    if not sample.has_atoms:
        root = matrix_root(_taken(sample, "effect_cov", draws))
        noise_var = _taken(sample, "noise_var", draws)
        return Parameters(mean, np.ones(mean.shape[:2]), root, noise_var, tail_df)
    root = np.zeros((len(draws), sample.design.size, 1))
    if sample.settings.get("curve_effects"):
        root = matrix_root(_taken(sample, "curve_cov", draws))
    scale = _taken(sample, "atom_noise_var", draws)
    scale = np.where(scale > 0, scale, 1.0)
    return Parameters(mean, scale, root[:, None], np.ones((len(draws), 1)), tail_df)


def _taken(sample: Sample, name: str, draws: np.ndarray) -> np.ndarray:
    return np.asarray(sample.flat(name)[draws], float)


def _atom_prior(sample: Sample, draws: np.ndarray) -> AtomPrior:
    root = np.linalg.cholesky(_taken(sample, "coefficient_cov", draws))
    inverse, noise = np.linalg.inv(root), sample.settings["noise_var"]
    bordered = np.pad(inverse.mT @ inverse, ((0, 0), (0, 1), (0, 1)))
    bordered[:, -1, -1] = 2 * noise["rate"]
    inclusion = _taken(sample, "inclusion", draws)
    return AtomPrior(root, bordered, inclusion, noise["concentration"], noise["rate"])


def _gdp_clusters(rng: np.random.Generator, sample: Sample, draws: np.ndarray) -> Clusters:
    settings, each = sample.settings, np.arange(len(draws))[:, None]
    subject_label = sample.labels("subject")[draws]
    sizes = cluster_sizes(subject_label, settings["truncation"])
    weights = _stick_weights(rng, sizes, _taken(sample, "a", draws), _taken(sample, "b", draws))
    occupied = sizes > 0
    label = np.argsort(~occupied, axis=1, kind="stable")[:, : occupied.sum(1).max()]
    label = np.where(occupied[each, label], label, NONE)
    weight = np.column_stack([weights[each, label] * (label != NONE), (weights * ~occupied).sum(1)])
    label = np.pad(label, ((0, 0), (0, 1)), constant_values=NONE)

    curve_row = (np.cumsum(occupied, axis=1) - 1)[
        each, subject_label[:, sample.curves.curve_subject]
    ]
    position = sample.flat("curve_label")[draws] if sample.nested else 0
    shape = (*label.shape, settings["curve_truncation"] if sample.nested else 1)
    atom = np.full(shape, NONE)
    atom[each, curve_row, position] = sample.labels("curve")[draws]
    if not sample.nested:
        return Clusters(log(weight), label, np.ones(shape), atom)
    if settings.get("shared_atoms"):
        atom = np.broadcast_to(atom.max(axis=1, keepdims=True), shape)
    counts = cluster_sizes(curve_row * shape[2] + position, shape[1] * shape[2]).reshape(shape)
    a, b = (_taken(sample, name, draws)[:, None] for name in ("curve_a", "curve_b"))
    return Clusters(log(weight), label, _stick_weights(rng, counts, a, b), atom)


def _stick_weights(
    rng: np.random.Generator, counts: Int[np.ndarray, "... position"], a: np.ndarray, b: np.ndarray
) -> Float[np.ndarray, "... position"]:
    """Truncated GDP weights, drawn given the number of labels at each position."""
    behind = counts.sum(-1, keepdims=True) - np.cumsum(counts, axis=-1)
    shapes = np.stack([a[..., None] + counts, b[..., None] + behind])
    # A gamma variable of small shape underflows, so its logarithm is drawn.
    gammas = np.log(rng.standard_gamma(shapes + 1)) - rng.exponential(size=shapes.shape) / shapes
    taken, left = gammas - np.logaddexp(*gammas)
    taken[..., -1] = 0.0
    taken[..., 1:] += np.cumsum(left[..., :-1], axis=-1)
    return np.exp(taken)
