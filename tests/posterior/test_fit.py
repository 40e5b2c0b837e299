from dataclasses import replace

import numpy as np
import pytest

import bayes_fclust as bf
from tests.posterior.constructed import (
    MODELS,
    atom_mixture,
    finite_mixture,
    lines,
    repeated,
    two_groups,
)


@pytest.fixture(scope="module", params=MODELS)
def fit(request):
    return two_groups(request.param)


def flat(count):
    return lines(np.zeros((count, 2)))


def test_the_partition_and_its_probabilities_ignore_label_switching(fit):
    partition = fit.partition()
    assert partition.index.tolist() == list("012345678")
    assert partition["cluster"].tolist() == [1] * 5 + [2] * 3 + [1]
    assert partition["probability"].tolist() == [1] * 8 + [0.75]
    assert fit.membership().loc["8"].to_dict() == {1: 0.75, 2: 0.25}


def test_curves_have_their_own_ids_and_results(fit):
    assert fit.partition("curve").index.tolist() == list(fit.curves.curve_ids)
    assert fit.partition("curve").iloc[-1].tolist() == [1, 0.75]
    assert fit.coclustering("curve").loc["0/0"].iloc[-1] == 0.75


def test_coclustering_of_chosen_items_is_part_of_the_whole(fit):
    chosen = fit.coclustering(items=[8, "5"])
    assert chosen.equals(fit.coclustering().loc[["8", "5"], ["8", "5"]])
    assert chosen.iloc[0, 1] == 0.25


def test_cluster_coclustering_averages_over_distinct_pairs(fit):
    expected = [[(10 + 5 * 0.75) / 15, 0.25 / 6], [0.25 / 6, 1]]
    np.testing.assert_allclose(fit.cluster_coclustering(), expected)


def test_changing_a_result_does_not_change_the_fit(fit):
    membership = fit.membership()
    membership.iloc[:, :] = 0
    assert fit.partition()["probability"].min() == 0.75


def test_clusters_that_the_partition_lacks_count_as_other():
    labels = repeated(([0, 0, 0, 1, 1], 14), ([0, 0, 2, 1, 1], 4), ([0, 0, 0, 0, 0], 2))
    fit = atom_mixture(flat(5), labels, np.zeros((3, 2)))
    assert fit.membership().loc["2"].to_dict() == {1: 0.8, 2: 0, "other": 0.2}
    assert fit.membership().loc["3"].to_dict() == {1: 0.1, 2: 0.9, "other": 0}
    assert fit.occupied_clusters().to_dict() == {1: 0.1, 2: 0.7, 3: 0.2}


def test_james_sugar_has_at_most_its_own_number_of_clusters():
    labels = repeated(([0, 0, 1], 4), ([0, 1, 0], 3), ([1, 0, 0], 3))
    assert bf.point_partition(labels).max() == 3
    fit = finite_mixture(flat(3), labels, np.zeros((2, 2)))
    assert fit.partition()["cluster"].tolist() == [1, 1, 2]
    assert fit.partition(max_clusters=3)["cluster"].max() == 2


def test_groups_that_max_clusters_forces_together_are_sure_of_their_cluster():
    labels = repeated(([0] * 5 + [1] * 3 + [2], 4))
    means = [[0, 0], [4, 0], [8, 0]]
    fit = atom_mixture(flat(9), labels, means, max_clusters=2)
    assert fit.partition().to_dict("list") == {"cluster": [1] * 5 + [2] * 4, "probability": [1] * 9}
    assert fit.cluster_means(times=[0])["mean"].tolist() == pytest.approx([0, 5])


def test_relabelled_draws_keep_each_cluster_in_its_place():
    labels = repeated(([1, 1, 1, 0, 0], 30), ([1, 1, 0, 0, 0], 10))
    means, spreads = [[5, 0], [7, 0], [9, 0]], np.arange(1, 4)[:, None, None] * np.eye(2)
    draws = finite_mixture(flat(5), labels, means, effect_cov=spreads).relabelled_draws()
    assert (draws["cluster_coefficients"].sel(basis=0) == [7, 5, 9]).all()
    assert (draws["effect_cov"].sel(basis=0, basis_2=0) == [2, 1, 3]).all()
    assert (draws["weights"].sel(cluster=3) == 1 / 8).all()
    np.testing.assert_array_equal(draws["subject_cluster"].to_numpy().reshape(40, 5), 2 - labels)


