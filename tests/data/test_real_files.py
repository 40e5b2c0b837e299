import pandas as pd
import pytest

import bayes_fclust as bf


@pytest.mark.parametrize(
    ("name", "options", "subjects", "observations"),
    [
        ("pregnandiol.csv", {"value": "pregnandiol"}, 80, 2276),
        ("pregnandiol.csv", {"value": "temperature"}, 80, 2131),
        ("pregnandiol.csv", {"value": ["pregnandiol", "temperature"]}, 80, 2276 + 2131),
        ("cholesterol.txt", {"times": [0, 6, 12, 20, 24]}, 103, 447),
        ("cholesterol.txt", {"subject": 2, "value": "3-7", "times": "0,6,12,20,24"}, 103, 447),
        ("fev1.dta", {"value": "logfev1"}, 300, 1994),
        ("progesterone.sas7bdat", {}, 51, 1130),
        ("dailySteps_merged.csv", {}, 33, 940),
    ],
)
def test_a_file_as_it_was_saved_gives_its_published_counts(
    shared, name, options, subjects, observations
):
    curves = bf.read_curves(shared / "data" / "as_saved" / name, **options)
    assert (curves.n_subjects, curves.n_observations) == (subjects, observations)


def test_the_step_counts_cover_31_days_running(shared):
    curves = bf.read_curves(shared / "data" / "as_saved" / "dailySteps_merged.csv")
    assert set(curves.time) == set(range(31))


def test_every_tidy_study_has_the_rows_that_pandas_reads(shared):
    paths = [path for path in (shared / "data").glob("*.csv") if "covariates" not in path.name]
    assert paths
    for path in paths:
        found = bf.read_curves(path).to_frame(covariates=False)
        ids = {"subject": str, "curve": str}
        expected = pd.read_csv(path, dtype=ids)[found.columns]
        tables = (one.sort_values(list(found), ignore_index=True) for one in (found, expected))
        pd.testing.assert_frame_equal(*tables, check_dtype=False, rtol=1e-12, obj=path.name)
