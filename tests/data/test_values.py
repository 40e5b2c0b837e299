import pandas as pd
import pytest

import bayes_fclust as bf
from tests.data.tables import column, notes


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["1.234", "2.345"], ",", [1.234, 2.345]),
        (["1.234", "2.345"], "\t", [1.234, 2.345]),
        (["1.234", "0.345"], ";", [1.234, 0.345]),
        (["1,234", "2,345"], ";", [1.234, 2.345]),
        (["1.234", "2,5"], ";", [1234, 2.5]),
        (["1.234", "1.234.567"], ";", [1234, 1234567]),
        (['"13,162"', "987"], ",", [13162, 987]),
        (['"1,5"', '"1,234"'], ",", [1.5, 1.234]),
        (
            ["1'234.5", "1\u00a0234.5", "+.5", "1E-10", "１２"],
            ",",
            [1234.5, 1234.5, 0.5, 1e-10, 12],
        ),
    ],
)
def test_the_decimal_mark_is_found_from_the_numbers(read_text, cells, delimiter, expected):
    assert read_text(column("value", cells, delimiter)).value.tolist() == expected


@pytest.mark.parametrize(("cell", "delimiter"), [("1.234", ";"), ("1,234", "\t"), ('"1,234"', ",")])
def test_a_number_that_reads_both_ways_needs_the_flag(read_text, cell, delimiter):
    text = column("value", [cell, "2"], delimiter)
    with pytest.raises(bf.InputError, match=r"row 2.*may be 1234 or 1\.234.*--decimal"):
        read_text(text)
    assert {read_text(text, decimal=mark).value[0] for mark in ".,"} == {1234, 1.234}


def test_another_column_can_settle_the_decimal_mark(read_text):
    assert read_text("id;time;value\nA;0,5;1.234\nA;1;2.345\n").value.tolist() == [1234, 2345]


def test_missing_values_are_left_out_and_counted_by_spelling(read_text):
    curves = read_text(column("value", ["1", "NA", "NA", ".", "", "n/a", "#N/A", "-", "NULL", "2"]))
    assert curves.time.tolist() == [0, 9]
    assert 'Left out 8 missing values of "value" (2 "NA", 1 ".", 1 empty' in notes(curves)


@pytest.mark.parametrize(
    "text", ["lost", "1_000", "12%", "1e", "1-2", "10²", "(3)", "<LOD", "TRUE"]
)
def test_other_text_is_an_error_that_shows_the_cells_and_offers_the_flag(read_text, text):
    content = column("value", ["1", text, "2", text])
    with pytest.raises(bf.InputError, match=r'row 3, column "value".*\(row 5\).*--missing'):
        read_text(content)
    assert read_text(content, missing=text).value.tolist() == [1, 2]


@pytest.mark.parametrize("text", ["inf", "-Infinity", "1e999"])
def test_an_infinite_value_is_refused(read_text, text):
    with pytest.raises(bf.InputError, match="row 3"):
        read_text(column("value", ["1", text]))


def test_a_likely_code_is_warned_of_until_it_is_declared(read_text):
    text = column("value", ["1.5", "-999.0", "2.5", "9999"])
    with pytest.warns(bf.DataWarning) as caught:
        assert read_text(text).n_observations == 4
    assert [str(one.message).split()[-1] for one in caught] == [
        "--missing=-999.",
        "--missing=9999.",
    ]
    for missing in ([-999, 9999], "-999, 9999"):
        assert read_text(text, missing=missing).value.tolist() == [1.5, 2.5]
    assert read_text(column("value", ["500", "999", "1200", "99"])).n_observations == 4


def test_a_code_for_values_leaves_times_and_covariates_alone(read_text):
    text = "id,time,value,arm,bmi\nA,0,5,0,-999\nA,1,0,0,-999\n"
    curves = read_text(text, missing=[0, -999])
    assert (curves.time.tolist(), curves.covariates.arm.tolist()) == ([0], [0])
    assert curves.covariates.bmi.isna().all()