def test_known_labels_name_their_clusters_while_the_unnamed_are_matched():
    usual = [0, 1, 1, 1, 1, 1, 2, 2, 2, 3, 3]
    labels = repeated((usual, 14), ([0, 1, 1, 1, 1, 0, 2, 2, 3, 3, 3], 6))
    means = [[0, 0], [1, 0], [2, 0], [3, 0]]
    fit = finite_mixture(flat(11), labels, means, label_names=["ill", "well"])
    partition, draws = fit.partition(), fit.relabelled_draws()
    assert partition["cluster"].tolist() == [4, 1, 1, 1, 1, 1, 2, 2, 2, 3, 3]
    assert partition["label"].fillna("").tolist() == ["ill"] + ["well"] * 5 + [""] * 5
    assert partition["probability"].iloc[[5, 8]].tolist() == [0.7, 0.7]
    assert draws["label"].to_numpy().tolist() == ["well", "", "", "ill"]
    assert (draws["cluster_coefficients"].sel(basis=0) == [1, 2, 3, 0]).all()
    assert '5 "well"' in repr(fit)
    with pytest.raises(bf.InputError, match="2 known labels"):
        fit.partition(max_clusters=1)


def test_the_credible_ball_holds_its_share_of_the_draws_and_shows_the_extremes():
    center, finer, coarser = [0, 0, 0, 0, 1, 1], [0, 0, 0, 2, 1, 1], [0] * 6
    labels = repeated((center, 80), (finer, 10), (coarser, 6), (range(6), 4))
    fit = atom_mixture(flat(6), labels, np.zeros((6, 2)))
    ball = fit.credible_ball()
    assert ball.radius == pytest.approx(np.log2(3) - 2 / 3)
    assert ball.partitions.max().to_dict() == {
        "center": 2,
        "coarsest": 1,
        "finest": 3,
        "farthest": 1,
    }
    assert fit.credible_ball(probability=0.8).radius == 0
    assert fit.credible_ball(probability=0.85, loss="binder").radius == 3


def test_past_five_thousand_items_the_whole_matrix_is_not_built_unasked():
    labels = np.tile(np.arange(5_001) % 2, (4, 1))
    fit = finite_mixture(flat(5_001), labels, np.zeros((2, 2)))
    with pytest.raises(bf.InputError, match="items="):
        fit.coclustering()
    with pytest.raises(bf.InputError, match="subjects="):
        fit.reconstruct()
    assert fit.coclustering(items=[0, 1, 5000]).iloc[0].tolist() == [1, 0, 1]
    assert fit.clusters()["size"].tolist() == [2_501, 2_500]


def test_an_unconverged_fit_shouts_and_user_text_is_escaped(fit):
    noted = replace(fit, notes=("<script>alert(1)</script>",))
    assert repr(noted).splitlines()[1].startswith("NOT CONVERGED")
    assert "2, of sizes 6, 3; 1 subject less than 80% sure" in repr(noted)
    assert "NOT CONVERGED" in noted._repr_html_()
    assert "<script>" not in noted._repr_html_()


def test_a_singleton_that_is_only_torn_between_groups_is_called_undecided():
    groups = [0, 0, 0, 1, 1, 1, 2, 2, 2]
    labels = repeated(*(([*groups, last, 3], 2) for last in range(3)))
    fit = atom_mixture(flat(11), labels, np.zeros((4, 2)))
    assert "5, of sizes 3, 3, 3, 1, 1 (1 singleton only undecided)" in repr(fit)


def test_a_converged_fit_says_so_unless_it_was_interrupted():
    fit = two_groups("mean-based", draws=2_000)
    assert repr(fit).splitlines()[-1].startswith("Converged")
    assert "interrupted" in repr(replace(fit, run=replace(fit.run, interrupted=True)))


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("partition", {"level": "cycle"}, "level must be"),
        ("outliers", {"level": "subjects"}, "level must be"),
        ("membership", {"loss": "rand"}, "loss must be"),
        ("coclustering", {"items": ["1", "x"]}, 'no subject "x"'),
        ("reconstruct", {"subjects": []}, "no id"),
        ("cluster_means", {"interval": 90}, "between 0 and 1"),
        ("cluster_means", {"times": ["monday"]}, "list of numbers"),
        ("reconstruct", {"times": [np.nan]}, "missing or infinite"),
        ("credible_ball", {"probability": 0}, "between 0 and 1"),
    ],
)
def test_bad_arguments_are_refused(fit, method, options, message):
    with pytest.raises(bf.InputError, match=message):
        getattr(fit, method)(**options)


def test_a_question_for_another_model_names_the_alternative():
    with pytest.raises(bf.InputError, match="cluster_means"):
        two_groups("mean-based").relabelled_draws()
    with pytest.raises(bf.InputError, match="MeanBased"):
        two_groups("james-sugar").knot_inclusion()
