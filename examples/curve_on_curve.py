"""Regress one sparse curve on another, where a high early predictor raises the late response.

Run: python examples/curve_on_curve.py
"""

import numpy as np

import bayes_fclust as bf

rng, subjects = np.random.default_rng(0), 300


def shapes(times):
    """Two orthonormal functions on [0, 1]: a level and a rise."""
    return np.stack([np.ones_like(times), np.sqrt(3) * (2 * times - 1)], axis=-1)


def observe(scores):
    """Each subject's curve at five random times, with noise."""
    subject = np.arange(subjects).repeat(5)
    times = rng.uniform(size=len(subject))
    values = np.sum(shapes(times) * scores[subject], axis=1)
    return bf.Curves.from_arrays(subject, times, rng.normal(values, 0.3))


slopes = np.outer([0.8, 0.5], [1.0, -0.6])
x = rng.normal(size=(subjects, 2)) * [2, 1]
y = rng.normal(x @ slopes.T, 0.5)
fit = bf.classical.curve_regression(observe(x), observe(y))

surface = fit.surface()
truth = shapes(surface.index.to_numpy()) @ slopes.T @ shapes(surface.columns.to_numpy()).T
error = np.linalg.norm(surface - truth) / np.linalg.norm(truth)
print(fit)
print(f"The surface is within {error:.0%} of the truth.")

bf.plot.coefficient_surface(fit).figure.savefig("surface.png")
