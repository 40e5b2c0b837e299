import numpy as np
import pytest

import bayes_fclust as bf
from tests.posterior.constructed import two_groups
from tests.posterior.james_sugar.fits import GAMMA, GRID, MEANS, NOISE, known_fit, rows


def test_the_surface_leaves_out_the_noise_of_curves_but_not_of_covariates():
    expected = rows(GRID) @ GAMMA @ rows(GRID).T
    expected[-1, -1] += NOISE[1]
    sd, fit = np.sqrt(np.diag(expected)), known_fit()
    np.testing.assert_allclose(fit.covariance(times=GRID), expected)
    correlation = fit.covariance(times=GRID, correlation=True)
    np.testing.assert_allclose(correlation, expected / np.outer(sd, sd))


def test_a_clusters_own_surface_follows_it_through_switching_labels():
    fit = known_fit(effect_cov=[GAMMA, 2 * GAMMA, 5 * GAMMA])
    at_zero = [fit.covariance(cluster=one, times=[0]).iloc[0, 0] for one in (1, 2, 3, None)]
    average = np.average([1, 2, 5], weights=[10, 8, 5])
    np.testing.assert_allclose(at_zero, GAMMA[0, 0] * np.array([1, 2, 5, average]))
    with pytest.raises(bf.InputError, match="cluster"):
        fit.covariance(cluster=4)


def test_the_surface_is_in_the_users_units():
    table = bf.simulate.sparse_study(40).to_frame()
    small, large = (
        bf.JamesSugar(clusters=1).fit_em(bf.read_curves(table.assign(value=table["value"] * unit)))
        for unit in (1, 10)
    )
    np.testing.assert_allclose(large.covariance(), 100 * small.covariance(), atol=0.1)


def test_covariate_means_are_the_clusters_own():
    means = known_fit(jitter=0.1).covariate_means()
    np.testing.assert_allclose(means["mean"], MEANS[:, 3], atol=0.03)
    np.testing.assert_allclose(means["upper"] - means["lower"], 2 * 1.645 * 0.1, rtol=0.25)
    with pytest.raises(bf.InputError, match="no covariates"):
        two_groups("james-sugar").covariate_means()
