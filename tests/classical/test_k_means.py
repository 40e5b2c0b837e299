import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import bayes_fclust as bf
from tests.classical import studies
from tests.classical.studies import agreement

TRANSFORMS = ["l2", "raw", "coefficients", "orthogonal", "canonical", "pursuit"]
LINE = bf.bases.Polynomial(1)


def kmeans(frame, clusters=3, starts=5, **options):
    return bf.classical.kmeans(bf.read_curves(frame), clusters=clusters, starts=starts, **options)


def lines(coefficients, rng, noise):
    times = np.linspace(0, 1, 10)
    return times, rng.normal(coefficients[:, :1] + coefficients[:, 1:] * times, noise)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_every_transform_finds_separate_groups(transform):
    for seed in range(3):
        assert agreement(kmeans(studies.groups(seed), transform=transform)) == 1


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_units_and_row_order_do_not_change_the_partition(transform):
    frame = studies.groups(0, level=2.0)
    first, second = (
        kmeans(one, 4, transform=transform) for one in (frame, studies.in_other_units(frame))
    )
    pd.testing.assert_frame_equal(first.partition(), second.partition())
    np.testing.assert_allclose(
        first.cluster_means()["mean"] / 1000 - 7, second.cluster_means()["mean"], atol=1e-9
    )


def test_the_partition_is_like_a_fits_with_the_largest_cluster_first():
    fit = kmeans(studies.groups(0))
    partition = fit.partition()
    assert partition.index.name == "subject"
    assert list(partition) == ["cluster", "probability"]
    assert partition.cluster.value_counts().to_dict() == {1: 19, 2: 17, 3: 15}
    assert fit.coclustering().loc["0"].sum() == 19
    assert "sizes 19, 17, 15" in repr(fit)


def test_l2_distances_are_those_between_the_fitted_curves():
    fit = kmeans(studies.groups(0), basis=bf.bases.TruncatedPower(2, knots=3))
    values = fit.subject_curves().value.to_numpy().reshape(fit.curves.n_subjects, -1)
    gaps = studies.distance(values[1:].T, values[:1].T, np.linspace(0, 1, values.shape[1]))
    np.testing.assert_allclose(pdist(fit.features)[: len(gaps)], gaps, rtol=2e-3)


def test_l2_does_not_depend_on_how_the_span_is_written_but_coefficients_do():
    def distances(transform):
        cubics = bf.bases.Polynomial(3), bf.bases.BSpline(4)
        fits = (kmeans(studies.groups(0), basis=one, transform=transform) for one in cubics)
        return [pdist(fit.features) for fit in fits]

    np.testing.assert_allclose(*distances("l2"))
    assert not np.allclose(*distances("coefficients"), rtol=0.1)


def test_without_noise_an_orthogonal_design_is_a_rotation_of_the_raw_values():
    rng, times = np.random.default_rng(0), np.array([0, 1, 2, 5, 12.0])
    frame = studies.table(times, rng.normal(size=(20, 3)) @ np.vander(times, 3).T)
    raw = kmeans(frame, transform="raw")
    orthogonal = kmeans(frame, transform="orthogonal", basis=bf.bases.Polynomial(2))
    np.testing.assert_allclose(pdist(raw.features), pdist(orthogonal.features) * np.sqrt(5))


def test_coefficients_are_each_curves_least_squares_fit():
    rng = np.random.default_rng(0)
    times, values = lines(rng.normal(size=(12, 2)), rng, 0.5)
    fit = kmeans(studies.table(times, values), basis=LINE)
    np.testing.assert_allclose(fit.coefficients, np.polyfit(times, values.T, 1)[::-1].T)


@pytest.mark.parametrize(
    "options",
    [
        {"drop_level": True},
        {"drop_level": True, "transform": "raw"},
        {"drop_level": True, "transform": "coefficients"},
        {"drop_level": True, "transform": "orthogonal"},
        {"derivative": 1},
        {"derivative": 1, "transform": "orthogonal"},
        {"transform": "canonical"},
        {"transform": "pursuit"},
    ],
    ids=str,
)
def test_shapes_are_found_under_levels_that_mislead_the_plain_metric(options):
    for seed in range(2):
        frame = studies.groups(seed, level=10.0)
        assert agreement(kmeans(frame)) < 0.2
        assert agreement(kmeans(frame, **options)) == 1


