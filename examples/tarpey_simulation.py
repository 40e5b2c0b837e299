"""Tarpey's (2007) simulation: k-means on straight lines, after three linear transformations.

Run: python examples/tarpey_simulation.py [--studies 1000] [--figure tarpey.png]
"""

import argparse

import numpy as np
import pandas as pd
from matplotlib import pyplot

import bayes_fclust as bf

MEANS = np.array([[0.0, 1.0], [2.0, 1.0], [3.0, 3.0]])  # intercept and slope
WITHIN = np.array([[2.0, -1.0], [-1.0, 6.0]])
TRANSFORMS = {
    "coefficients": {},
    "orthogonal": {},
    "canonical": {"stretch": [3.5, 1], "within": WITHIN, "between": np.cov(MEANS.T, bias=True)},
}


def simulate(rng, subjects=100):
    times = np.linspace(0, 1, 10)
    lines = rng.choice(MEANS, subjects) + rng.multivariate_normal([0, 0], WITHIN, subjects)
    values = rng.normal(lines[:, :1] + lines[:, 1:] * times, 0.5)
    return bf.Curves.from_arrays(
        np.arange(subjects).repeat(10), np.tile(times, subjects), values.ravel()
    )


def fit_all(curves):
    basis = bf.bases.Polynomial(1)
    return {
        name: bf.classical.kmeans(curves, clusters=3, basis=basis, transform=name, starts=5, **more)
        for name, more in TRANSFORMS.items()
    }


def error(fit):
    """The squared distance from each estimated centre to the nearest true one, summed."""
    return ((fit.centers.to_numpy()[:, None] - MEANS) ** 2).sum(axis=2).min(axis=1).sum()


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--studies", type=int, default=1000)
parser.add_argument("--figure", default="tarpey.png")
arguments = parser.parse_args()

rng, rows = np.random.default_rng(0), []
for _ in range(arguments.studies):
    fits = fit_all(simulate(rng))
    rows.append({name: error(fit) for name, fit in fits.items()})
errors = pd.DataFrame(rows)
print(errors.agg(["mean", "sem"]).round(2))

figure, panels = pyplot.subplots(2, 2, figsize=(9, 7), layout="constrained")
for panel, (name, fit) in zip(panels.flat, fits.items(), strict=False):
    bf.plot.kmeans_features(fit, ax=panel).set_title(name)
errors.plot.kde(ax=panels[1, 1], xlim=(0, errors.max().max()), xlabel="squared error")
figure.savefig(arguments.figure)
