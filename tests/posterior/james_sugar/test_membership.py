import numpy as np
import pandas as pd
import pytest

import bayes_fclust as bf
from tests.posterior.constructed import two_groups
from tests.posterior.james_sugar.fits import known_fit


def test_numbers_are_grouped_in_bins_of_equal_count():
    shares = known_fit().membership_by("year", bins=2).set_index(["value", "cluster"])["share"]
    np.testing.assert_allclose(shares[2004.5], [0.9, 0.1, 0])
    np.testing.assert_allclose(shares[2014.5], [0, 0.6, 0.4])


def test_an_uncertain_subject_widens_its_groups_interval_and_none_is_dropped():
    site = pd.Series(["a"] * 4 + [None] * 3 + ["b"] * 2, list("012345678"))
    table = two_groups("james-sugar").membership_by(site).query("cluster == 1")
    assert table["subjects"].tolist() == [4, 2, 3]
    expected = [[1, 1, 1], [0.375, 0, 0.5], [1 / 3] * 3]
    np.testing.assert_allclose(table[["share", "lower", "upper"]], expected)


@pytest.mark.parametrize("covariate", ["no such", ["year"], pd.Series([1, 2], ["x", "y"])])
def test_an_unusable_covariate_is_refused(covariate):
    with pytest.raises(bf.InputError):
        known_fit().membership_by(covariate)
