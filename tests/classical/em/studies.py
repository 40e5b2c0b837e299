"""Small studies for EM, and its likelihood computed the slow way."""

import numpy as np
import pandas as pd
from scipy import special, stats

import bayes_fclust as bf
from bayes_fclust.bases import Polynomial
from bayes_fclust.classical.em.problem import Problem


def problem(curves, clusters, **settings):
    model = bf.JamesSugar(**{"basis": Polynomial(2)} | settings)
    return Problem.of(curves, model._em_model(curves), clusters)


def rich_table(subjects=60, groups=3, seed=0):
    """Two markers and a covariate, each with gaps, and a third of the labels known."""
    rng = np.random.default_rng(seed)
    table = bf.simulate.sparse_study(subjects, groups=groups, points=(4, 7), seed=seed).to_frame()
    owner, group = pd.factorize(table["subject"])[0], table["true_group"].astype(int)
    own = rng.normal(size=(3, subjects))[:, owner]
    second = 50 + 4 * group * table["time"] + 2 * own[0] + rng.normal(size=len(table))
    return table.assign(
        second=second.mask((rng.random(len(table)) < 0.3) | (owner == 0)),
        age=(30 + 5 * group + 2 * own[1] + own[0]).mask(owner % 7 == 1),
        known=("type " + table["true_group"]).where(owner % 3 == 0),
    )


def rich_study(**options):
    return bf.read_curves(rich_table(**options), value=["value", "second"])


def vectors(matrix):
    """Plain vectors, in which NaN is a missing entry."""
    row, column = np.nonzero(~np.isnan(matrix))
    return bf.Curves.from_arrays(row, column.astype(float), matrix[row, column])


def agreement(fit, truth="true_group"):
    """The adjusted Rand index against a column or given labels."""
    from sklearn.metrics import adjusted_rand_score

    truth = fit.curves.subject_covariate(truth) if isinstance(truth, str) else truth
    return adjusted_rand_score(truth, fit.partition()["cluster"])


def dense_densities(fit):
    """log f(y | cluster), subject x cluster, in the user's units, from dense covariances."""
    point = {name: draws[0, 0] for name, draws in fit.run.draws.items()}
    observed, means = fit.design.observations(fit.curves), point["cluster_coefficients"]
    covs = np.broadcast_to(point["effect_cov"], (len(means), *point["effect_cov"].shape[1:]))
    scales = np.array([channel.scale for channel in fit.design.channels])
    densities = np.empty((fit.curves.n_subjects, len(means)))
    for subject, cluster in np.ndindex(densities.shape):
        own = observed.curve == subject
        rows, scale = observed.rows[own], scales[observed.channel[own]]
        cov = rows @ covs[cluster] @ rows.T + np.diag(point["noise_var"][observed.channel[own]])
        law = (scale * (rows @ means[cluster]), cov * np.outer(scale, scale))
        if "tail_df" in point:
            frozen = stats.multivariate_t(*law, df=point["tail_df"])
        else:
            frozen = stats.multivariate_normal(*law)
        densities[subject, cluster] = frozen.logpdf(scale * observed.value[own])
    return densities


def dense_log_likelihood(fit):
    weights = fit.run.draws["weights"][0, 0]
    return special.logsumexp(dense_densities(fit), axis=1, b=weights).sum()