def test_pursuit_keeps_to_a_line_when_the_means_lie_on_one():
    rng, group = np.random.default_rng(0), np.arange(90) % 3
    coefficients = np.c_[10 * rng.normal(size=90), rng.normal(4 * group, 0.4)]
    frame = studies.table(*lines(coefficients, rng, 0.1), group=group)
    fit = kmeans(frame, basis=LINE, transform="pursuit")
    assert (agreement(fit), fit.features.shape[1]) == (1, 1)
    assert agreement(kmeans(frame, basis=LINE, transform="pursuit", sphere=False)) < 0.2


def test_canonical_variates_have_the_covariance_that_the_stretch_sets():
    rng, within = np.random.default_rng(0), np.array([[2.0, -1.0], [-1.0, 6.0]])
    # One cluster, so all the variance is within it: that of the coefficients and of the noise.
    frame = studies.table(*lines(rng.multivariate_normal([0, 0], within, 3000), rng, 2.0))
    options = {"within": within, "between": np.diag([3.0, 1.0]), "stretch": [3.5, 1]}
    fit = kmeans(frame, starts=1, basis=LINE, transform="canonical", **options)
    np.testing.assert_allclose((fit.features / [3.5, 1]).cov(), np.eye(2), atol=0.1)


def test_short_curves_use_the_mixed_models_prediction():
    frame = studies.groups(0)
    frame = frame[(frame.subject % 4 > 0) | (frame.time < 12)]
    fit = kmeans(frame)
    assert "13 of the 51 curves are too short" in fit.notes[-1]
    predicted = bf.classical.mixed_effects(fit.curves, basis=fit.basis).predict()
    short = predicted.subject.astype(int) % 4 == 0
    np.testing.assert_allclose(fit.subject_curves().value[short], predicted["mean"][short])


@pytest.mark.parametrize("jitter", [1e-9, 0.05, 0.2])
def test_the_default_basis_suits_three_visits_that_are_not_quite_on_time(jitter):
    for seed in range(2):
        frame = studies.groups(seed, points=3)
        frame.time += jitter * np.random.default_rng(seed).normal(size=len(frame))
        assert agreement(kmeans(frame)) == 1


def test_a_subject_is_the_average_of_its_curves():
    frame = studies.groups(0)
    twice = pd.concat([frame.assign(curve=c, value=frame.value + c) for c in (-1, 1)])
    np.testing.assert_allclose(kmeans(twice).coefficients, kmeans(frame).coefficients)


def test_with_log_the_logarithms_are_clustered_and_the_means_are_geometric():
    frame = studies.groups(0)
    curves = bf.read_curves(frame.assign(value=np.exp(frame.value - 20)), log=True)
    means = bf.classical.kmeans(curves, clusters=3, starts=5).cluster_means()["mean"]
    np.testing.assert_allclose(np.log(means) + 20, kmeans(frame).cluster_means()["mean"])


def test_raw_values_fill_a_few_gaps_and_say_so():
    fit = kmeans(studies.groups(0).drop([5, 40, 77]), transform="raw")
    assert agreement(fit) == 1
    assert "3 gaps" in fit.notes[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": 52}, "from 1 to 51 .the number of subjects"),
        ({"clusters": 2.5}, "whole number"),
        ({"transform": "L2"}, 'one of "l2"'),
        ({"basis": "spline"}, "bf.bases"),
        ({"basis": bf.bases.BSpline(20)}, "12 distinct times"),
        ({"stretch": [2]}, 'needs transform="canonical"'),
        ({"transform": "canonical", "stretch": [-1]}, "no negative number"),
        ({"transform": "canonical", "stretch": [1] * 9}, "canonical variates"),
        ({"transform": "canonical", "within": np.eye(7)}, "Give both"),
        ({"transform": "canonical", "within": np.eye(2), "between": np.eye(2)}, "7 x 7"),
        ({"transform": "pursuit", "dimensions": 3}, "clusters − 1"),
        ({"transform": "coefficients", "derivative": 1}, "no coefficients of their own"),
        ({"basis": LINE, "derivative": 2}, "no derivative of order 2"),
        ({"basis": bf.bases.Polynomial(0), "drop_level": True}, "nothing to cluster"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_bad_setting_is_explained(options, message):
    with pytest.raises(bf.InputError, match=message):
        kmeans(studies.groups(0), **options)


def test_more_clusters_than_distinct_curves_are_refused():
    frame = studies.table(np.arange(4), np.tile([[0, 1, 2, 3], [3, 1, 1, 0]], (5, 1)))
    with pytest.raises(bf.InputError, match="only 2 distinct curves"):
        kmeans(frame)


def test_raw_values_need_shared_times():
    with pytest.raises(bf.InputError, match="same times"):
        bf.classical.kmeans(studies.sparse(0, 20)[0], clusters=2, transform="raw")
