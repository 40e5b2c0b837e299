"""SASDA finds the two days on which an outcome depends, one of them through a square.

Run: python examples/predictive_times.py
"""

import numpy as np

import bayes_fclust as bf

rng, subjects, days = np.random.default_rng(0), 150, np.arange(40)
correlation = 0.85 ** np.abs(days[:, None] - days)
values = rng.multivariate_normal(np.zeros(len(days)), correlation, subjects, method="cholesky")
outcome = rng.normal(2 * values[:, 8] + values[:, 29] ** 2, 0.4)

subject = np.arange(subjects).repeat(len(days))
curves = bf.Curves.from_arrays(subject, np.tile(days, subjects), values.ravel())
fit = bf.classical.sasda(curves, dict(enumerate(outcome)))
print(fit)
print(fit.steps)

bf.plot.sasda(fit).figure.savefig("predictive_times.png")
