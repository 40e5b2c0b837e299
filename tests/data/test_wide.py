import pytest

import bayes_fclust as bf
from tests.data.tables import notes, rows

BODY = "A,7,5,6\nB,1,3,2\n"
AT_ZERO_ONE_TWO = [("A", 0, 7), ("A", 1, 5), ("A", 2, 6), ("B", 0, 1), ("B", 1, 3), ("B", 2, 2)]


@pytest.mark.parametrize(
    ("headers", "times"),
    [
        ("day_m2,day_0,day_p1", [-2, 0, 1]),
        ("day_minus_2,day_0,day_1", [-2, 0, 1]),
        ("1 day,2 days,3 days", [1, 2, 3]),
        ("1st visit,2nd visit,4th visit", [1, 2, 4]),
        ("BMI 0 (kg/m2),BMI 6 (kg/m2),BMI 12 (kg/m2)", [0, 6, 12]),
        ("day1_e2,day2_e2,day5_e2", [1, 2, 5]),
        ("Jan,February,Jun", [1, 2, 6]),
        ("Nov,Dec,Jan", [11, 12, 13]),
        ("X2024.01.30,X2024.01.31,X2024.02.02", [0, 1, 3]),
        ("d2024_01_30,d2024_01_31,d2024_02_02", [0, 1, 3]),
    ],
)
def test_headers_as_programs_and_people_spell_them_give_the_times(read_text, headers, times):
    assert rows(read_text(f"id,{headers}\n{BODY}"))[:3] == list(
        zip("AAA", times, [7, 5, 6], strict=True)
    )


@pytest.mark.parametrize("headers", ["pdg_d1,pdg_d2,lh_d1,lh_d2", "d1_pdg,d2_pdg,d1_lh,d2_lh"])
def test_a_stem_is_named_without_its_word_for_time(read_text, headers):
    curves = read_text(f"id,{headers}\nA,1,2,3,4\n", value="lh")
    assert (curves.names.values, curves.value.tolist()) == (("lh",), [3, 4])


@pytest.mark.parametrize(
    "header",
    [
        "id,Day,,\n,0,1,2",
        "id,pdg,pdg,pdg\n,0,1,2",
        ",value,value,value\ntime,0,1,2\nid,,,",
        "time,0,1,2\nid,,,",
    ],
)
def test_a_header_may_take_several_rows(read_text, header):
    curves = read_text(f"{header}\n{BODY}")
    assert (rows(curves), curves.names.subject) == (AT_ZERO_ONE_TWO, "id")


def test_a_row_above_repeated_times_names_the_measurements(read_text):
    text = ",pdg,,,lh,,\nid,0,1,2,0,1,2\nA,1,2,3,7,5,6\nB,5,6,7,1,3,2\n"
    assert rows(read_text(text, value="lh")) == AT_ZERO_ONE_TWO


def test_each_visit_may_have_a_column_for_its_own_time(read_text):
    text = "id,age1,ht1,age2,ht2,age3,ht3\nA,1.5,70,2.5,80,3,90\nB,1.25,71,,,,\n"
    assert rows(read_text(text, time="age"))[2:] == [("A", 3, 90), ("B", 1.25, 71)]
    assert 'columns "age" hold the times' in notes(read_text(text, value="ht"))
    dated = "id,date_1,pdg_1,date_2,pdg_2\nA,2024-01-01,70,2024-01-09,80\n"
    assert rows(read_text(dated)) == [("A", 0, 70), ("A", 8, 80)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,30-Jan,31-Jan,1-Feb\n" + BODY, "--date-format"),
        ("id,1,2,1.1,2.1\nA,1,2,3,4\n", "several columns have the time"),
        ("id,day1,day3,week1,week2\nA,1,2,3,4\n", "--times"),
        ("id,day,T3,T4\nA,1,2,3\nA,2,4,5\n", '"T3", "T4".*--value'),
        ("id,Tag,IL6,IL8\nA,1,2,3\nA,2,4,5\n", "--time"),
    ],
)
def test_headers_that_only_look_like_times_are_refused(read_text, text, message):
    with pytest.raises(bf.InputError, match=message):
        read_text(text)


def test_dates_without_a_year_are_read_by_a_pattern(read_text):
    curves = read_text("id,30-Jan,31-Jan,1-Feb\n" + BODY, date_format="%d-%b")
    assert rows(curves) == AT_ZERO_ONE_TWO


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,23:00,00:00,01:00\n" + BODY, "midnight"),
        ("id,t0,t0_5,t1\n" + BODY, '"t0_5" was kept as a covariate'),
        ("V1,V2,V3\n1,0,1.5\n1,1,2.5\n2,0,1\n", 'each row is a subject. If "V1"'),
        ("age,pdg1,pdg2\n30,1,2\n41,3,4\n25,5,6\n", 'each row is a subject. If "age"'),
        ("day,0,7,14\n1,5,2,3\n2,5,9,7\n", "other way round"),
        ("id,d1,d2\nA,1,2\nMean,1,2\nB,3,4\n", "summarise others"),
    ],
)
def test_a_doubtful_wide_table_is_warned_of(read_text, text, message):
    with pytest.warns(bf.DataWarning, match=message):
        read_text(text)


def test_row_numbers_before_the_names_are_not_the_ids(read_text):
    assert rows(read_text(",Frau,0,1,2\n0,A,7,5,6\n1,B,1,3,2\n")) == AT_ZERO_ONE_TWO
