"""However a study is saved, it is read as the same study."""

import csv
import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayes_fclust as bf
from bayes_fclust.data.spreadsheet import write_curves
from bayes_fclust.models.design import Design
from tests.data.tables import LONG, WIDE, rows

pytestmark = pytest.mark.filterwarnings("ignore::bayes_fclust.errors.DataWarning")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=80,
    suppress_health_check=list(HealthCheck),
)

IDS = st.text("0123456789ABxyé山 _/%.,;'\"", min_size=1, max_size=5).filter(
    lambda text: text == text.strip() and not text.endswith(".0")
)
NUMBERS = st.floats(-1e15, 1e15) | st.integers(-2000, 2000).map(float)


@st.composite
def studies(draw, times=NUMBERS, values=NUMBERS):
    """Rows of a subject, a time and a value, with no time twice for a subject."""
    curves = st.dictionaries(times, values, min_size=1, max_size=5)
    study = draw(st.dictionaries(IDS, curves, min_size=1, max_size=5))
    return [(name, *point) for name, curve in study.items() for point in curve.items()]


def saved(lines, delimiter=",", encoding="utf-8", **dialect):
    csv.writer(text := io.StringIO(), delimiter=delimiter, **dialect).writerows(lines)
    return io.BytesIO(text.getvalue().encode(encoding))


def frame_of(study):
    return pd.DataFrame(study, columns=["subject", "time", "value"])


@seeded
@given(
    studies(),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([[], [["A study of 2024"], []]]),
    st.permutations(range(3)),
)
def test_a_long_file_gives_back_every_row(study, delimiter, encoding, quoting, title, order):
    lines = [[row[at] for at in order] for row in [("subject", "time", "value"), *study]]
    file = saved(title + lines, delimiter, encoding, quoting=quoting)
    assert sorted(rows(bf.read_curves(file, decimal="."))) == sorted(study)


@seeded
@given(studies(), st.sampled_from(";\t"), st.sampled_from(["", ","]))
def test_a_decimal_comma_is_read_rightly_or_asked_about(study, delimiter, thousands):
    def spelled(number):
        return format(number, thousands).translate(str.maketrans(".,", ",."))

    lines = [(name, spelled(time), spelled(value)) for name, time, value in study]
    file = saved([("subject", "time", "value"), *lines], delimiter)
    try:
        assert sorted(rows(bf.read_curves(file))) == sorted(study)
    except bf.InputError as error:
        assert "--decimal" in str(error)


@seeded
@given(
    studies(st.integers(-9, 9)), st.sampled_from(["", "day_", "pdg"]), st.sampled_from(["", "NA"])
)
def test_a_wide_file_gives_the_study_of_the_long_one(study, stem, gap):
    table = frame_of(study).pivot(index="subject", columns="time", values="value")
    text = table.reindex(columns=range(-9, 10)).add_prefix(stem).to_csv(na_rep=gap)
    assert sorted(rows(bf.read_curves(io.StringIO(text)))) == sorted(study)


@seeded
@given(
    studies(st.dates(datetime.date(1990, 1, 1), datetime.date(2030, 1, 1))),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%m/%d/%y"]),
)
def test_dates_are_read_rightly_or_asked_about(study, pattern):
    lines = [(name, date.strftime(pattern), value) for name, date, value in study]
    first = min(date for _, date, _ in study)
    try:
        curves = bf.read_curves(saved([("subject", "date", "value"), *lines]))
    except bf.InputError as error:
        assert "is ambiguous" in str(error)
        assert "/" in pattern or "." in pattern
    else:
        expected = [(name, (date - first).days, value) for name, date, value in study]
        assert sorted(rows(curves)) == sorted(expected)


@seeded
@given(studies(), st.randoms(use_true_random=True))
def test_a_study_comes_back_from_its_frame_and_from_what_read_prints(study, random):
    frame = frame_of(study).assign(
        curve=[random.choice(["1", "a/b"]) for _ in study],
        censored=[random.choice(["", "", "below", "above"]) for _ in study],
    )
    curves = bf.read_curves(frame)
    write_curves(curves, text := io.StringIO())
    for again in (curves.to_frame(), io.StringIO(text.getvalue())):
        assert rows(bf.read_curves(again)) == rows(curves)


@seeded
@given(studies(), st.randoms(use_true_random=True))
def test_the_order_of_the_rows_changes_nothing(study, random):
    study += [(name, time, value + 1) for name, time, value in study[:2]]
    shuffled = random.sample(study, len(study))
    assert rows(bf.read_curves(frame_of(shuffled))) == rows(bf.read_curves(frame_of(study)))


@seeded
@given(
    st.sampled_from([bf.bases.TruncatedPower(), bf.bases.NaturalSpline(5), bf.bases.Fourier(5)]),
    st.sampled_from(["constant-first", "orthonormal"]),
    st.floats(-1.7e9, 1.7e9),
    st.floats(1, 86_400),
    st.integers(-150, 150),
    st.floats(-100, 100),
)
def test_units_and_origins_do_not_reach_the_model(basis, form, origin, unit, power, level):
    frame = bf.simulate.hormone_study(3, cycles=1).to_frame(covariates=False)
    moved = frame.assign(time=origin + unit * frame.time, value=(frame.value + level) * 10.0**power)
    plain, other = (
        Design.of(curves, basis, form=form).observations(curves)
        for curves in map(bf.read_curves, (frame, moved))
    )
    np.testing.assert_allclose(other.rows, plain.rows, atol=1e-5)
    np.testing.assert_allclose(other.value, plain.value, atol=1e-10)


@settings(seeded, max_examples=300)
@given(
    st.sampled_from([LONG, WIDE, WIDE.replace("day_", ""), LONG.replace(",", " ")]),
    st.lists(
        st.tuples(
            st.integers(0, 80),
            st.integers(0, 12),
            st.sampled_from([*',;\t\n "#-.:<', "", "NA", "1/2/24", "12:30", "1e999", "id", "day3"]),
        ),
        max_size=6,
    ),
)
def test_a_damaged_file_gives_finite_curves_or_an_input_error(text, edits):
    for place, length, new in edits:
        text = text[:place] + new + text[place + length :]
    try:
        curves = bf.read_curves(io.StringIO(text))
    except bf.InputError as error:
        assert "The file" in str(error) or "--" in str(error)
    else:
        assert np.isfinite([curves.time, curves.value]).all()
