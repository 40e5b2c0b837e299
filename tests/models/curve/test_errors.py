import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro.infer import log_likelihood
from numpyro.infer.util import log_density
from scipy import stats

from bayes_fclust.models.curve import gaussian
from bayes_fclust.models.curve.censoring import redraw_censored
from bayes_fclust.models.curve.elimination import explain, integrate, invert
from bayes_fclust.models.curve.errors import Errors, whitened_statistics
from bayes_fclust.models.curve.observations import Observations
from bayes_fclust.models.curve.observe import observe
from bayes_fclust.models.curve.series import Series, noise_columns, steps
from bayes_fclust.models.priors import Gamma, sample_tail_df

COLUMN_CHANNEL = np.array([0, 0, 1, 1])
NOISE_VAR = np.array([0.3, 1.7])
SHAPE = np.array([[0.3, -0.2, 0.1], [-0.4, 0.0, 0.2]])
KINDS = {
    "correlated": Errors(0.7, 2.0),
    "varying": Errors(noise_shape=SHAPE),
    "linear": Errors(noise_slope=np.array([0.8, -0.5])),
    "both": Errors(0.4, 5.0, SHAPE),
    "uncorrelated": Errors(0.0, 5.0),
}


def study(patterns, curves=7, ties=True):
    """Two markers at irregular times, in shuffled rows."""
    rng, visits = np.random.default_rng(patterns), []
    for length in rng.integers(3, 8, patterns):
        time = rng.uniform(0, 10, length)
        time[1] = time[0] if ties else time[1]
        visits.append(np.column_stack([time, np.r_[0, 0, rng.integers(2, size=length - 2)]]))
    own = [visits[curve % patterns] for curve in range(curves)]
    time, channel = np.concatenate(own).T
    curve = np.repeat(np.arange(curves), list(map(len, own)))
    rows = np.column_stack([1 + 0 * time, time / 10] * 2) * (channel[:, None] == COLUMN_CHANNEL)
    value, side = rng.normal(size=len(time)), np.zeros(len(time), np.int8)
    observed = Observations(
        rows, value, curve, channel.astype(int), side, time, time / 10, rows[:, :0]
    )
    return observed.take(rng.permutation(len(time)))


def dense_errors(observed, errors):
    together = (observed.channel[:, None] == observed.channel) & (
        observed.curve[:, None] == observed.curve
    )
    cov = np.eye(len(together))
    if errors.correlated_share is not None:
        lag = np.abs(observed.time[:, None] - observed.time)
        decay = together * np.exp(-lag / errors.correlation_time)
        cov = errors.correlated_share * decay + (1 - errors.correlated_share) * cov
    variance = NOISE_VAR[observed.channel]
    if errors.noise_shape is not None:
        log_scale = (noise_columns(observed.phase) * errors.noise_shape[observed.channel]).sum(1)
        variance = variance * np.exp(2 * log_scale)
    if errors.noise_slope is not None:
        variance = variance * (1 + errors.noise_slope[observed.channel] * (2 * observed.phase - 1))
    return cov * np.sqrt(np.outer(variance, variance))


def densities(series, errors, root, mean):
    marginal = gaussian.marginalise(
        whitened_statistics(series, errors), root, NOISE_VAR, COLUMN_CHANNEL
    )
    return gaussian.log_density(marginal, gaussian.distances(marginal, mean))


def dense_densities(observed, errors, root, mean):
    found = []
    for curve in range(observed.curve.max() + 1):
        own = observed.of_curves(np.array([curve]))
        cov = dense_errors(own, errors) + own.rows @ root @ root.T @ own.rows.T
        found.append(stats.multivariate_normal.logpdf(own.value, own.rows @ mean, cov))
    return np.array(found)


