import numpy as np
import pandas as pd
import pytest

import bayes_fclust as bf
from tests.classical import studies

METHODS = ["reduced-rank", "pace"]
TIMES = np.linspace(studies.START, studies.STOP, 41)
fpca = bf.classical.sparse_fpca


@pytest.fixture(scope="module", params=METHODS)
def fit(request):
    return fpca(studies.sparse(0, subjects=150)[0], method=request.param, starts=1)


def shape_errors(found, truth, times):
    return np.minimum(*(studies.distance(sign * found, truth, times) for sign in (1, -1)))


def inner_products(fit):
    shapes = fit.eigenfunctions.to_numpy()
    return np.trapezoid(shapes[:, :, None] * shapes[:, None], fit.eigenfunctions.index, axis=0)


@studies.seeds(3, 3)
@pytest.mark.parametrize(("method", "error"), [("reduced-rank", 0.1), ("pace", 0.3)])
def test_sparse_curves_give_back_their_components(method, error, seed):
    curves, scores = studies.sparse(seed)
    fit = fpca(curves, method=method, starts=1)
    shapes, times = fit.eigenfunctions, fit.mean.index.to_numpy()
    np.testing.assert_allclose(fit.eigenvalues, scores.var(axis=0), rtol=error)
    assert shape_errors(shapes, studies.eigenfunctions(times), times).max() < error
    sample_mean = studies.mean(times) + studies.eigenfunctions(times) @ scores.mean(axis=0)
    assert np.sqrt(np.mean((fit.mean - sample_mean) ** 2)) < error
    assert fit.noise_sd == pytest.approx(studies.NOISE, rel=error)
    correlations = fit.scores.corrwith(pd.DataFrame(scores, fit.scores.index, [1, 2]))
    # An eigenfunction that is off by `error` lets in the other score, whose sd may be twice as big.
    assert correlations.abs().min() > 0.98 / np.hypot(1, 2 * error)


@studies.seeds(2, 0)
@pytest.mark.parametrize("method", METHODS)
def test_on_dense_curves_it_agrees_with_plain_pca(method, seed):
    rng = np.random.default_rng(seed)
    waves = np.sin(np.outer(np.arange(1, 7) - 0.5, np.linspace(0, np.pi, len(TIMES))))
    values = rng.normal(rng.normal(size=(100, 6)) / np.arange(1, 7) ** 1.5 @ waves, 0.02)
    fit = fpca(bf.read_curves(studies.table(TIMES, values)), components=3, method=method, starts=1)
    root_weights = np.sqrt(np.trapezoid(np.eye(len(TIMES)), TIMES))
    left, spread, right = np.linalg.svd((values - values.mean(axis=0)) * root_weights)
    np.testing.assert_allclose(fit.eigenvalues, spread[:3] ** 2 / 100, rtol=0.05)
    shapes = fit.at(TIMES).drop(columns="mean")
    assert shape_errors(shapes, (right[:3] / root_weights).T, TIMES).max() < 0.05
    assert np.abs(np.diag(np.corrcoef(fit.scores.T, left[:, :3].T), 3)).min() > 0.995


def test_eigenfunctions_are_orthonormal_over_the_users_times(fit):
    assert fit.eigenfunctions.index[[0, -1]].tolist() == [studies.START, studies.STOP]
    np.testing.assert_allclose(inner_products(fit), np.eye(2), atol=1e-3)


def test_a_predicted_curve_is_the_mean_plus_scores_times_eigenfunctions(fit):
    expected = fit.mean.to_numpy() + fit.scores @ fit.eigenfunctions.T
    np.testing.assert_allclose(fit.predict()["mean"], expected.to_numpy().ravel())


def test_new_curves_get_the_scores_that_they_would_have_had(fit):
    some = ["3", "40"]
    pd.testing.assert_frame_equal(fit.transform(fit.curves.subset(some)), fit.scores.loc[some])


