import io

import numpy as np
import pandas as pd
import pytest

import bayes_fclust as bf
from bayes_fclust.data.spreadsheet import write_csv
from tests.data.tables import rows

STUDY = """id,cycle,day,pdg,arm,season
10,1,0,1,drug,winter
10,1,1,2,,winter
10,2,0,<3,drug,spring
2,a/b,1,4,placebo,winter
"""


@pytest.fixture
def study(read_text):
    return read_text(STUDY)


def test_subjects_are_in_natural_order_and_curve_ids_are_encoded(study):
    assert study.curve_ids == ("2/a%2Fb", "10/1", "10/2")
    assert (study.n_subjects, study.n_curves, study.n_observations) == (2, 3, 4)


def test_a_covariate_is_given_at_the_level_where_it_is_constant(study):
    assert study.subject_covariate("arm").to_dict() == {"2": "placebo", "10": "drug"}
    assert study.curve_covariate("season").tolist() == ["winter", "winter", "spring"]
    with pytest.raises(bf.InputError, match='"season" changes within subject "10"'):
        study.subject_covariate("season")
    with pytest.raises(bf.InputError, match=r'no column "sex".*"arm", "season"'):
        study.subject_covariate("sex")


@pytest.mark.parametrize(
    "subjects", [10, "10", ["10"], [False, True], pd.Series({"10": True, "2": False})]
)
def test_subjects_are_picked_by_id_or_mask(study, subjects):
    part = study.subset(subjects)
    assert (part.curve_ids, part.curve_subject.tolist()) == (("10/1", "10/2"), [0, 0])
    assert part.covariates.season.tolist() == ["winter", "winter", "spring"]


def test_a_subset_drops_the_curves_that_it_empties(study):
    assert study.subset(window=(1, None)).curve_ids == ("2/a%2Fb", "10/1")
    assert rows(study.subset(curves="10/2")) == [("10", 0, 3, "below")]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subjects": ["7"]}, 'no subject "7"'),
        ({"subjects": [True]}, "the mask has 1"),
        ({"window": (5, 6)}, "no observations"),
    ],
)
def test_an_unusable_subset_is_refused(study, options, message):
    with pytest.raises(bf.InputError, match=message):
        study.subset(**options)


def test_a_notebook_shows_a_user_s_text_as_text(read_text):
    curves = read_text("id,day,<b>pdg</b>\nA,0,1\nA,1,2\n")
    assert "<b>pdg</b>: 1 to 2" in repr(curves)
    assert "&lt;b&gt;pdg" in curves._repr_html_()
    assert "<b>pdg" not in curves._repr_html_()


def test_new_data_is_put_on_the_dates_and_markers_of_the_fitted_study(read_text):
    fitted = read_text("id,date,lh,pdg\nA,2024-01-01,1,2\nA,2024-01-05,3,4\n", value="lh,pdg")
    new = read_text("id,date,pdg\nB,2024-01-11,5\nB,2024-01-12,6\n")._aligned_to(fitted)
    assert (new.time.tolist(), new.marker.tolist()) == ([10, 11], [1, 1])
    with pytest.raises(bf.InputError, match='values of "fsh"'):
        read_text("id,date,fsh\nB,2024-01-11,5\n")._aligned_to(fitted)


def test_new_data_must_be_measured_from_the_same_event(read_text):
    text = "id,day,pdg,ovulation\nA,12,1,14\nA,13,2,14\n"
    with pytest.raises(bf.InputError, match="with --origin ovulation"):
        read_text(text)._aligned_to(read_text(text, origin="ovulation"))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [((["A"], [0, 1], [1, 2]), "equally long"), ((["A"], [0], [np.nan]), "finite")],
)
def test_arrays_that_are_not_clean_are_refused(arrays, message):
    with pytest.raises(bf.InputError, match=message):
        bf.Curves.from_arrays(*arrays)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_no_cell_or_header_is_left_to_run_as_a_formula(dtype):
    ids = pd.Series(["=1+1", "+A", "-A", "@A", "\t=A", "-3", "A=1", None], dtype=dtype)
    write_csv(pd.DataFrame({"=id": ids, "value": -1.5}), text := io.StringIO())
    written = ["'=1+1", "'+A", "'-A", "'@A", "'\t=A", "-3", "A=1", ""]
    assert text.getvalue().splitlines() == ["'=id,value", *(f"{one},-1.5" for one in written)]