ROOT, MEAN = np.random.default_rng(0).normal(size=(4, 4)), np.array([0.5, -1.0, 0.2, 0.3])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("patterns", "curves"), [(1, 7), (2, 7), (7, 7), (3, 20), (8, 8)])
def test_whitened_curves_have_the_density_of_a_dense_gaussian(kind, patterns, curves):
    observed = study(patterns, curves)
    series, expected = (
        Series.of(observed, curves, 2),
        dense_densities(observed, KINDS[kind], ROOT, MEAN),
    )
    np.testing.assert_allclose(densities(series, KINDS[kind], ROOT, MEAN), expected, rtol=1e-5)
    found = densities(series.bucketed(), KINDS[kind], ROOT, MEAN)
    np.testing.assert_allclose(found[:curves], expected, rtol=1e-5)
    assert not found[curves:].any()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("patterns", [1, 3, 20])
def test_sums_that_run_with_the_filter_under_jax_have_that_density_too(kind, patterns):
    observed = study(patterns, 20)
    with jax.enable_x64(True):
        series = Series.of(observed, 20, 2).bucketed()
        found = np.asarray(jax.jit(densities)(series, KINDS[kind], ROOT, MEAN))
    expected = dense_densities(observed, KINDS[kind], ROOT, MEAN)
    np.testing.assert_allclose(found, np.append(expected, np.zeros(4)), rtol=1e-5)


def test_a_share_of_one_is_autoregression_under_jax_too():
    observed, errors = study(3, ties=False), Errors(1.0, 1.5)
    with jax.enable_x64(True):
        found = jax.jit(densities)(Series.of(observed, 7, 2), errors, ROOT, MEAN)
    np.testing.assert_allclose(found, dense_densities(observed, errors, ROOT, MEAN))


@pytest.mark.parametrize("under", [lambda function: function, jax.jit], ids=["numpy", "jax"])
def test_draws_of_the_errors_may_come_together(under):
    observed = study(2)
    many = Errors(np.array([0.2, 0.9]), np.array([1.0, 3.0]), np.stack([SHAPE, -SHAPE]))
    with jax.enable_x64(True):
        found = np.asarray(under(densities)(Series.of(observed, 7, 2), many, ROOT, MEAN))
    for draw in range(2):
        one = Errors(*(part[draw] for part in many[:3]))
        np.testing.assert_allclose(found[draw], dense_densities(observed, one, ROOT, MEAN))


def test_the_noise_columns_are_orthonormal_with_mean_zero():
    columns = noise_columns(np.linspace(0, 1, 20_001))
    np.testing.assert_allclose(columns.T @ columns / len(columns), np.eye(3), atol=1e-3)
    np.testing.assert_allclose(columns.mean(0), 0, atol=1e-3)


def test_elimination_gives_the_dense_conditional():
    rng = np.random.default_rng(0)
    rows, value = rng.normal(size=(5, 3, 4)), rng.normal(size=(5, 3))
    precision = np.linalg.inv(ROOT @ ROOT.T)
    with jax.enable_x64(True):
        matrices = jnp.moveaxis(precision + rows.mT @ rows, 0, -1)
        (cov, root, log_det), cross = invert(matrices), np.einsum("cni,cn->ic", rows, value)
        shrinking = np.asarray(explain(matrices, cross))
        expected, distance = map(np.asarray, integrate(cov, cross, (value**2).sum(1)))
        cov, root, log_det = map(np.asarray, (cov, root, log_det))
    np.testing.assert_allclose(shrinking, [(value**2).sum(1) - distance, log_det])
    for curve in range(5):
        dense = np.eye(3) + rows[curve] @ ROOT @ ROOT.T @ rows[curve].T
        pulled = np.linalg.solve(dense, value[curve])
        np.testing.assert_allclose(expected[:, curve], ROOT @ ROOT.T @ rows[curve].T @ pulled)
        np.testing.assert_allclose(distance[curve], value[curve] @ pulled)
        np.testing.assert_allclose(root[..., curve].T @ root[..., curve], cov[..., curve])
        np.testing.assert_allclose(
            np.exp(log_det[curve]), np.linalg.det(dense) * np.linalg.det(precision)
        )


