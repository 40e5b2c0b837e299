import bz2
import csv
import gzip
import io
import lzma
import unicodedata
import zipfile
from unittest import mock

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import bayes_fclust as bf
from bayes_fclust.data import limits
from bayes_fclust.data.sources import regular
from tests.data.tables import LONG, ROWS, WIDE, notes, rows


def below_header(text, line):
    return text.replace("\n", f"\n{line}\n", 1)


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("study.csv", text)
    return buffer.getvalue()


SAVINGS = {
    "plain": lambda text: text,
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "pipes": lambda text: text.replace(",", "|"),
    "spaces": lambda text: text.replace(",,", ",.,").replace(",", "   "),
    "spaces and tabs": lambda text: (
        text.replace(",,", ",NA,").replace(",", " \t", 4).replace(",", " ")
    ),
    "spaces and decimal commas": lambda text: text.replace(",,", ",NA,").translate(
        {44: " ", 46: ","}
    ),
    "decimal commas": lambda text: text.translate({44: ";", 46: ","}),
    "thousands points": lambda text: text.translate({44: ";", 46: ","}).replace("1234", "1.234"),
    "thousands spaces": lambda text: text.translate({44: "\t", 46: ","}).replace("1234", "1 234"),
    "thousands commas": lambda text: text.replace("1234.5", '"1,234.5"'),
    "padding": lambda text: text.replace(",", " , "),
    "declared separator": lambda text: "sep=;\r\n" + text.replace(",", ";"),
    "trailing separators": lambda text: text.replace("\n", ",,\n") + ",,,,\n",
    "old Mac lines": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: text.replace("\n", "\r\n  \r\n"),
    "capitals": lambda text: text.replace("subject,time,value", " SUBJECT,Time (d),Value [ng/ml]"),
    "typographic minus": lambda text: text.replace("-", "−"),
    "separate accents": lambda text: unicodedata.normalize("NFD", text),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "title": lambda text: "Study 12, arm 2, of 2024\n\n" + text,
    "padded metadata": lambda text: "Date,2024-01-05,,\nSubjects,2,,\nLot,17,,\n,,,\n" + text,
    "full metadata": lambda text: "Exported,2024-01-05,10:30\nPlate,1,2\n" + text,
    "group row": lambda text: "Who,Measured,\n" + text,
    "units": lambda text: below_header(text, ",days,ng/ml"),
    "notes": lambda text: text + "\nNote: assayed twice, by lab B, in May\nSource: ours\n",
    "note without a gap": lambda text: text + "Assayed in 2024\n",
    "comments": lambda text: "# made by hand\n" + text.replace("\nZoë", "\n# batch 2\nZoë", 1),
    "repeated header": lambda text: text.replace("\nZoë", f"\n{text.split()[0]}\nZoë", 1),
    "gzip": lambda text: gzip.compress(text.encode(), mtime=0),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zip": zipped,
}


@pytest.mark.parametrize(
    "text", [LONG, WIDE, WIDE.replace("day_", "")], ids=["long", "stem", "bare"]
)
@pytest.mark.parametrize("saving", SAVINGS)
def test_an_ordinary_file_gives_the_same_result_as_a_clean_one(read_text, text, saving):
    assert rows(read_text(SAVINGS[saving](text))) == ROWS


def test_an_open_file_is_read_as_bytes_or_text():
    assert rows(bf.read_curves(io.StringIO(LONG))) == rows(
        bf.read_curves(io.BytesIO(LONG.encode()))
    )


def test_windows_1252_is_read_with_a_warning(read_text):
    with pytest.warns(bf.DataWarning, match='"Zoë".*--encoding'):
        assert rows(read_text(LONG.encode("cp1252"))) == ROWS


@pytest.mark.parametrize(
    ("name", "page"), [("Анна", "cp1251"), ("胡菇诖", "gbk"), ("山田", "cp932"), ("김", "cp949")]
)
def test_another_script_s_code_page_must_be_named(read_text, name, page):
    content = LONG.replace("Zoë", name).encode(page)
    with pytest.raises(bf.InputError, match=f'row 5.*"{name}" in {page}.*--encoding'):
        read_text(content)
    assert read_text(content, encoding=page).subjects == ("007", name)


def test_ids_with_spaces_and_comments_with_numbers_do_not_change_the_delimiter(read_text):
    for mark in "\t,;":
        lines = [
            "id,day,value,remark",
            "Patient 1,0,2.5,1 of 2 or 3",
            "Patient 2,0,3.5,4 to 5 in 6",
        ]
        curves = read_text("\n".join(lines).replace(",", mark))
        assert rows(curves) == [("Patient 1", 0, 2.5), ("Patient 2", 0, 3.5)]


@pytest.mark.parametrize("above", ["", "A study of 2 women\n\nVariables: id, day, level.\n\n"])
@pytest.mark.parametrize("mark", [",", " "])
def test_a_file_without_a_header_is_read_by_position_and_keeps_its_first_row(
    read_text, above, mark
):
    text = above + LONG.split("\n", 1)[1].replace(",", mark)
    assert rows(read_text(text, subject=1, time=2, value=3)) == ROWS
    with pytest.raises(bf.InputError, match="no header, so give positions"):
        read_text(text)


