import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import bayes_fclust as bf
from tests.posterior.constructed import noisy_partitions, two_groups


def test_both_measures_equal_scikit_learn():
    first, second = noisy_partitions(0, 2, 200, 4, 0.6)
    found, mutual = bf.compare_partitions(first, second), metrics.mutual_info_score
    nats = mutual(first, first) + mutual(second, second) - 2 * mutual(first, second)
    assert found.adjusted_rand_index == pytest.approx(metrics.adjusted_rand_score(first, second))
    assert found.variation_of_information == pytest.approx(nats / np.log(2))
    np.testing.assert_array_equal(found.table, metrics.cluster.contingency_matrix(first, second))


@pytest.mark.parametrize("labels", [[1], [1, 1, 1], [1, 2, 3], ["a", "b", "a"]])
def test_a_partition_agrees_fully_with_itself(labels):
    found = bf.compare_partitions(labels, labels)
    assert (found.adjusted_rand_index, found.variation_of_information) == (1, 0)


def test_items_are_paired_by_id_as_text_and_names_stay_text():
    groups = pd.Series(["<up>"] * 5 + ["down"] * 3 + ["<up>"], name="group")
    found = bf.compare_partitions(two_groups("mean-based"), groups.sample(frac=1, random_state=0))
    assert found.adjusted_rand_index == 1
    assert found.table.loc[1, "<up>"] == 6
    assert "<up>" not in found._repr_html_()


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ([1, 2], [1, 2, 3], "2 and 3 items"),
        ({"a": 1, "b": 1}, {"a": 1, "c": 2}, '"b" is only in the first'),
        (pd.Series([1, 2], ["a", "a"]), {"a": 1}, 'lists "a" twice'),
        ([1, 2], [1, None], 'no label for item "1"'),
        ([[1, 2]], [1, 2], "one label an item"),
        ("group", [1, 2], "one label an item"),
        ([], [], "empty"),
    ],
)
def test_partitions_that_cannot_be_paired_are_refused(first, second, message):
    with pytest.raises(bf.InputError, match=message):
        bf.compare_partitions(first, second)
