from concurrent.futures import ThreadPoolExecutor

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import bayes_fclust as bf
from bayes_fclust.bases import Identity, Polynomial
from bayes_fclust.classical.em import search
from bayes_fclust.models.james_sugar.forms import FORMS
from tests.classical.em.studies import (
    agreement,
    dense_densities,
    dense_log_likelihood,
    rich_study,
    rich_table,
    vectors,
)


def em(curves, *, starts=2, seed=0, likelihood="mixture", executor=None, **settings):
    model = bf.JamesSugar(**{"clusters": 3, "basis": Polynomial(2)} | settings)
    return model.fit_em(curves, starts=starts, seed=seed, likelihood=likelihood, executor=executor)


def estimate(fit, name):
    return fit.run.draws[name][0, 0]


@pytest.fixture(scope="module")
def curves():
    return bf.simulate.sparse_study(90, points=(4, 7))


@pytest.mark.parametrize("form", FORMS)
def test_the_likelihood_of_markers_and_covariates_with_gaps_is_the_dense_one(form):
    tails = "student" if form in ("proportional", "trend") else "gaussian"
    fit = em(rich_study(subjects=90), covariates=["age"], covariance=form, tails=tails, starts=1)
    assert fit.log_likelihood == pytest.approx(dense_log_likelihood(fit), abs=1e-4)
    assert fit.history[-1] == pytest.approx(fit.log_likelihood)
    assert agreement(fit) > 0.9


def test_each_marker_has_its_own_noise_and_each_cluster_its_covariate_mean():
    fit = em(rich_study(subjects=240), covariates=["age"], basis=Polynomial(3), starts=1)
    noise = fit.clusters().loc[1, ["noise_sd_value", "noise_sd_second"]]
    np.testing.assert_allclose(noise, [0.15, 1.0], rtol=0.15)
    ages = fit.covariate_means().sort_values("mean")
    np.testing.assert_allclose(ages["mean"], [35, 40, 45], atol=4 * np.sqrt(5 / 69))
    half_width = (ages["upper"] - ages["lower"]) / 2
    np.testing.assert_allclose(half_width, 1.645 * np.sqrt(5 / 69), rtol=0.2)


def test_the_criteria_follow_their_definitions(curves):
    fit = em(curves, clusters=4)
    count, membership = 3 + 4 * 3 + 6 + 1, fit.membership().to_numpy()
    entropy = -(membership * np.log(membership + 1e-300)).sum()
    bic = -2 * fit.log_likelihood + count * np.log(90)
    expected = [-2 * fit.log_likelihood + 2 * count, bic, bic + 2 * entropy, entropy]
    np.testing.assert_allclose([fit.aic, fit.bic, fit.icl, fit.entropy], expected)
    assert entropy > 0.1


def test_the_classification_likelihood_takes_each_subjects_best_cluster(curves):
    fit = em(curves, likelihood="classification")
    assert fit.log_likelihood == pytest.approx(dense_densities(fit).max(axis=1).sum())
    assert agreement(fit) > 0.9


def test_a_rank_holds_the_means_to_a_line_and_costs_likelihood(curves):
    free, line = em(curves), em(curves, rank=1)
    means = estimate(line, "cluster_coefficients")
    assert np.linalg.matrix_rank(means - means.mean(0), tol=1e-8) == 1
    assert line.log_likelihood < free.log_likelihood - 10
    assert line.criteria()["parameters"] == free.criteria()["parameters"] - 2


def test_the_degrees_of_freedom_are_learned():
    rng, truth = np.random.default_rng(0), np.arange(1500) % 2
    matrix = rng.normal(size=(1500, 4)) / np.sqrt(rng.chisquare(4, (1500, 1)) / 4)
    fit = em(vectors(matrix + 4 * truth[:, None]), clusters=2, basis=Identity(), tails="student")
    assert estimate(fit, "tail_df") == pytest.approx(4, abs=0.8)  # its standard error is 0.25


def test_plain_values_are_held_and_priors_are_said_to_be_ignored(curves):
    fixed = {"noise_var": 0.07, "effect_cov": 0.1 * np.eye(3), "tail_df": 5.0}
    fit = em(curves, tails="student", concentration=2.0, **fixed)
    for name, value in fixed.items():
        np.testing.assert_allclose(estimate(fit, name).squeeze(), value, atol=1e-12)
    assert fit.criteria()["parameters"] == 2 + 9
    assert "ignored concentration." in repr(fit)
    assert "ignored noise_var" in repr(em(curves, noise_var=dist.InverseGamma(2, 1)))


