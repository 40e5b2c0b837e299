"""Cluster 1,493 years of lake sediment by their seasonal profiles and two covariates.

The data is that of lake Kassjön (Arnqvist and Sjöstedt de Luna 2019), as a table of subject, time
and value, and one of subject, year, minarcorr (mineral accumulation) and mean (grey level).

Run: python examples/varve_covariates.py varve.csv varve_covariates.csv [--figure varve.png]
"""

import argparse

import pandas as pd
from matplotlib import pyplot

import bayes_fclust as bf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data")
parser.add_argument("covariates")
parser.add_argument("--figure", default="varve.png")
arguments = parser.parse_args()

table = pd.read_csv(arguments.data).merge(pd.read_csv(arguments.covariates), on="subject")
curves = bf.read_curves(table, subject="subject", time="time", value="value")

# As in mocca, each cluster has a covariance of its own. The year is left out of the model.
model = bf.JamesSugar(clusters=3, covariance="cluster", covariates=["minarcorr", "mean"])
fit = model.fit_em(curves)
print(fit, fit.covariate_means().round(1), fit.discriminants(), sep="\n\n")

figure, grid = pyplot.subplots(2, 5, figsize=(20, 8), layout="constrained")
bf.plot.cluster_means(fit, ax=grid[0, 0])
bf.plot.membership_by(fit, "year", ax=grid[0, 1])
bf.plot.discriminants(fit, ax=grid[0, 2])
bf.plot.discriminant_functions(fit, ax=grid[0, 3:])
bf.plot.covariance(fit, cluster=1, correlation=True, ax=grid[1, 0])
bf.plot.covariate_profiles(fit, ax=grid[1, 1:])
figure.savefig(arguments.figure)
