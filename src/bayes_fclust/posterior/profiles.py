"""What each cluster of a point partition is like: its mean curve, noise, knots and curve types.

In each draw a point cluster is a weighted set of that draw's components, so nothing here depends on
how a draw happens to be labelled.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from bayes_fclust.bases import TruncatedPower
from bayes_fclust.errors import InputError
from bayes_fclust.posterior.bands import band_frame, mean_and_interval
from bayes_fclust.posterior.labels import blocks, cluster_sizes, overlaps
from bayes_fclust.posterior.matching import Clustering
from bayes_fclust.posterior.sample import Level, Sample

Weights = Float[np.ndarray, "draw cluster component"]


def cluster_means(
    sample: Sample, level: Level, clustering: Clustering, times: ArrayLike | None, interval: float
) -> pd.DataFrame:
    coefficients = _average(sample, level, clustering, sample.component_means)
    frame = band_frame(sample.design, coefficients, times, interval)
    frame.insert(0, "cluster", frame.pop("unit") + 1)
    if clustering.names:
        frame.insert(1, "label", np.array(clustering.names, object)[frame["cluster"] - 1])
    return frame


def cluster_table(
    sample: Sample, level: Level, clustering: Clustering, interval: float
) -> pd.DataFrame:
    sizes = np.bincount(clustering.labels)
    columns = {"label": clustering.names} if clustering.names else {}
    table = pd.DataFrame(columns, pd.RangeIndex(1, clustering.count + 1, name="cluster"))
    table["size"] = sizes
    table["probability"] = np.bincount(clustering.labels, clustering.probability) / sizes
    noise_sd = np.sqrt(_average(sample, level, clustering, sample.component_noise_vars))
    markers = [channel for channel in sample.design.channels if channel.basis is not None]
    for place, marker in enumerate(markers):
        name = "noise_sd" if len(markers) == 1 else f"noise_sd_{marker.name}"
        table = table.assign(**_columns(name, noise_sd[..., place].T * marker.scale, interval))
    return table


def curve_types(
    sample: Sample, subjects: Clustering, curves: Clustering, types: pd.DataFrame, interval: float
) -> pd.DataFrame:
    """`types` is the cluster table of the curves."""
    pairs = np.stack([subjects.labels[sample.curves.curve_subject], curves.labels])
    (cluster, kind), counts = np.unique(pairs, axis=1, return_counts=True)
    shares = np.ones((len(kind), sample.count))
    if sample.nested:
        for chosen, weights in component_weights(sample, "subject", subjects):
            match = curves.match[chosen]
            for row, pair in enumerate(zip(cluster, kind, strict=True)):
                own = weights[:, pair[0], : match.shape[1]]
                shares[row, chosen] = (own * (match == pair[1])).sum(axis=1)
    table = pd.DataFrame({"cluster": cluster + 1, "type": kind + 1, "curves": counts})
    noise = types.filter(like="noise_sd")
    table = table.assign(**_columns("share", shares, interval)).join(noise, on="type")
    return table.sort_values(["cluster", "curves"], ascending=[True, False], ignore_index=True)


def knot_inclusion(sample: Sample, level: Level, clustering: Clustering) -> pd.DataFrame:
    if not sample.has_atoms:
        raise InputError(
            "The James–Sugar model always uses every column of its basis. "
            "MeanBased and DistributionBased choose among knots."
        )
    included, sizes = sample.flat("atom_included"), sample.flat("atom_size")
    by_cluster = _average(sample, level, clustering, included).mean(axis=0)
    table = pd.DataFrame(by_cluster.T, columns=range(1, clustering.count + 1))
    table["overall"] = np.einsum("da,dab->b", sizes, included, dtype=float) / sizes.sum()
    table = table.rename_axis(columns="cluster")
    placed = sample.design.channels[0].basis
    if placed is not None and isinstance(placed.basis, TruncatedPower):
        return table.iloc[placed.basis.degree :].set_axis(pd.Index(placed.knots, name="knot"))
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="column"))


def component_weights(
    sample: Sample, level: Level, clustering: Clustering
) -> Iterator[tuple[slice, Weights]]:
    """Each point cluster's weights on the components of each draw, a block of draws at a time."""
    rng = np.random.default_rng(0)
    labels, width = sample.labels(level), clustering.match.shape[1]
    for chosen, tables in overlaps(labels, clustering.labels, width):
        matched = clustering.match[chosen, :, None] == np.arange(clustering.count)
        # A point cluster that a draw has merged into another is represented by that other.
        largest = np.arange(width)[:, None] == tables.argmax(axis=1)[:, None, :]
        standing = np.where(matched.any(axis=1, keepdims=True), matched, largest)
        weights = (standing * np.maximum(tables.sum(axis=2, keepdims=True), 1.0)).mT
        weights /= weights.sum(axis=2, keepdims=True)
        if level == "curve" or not sample.has_atoms:
            yield chosen, weights
            continue
        cells = width * (sample.component_means.shape[1] + 64) + sample.curves.n_curves
        for part in blocks(len(weights), cells):
            draws = slice(chosen.start + part.start, chosen.start + part.stop)
            yield draws, weights[part] @ _atom_shares(rng, sample, draws, width)


def _average(
    sample: Sample, level: Level, clustering: Clustering, values: np.ndarray
) -> np.ndarray:
    """From values [draw, component, ...] to [draw, cluster, ...]."""
    return np.concatenate(
        [
            weights @ values[chosen, : weights.shape[2]]
            for chosen, weights in component_weights(sample, level, clustering)
        ]
    )


def _atom_shares(
    rng: np.random.Generator, sample: Sample, draws: slice, width: int
) -> Float[np.ndarray, "draw label atom"]:
    """Each subject cluster's weights on the atoms that it uses."""
    atom = sample.flat("curve_atom")[draws]
    owner = sample.flat("subject_label")[draws][:, sample.curves.curve_subject].astype(np.intp)
    draw = np.arange(len(atom))[:, None]
    shares = np.zeros((len(atom), width, sample.component_means.shape[1]))
    if not sample.nested:
        shares[draw, owner, atom] = 1.0
        return shares
    stick = sample.flat("curve_label")[draws]
    sticks = int(stick.max()) + 1
    counts = cluster_sizes(owner * sticks + stick, width * sticks).reshape(-1, width, sticks)
    shares[draw, owner, atom] = _stick_weights(rng, sample, draws, counts)[draw, owner, stick]
    return shares


def _stick_weights(
    rng: np.random.Generator, sample: Sample, draws: slice, counts: np.ndarray
) -> np.ndarray:
    """Draw the sticks given the counts, and share the whole weight among the occupied ones."""
    draw, label = np.nonzero(counts.any(axis=2))
    here = counts[draw, label]
    later = here.sum(axis=1, keepdims=True) - here.cumsum(axis=1)
    a, b = (sample.flat(name)[draws][draw, None] for name in ("curve_a", "curve_b"))
    broken = rng.beta(a + here, b + later)
    broken[:, sample.settings["curve_truncation"] - 1 :] = 1.0
    left = np.cumprod(np.column_stack([np.ones(len(here)), 1 - broken[:, :-1]]), axis=1)
    occupied = broken * left * (here > 0)
    weights = np.zeros(counts.shape)
    weights[draw, label] = occupied / occupied.sum(axis=1, keepdims=True)
    return weights


def _columns(name: str, draws: np.ndarray, interval: float) -> dict[str, np.ndarray]:
    names = (name, f"{name}_lower", f"{name}_upper")
    return dict(zip(names, mean_and_interval(draws, interval), strict=True))
