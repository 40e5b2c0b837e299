"""James–Sugar fits with known parameters, and the paper's formulas on dense matrices."""

import numpy as np
import pandas as pd

import bayes_fclust as bf
from bayes_fclust.bases import Polynomial
from bayes_fclust.models.design import Design
from tests.posterior.constructed import finite_mixture

GRID = np.linspace(0, 1, 7)
MEANS = np.array([[0.0, 1.0, 0.0, 30.0], [1.0, -1.0, 0.5, 33.0], [-0.5, 0.0, 2.0, 29.0]])
GAMMA = np.array([[0.3, 0.1, 0, 0.4], [0.1, 0.2, 0, 0], [0, 0, 0.1, 0], [0.4, 0, 0, 4.0]])
NOISE = np.array([0.04, 0.5])
GROUP = np.repeat([0, 1, 2], [9, 7, 4])


def rows(times):
    """A quadratic in time, then the covariate."""
    curve = np.column_stack([np.vander(times, 3, increasing=True), np.zeros(len(times))])
    return np.vstack([curve, [0, 0, 0, 1]])


def dense_cov(times):
    noise = np.append(np.full(len(times), NOISE[0]), NOISE[1])
    return rows(times) @ GAMMA @ rows(times).T + np.diag(noise)


def study():
    """Subject 0 is seen on the whole grid, and the others at three times."""
    rng, frames = np.random.default_rng(0), []
    for subject, group in enumerate(GROUP):
        times = GRID if subject == 0 else np.sort(rng.random(3))
        values = rng.multivariate_normal(rows(times) @ MEANS[group], dense_cov(times))
        own = {"age": values[-1], "year": 2000 + subject, "site": ["$a$", "_b"][subject % 2]}
        frames.append(pd.DataFrame({"subject": subject, "time": times, "value": values[:-1]} | own))
    return bf.read_curves(pd.concat(frames))


def known_fit(*, jitter=0.0, effect_cov=(GAMMA,), clusters=3, **settings):
    """Draws about the true parameters, under labels that switch."""
    curves = study()
    design = Design.of(curves, Polynomial(2), standardize=False, covariates=["age"])
    means = MEANS + jitter * np.random.default_rng(1).normal(size=(200, *MEANS.shape))
    labels = np.tile(np.minimum(GROUP, clusters - 1), (200, 1))
    options = {"effect_cov": np.array(effect_cov), "noise_var": NOISE, "design": design}
    return finite_mixture(curves, labels, means[:, :clusters], **options, **settings)