def test_cells_beyond_a_limit_are_censored_at_it(read_text):
    curves = read_text(column("value", ["<0,5", "2,5", "> 100", "≤1", ">=7"], ";"))
    assert curves.value.tolist() == [0.5, 2.5, 100, 1, 7]
    assert curves.censoring.tolist() == [-1, 0, 1, -1, 1]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([1, 0, 0, 0], [-1, 0, 0, 0]),
        ([True, False, False, True], [-1, 0, 0, 1]),
        (["Yes", None, "no", ""], [-1, 0, 0, 0]),
        ([-1, 0, 0, 1], [-1, 0, 0, 1]),
        ([1, 0, 0, -1], [-1, 0, 0, 1]),
        (["right", "", "left", "<"], [1, 0, -1, -1]),
    ],
)
def test_a_flag_column_gives_the_side_of_the_limit(flags, expected):
    frame = pd.DataFrame({"id": "A", "day": range(4), "value": [0.5, 2, 3, 100], "lod": flags})
    curves = bf.read_curves(frame, censored="lod")
    assert curves.censoring.tolist() == expected
    assert curves.covariates.columns.empty


def test_a_column_called_censored_is_a_covariate_unless_it_is_named(read_text):
    text = "id,day,value,censored\nA,0,1,1\nA,1,2,1\n"
    assert not read_text(text).censoring.any()
    with pytest.raises(bf.InputError, match=r"row 3.*flags a missing value"):
        read_text(text.replace("1,2,1", "1,,1"), censored="censored")
    with pytest.raises(bf.InputError, match='"maybe" is not a flag'):
        read_text(text.replace("2,1", "2,maybe"), censored="censored")


def test_log_keeps_the_original_scale_and_names_the_row_that_has_none(read_text):
    text = column("value", ["<0.5", "2", "0"])
    with pytest.raises(bf.InputError, match='row 4, column "value": "0" is not positive'):
        read_text(text, log=True)
    curves = read_text(text, log=True, window=(0, 1))
    assert curves.log
    assert curves.value.tolist() == [0.5, 2]


def test_several_markers_each_keep_their_own_times(read_text):
    curves = read_text("id,day,lh,pdg\nA,0,1,\nA,1,2,<3\nB,0,,4\n", value=["pdg", "lh"])
    assert curves.names.values == ("pdg", "lh")
    found = zip(curves.marker, curves.time, curves.value, curves.censoring, strict=True)
    assert list(found) == [(0, 1, 3, -1), (1, 0, 1, 0), (1, 1, 2, 0), (0, 0, 4, 0)]


def test_exact_duplicates_are_kept_with_a_warning_and_repeated_times_with_a_note(read_text):
    with pytest.warns(bf.DataWarning, match="1 exact duplicate row, the first in row 4"):
        assert read_text("id,day,y\nA,0,1\nA,1,2\nA,0,1\n").n_observations == 3
    assert "same time again in 1 place" in notes(read_text("id,day,y\nA,0,1\nA,0,2\n"))


def test_a_list_in_another_column_does_not_turn_decimals_into_thousands(read_text):
    with pytest.raises(bf.InputError, match="--decimal"):
        read_text("id\tday\tvalue\tarms\nA\t1\t1.234\t1,2\nA\t2\t2.345\t1,2\n")


@pytest.mark.parametrize(("name", "side"), [("below_lod", -1), ("AboveLimit", 1)])
def test_a_flag_s_name_gives_its_side(read_text, name, side):
    curves = read_text(f"id,day,y,{name}\nA,1,1,1\nA,2,2,0\nA,3,3,1\n", censored=name)
    assert curves.censoring.tolist() == [side, 0, side]


def test_a_code_among_the_times_is_one_only_far_from_the_others(read_text):
    text = column("time", ["1", "-999", "3"])
    with pytest.warns(bf.DataWarning, match="-999 was kept as a time"):
        read_text(text)
    with pytest.warns(bf.DataWarning, match="1 value that had no time"):
        assert read_text(text, missing=-999).time.tolist() == [1, 3]
    assert read_text(column("time", ["0", "98", "99"]), missing=99).n_observations == 3
