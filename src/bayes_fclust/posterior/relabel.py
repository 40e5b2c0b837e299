"""James–Sugar draws in which a cluster keeps its place from draw to draw."""

from typing import Any

import numpy as np

from bayes_fclust.errors import InputError
from bayes_fclust.posterior.axes import axes, dataset
from bayes_fclust.posterior.labels import blocks
from bayes_fclust.posterior.matching import Clustering, permutations
from bayes_fclust.posterior.sample import Sample


def relabel(sample: Sample, clustering: Clustering) -> dict[str, np.ndarray]:
    """The draws with the point partition's clusters first, then the others, heaviest first."""
    if sample.has_atoms:
        raise InputError(
            "In the mean-based and distribution-based models the number of clusters changes from "
            "draw to draw, so they cannot be relabelled. Use cluster_means(), clusters() or "
            "membership(), which match each draw's clusters to the point partition."
        )
    place = permutations(clustering.match, sample.flat("weights"))
    source = np.argsort(place, axis=1).reshape(sample.draws["weights"].shape)
    relabelled = dict(sample.draws)
    for name, own in axes(sample.draws).items():
        if "cluster" in own:
            others = tuple(at for at, axis in enumerate(own) if at > 1 and axis != "cluster")
            order = np.expand_dims(source, others)
            relabelled[name] = np.take_along_axis(sample.draws[name], order, own.index("cluster"))
    labels = sample.labels("subject").copy()
    for chosen in blocks(*labels.shape):
        labels[chosen] = np.take_along_axis(place[chosen], labels[chosen], axis=1)
    return relabelled | {"subject_label": labels.reshape(sample.draws["subject_label"].shape)}


def relabelled_dataset(sample: Sample, clustering: Clustering, draws: dict[str, np.ndarray]) -> Any:
    clusters = draws["weights"].shape[2]
    found = dataset(draws, list(draws), sample.coordinates() | {"cluster": range(1, clusters + 1)})
    number = found["subject_label"].astype(np.min_scalar_type(-clusters - 1)) + 1
    found = found.drop_vars("subject_label").assign(subject_cluster=number)
    if not clustering.names:
        return found
    names = [name or "" for name in clustering.names] + [""] * (clusters - clustering.count)
    return found.assign_coords(label=("cluster", names))
