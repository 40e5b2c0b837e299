import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import bayes_fclust as bf
from tests.classical import studies


def hierarchical(frame, **options):
    return bf.classical.hierarchical(bf.read_curves(frame), **options)


@studies.seeds(3, 0)
def test_bic_finds_the_groups_and_their_number(seed):
    assert studies.agreement(hierarchical(studies.groups(seed), clusters=3)) == 1
    assert studies.agreement(hierarchical(studies.groups(seed, level=0))) == 1


def test_one_group_is_left_whole_with_a_note():
    fit = hierarchical(studies.table(np.arange(9), np.random.default_rng(0).normal(size=(60, 9))))
    assert fit.clusters == 1
    assert "Set `clusters`" in fit.notes[-1]


def test_subjects_are_averages_of_kernel_smooths_joined_by_complete_linkage():
    times, values = np.array([0, 1, 4, 10.0]), np.random.default_rng(0).normal(size=(8, 4))
    frame = studies.table(times, values)
    frame = frame.assign(subject=frame.subject // 2, curve=frame.subject % 2)
    fit = hierarchical(frame, points=3, bandwidth=2.0, clusters=2)
    kernel = np.exp(-((times[:, None] - [0, 5, 10]) ** 2) / 8)
    expected = (values @ kernel / kernel.sum(axis=0)).reshape(4, 2, 3).mean(axis=1)
    np.testing.assert_allclose(fit.subject_curves().value, expected.ravel())
    assert fit.linkage[-1, 2] == pytest.approx(pdist(expected).max())


def test_units_change_the_bandwidth_but_not_the_partition():
    frame = studies.groups(0, level=1.0)
    first, second = hierarchical(frame), hierarchical(studies.in_other_units(frame))
    pd.testing.assert_frame_equal(first.partition(), second.partition())
    assert second.bandwidth == pytest.approx(24 * first.bandwidth)


def test_tied_distances_still_give_the_number_of_clusters_asked_for():
    frame = studies.table(np.arange(3), np.arange(8.0)[:, None] * np.ones(3))
    assert [hierarchical(frame, clusters=k).clusters for k in range(1, 9)] == [*range(1, 9)]


@pytest.mark.parametrize("options", [{"clusters": 60}, {"points": 1}, {"bandwidth": 0}], ids=str)
def test_a_bad_setting_is_named(options):
    with pytest.raises(bf.InputError, match=f"{next(iter(options))} must be"):
        hierarchical(studies.groups(0), **options)
