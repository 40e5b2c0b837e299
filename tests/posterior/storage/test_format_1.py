import json

import numpy as np
import pytest

import bayes_fclust as bf
from bayes_fclust.estimators.spec import model_to_spec
from tests.posterior.storage.kept import FOLDER, NAMES, load_kept


@pytest.fixture(scope="module", params=NAMES)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def fit(name):
    return load_kept(name)


def test_an_old_file_means_what_it_meant_when_it_was_written(name, fit):
    then = json.loads((FOLDER / "expected.json").read_text())[name]
    assert fit.partition()["cluster"].to_dict() == then["clusters"]
    np.testing.assert_allclose(fit.coclustering().sum(), then["companions"], atol=1e-5)
    means = fit.cluster_means("curve", times=[0, 1])["mean"]
    np.testing.assert_allclose(means, then["means"], atol=1e-5)
    assert np.count_nonzero(fit.curves.censoring) == then["censored"]


def test_an_old_spec_gives_the_model_that_it_gave(fit):
    assert model_to_spec(bf.load_spec(FOLDER / f"{fit.model}.toml")) == fit.spec


@pytest.mark.parametrize("level", ["subject", "curve"])
def test_summaries_of_real_draws_agree_with_each_other(fit, level):
    partition, membership = fit.partition(level), fit.membership(level)
    own = membership.to_numpy()[np.arange(len(partition)), partition["cluster"] - 1]
    np.testing.assert_allclose(own, partition["probability"])
    np.testing.assert_allclose(membership.sum(axis=1), 1)
    assert fit.clusters(level)["size"].tolist() == partition["cluster"].value_counts().tolist()
    assert fit.outliers(level)["probability"].between(0, 1).all()
    assert fit.credible_ball(level).partitions.index.equals(partition.index)
    assert fit.associations("true_group", level)["mean"].between(0, 1).all()
    assert fit.curve_types()["curves"].sum() == fit.curves.n_curves


def test_bands_of_real_draws_hold_most_of_the_measurements(fit, monkeypatch):
    monkeypatch.setattr("bayes_fclust.posterior.reconstruction._DRAWS", 200)
    curves = fit.curves
    grid, place = np.unique(curves.time, return_inverse=True)
    bands = fit.reconstruct(times=grid, noise=True).iloc[curves.curve * len(grid) + place]
    inside = (bands["lower"] < curves.value) & (curves.value < bands["upper"])
    assert 0.85 < inside[curves.censoring == 0].mean() < 1


def test_an_old_fit_still_predicts(fit):
    probabilities = fit.predict(fit.curves.subset(fit.curves.subjects[:2])).probabilities
    likeliest = probabilities.idxmax(axis=1)
    assert likeliest.tolist() == fit.partition()["cluster"].head(2).tolist()
