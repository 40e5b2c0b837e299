import numpy as np
import pytest

import bayes_fclust as bf


@pytest.mark.parametrize(
    "recode",
    [
        lambda x: x,
        lambda x: x.astype(np.uint8) * 50,
        lambda x: x.astype(np.uint64),
        lambda x: x * 10**12 - 7,
        lambda x: x / 3,
        lambda x: x.astype(str),
        lambda x: x.tolist(),
        lambda x: x.reshape(2, 65, 13),
    ],
)
def test_any_coding_of_the_labels_gives_the_same_coclustering_and_partition(recode):
    labels = np.random.default_rng(0).integers(1 + np.arange(13) % 5, size=(130, 13))
    expected = (labels[:, :, None] == labels[:, None, :]).mean(axis=0)
    np.testing.assert_array_equal(bf.coclustering(recode(labels)), expected)
    np.testing.assert_array_equal(bf.point_partition(recode(labels)), bf.point_partition(labels))


@pytest.mark.parametrize("function", [bf.coclustering, bf.point_partition])
@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([1, 2, 3], "draws x items"),
        (np.empty((0, 4)), "draws x items"),
        ([[1, 2], [1]], "differ in length"),
        ([[1, 2], [1, np.nan]], "draw 1, item 1: the label is missing"),
    ],
)
def test_unusable_labels_are_refused(function, labels, message):
    with pytest.raises(bf.InputError, match=message):
        function(labels)