def model(study, errors, observed=True):
    mean, sd = jnp.asarray(study.rows @ MEAN), jnp.sqrt(NOISE_VAR[study.channel])
    observe(study, mean, sd, errors, observed=observed)


@pytest.mark.parametrize("kind", ["linear", "both"])
def test_the_numpyro_likelihood_scores_and_simulates_the_dense_gaussian(kind):
    observed, errors, draws = study(2, 4), KINDS[kind], 20_000
    cov = dense_errors(observed, errors)
    with jax.enable_x64(True):
        found = float(log_density(model, (observed, errors), {}, {})[0])
        seeded = numpyro.handlers.seed(model, 0)
        law = numpyro.handlers.trace(seeded).get_trace(observed, errors, False)["value"]["fn"]
        values = np.asarray(law.sample(jax.random.key(1), (draws,)))
    dense = stats.multivariate_normal.logpdf(observed.value, observed.rows @ MEAN, cov)
    assert found == pytest.approx(dense, rel=1e-5)
    error = np.sqrt((np.outer(np.diag(cov), np.diag(cov)) + cov**2) / draws)
    assert np.abs((np.cov(values.T) - cov) / error).max() < 4.5


def test_numpyros_log_likelihood_of_a_censored_value_is_the_chance_of_passing_its_limit():
    observed = study(2)
    observed.censoring[:2] = -1, 1
    with jax.enable_x64(True):
        found = np.asarray(log_likelihood(model, {}, observed, Errors(), batch_ndims=0)["value"])
    law = stats.norm(observed.rows @ MEAN, np.sqrt(NOISE_VAR[observed.channel]))
    expected = law.logcdf(observed.value)[0], law.logsf(observed.value)[1]
    np.testing.assert_allclose(found, np.r_[expected, law.logpdf(observed.value)[2:]])


@pytest.mark.parametrize("kind", ["varying", "both"])
def test_censored_values_are_drawn_from_the_truncated_dense_gaussian(kind):
    copies, rng, errors = 4000, np.random.default_rng(0), KINDS[kind]
    observed = study(1, copies)
    step = steps(observed)
    limit, side = rng.normal(size=8) * 0.3, np.array([0, -1, 1, 0, 0, -1, 0, 0], np.int8)
    observed = observed._replace(value=limit[step], censoring=side[step])
    series, noise_sd = Series.of(observed, copies, 2), np.sqrt(NOISE_VAR)[None]
    value = series.value
    for _ in range(15):
        value = redraw_censored(
            rng.random(value.shape), series, errors, value, MEAN[None], noise_sd
        )

    one = observed.of_curves(np.array([0]))
    one = one.take(np.argsort(steps(one)))
    hidden, precision = one.censoring != 0, np.linalg.inv(dense_errors(one, errors))
    cov = np.linalg.inv(precision[np.ix_(hidden, hidden)])
    pull = precision[np.ix_(hidden, ~hidden)] @ (one.value - one.rows @ MEAN)[~hidden]
    free = rng.multivariate_normal((one.rows @ MEAN)[hidden] - cov @ pull, cov, 500_000)
    kept = free[(one.censoring[hidden] * (free - one.value[hidden]) > 0).all(1)]
    for drawn, exact in zip(value[hidden], kept.T, strict=True):
        assert stats.ks_2samp(drawn, exact).pvalue > 1e-3


def test_the_prior_of_the_degrees_of_freedom_is_cut_where_the_samplers_cut_it():
    prior, law = Gamma(0.5, 1.0), stats.gamma(0.5)
    with jax.enable_x64(True):
        seeded = numpyro.handlers.seed(sample_tail_df, 0)
        cut = numpyro.handlers.trace(seeded).get_trace("df", prior)["df"]["fn"]
        draws = np.asarray(cut.sample(jax.random.key(0), (2000,)))
        assert float(cut.log_prob(2.0)) == pytest.approx(law.logpdf(2.0) - law.logsf(0.1))
    assert stats.kstest(law.sf(draws) / law.sf(0.1), "uniform").pvalue > 1e-3
