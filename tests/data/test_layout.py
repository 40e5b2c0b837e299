import pandas as pd
import pytest

import bayes_fclust as bf
from tests.data.tables import LONG, ROWS, WIDE, notes, rows


@pytest.mark.parametrize(
    "header",
    ["ID,Day,y", "Patient ID,visit_week,PdG", "woman,Age (years),result", "USUBJID,StudyDay,AVAL"],
)
def test_usual_names_need_no_arguments(read_text, header):
    assert rows(read_text(LONG.replace("subject,time,value", header))) == ROWS


def test_a_column_that_does_not_change_within_a_subject_is_no_time_and_no_value(read_text):
    curves = read_text("id,age,day,weight,pdg\nA,30,1,60,5\nA,30,2,60,6\nB,41,1,70,7\n")
    assert rows(curves) == [("A", 1, 5), ("A", 2, 6), ("B", 1, 7)]
    assert curves.subject_covariate("age").to_dict() == {"A": 30, "B": 41}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("id,patient,day,y\n1,A,1,5\n2,A,2,6\n", {}, '"id", "patient".*--subject'),
        ("id,day,week,y\nA,1,1,5\nA,9,2,6\n", {}, '"day", "week".*--time'),
        ("id,day,lh,pdg\nA,1,1,5\nA,9,2,6\n", {}, '"lh", "pdg".*--value'),
        ("id,day,lh1,lh2\nA,1,1,5\nA,9,2,6\n", {}, '"lh1", "lh2".*--value'),
        ("time,value\n1,5\n2,6\n", {}, "--subject"),
        ("curve,time,value\n1,1,5\n1,2,6\n", {}, 'could be "curve".*--subject'),
        ("subject,value\nA,5\nA,6\n", {}, "--time"),
        ("subject,time,age\nA,5,30\nA,6,30\n", {}, "--value"),
        ("subject,time,value,value\nA,1,5,6\n", {}, "several columns"),
        (LONG, {"value": "valeu"}, 'Did you mean "value"'),
        (LONG, {"value": 0}, 'no column "0"'),
        (LONG, {"time": "value", "value": "value"}, "one role"),
        (LONG, {"sheet": "PdG"}, "no sheets"),
        (WIDE, {"value": "pdg"}, "no column or stem"),
        (WIDE, {"times": "1,2"}, "2 times"),
        ("id,lh1,pdg1,lh2,pdg2\nA,1,2,3,4\n", {}, '"lh", "pdg".*--value'),
        ("id,1,2,1,2\nA,1,2,3,4\n", {}, "several columns have the time"),
        ("id,before,after\nA,1,2\nB,3,4\n", {}, "--times"),
    ],
)
def test_an_unclear_role_is_refused_with_the_flag_that_settles_it(
    read_text, text, options, message
):
    with pytest.raises(bf.InputError, match=message):
        read_text(text, **options)


def test_a_named_column_has_that_role_only(read_text):
    curves = read_text("subject,curve,time,value\nA,1,0,5\nA,2,0,6\n", subject="curve")
    assert (curves.subjects, curves.replicated) == (("1", "2"), False)
    assert curves.subject_covariate("subject").tolist() == ["A", "A"]
    assert curves.to_frame().columns.tolist() == ["subject", "time", "value", "subject_"]


def test_a_subject_named_by_several_columns_cannot_collide(read_text):
    text = "site,no,day,y\na/b,c,0,1\na,b/c,0,2\n"
    for subject in (["site", "no"], "site,no"):
        assert read_text(text, subject=subject).subjects == ("a%2Fb/c", "a/b%2Fc")


def test_ids_stay_text(read_text):
    ids = ["007", "7", "7.0", "1e3", "10", "2", "TRUE", "12345678901234567890"]
    curves = read_text("id,day,y\n" + "".join(f"{one},0,1\n" for one in ids))
    assert sorted(curves.subjects) == sorted(ids)
    assert curves.subjects.index("2") < curves.subjects.index("10")
    with pytest.warns(bf.DataWarning, match="kept as an id"):
        assert read_text("id,day,y\nNA,0,1\nZA,0,1\n").subjects == ("NA", "ZA")


def test_covariates_get_their_natural_types(read_text):
    text = "id;day;y;bmi;arm;zip;n\nA;0;;21,5;None;007;1\nA;1;1;;None;007;1\nB;0;2;NA;drug;010;2\n"
    frame = read_text(text).covariates
    expected = {"bmi": [21.5, None], "arm": ["None", "drug"], "zip": ["007", "010"], "n": [1, 2]}
    pd.testing.assert_frame_equal(frame, pd.DataFrame(expected))


@pytest.mark.parametrize(
    ("headers", "times"),
    [
        ("-2,0.5,1e1", [-2, 0.5, 10]),
        ("day_-3,day_0,day_3", [-3, 0, 3]),
        ("Day -3,Day 0,Day +3", [-3, 0, 3]),
        ("day-3,day0,day3", [-3, 0, 3]),
        ("day-1,day-2,day-3", [1, 2, 3]),
        ("day-3,day-2,day-1", [-3, -2, -1]),
        ("X.2,X.1,X0", [-2, -1, 0]),
        ("pdg.1,pdg.2,pdg.10", [1, 2, 10]),
        ("fev1.1,fev1.2,fev1.10", [1, 2, 10]),
        ("cd4_0,cd4_6,cd4_12", [0, 6, 12]),
        ("t0.5,t1,t1.5", [0.5, 1, 1.5]),
        ("0h,2h,24h", [0, 2, 24]),
        ("2024-01-30,2024-01-31,2024-02-02", [0, 1, 3]),
        ("1/30/24,1/31/24,2/2/24", [0, 1, 3]),
        ("steps_2024-01-30,steps_2024-01-31,steps_2024-02-02", [0, 1, 3]),
        ("08:00,08:30,14:00", [8, 8.5, 14]),
    ],
)
def test_wide_headers_give_the_times(read_text, headers, times):
    curves = read_text(f"id,age,{headers}\nA,30,7,5,6\nB,41,1,3,2\n")
    assert rows(curves)[:3] == list(zip("AAA", times, [7, 5, 6], strict=True))
    assert curves.subject_covariate("age").tolist() == [30, 41]


