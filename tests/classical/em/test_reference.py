"""Maxima found by nlme 3.1-162, lcmm 2.2.1 and mclust 6.0.0."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

import bayes_fclust as bf
from bayes_fclust.bases import Identity, Polynomial
from tests.classical.em.studies import agreement, vectors

LINES = {
    "chickweight": (-2414.9227, -2412.2484, -2410.3219),
    "pbcseq": (-1525.9284, -1498.3481, -1474.9294),
}
IRIS = {
    "common": (-379.9146, -296.4476, -256.3540),
    "cluster": (-379.9146, -214.3547, -180.1855),
    "spherical": (-889.5161, -536.6525, -401.8022),
    "cluster-spherical": (-889.5161, -478.5591, -384.3141),
}
MCLUST_PARAMETERS = {"common": 24, "cluster": 44, "spherical": 15, "cluster-spherical": 17}
CASES = [
    (1, 0),
    (3, 0),
    *(pytest.param(*case, marks=pytest.mark.slow) for case in [(2, 0), (2, 1), (3, 1)]),
]


@pytest.mark.parametrize(("clusters", "seed"), CASES)
@pytest.mark.parametrize("name", LINES)
def test_mixtures_of_lines_reach_lcmm(shared, name, clusters, seed):
    table = pd.read_csv(shared / "data" / f"{name}.csv")
    if name == "pbcseq":
        table["value"] = np.log(table["value"])
    model = bf.JamesSugar(clusters=clusters, basis=Polynomial(1))
    fit = model.fit_em(bf.read_curves(table), seed=seed)
    assert fit.log_likelihood == pytest.approx(LINES[name][clusters - 1], abs=0.01)


def test_one_line_for_bone_reaches_nlme(shared):
    curves = bf.read_curves(shared / "data" / "bone.csv")
    curves = curves.subset(np.bincount(curves.curve) >= 2)
    fit = bf.JamesSugar(clusters=1, basis=Polynomial(1)).fit_em(curves)
    assert fit.log_likelihood == pytest.approx(1077.4369, abs=0.01)


@pytest.mark.parametrize(("clusters", "seed"), CASES)
@pytest.mark.parametrize("form", IRIS)
def test_iris_reaches_mclust(form, clusters, seed):
    model = bf.JamesSugar(
        clusters=clusters, basis=Identity(), covariance=form, standardize=seed > 0
    )
    fit = model.fit_em(vectors(load_iris().data), seed=seed)
    assert fit.log_likelihood == pytest.approx(IRIS[form][clusters - 1], abs=0.01)
    if clusters == 3:
        assert fit.criteria()["parameters"] == MCLUST_PARAMETERS[form]


def test_james_and_sugars_test_data_is_split_exactly(shared):
    fit = bf.JamesSugar(clusters=2).fit_em(bf.read_curves(shared / "data" / "simdata.csv"))
    assert agreement(fit, [int(name) > 50 for name in fit.curves.subjects]) == 1


@pytest.mark.slow
def test_student_tails_find_the_conceptive_cycles(shared):
    curves = bf.read_curves(shared / "data" / "progesterone.csv", subject="curve")
    assert agreement(bf.JamesSugar(clusters=2, tails="student").fit_em(curves), "group") > 0.75


@pytest.mark.parametrize(("missing", "seed"), [(0.0, 0), (0.2, 0), (0.2, 7)])
def test_clusters_that_principal_components_lose_are_found(missing, seed):
    """The paper's Figure 8: the clusters part in a quiet dimension, beside two loud ones."""
    rng, truth = np.random.default_rng(seed), np.repeat([0, 1, 2], 20)
    matrix = rng.normal(size=(60, 8)) * [0.25, 10, 10, 1, 1, 1, 1, 1]
    matrix[:, 0] += 2.0 * truth
    matrix[rng.random(matrix.shape) < missing] = np.nan
    fit = bf.JamesSugar(clusters=3, basis=Identity()).fit_em(vectors(matrix))
    told = ~np.isnan(matrix[:, 0])  # no method can place the others
    assert adjusted_rand_score(truth[told], fit.partition()["cluster"][told]) == 1
