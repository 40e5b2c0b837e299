import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import bayes_fclust as bf
from bayes_fclust.bases import NaturalSpline, Polynomial

STUDY = bf.simulate.sparse_study(48, groups=2, points=6)
QUIET = {"folds": 3, "em": True, "progress": False}


def model(clusters):
    return bf.JamesSugar(clusters=clusters, basis=NaturalSpline(4), covariance="spherical")


@pytest.fixture(scope="module")
def score():
    return model(2).cross_validate(STUDY, **QUIET)


def test_each_subject_is_scored_by_a_fit_that_has_not_seen_her(score):
    left_out = (score.pointwise["fold"] == 2).to_numpy()
    assert left_out.sum() == 16
    fit = model(2).fit_em(STUDY.subset(~left_out))
    expected = fit.predict(STUDY.subset(left_out)).log_density
    np.testing.assert_allclose(score.pointwise["elpd"][left_out], expected)
    assert fit.predict(fit.curves).log_density.sum() == pytest.approx(fit.log_likelihood)
    with pytest.raises(bf.InputError, match="cross_validate"):
        fit.loo()


def test_the_true_number_of_clusters_wins(score):
    gain = score.against(model(1).cross_validate(STUDY, **QUIET))
    assert gain["difference"] > 3 * gain["se"] > 0


@pytest.mark.slow
def test_processes_give_the_same_score(score):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert (
            model(2).cross_validate(STUDY, executor=pool, **QUIET).pointwise.equals(score.pointwise)
        )


@pytest.mark.slow
def test_folds_that_have_not_converged_are_reported():
    sampled = bf.JamesSugar(clusters=2, basis=Polynomial(1))
    with pytest.warns(bf.ConvergenceWarning, match="2 of the 2 fits"):
        found = sampled.cross_validate(STUDY, folds=2, chains=2, draws=30, progress=False)
    assert not found.reliable
    assert np.isfinite(found.elpd)


def test_bad_input_is_named(score):
    with pytest.raises(bf.InputError, match=r"folds: .* 2 to 48"):
        model(2).cross_validate(STUDY, folds=49)
    with pytest.raises(bf.InputError, match="no EM fit"):
        bf.MeanBased().cross_validate(STUDY, em=True)
    fewer = model(1).cross_validate(STUDY.subset(STUDY.subjects[1:]), **QUIET)
    with pytest.raises(bf.InputError, match="same subjects"):
        score.against(fewer)
