import warnings
from dataclasses import replace

import numpy as np
import pytest

from tests.posterior.constructed import MODELS, finite_mixture, lines, two_groups
from tests.posterior.storage.kept import load_kept

pytestmark = pytest.mark.arviz


@pytest.fixture(scope="module")
def az():
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces its successor
        import arviz
    yield arviz
    plt.close("all")


@pytest.mark.parametrize("model", MODELS)
def test_dimensions_are_named_and_labels_stay_out_of_the_posterior_group(az, model):
    fit = two_groups(model)
    data = fit.to_arviz()
    assert set(data["posterior"].data_vars) <= {
        "log_posterior",
        "occupied_clusters",
        "sorted_weights",
    }
    labels = data["latent"]["subject_label"]
    assert labels.dims == ("chain", "draw", "subject")
    np.testing.assert_array_equal(labels.sel(subject="8"), fit.run.draws["subject_label"][..., 8])
    np.testing.assert_array_equal(data["observed_data"]["value"], fit.curves.value)


# ArviZ 0.23 calls matplotlib 3.11 in a deprecated way, and ArviZ 1.3 does so to xarray.
@pytest.mark.filterwarnings("ignore:Dataset.to_array is deprecated")
@pytest.mark.filterwarnings("ignore:Passing a dict or None as alias_mapping")
@pytest.mark.parametrize(
    ("model", "source"), [("distribution-based", "to_arviz"), ("james-sugar", "file")]
)
def test_summary_plots_and_loo_of_a_real_fit_need_no_arguments(az, model, source, tmp_path):
    fit = load_kept(model)
    doubled = {name: np.tile(x, (2, *[1] * (x.ndim - 1))) for name, x in fit.run.draws.items()}
    fit = replace(fit, run=replace(fit.run, draws=doubled))  # ArviZ's loo needs 25
    fit.save(tmp_path / "fit.nc")
    data = fit.to_arviz() if source == "to_arviz" else az.from_netcdf(tmp_path / "fit.nc")
    ours = fit.diagnostics().table.loc["log_posterior", "mean"]
    assert float(az.summary(data).loc["log_posterior", "mean"]) == pytest.approx(ours, rel=0.05)
    assert az.plot_trace(data) is not None
    assert az.plot_rank(data) is not None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of Pareto k, on so few draws
        assert len(az.loo(data, pointwise=True).pareto_k) == fit.curves.n_subjects


def test_the_weights_of_very_many_clusters_do_not_overflow_the_plots(az):
    fit = finite_mixture(lines(np.zeros((3, 2))), np.zeros((4, 3), int), np.zeros((45, 2)))
    assert "sorted_weights" in fit.to_arviz()["latent"]