@pytest.mark.parametrize("corner", ["", "Frau", "name"])
def test_a_wide_table_s_first_column_is_the_subject_whatever_its_name(read_text, corner):
    assert rows(read_text(WIDE.replace("day_", "").replace("id", corner))) == ROWS


def test_stems_can_be_markers_flags_or_covariates(read_text):
    text = "id,lh1,pdg1,low1,lh2,pdg2,low2,lh3,pdg3,low3\nA,1,2,1,3,4,0,5,6,0\n"
    curves = read_text(text, value="pdg", censored="low")
    assert (curves.value.tolist(), curves.censoring.tolist()) == ([2, 4, 6], [-1, 0, 0])
    assert curves.covariates.to_dict("list") == {"lh": [1, 3, 5]}
    assert read_text(text, value=["pdg", "lh"]).value.tolist() == [2, 4, 6, 1, 3, 5]


def test_times_belong_to_the_columns_after_the_ids_and_groups(read_text):
    text = "".join(f"{1 + n // 3} {n} {n}.5 {n + 20} .\n" for n in range(6))
    for options in ({}, {"subject": 2}, {"subject": 2, "value": "3-5"}):
        curves = read_text(text, times="0,6,12", **options)
        assert (curves.n_observations, rows(curves)[:2]) == (12, [("0", 0, 0.5), ("0", 6, 20)])
    assert rows(read_text("id,pre,post\nA,1,2\n", times=[0, 5])) == [("A", 0, 1), ("A", 5, 2)]


def test_a_headerless_row_of_rising_values_is_not_taken_for_times(read_text):
    text = "boy1,81.3,84.2,86.4\nboy2,76.2,80.4,83.2\n"
    assert read_text(text, times=[1, 2, 3]).n_subjects == 2
    with pytest.raises(bf.InputError, match="no header"):
        read_text(text)


def test_a_wide_table_s_rows_are_curves(read_text):
    assert read_text("id,cycle,d1,d2\nA,5,1,2\nA,6,3,4\n").curve_ids == ("A/5", "A/6")
    with pytest.warns(bf.DataWarning, match="several rows.*--curve"):
        assert read_text("id,d1,d2\nA,1,2\nA,3,4\n").curve_ids == ("A/1", "A/2")


@pytest.mark.parametrize("headers", ["baseline,week1,week2", "30min,1h,2h", "0,l,2", "#REF!,1,2"])
def test_a_column_that_may_be_one_more_time_is_warned_of(read_text, headers):
    with pytest.warns(bf.DataWarning, match="kept as a covariate"):
        read_text(f"id,{headers}\nA,1,2,3\nB,4,5,6\n")


def test_times_may_run_down_the_rows_with_a_column_for_each_subject(read_text):
    curves = read_text("day,W1,W2\n0,5,7\n1,6,\n")
    assert rows(curves) == [("W1", 0, 5), ("W1", 1, 6), ("W2", 0, 7)]
    assert "each column is a subject" in notes(curves)


@pytest.mark.parametrize("name", ["", "Unnamed: 0", "X", "rownames", "sample_id"])
def test_row_numbers_are_not_taken_for_the_values(read_text, name):
    curves = read_text(f"{name},woman,day,pdg\n1,A,1,5\n2,A,2,6\n")
    assert rows(curves) == [("A", 1, 5), ("A", 2, 6)]


def test_curves_of_one_point_need_no_arguments_but_an_age_at_entry_is_no_time(read_text):
    assert rows(read_text("id,day,pdg\nA,1,5\nB,2,6\n")) == [("A", 1, 5), ("B", 2, 6)]
    with pytest.raises(bf.InputError, match="--time"):
        read_text("id,age,value\nA,30,5\nA,30,6\n")


def test_ids_written_once_hold_for_the_rows_below_but_a_gap_is_an_error(read_text):
    text = "id,cycle,day,pdg\nA,1,1,2\n,,2,3\n,2,1,4\n,,2,5\nB,1,1,6\n,,2,7\n"
    with pytest.warns(bf.DataWarning, match="mostly empty"):
        curves = read_text(text)
    assert (curves.curve_ids, curves.curve.tolist()) == (("A/1", "A/2", "B/1"), [0, 0, 1, 1, 2, 2])
    with pytest.raises(bf.InputError, match="should hold an id"):
        read_text("id,day,pdg\nA,1,2\nA,2,3\n,3,4\n,4,5\n")


def test_an_id_that_an_export_wrapped_in_a_formula_is_unwrapped(read_text):
    assert read_text('id,day,pdg\n="007",1,2\n="007",2,3\n').subjects == ("007",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,name,day,y\n1,A,1,2\n2,A,2,3\n3,B,1,4\n4,B,2,5\n", "has one row.*--subject"),
        ("id,day,y\n1.50E+09,1,2\n1.50E+09,2,3\n", "a spreadsheet has rounded"),
        ("id,day,what,y\nA,1,LH,2\nA,1,PdG,3\nA,2,LH,4\nA,2,PdG,5\n", '"what" tells those rows'),
    ],
)
def test_ids_that_probably_do_not_name_the_curves_are_warned_of(read_text, text, message):
    with pytest.warns(bf.DataWarning, match=message):
        read_text(text)
