import pytest

import bayes_fclust as bf
from bayes_fclust.estimators.base import Estimator
from bayes_fclust.samplers.schedule import Sampling


@pytest.fixture
def unfitted(monkeypatch):
    """Make a fit give back what it was asked for."""
    monkeypatch.setattr(
        Estimator, "_fit", lambda model, _, sampling, **rest: (model, sampling, rest)
    )


def test_single_curves_get_a_mixture_of_that_many_clusters(unfitted, capsys):
    model, sampling, options = bf.cluster(bf.simulate.sparse_study(20), 3, seed=5, chains=2)
    assert (type(model), model.clusters, model.tails) == (bf.JamesSugar, 3, "student")
    assert sampling == Sampling(seed=5, chains=2)
    assert options["max_clusters"] is None
    assert "james-sugar" in options["notes"][0]
    assert options["notes"][0] in capsys.readouterr().err


@pytest.mark.parametrize(("points", "columns"), [(9, 6), (10, 8), (29, 8), (30, 12)])
def test_denser_curves_get_a_larger_basis(unfitted, points, columns):
    curves = bf.simulate.sparse_study(5, points=points)
    model, _, options = bf.cluster(curves, 2, progress=False)
    assert model._design(curves).size == columns
    assert (f"NaturalSpline(size={columns})" in options["notes"][0]) == (columns > 6)


def test_replicated_curves_get_the_nested_model_and_a_limited_partition(unfitted, capsys):
    model, _, options = bf.cluster(bf.simulate.hormone_study(10), 2, progress=False)
    assert (type(model), model.curve_effects, model.tails) == (
        bf.DistributionBased,
        True,
        "student",
    )
    assert options["max_clusters"] == 2
    assert "distribution-based" in options["notes"][0]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("clusters", [0, 2.5, "2", True])
def test_a_bad_number_of_clusters_is_refused(clusters):
    with pytest.raises(bf.InputError, match="clusters"):
        bf.cluster(bf.simulate.hormone_study(10), clusters)
