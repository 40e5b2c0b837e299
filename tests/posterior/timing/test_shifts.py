"""What a fit with timings says, draws and saves."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayes_fclust as bf
from bayes_fclust.posterior.fit import posterior_of
from bayes_fclust.posterior.timing.shifts import aligned_times
from tests.posterior.constructed import two_groups
from tests.posterior.timing.fits import TIMES, Known


@pytest.fixture(scope="module")
def known():
    return Known("shift")


def test_a_clusters_mean_is_drawn_at_its_own_timing(known):
    order = np.argsort(posterior_of(known.fit).clustering().match[0])
    rows = known.rows(TIMES, known.means[:, 4:])
    exact = np.einsum("kti,ki->kt", rows, known.means)[order]
    found = known.fit.cluster_means(times=TIMES)["mean"].to_numpy().reshape(2, -1)
    # Some draws merge the two clusters.
    assert found == pytest.approx(exact, abs=0.06)
    assert abs(found - (known.means @ known.design.matrix(TIMES).T)[order]).max() > 0.1


def test_aligning_takes_off_a_curves_shift_and_adds_its_clusters(known):
    moved = pd.Series(aligned_times(posterior_of(known.fit)) - known.curves.time)
    usual = moved.groupby(known.curves.curve).first() + known.fit.shifts()["shift"]
    by_cluster = usual.groupby(known.fit.partition()["cluster"].to_numpy())
    assert (by_cluster.max() - by_cluster.min() < 1e-6).all()
    assert sorted(by_cluster.first()) == pytest.approx(known.means[:, 4], abs=0.15)
    recorded, aligned = (ax.collections[0].get_segments() for ax in bf.plot.alignment(known.fit))
    assert aligned[0][:, 0] - recorded[0][:, 0] == pytest.approx(moved[: len(TIMES)].to_numpy())
    plt.close("all")


def test_timing_has_a_share_of_the_variance_and_a_row_in_the_summary(known):
    shares = known.fit.variance_components()["share"]
    assert shares.sum() == pytest.approx(1)
    assert shares["timing"] > 0.02
    assert "shifts have sd 1 in" in repr(known.fit)


def test_a_stretched_curve_is_late_by_more_at_some_times_than_at_others(known):
    fit = Known("stretch").fit
    usual, pivot = fit.shifts(), fit.curves.time.mean()
    pd.testing.assert_frame_equal(fit.shifts(at=pivot), usual)
    later = fit.shifts(at=pivot + 10)
    stretch = np.exp(0.1 * fit.run.draws["timing"][..., 1]).mean((0, 1))
    expected = usual["shift"] + 10 * (stretch - 1)
    assert later["shift"].to_numpy() == pytest.approx(expected.to_numpy(), abs=0.01)
    assert abs(later["shift"] - usual["shift"]).max() > 0.1
    pd.testing.assert_frame_equal(known.fit.shifts(at=2), known.fit.shifts())
    with pytest.raises(bf.InputError, match="at: give one time"):
        fit.shifts(at=[1, 2])


def test_a_fit_without_alignment_says_how_to_get_shifts():
    with pytest.raises(bf.InputError, match='align="shift"'):
        two_groups("james-sugar").shifts()
