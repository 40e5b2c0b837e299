"""`align`, as a user gives it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.metrics import adjusted_rand_score

import bayes_fclust as bf
from bayes_fclust.cli import main
from bayes_fclust.estimators.decisions import decide
from benchmarks.timing import rises

SHORT = {"chains": 2, "warmup": 200, "draws": 200, "progress": False}


@pytest.mark.parametrize("model", [bf.Multilevel, bf.JamesSugar])
def test_a_bad_align_is_refused(model):
    curves = rises(10)
    with pytest.raises(bf.InputError, match='align: give "shift"'):
        model(align="warp")
    with pytest.raises(bf.InputError, match="needs a bend"):
        model(align="shift", basis=bf.bases.Polynomial(1)).fit(curves)
    with pytest.raises(bf.InputError, match="at least 3"):
        model(align="shift").fit(curves.subset(curves.subjects[:2]))


def test_alignment_takes_a_larger_basis_only_for_a_sharp_mean_or_a_matrix_of_its_size():
    sharp = rises(100)
    noise = np.random.default_rng(0).normal(0, 0.2, sharp.n_observations)
    gentle = replace(sharp, value=np.sin(sharp.time / 8) + noise)

    def columns(curves, **given):
        return bf.Multilevel(align="shift", **given)._design(curves).placed(0).size

    assert (columns(sharp), columns(gentle)) == (12, 8)
    assert columns(gentle, subject_cov=np.eye(13)) == 12
    assert columns(sharp, mean_cov=np.eye(9)) == 8


def test_em_refuses_to_align():
    with pytest.raises(bf.InputError, match="Fit by MCMC"):
        bf.JamesSugar(align="shift", clusters=2).fit_em(rises(10))


@pytest.mark.parametrize(
    ("curves", "align"),
    [
        (rises(100), "shift"),
        (rises(60, "two shapes"), "shift"),
        (bf.simulate.hormone_study(30, variation=0.1), None),
        (bf.simulate.hormone_study(40, groups=False, wander=0.9), None),
        (bf.simulate.sparse_study(100), None),
        (replace(few := rises(20), time=np.append(few.time[:-1], 2012)), None),
    ],
    ids=[
        "one population",
        "two shapes",
        "an early group",
        "wandering noise",
        "sparse",
        "a mistyped time",
    ],
)
def test_curves_are_aligned_only_if_their_timing_varies_smoothly(curves, align):
    decided = decide(curves, {"transform": None})
    assert decided.spec["align"] == decided.decisions[-1].choice == align
    assert not decide(curves, {"transform": None, "align": None}).decisions


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore::bayes_fclust.ConvergenceWarning")
@pytest.mark.parametrize(
    ("kind", "clusters"), [("one population", 1), ("two shapes", 2), ("two timings", 2)]
)
def test_smooth_timing_makes_no_clusters_and_hides_none(kind, clusters):
    curves = rises(60, kind, seed=1)
    fit = bf.cluster(curves, align="shift", **SHORT)
    assert fit.occupied_clusters().idxmax() == clusters
    assert (
        adjusted_rand_score(curves.subject_covariate("true_group"), fit.partition()["cluster"])
        > 0.9
    )
    assert np.corrcoef(fit.shifts()["shift"], curves.subject_covariate("true_shift"))[0, 1] > 0.9


@pytest.mark.slow
def test_the_command_line_writes_shifts_that_the_saved_fit_gives_again(tmp_path):
    rises(16).to_frame().to_csv(data := tmp_path / "data.csv", index=False)
    words = ["fit", data, "--out", tmp_path / "out", "--model", "james-sugar", "--clusters", 1]
    words += ["--align", "stretch", "--draws", 20, "--chains", 1]
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    written, fit = (
        pd.read_csv(tmp_path / "out" / "shifts.csv"),
        bf.load(tmp_path / "out" / "posterior.nc"),
    )
    pd.testing.assert_frame_equal(written, fit.shifts(), check_dtype=False)
    assert list(written)[:5] == ["subject", "shift", "lower", "upper", "stretch"]
    assert (tmp_path / "out" / "report.html").exists(), json.loads(
        (tmp_path / "out" / "summary.json").read_text()
    )["notes"]
