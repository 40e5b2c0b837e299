"""Every method checks its data in the same way."""

from functools import partial

import numpy as np
import pytest

import bayes_fclust as bf
from tests.classical import studies

METHODS = {
    "kmeans": partial(bf.classical.kmeans, clusters=2),
    "hierarchical": bf.classical.hierarchical,
    "mixed_effects": bf.classical.mixed_effects,
    "sparse_fpca": bf.classical.sparse_fpca,
    "curve_regression": lambda curves: bf.classical.curve_regression(curves, curves),
    "sasda": partial(bf.classical.sasda, outcome="group"),
    "flirti": partial(bf.classical.flirti, outcome="group"),
}


@pytest.fixture(scope="module")
def unusable():
    frame = studies.groups(0)
    arrays = frame.subject, frame.time, frame.value
    return {
        "bf.read_curves": frame,
        "one curve": bf.Curves.from_arrays(*(column[:12] for column in arrays)),
        "at time 10": bf.Curves.from_arrays(*(column[::12] for column in arrays)),
        "Every value": bf.Curves.from_arrays(frame.subject, frame.time, 0 * frame.value),
        "1 censored": bf.Curves.from_arrays(*arrays, censoring=frame.index == 3),
        "one marker": bf.read_curves(frame.assign(b=-frame.value), value=["value", "b"]),
    }


@pytest.mark.parametrize("method", METHODS)
def test_unusable_data_is_explained(method, unusable):
    for message, data in unusable.items():
        with pytest.raises(bf.InputError, match=message):
            METHODS[method](data)


def test_one_marker_is_chosen_by_name_and_subjects_without_it_are_listed():
    frame = studies.groups(0)
    frame["other"] = np.where(frame.subject == 7, np.nan, 100 - frame.value)
    curves = bf.read_curves(frame, value=["value", "other"])
    fit = bf.classical.kmeans(curves, clusters=3, marker="other")
    assert fit.cluster_means()["mean"].min() > 70
    assert "7" not in fit.partition().index
    assert '"7' in fit.notes[0]
    with pytest.raises(bf.InputError, match='No marker is "third"'):
        bf.classical.kmeans(curves, clusters=3, marker="third")
