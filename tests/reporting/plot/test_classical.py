import numpy as np
import pytest
from matplotlib import pyplot
from scipy.cluster import hierarchy

import bayes_fclust as bf
from tests.classical import studies

BASIS = bf.bases.NaturalSpline(4)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def curves():
    """Names that matplotlib would fail to draw as formulas."""
    frame = studies.groups(0, size=6).rename(columns={"time": "$\\day$", "value": "$\\pdg$"})
    frame["subject"] = "$\\s" + frame.subject.astype(str) + "$"
    return bf.read_curves(frame, time="$\\day$", value="$\\pdg$")


@pytest.fixture(scope="module")
def components(curves):
    return bf.classical.sparse_fpca(curves, basis=BASIS, starts=1)


def drawn(axes):
    np.ravel(axes)[0].figure.draw_without_rendering()
    return axes


def test_kmeans_draws_each_clusters_mean_and_its_points(curves):
    fit = bf.classical.kmeans(curves, clusters=3, starts=5)
    lines = drawn(bf.plot.kmeans(fit)).lines
    means = np.concatenate([line.get_ydata() for line in lines])
    np.testing.assert_allclose(means, fit.cluster_means()["mean"])
    groups = bf.plot.kmeans_features(fit).collections
    assert [len(group.get_offsets()) for group in groups] == [10, 8, 6]


def test_the_dendrogram_has_scipys_leaves_and_heights(curves):
    fit = bf.classical.hierarchical(curves, clusters=3)
    ax = drawn(bf.plot.dendrogram(fit))
    names = [label.get_text().replace("\\$", "$") for label in ax.get_xticklabels()]
    assert names == [curves.subjects[leaf] for leaf in hierarchy.leaves_list(fit.linkage)]
    heights = [link[1, 1] for link in ax.collections[0].get_segments()]
    np.testing.assert_allclose(heights, fit.linkage[:, 2])


def test_each_component_has_a_panel_with_a_band_for_each_interval(components):
    panels = drawn(bf.plot.eigenfunctions(components, intervals=(0.8, 0.9), resamples=20))
    assert [len(panel.collections) for panel in panels] == [2, 2, 2]
    np.testing.assert_allclose(panels[2].lines[-1].get_ydata(), components.eigenfunctions[2])


def test_modes_lie_two_standard_deviations_from_the_mean(components):
    mean, up, _ = (line.get_ydata() for line in bf.plot.modes(components)[0].lines)
    length = studies.distance(up, mean, components.mean.index)
    assert length == pytest.approx(2 * np.sqrt(components.eigenvalues[0]), rel=1e-3)


def test_scores_are_split_by_a_column(components):
    ax = bf.plot.scores(components, by="group")
    assert [len(group.get_offsets()) for group in ax.collections] == [10, 8, 6]


def test_a_predicted_curve_shows_the_subjects_observations(components, curves):
    ax = drawn(bf.plot.predicted_curve(components, curves.subjects[0]))
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), curves.value[:12])


def test_the_surface_has_the_predictors_time_across():
    predictor, response, _ = studies.paired(0, subjects=40)
    fit = bf.classical.curve_regression(predictor, response, basis=BASIS)
    ax = bf.plot.coefficient_surface(fit)
    np.testing.assert_allclose(ax.collections[0].get_array(), fit.surface().T)
    assert ax.get_xlabel().startswith("predictor")


def test_sasda_marks_its_times_and_flirti_shades_its_zeros(curves):
    chosen = bf.classical.sasda(curves, "group")
    marks = [line.get_xdata()[0] for line in drawn(bf.plot.sasda(chosen)).lines]
    assert sorted(marks) == chosen.times.tolist() != []
    fit = bf.classical.flirti(curves, "group", penalty=0.5, smoothness=0.02)
    assert len(drawn(bf.plot.flirti(fit)).patches) == len(fit.zero_regions()) > 0
    star = bf.plot.cross_validation(fit).lines[-1]
    assert star.get_xydata().tolist() == [[0.5, fit.cv_error]]


def test_a_plot_names_the_result_that_it_needs(components):
    with pytest.raises(bf.InputError, match=r"bf\.classical\.hierarchical"):
        bf.plot.dendrogram(components)
