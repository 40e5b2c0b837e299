import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_fclust as bf
from tests.posterior.constructed import MODELS, atom_mixture, lines, repeated, two_groups

CLUSTER = np.repeat([0, 1], [12, 8])


def fit_of(labels, subject=None, **options):
    count = len(labels[0] if subject is None else subject)
    curves = lines(np.zeros((count, 2)), subject, **options)
    return atom_mixture(curves, labels, np.zeros((np.max(labels) + 1, 2)))


def by_id(values, name="x"):
    return pd.Series(values, pd.RangeIndex(len(values), name="subject"), name=name)


@pytest.fixture(scope="module")
def sure():
    return fit_of(repeated((CLUSTER, 4)))


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1.7e9, 1), (0, 1e-10)])
def test_with_sure_labels_a_mean_has_the_interval_of_students_t(sure, origin, unit):
    values = np.random.default_rng(0).standard_normal(20) + 0.5 * CLUSTER
    table = sure.associations(by_id(origin + unit * values))
    laws = []
    for row, own in zip(table.itertuples(), (values[:12], values[12:]), strict=True):
        laws.append(law := stats.t(len(own) - 1, own.mean(), stats.sem(own)))
        found = (np.array([row.mean, row.lower, row.upper]) - origin) / unit
        assert law.cdf(found) == pytest.approx([0.5, 0.05, 0.95], abs=0.01)
    above = laws[0].expect(laws[1].cdf)
    assert table["above_rest"].tolist() == pytest.approx([above, 1 - above], abs=0.02)


def test_with_sure_labels_a_share_has_jeffreys_interval_even_at_zero(sure):
    smoker = ["yes"] * 3 + ["no"] * 8 + [None] + ["no"] * 8
    table = sure.associations(by_id(smoker)).query("category == 'yes'")
    assert table["count"].tolist() == [11, 8]
    assert table["mean"].tolist() == pytest.approx([3 / 11, 0])
    some, none = table.itertuples()
    assert stats.beta.cdf([some.lower, some.upper], 3.5, 8.5) == pytest.approx(
        [0.05, 0.95], abs=0.01
    )
    assert stats.beta.cdf([none.lower, none.upper], 0.5, 8.5) == pytest.approx([0, 0.95], abs=0.01)


def test_doubt_about_the_labels_moves_the_mean_and_widens_the_interval():
    cluster = np.repeat([0, 1], [300, 200])
    values = by_id(cluster + np.linspace(0, 1e-6, 500))
    other = np.where(np.arange(500) < 400, 0, 1)
    row = fit_of(repeated((cluster, 30), (other, 10))).associations(values).iloc[0]
    assert row["count"] == 325
    assert row["mean"] == pytest.approx(0.25 * 0.25, abs=1e-5)
    assert row["lower"] < 1e-5
    assert row["upper"] > 0.25


@pytest.mark.parametrize("values", [np.arange(20.0) ** 2, np.arange(20) % 3 == 0])
def test_copies_of_a_subjects_curve_do_not_narrow_the_interval(sure, values):
    subject = np.repeat(np.arange(20), 5)
    covariates = pd.DataFrame({"x": np.repeat(values, 5 * 6)})
    copied = fit_of(repeated((CLUSTER, 4)), subject, covariates=covariates)
    figures = ["mean", "lower", "upper"]
    expected = sure.associations(by_id(values))[figures]
    np.testing.assert_allclose(copied.associations("x", "curve")[figures], expected)


def test_small_clusters_are_merged_and_a_singleton_has_no_interval():
    fit = fit_of(repeated(([0] * 47 + [1, 1, 2], 4)))
    values = by_id(np.arange(50.0))
    assert fit.associations(values).set_index("cluster")["mean"].to_dict() == {1: 23, "other": 48}
    alone = fit.associations(values, min_size=1).iloc[-1]
    assert (alone["cluster"], alone["mean"]) == (3, 49)
    assert alone[["lower", "upper", "above_rest"]].isna().all()


@pytest.mark.parametrize("model", MODELS)
def test_a_table_is_matched_by_id_and_codes_of_two_values_give_shares(model):
    outcomes = pd.DataFrame({"sex": [1] * 5 + [2] * 3 + [1, 2]}, [*range(9), 77]).iloc[::-1]
    table = two_groups(model).associations(outcomes).set_index(["category", "cluster"])
    assert table.loc[1, "mean"].to_dict() == {1: 1, 2: 0.25 * 0.25}


def test_ids_that_are_spelled_differently_are_pointed_out(sure):
    values = pd.Series(np.arange(20.0), ["00", *map(str, range(1, 20))])
    with pytest.warns(bf.DataWarning, match='no row for 1 subject, such as "0".*"00"'):
        assert sure.associations(values)["count"].tolist() == [11, 8]


@pytest.mark.parametrize("method", ["associations", "classification_tree"])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("age", 'no column "age"'),
        ([], "at least one"),
        (np.arange(20), "indexed by subject id"),
        (pd.Series(np.arange(20.0)), "row numbers"),
        (pd.Series([1.0], ["x"]), "indexed by subject ids"),
        (pd.Series([1.0, 2.0], [3, "3"]), '"3" twice'),
        (by_id([np.nan] * 20), "no value for any subject"),
        (by_id([1, 2, np.inf]), 'infinite for "2"'),
    ],
)
def test_unusable_covariates_are_refused(sure, method, given, message):
    with pytest.raises(bf.InputError, match=message):
        getattr(sure, method)(given)


def test_free_text_is_refused():
    with pytest.raises(bf.InputError, match="60 different values"):
        fit_of(np.zeros((2, 60), int)).associations(by_id([f"note {i}" for i in range(60)]))
