import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayes_fclust as bf
from bayes_fclust.posterior.prediction import groups
from bayes_fclust.posterior.prediction.replicates import replicate
from tests.posterior.constructed import MODELS, TIMES, finite_mixture, lines, two_groups


@pytest.fixture(scope="module")
def az():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces its successor
        import arviz
    return arviz


def level_fit(levels, noise_var=0.04, draws=2000):
    """Flat curves about one unknown level, with its exact posterior under a flat prior."""
    curves = lines(np.outer(levels, [1, 0]), noise_sd=0.2)
    means = np.zeros((draws, 1, 2))
    sd = np.sqrt(noise_var / curves.n_observations)
    means[:, 0, 0] = np.random.default_rng(0).normal(curves.value.mean(), sd, draws)
    return finite_mixture(curves, np.zeros((draws, len(levels)), int), means, noise_var=noise_var)


@pytest.mark.arviz
def test_loo_matches_the_closed_form(az):
    fit = level_fit(np.zeros(12))
    values = fit.curves.value.reshape(12, -1)
    cov = 0.04 * (np.eye(6) + 1 / (11 * 6))
    expected = [
        stats.multivariate_normal(np.full(6, np.delete(values, one, 0).mean()), cov).logpdf(own)
        for one, own in enumerate(values)
    ]
    score = fit.loo()
    np.testing.assert_allclose(score.pointwise["elpd"], expected, atol=0.05)
    assert score.se == pytest.approx(np.std(expected) * np.sqrt(12), rel=0.05)
    assert score.reliable


@pytest.mark.arviz
@pytest.mark.parametrize(("kept", "reff"), [(4000, None), (500, None), (160, 1.0)])
def test_loo_is_arvizs_unless_thinning_would_leave_that_too_short_a_tail(
    az, kept, reff, monkeypatch
):
    monkeypatch.setattr(groups, "_MOST_DRAWS", kept)
    fit = level_fit(np.zeros(12))
    fit.run.draws["log_posterior"][:, 1::2] = fit.run.draws["log_posterior"][:, ::2]
    theirs = az.loo(fit.to_arviz(), pointwise=True, reff=reff)
    np.testing.assert_allclose(fit.loo().pointwise["pareto_k"], theirs.pareto_k)


@pytest.mark.arviz
def test_a_subject_that_sways_the_fit_is_named_with_the_remedy(az):
    with pytest.warns(bf.ModelWarning, match=r'Pareto k .* \("5".*cross_validate'):
        score = level_fit([0, 0, 0, 0, 0, 1.5]).loo()
    assert not score.reliable
    assert "Pareto k" in repr(score)


@pytest.mark.arviz
@pytest.mark.filterwarnings("ignore:The inplace keyword")  # ArviZ 0.23 on a new pandas
def test_arviz_compares_fits_and_files_on_thinned_draws(az, tmp_path, monkeypatch):
    monkeypatch.setattr(groups, "_MOST_DRAWS", 500)
    right, wide = level_fit(np.zeros(12)), level_fit(np.zeros(12), noise_var=0.4)
    wide.save(tmp_path / "wide.nc")
    opened = az.from_netcdf(tmp_path / "wide.nc")
    assert dict(opened["log_likelihood"].sizes) == {"chain": 2, "draw": 250, "subject": 12}
    table = az.compare({"wide": opened, "right": right.to_arviz()})
    assert list(table.index) == ["right", "wide"]
    gain = right.loo().against(wide.loo())
    assert abs(table.loc["wide", "elpd_diff"]) == pytest.approx(gain["difference"], rel=0.1)
    assert table.loc["wide", "dse"] == pytest.approx(gain["se"], rel=0.1)


@pytest.mark.arviz
@pytest.mark.filterwarnings("ignore:Passing a dict or None as alias_mapping")
def test_arviz_plots_the_predictive_check(az):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    plot = az.plot_ppc if az.__version__.startswith("0.") else az.plot_ppc_dist
    assert plot(two_groups("mean-based", draws=200).to_arviz()) is not None
    plt.close("all")


@pytest.mark.parametrize("model", MODELS)
def test_replicates_follow_each_curves_cluster(model):
    fit = two_groups(model)
    values = fit._predictive_groups["posterior_predictive"]["value"].to_numpy()
    first, sixth = (fit.curves.curve_subject[fit.curves.curve] == one for one in (0, 5))
    np.testing.assert_allclose(values[..., first].mean((0, 1))[:6], TIMES, atol=0.06)
    np.testing.assert_allclose(values[..., sixth].mean((0, 1))[:6], 2 - TIMES, atol=0.06)
    assert values[..., first].std((0, 1)).mean() == pytest.approx(0.1, rel=0.15)
    some = replicate(fit._posterior, np.arange(40), np.arange(9) == 5)
    np.testing.assert_allclose(some.mean(0)[:6], 2 - TIMES, atol=0.06)


def test_replicates_stop_at_a_common_detection_limit():
    fit = two_groups("james-sugar")
    below = fit.curves.value < 0.3
    curves = replace(fit.curves, value=np.maximum(fit.curves.value, 0.3), censoring=-1 * below)
    assert replicate(replace(fit, curves=curves)._posterior, np.arange(40)).min() == 0.3


def test_a_study_too_large_is_left_without_the_groups(monkeypatch):
    monkeypatch.setattr(groups, "_MOST_NUMBERS", 100)
    monkeypatch.setattr(groups, "_MOST_REPLICATED_VALUES", 100)
    assert two_groups("james-sugar")._predictive_groups == {}


def test_loo_refuses_too_few_draws():
    with pytest.raises(bf.InputError, match="at least 100 draws"):
        two_groups("james-sugar").loo()