def test_results_follow_the_units(fit):
    frame = studies.in_other_units(fit.curves.to_frame())
    other = fpca(bf.read_curves(frame), method=fit.method, starts=1)
    np.testing.assert_allclose(other.eigenvalues, fit.eigenvalues * 24e-6, rtol=1e-3)
    np.testing.assert_allclose(other.eigenfunctions * np.sqrt(24), fit.eigenfunctions, atol=1e-3)
    np.testing.assert_allclose((other.mean + 7) * 1000, fit.mean, atol=1e-3)


@pytest.mark.parametrize("parametric", [False, True])
def test_bootstrap_intervals_are_as_wide_as_theory_says(fit, parametric):
    bands = fit.bands(resamples=50, parametric=parametric)
    # A variance from n normal scores has a relative error of √(2/n); smoothing adds to it.
    first = bands.eigenvalues.loc[1]
    ratio = (first.upper - first.lower) / first.estimate / (2 * 1.645 * np.sqrt(2 / 150))
    assert 0.6 < ratio < 1.8
    for table in bands:
        assert table.estimate.between(table.lower, table.upper).mean() > 0.9
    assert (bands.eigenfunctions.upper - bands.eigenfunctions.lower).median() < 0.15


@pytest.mark.slow
def test_bootstrap_bands_cover_the_truth():
    covered = []
    for seed in range(20):
        fit = fpca(studies.sparse(seed, subjects=80)[0], basis=bf.bases.BSpline(5), starts=1)
        bands, times = fit.bands(resamples=40), fit.mean.index.to_numpy()
        truths = studies.mean(times), studies.eigenfunctions(times).T.ravel(), studies.EIGENVALUES
        pairs = zip(bands, truths, strict=True)
        covered.append([np.mean((b.lower < truth) & (truth < b.upper)) for b, truth in pairs])
    # Three standard errors under 0.9, with about two independent trials a study.
    assert np.mean(covered, axis=0).min() > 0.9 - 3 * np.sqrt(0.09 / 40)


def test_spare_components_have_no_variance_and_warn():
    scores = studies.draw_scores(np.random.default_rng(0), 30)
    curves = bf.read_curves(studies.table(TIMES, scores @ studies.eigenfunctions(TIMES).T))
    with pytest.warns(bf.ModelWarning, match="vary in 2 directions"):
        fit = fpca(curves, components=3, basis=bf.bases.BSpline(8), starts=1)
    assert fit.eigenvalues[2] < 1e-6
    np.testing.assert_allclose(inner_products(fit), np.eye(3), atol=5e-3)


def test_times_that_differ_by_rounding_do_not_break_the_choice_of_basis():
    frame = studies.groups(0, points=4)
    rounded = fpca(bf.read_curves(frame), starts=1)
    frame.time += 1e-9 * np.random.default_rng(0).normal(size=len(frame))
    found = fpca(bf.read_curves(frame), starts=1)
    np.testing.assert_allclose(found.eigenvalues, rounded.eigenvalues, rtol=0.01)


def test_pace_warns_when_each_curve_is_a_short_fragment():
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 18, (100, 1)) + np.arange(3)
    values = rng.normal(rng.normal(size=(100, 1)), 0.2, times.shape)
    with pytest.warns(bf.ModelWarning, match="PACE extrapolates"):
        fpca(bf.read_curves(studies.table(times, values)), components=1, method="pace")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": 0}, "components must be"),
        ({"components": 5, "basis": bf.bases.BSpline(4)}, "size of the basis"),
        ({"method": "pca"}, '"reduced-rank", "pace"'),
        ({"bandwidth": 2.0}, "has no bandwidth"),
        ({"method": "pace", "basis": bf.bases.BSpline(4)}, "uses no basis"),
        ({"method": "pace", "bandwidth": (1, 2, 3)}, "a pair"),
        ({"method": "pace", "bandwidth": 0.01}, "too small to bridge"),
    ],
)
def test_a_bad_setting_is_explained(options, message):
    with pytest.raises(bf.InputError, match=message):
        fpca(studies.sparse(0, subjects=30)[0], **options)
