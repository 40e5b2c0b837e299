"""What defines a multilevel mixture: the priors of its layers, as plain numbers."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_fclust.models.priors import Fixed, Gamma, InverseGamma, InverseWishart, LogNormal

_MOST_COMPONENTS = 32  # of a layer whose number is learned; the prior puts 2⁻³² beyond
# Spare room is a third of a small study's sweep, so a layer of few items has less.
_MOST_AMONG_FEW, _FEW_SUBJECTS, _FEW_CURVES = 16, 64, 128
CONCENTRATION, TYPE_CONCENTRATION = 4.0, 0.3
MEAN_VARIANCE = 4.0
SEPARATION = LogNormal(np.log(4.0), 0.4)


class HuangWand(NamedTuple):
    """A covariance whose standard deviations are half-t (Huang and Wand 2013).

    Given one variance v_j ~ Gamma(1/2, rate 1/scale²) a column, it is inverse-Wishart with
    df + p − 1 degrees of freedom and the scale matrix 2 df diag(v).
    """

    df: float = 2.0
    scale: float = 1.0


class LayerPriors(NamedTuple):
    """Those of a mixture of items: subjects in clusters, or curves in types."""

    log_count: Float[np.ndarray, " component"]  # of there being 1, 2, ... components
    concentration: Any
    cov: HuangWand | InverseWishart | Fixed
    separation: LogNormal | Fixed
    tail_df: Gamma | Fixed | None


class Priors(NamedTuple):
    """On the model's scale."""

    mean_cov: Float[np.ndarray, "basis basis"]
    subjects: LayerPriors
    curves: LayerPriors | None  # None with one curve a subject
    noise_var: InverseGamma | Fixed  # one rate or value for each channel
    tail_df: Gamma | Fixed | None  # of the curves' weights


class Names(NamedTuple):
    """What a layer's quantities are called among the sites and the draws."""

    item: str
    components: str
    shares: str
    weights: str
    label: str
    offsets: str
    cov: str
    column_var: str
    separation: str
    effect: str
    tail_df: str
    tail_weight: str
    occupied: str


SUBJECTS = Names(
    *("subject", "cluster_count", "cluster_shares", "weights", "subject_label", "offsets"),
    *("subject_cov", "subject_column_var", "separation", "subject_effect", "subject_tail_df"),
    *("subject_tail_weight", "occupied_clusters"),
)
CURVES = Names(
    *("curve", "type_count", "type_shares", "type_weights", "curve_label", "type_coefficients"),
    *("curve_cov", "curve_column_var", "type_separation", "curve_effect", "tail_df"),
    *("tail_weight", "occupied_types"),
)


def most_components(subjects: int, curves: int) -> tuple[int, int]:
    """The limits on the learned numbers of clusters and of types."""
    return (
        _MOST_AMONG_FEW if subjects <= _FEW_SUBJECTS else _MOST_COMPONENTS,
        _MOST_AMONG_FEW if curves <= _FEW_CURVES else _MOST_COMPONENTS,
    )


def log_count_prior(count: int | None, most: int) -> Float[np.ndarray, " component"]:
    """P(K) ∝ 2^−K, or else certainty of the given number."""
    if count is not None:
        return np.where(np.arange(1, count + 1) == count, 0.0, -np.inf)
    return -np.log(2) * np.arange(1, most + 1) - np.log1p(-(0.5**most))
