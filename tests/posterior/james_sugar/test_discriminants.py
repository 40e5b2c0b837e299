import numpy as np
import pytest
from scipy import special

import bayes_fclust as bf
from bayes_fclust.bases import Polynomial
from tests.posterior.constructed import two_groups
from tests.posterior.james_sugar.fits import GRID, MEANS, dense_cov, known_fit, rows


@pytest.fixture(scope="module")
def fit():
    return known_fit()


def test_centres_sum_to_zero_and_lie_their_mahalanobis_distances_apart(fit):
    found, gap = fit.discriminants(times=GRID), rows(GRID) @ (MEANS[0] - MEANS[2])
    expected = np.sqrt(gap @ np.linalg.solve(dense_cov(GRID), gap))
    np.testing.assert_allclose(found.centers.sum(), 0, atol=1e-10)
    np.testing.assert_allclose(found.separation.loc[(1, 3)], expected)
    assert np.linalg.norm(found.centers.loc[1] - found.centers.loc[3]) == pytest.approx(expected)
    assert found.explained.sum() == pytest.approx(1)
    assert found.explained.is_monotonic_decreasing


def test_the_shapes_and_centres_rebuild_the_cluster_means(fit):
    found = fit.discriminants(times=GRID)
    rebuilt = found.shapes[["mean"]].to_numpy() + found.shapes[["ld1", "ld2"]] @ found.centers.T
    np.testing.assert_allclose(rebuilt, rows(GRID) @ MEANS.T, atol=1e-8)


def test_a_fully_observed_curve_has_unit_covariance_and_is_its_weighted_sum(fit):
    found, functions = fit.discriminants(times=GRID), fit.discriminant_functions(times=GRID)
    values = np.append(fit.curves.value[:7], fit.curves.subject_covariate("age").iloc[0])
    weights = functions["weight"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose(found.covariances[0], np.eye(2), atol=1e-8)
    summed = weights @ (values - found.shapes["mean"])
    np.testing.assert_allclose(found.subjects.iloc[0][["ld1", "ld2"]], summed)


@pytest.fixture(scope="module")
def estimate():
    table = bf.simulate.sparse_study(60, separation=0.4).to_frame()
    table = table.assign(value=100 + 30 * table["value"])
    lone = table.iloc[[0]].assign(subject="lone")
    curves = bf.read_curves(table.merge(lone, how="outer"))
    return bf.JamesSugar(clusters=3, basis=Polynomial(2)).fit_em(curves, starts=2)


def test_the_discriminants_lose_nothing_about_membership(estimate):
    """The paper's Theorem 1."""
    found = estimate.discriminants()
    placed = found.subjects.index != "lone"
    gaps = found.subjects[["ld1", "ld2"]].to_numpy()[placed, None] - found.centers.to_numpy()
    squares = np.einsum("ski,sij,skj->sk", gaps, np.linalg.inv(found.covariances[placed]), gaps)
    expected = special.softmax(np.log(estimate.clusters()["weight"].to_numpy()) - squares / 2, 1)
    np.testing.assert_allclose(estimate.membership()[placed], expected, atol=1e-6)


def test_one_value_places_a_subject_on_a_line_but_not_in_a_plane(estimate):
    assert np.isinf(estimate.discriminants().subjects.loc["lone", "sd1"])
    assert np.isfinite(estimate.discriminants(rank=1).subjects.loc["lone", "sd1"])


def test_functions_and_shapes_are_dual_in_the_users_units(estimate):
    weights = estimate.discriminant_functions()["weight"].to_numpy().reshape(2, -1)
    shapes = estimate.discriminants().shapes[["ld1", "ld2"]]
    np.testing.assert_allclose(weights @ shapes, np.eye(2), atol=1e-6)


def test_intervals_surround_the_truth_though_labels_switch(fit):
    noisy, exact = known_fit(jitter=0.05), fit.discriminant_functions(times=GRID)["weight"]
    bands = noisy.discriminant_functions(times=GRID)
    assert ((bands["lower"] < exact) & (exact < bands["upper"])).all()
    assert (bands["upper"] - bands["lower"]).max() < exact.abs().max() / 2
    gaps, truth = noisy.discriminants().separation, fit.discriminants().separation["distance"]
    assert ((gaps["lower"] < truth) & (truth < gaps["upper"])).all()


def test_what_has_no_discriminants_is_refused(fit):
    with pytest.raises(bf.InputError, match="at least 2 clusters"):
        known_fit(clusters=1).discriminants()
    with pytest.raises(bf.InputError, match="belongs to the James–Sugar model"):
        two_groups("mean-based").discriminant_functions()
    with pytest.raises(bf.InputError, match="rank"):
        fit.discriminants(rank=3)
