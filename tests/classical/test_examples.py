"""The scripts in examples/ run, and show what they say that they show."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

EXAMPLES = Path(__file__).parents[2] / "examples"

pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a script in an empty folder, check that it saves a figure, and give its variables."""

    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        variables = runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        assert len(list(tmp_path.glob("*.png"))) == 1
        return variables

    yield run
    pyplot.close("all")


def test_tarpeys_error_falls_from_coefficients_to_orthogonal_to_canonical(run):
    errors = run("tarpey_simulation.py", "--studies", 100)["errors"]
    for gain in (errors.coefficients - errors.orthogonal, errors.orthogonal - errors.canonical):
        assert gain.mean() > 3 * gain.sem()


def test_bone_density_varies_in_level_and_then_in_the_timing_of_the_spurt(run, shared):
    fit = run("bone_fpca.py", shared / "data/bone.csv", "--resamples", 20)["fit"]
    assert fit.curves.n_subjects == 280
    young, adult = fit.at([12, 22]).to_numpy()
    assert young[1] * adult[1] > 0 > young[2] * adult[2]
    assert fit.explained.sum() > 0.9


def test_rainfall_goes_with_a_warm_autumn_and_not_with_summer(run, shared):
    fit = run("rainfall_flirti.py")["fit"]
    assert not fit.coefficient.loc[152:243].any()
    assert 274 < fit.coefficient.idxmax() < 355
    assert fit.cv_error < fit.outcome.var() / 2


def test_the_surface_is_close_to_the_truth(run):
    assert run("curve_on_curve.py")["error"] < 0.15


def test_forecasts_cover_later_measurements(run):
    assert run("curve_prediction.py")["coverage"] == pytest.approx(0.9, abs=0.07)


def test_the_baseline_isolates_low_and_early_women_but_not_mixed_ones(run):
    table = run("linkage_baseline.py")["comparison"].table
    purity = table.div(table.sum(axis=1), axis=0).mul(table).sum() / table.sum()
    assert purity[["low", "early"]].min() > 0.9 > purity["mixed"]


def test_the_two_predictive_days_are_found(run):
    np.testing.assert_array_equal(run("predictive_times.py")["fit"].times, [8, 29])
