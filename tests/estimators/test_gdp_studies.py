"""The GDP models on studies of real size."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import bayes_fclust as bf

pytestmark = pytest.mark.slow


def true_groups(fit):
    return fit.curves.subject_covariate("true_group")


def assert_groups_and_abnormal_cycles_are_found(fit):
    assert fit.diagnostics().converged
    assert adjusted_rand_score(true_groups(fit), fit.partition()["cluster"]) >= 0.9
    planted = np.asarray(fit.curves.curve_covariate("true_type")) == "abnormal"
    abnormal = fit.partition("curve").index[planted]
    assert len(abnormal)
    assert set(fit.outliers("curve").index[: len(abnormal)]) == set(abnormal)


def test_distributions_part_subjects_whom_mean_curves_do_not():
    curves = bf.simulate.hormone_study(30, cycles=6, seed=3)
    fit = bf.DistributionBased().fit(curves, progress=False)
    assert_groups_and_abnormal_cycles_are_found(fit)
    values, group = curves.to_frame(), true_groups(fit)
    means = values.groupby(["true_group", "time"])["value"].mean()
    assert np.abs(means["mixed"] - means["regular"]).max() < values["value"].std() / 2

    together = fit.coclustering()
    regular, mixed = group == "regular", group == "mixed"
    assert together.loc[regular, mixed].to_numpy().max() < 0.05
    with_abnormal = values.loc[values["true_type"] == "abnormal", "subject"].unique()
    assert together.loc[with_abnormal, regular].to_numpy().min() > 0.8


def test_varied_hormone_cycles_are_grouped_by_the_one_call_path(shared):
    curves = bf.read_curves(shared / "data" / "simulated_hormones_varied.csv")
    assert_groups_and_abnormal_cycles_are_found(bf.cluster(curves, progress=False))


def test_the_mean_based_fit_of_progesterone_converges(shared):
    fit = bf.MeanBased().fit(bf.read_curves(shared / "data" / "progesterone.csv"), progress=False)
    assert fit.diagnostics().converged