def test_known_labels_are_kept_and_name_the_other_subjects():
    table = rich_table()
    first = table["subject"] == table["subject"].iloc[0]
    table.loc[first, "known"] = f"type {int(table['true_group'].iloc[0]) % 3 + 1}"  # a wrong one
    curves = bf.read_curves(table)
    found = em(curves, clusters=None, labels="known").partition()
    known = curves.subject_covariate("known")
    assert (found["label"] == known)[known.notna()].all()
    assert (found["probability"][known.notna()] == 1).all()
    assert (
        found["label"] == "type " + curves.subject_covariate("true_group").astype(str)
    ).mean() > 0.9


def test_a_cluster_beyond_the_known_labels_is_discovered():
    table = rich_table()
    table["known"] = table["known"].mask(table["true_group"] == "3")
    fit = em(bf.read_curves(table), labels="known", starts=8)
    assert agreement(fit) > 0.9
    assert fit.clusters()["label"].isna().sum() == 1


def test_with_all_labels_known_the_means_are_the_groups_means():
    rng, truth = np.random.default_rng(0), np.arange(40) % 2
    matrix = rng.normal(size=(40, 3))
    table = vectors(matrix).to_frame().assign(group=np.repeat(truth, 3))
    fit = em(bf.read_curves(table), clusters=None, labels="group", basis=Identity())
    means = fit.cluster_means().pivot(index="label", columns="time", values="mean")
    np.testing.assert_allclose(means, pd.DataFrame(matrix).groupby(truth).mean(), atol=1e-5)


def test_units_and_logarithms_change_the_likelihood_by_their_jacobian(curves):
    table, plain = curves.to_frame(), em(curves)
    moved = table.assign(time=2000 + 365 * table["time"], value=1e9 + 1e6 * table["value"])
    rescaled = em(bf.read_curves(moved)).log_likelihood + len(table) * np.log(1e6)
    logged = em(bf.read_curves(table.assign(value=np.exp(table["value"])), log=True))
    assert rescaled == pytest.approx(plain.log_likelihood, abs=1e-3)
    assert logged.log_likelihood + table["value"].sum() == pytest.approx(rescaled, abs=1e-3)


def test_an_executor_changes_nothing(curves):
    with ThreadPoolExecutor(2) as pool:
        pooled = em(curves, starts=8, executor=pool)
    np.testing.assert_array_equal(pooled.history, em(curves, starts=8).history)


def test_a_large_study_is_searched_on_a_sample_and_finished_on_all(curves, monkeypatch):
    whole = em(curves)
    monkeypatch.setattr(search, "MOST_SEARCHED", 45)
    assert em(curves).log_likelihood == pytest.approx(whole.log_likelihood, abs=1e-3)


def test_a_fit_with_only_degenerate_starts_says_so():
    table = rich_table().assign(flag=lambda table: (table["true_group"] == "1").astype(int))
    with pytest.warns(bf.ConvergenceWarning, match='"flag" are fitted exactly'):
        fit = em(bf.read_curves(table), covariates=["flag"], starts=1)
    assert not fit.diagnostics().converged
    assert "NOT CONVERGED" in repr(fit)


def test_censored_values_are_refused_with_the_remedy(curves):
    table = curves.to_frame().astype({"value": str})
    table.loc[0, "value"] = "<0.5"
    with pytest.raises(bf.InputError, match=r'censored.*subject "S01".*fit\(\)'):
        em(bf.read_curves(table))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"starts": 0}, "starts"),
        ({"seed": 0.5}, "seed"),
        ({"likelihood": "soft"}, '"mixture" or "classification"'),
        ({"clusters": 91}, "91 clusters cannot be estimated from 90 subjects"),
    ],
)
def test_bad_options_are_named(curves, options, message):
    with pytest.raises(bf.InputError, match=message):
        em(curves, **options)


def test_replicated_curves_are_sent_to_the_nested_models():
    with pytest.raises(bf.InputError, match=r"MeanBased.*subject="):
        em(bf.simulate.hormone_study(5))


def test_under_student_tails_a_gross_error_spoils_nothing(curves):
    table = curves.to_frame()
    table.loc[3, "value"] = 2345.6
    spoiled = bf.Curves.from_arrays(table["subject"], table["time"], table["value"])
    fit = em(spoiled, tails="student")
    assert agreement(fit, curves.subject_covariate("true_group")) > 0.9
    assert fit.clusters()["noise_sd"].iloc[0] == pytest.approx(0.15, rel=0.2)