def test_unusual_names_are_found_under_a_title(read_text):
    text = "My study\n" + LONG.replace("subject,time,value", "Frau,Tag,PdG")
    assert rows(read_text(text, subject="frau", time="TAG", value="pdg")) == ROWS
    assert rows(read_text(text, subject=1, time=2, value=3)) == ROWS


def test_first_and_last_rows_with_gaps_are_data(read_text):
    curves = read_text("id,d1,d2,d3\nA,NA,NA,NA\nB,1,,\nC,1,2,3\nD,4,5,6\n\nE,,,7\n")
    assert (curves.subjects, curves.n_observations) == (("B", "C", "D", "E"), 8)
    assert 'Left out 1 subject with no value: "A"' in notes(curves)


@pytest.mark.parametrize("row", [2, 4, 6])
def test_a_row_of_text_is_an_error_wherever_it_is(read_text, row):
    lines = LONG.splitlines()
    lines[row - 1] = lines[row - 1].split(",")[0] + ",n/a2,high"
    with pytest.raises(bf.InputError, match=f'study.csv, row {row}, column "value": "high"'):
        read_text("\n".join(lines))


def test_r_s_row_names_and_numpy_s_hash_do_not_shift_the_columns(read_text):
    header, *lines = LONG.replace(",", " ").splitlines()
    numbered = [f'"{number}" {line}' for number, line in enumerate(lines, 1)]
    assert rows(read_text("\n".join([header, *numbered]))) == ROWS
    assert rows(read_text("\n".join([f"# {header}", *lines]))) == ROWS


def test_totals_under_a_wide_table_are_left_out_with_a_warning(read_text):
    with pytest.warns(bf.DataWarning, match="totals"):
        assert rows(read_text(WIDE + "Mean,3,2.25,618\nSD,2,,800\n")) == ROWS
    assert read_text(WIDE + "Max,3,2,6\n").subjects == ("007", "Max", "Zoë")


def test_a_short_row_is_warned_of(read_text):
    with pytest.warns(bf.DataWarning, match="too few cells, first row 7"):
        assert rows(read_text(LONG + "Zoë,2")) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        ("subject,time,value\n", "no rows of data"),
        ("Dear all, the data follows next week.\nRegards\n", "study.csv"),
        (LONG.replace("2.25", "2,25"), "row 3 has 4 cells"),
        (LONG.replace(".", ",").replace(",3\n", ",3,0\n"), "row 2 has 4 cells"),
        ("id d1 d2 d3\nA 1 2 3\nB 1   3\nC 1 2 3\n", "row 3 has 3 cells"),
        (LONG.replace("007,0", '"007,0'), "row 3: a cell does not end"),
        (bytes(range(256)) * 4, "is not text"),
        (gzip.compress(LONG.encode(), mtime=0)[:-9], "damaged"),
        (LONG.replace("Zoë,1", ",1"), 'row 6, column "subject": the empty cell'),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(read_text, content, message):
    with pytest.raises(bf.InputError, match=message):
        read_text(content)


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_a_path_that_is_no_file_is_refused(tmp_path, name):
    with pytest.raises(bf.InputError, match="cannot be read"):
        bf.read_curves(tmp_path / name)


@pytest.mark.parametrize(
    ("unit", "most"), [("bytes", 50), ("rows", 4), ("columns", 2), ("cells", 10)]
)
def test_a_file_past_a_limit_is_refused(read_text, monkeypatch, unit, most):
    monkeypatch.setitem(limits.MOST, unit, most)
    with pytest.raises(bf.InputError, match=f"too large.* {unit}, and the limit is {most}"):
        read_text(LONG)


def test_the_limit_on_size_applies_after_unpacking(read_text, monkeypatch):
    monkeypatch.setitem(limits.MOST, "bytes", 1000)
    with pytest.raises(bf.InputError, match="unpacked, is too large"):
        read_text(gzip.compress(LONG.encode() * 100))


@pytest.mark.parametrize("saving", SAVINGS)
def test_the_quick_way_for_large_files_reads_as_the_careful_one(read_text, monkeypatch, saving):
    content = SAVINGS[saving](LONG.replace("007", '"007"'))
    careful = read_text(content)
    monkeypatch.setattr(regular, "LEAST_CHARACTERS", 0)
    quick = read_text(content)
    assert (rows(quick), quick.notes) == (ROWS, careful.notes)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.lists(st.sampled_from([*',,,\n\n "\t1é', '"a"', '" b "', "\r\n"]), min_size=1).map("".join)
)
def test_the_quick_way_gives_the_same_cells_and_rows_for_any_text(text):
    with mock.patch.object(regular, "LEAST_CHARACTERS", 0):
        quick = regular.split_regular(text, ",", "study.csv")
    assume(quick)
    lines = csv.reader(io.StringIO(text, newline=""), skipinitialspace=True)
    expected = [[cell.strip() for cell in line] or [""] for line in lines]
    found = [list(row[:width]) for row, width in zip(quick.cells, quick.widths, strict=True)]
    assert found == expected


@pytest.mark.parametrize("content", ["<html><table></table></html>", '[{"id": 1, "day": 2}]'])
def test_markup_is_named_as_such(read_text, content):
    with pytest.raises(bf.InputError, match="HTML, XML or JSON"):
        read_text(content)
