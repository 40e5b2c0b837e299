"""Whole fits against posteriors that were found another way."""

import itertools
import json

import jax
import numpy as np
import pytest
from numpyro.infer import MCMC, NUTS
from scipy import special, stats

import bayes_fclust as bf
from bayes_fclust.posterior.mixing import rhat_and_ess
from tests.samplers.james_sugar.studies import tiny_model, tiny_study, z_scores


@pytest.mark.slow
@pytest.mark.parametrize("case", ["james-sugar", "james-sugar-rank-1", "student-james-sugar"])
def test_reference_posteriors_are_matched(shared, case):
    folder = shared / "reference" / "exact" / case
    expected = json.loads((folder / "expected.json").read_text())
    curves = bf.read_curves(folder / "data.csv")
    fit = bf.load_spec(folder / "spec.toml").fit(curves, draws=20_000, progress=False)
    found = fit.coclustering().loc[expected["subjects"], expected["subjects"]]
    np.testing.assert_allclose(found, expected["coclustering"], atol=0.02)


def log_evidence(model, observations, label):
    """Of one labelling, from the dense normal law of all the values. One lies below its limit."""
    rows, value, curve, _, censoring = observations
    cov = rows @ model.mean_cov @ rows.T + model.noise_var * np.eye(len(rows))
    for group, part in ((label[curve], model.spread_cov), (curve, model.effect_cov)):
        cov += (group[:, None] == group) * (rows @ part @ rows.T)
    seen, (hidden,) = censoring == 0, np.flatnonzero(censoring)
    slope = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen, hidden])
    sd = np.sqrt(cov[hidden, hidden] - slope @ cov[seen, hidden])
    return (
        special.gammaln(model.concentration + np.bincount(label, minlength=model.clusters)).sum()
        + stats.multivariate_normal(cov=cov[np.ix_(seen, seen)]).logpdf(value[seen])
        + stats.norm.logcdf(value[hidden], slope @ value[seen], sd)
    )


def test_labels_match_enumeration_with_known_labels_and_censoring():
    curves = tiny_study(
        (2, 2, 3, 1, 2, 1), 3, -np.eye(11, dtype=int)[7], kind=["a", "b", *[None] * 4]
    )
    model = tiny_model(clusters=3, labels="kind", effect_cov=0.05 * np.eye(3), noise_var=0.1)
    observations = model._design(curves).observations(curves)
    labels = np.array([(0, 1, *rest) for rest in itertools.product(range(3), repeat=4)])
    chance = special.softmax([log_evidence(model, observations, label) for label in labels])
    fit = model.fit(curves, draws=5000, chains=2, progress=False)
    drawn = fit.run.draws["subject_label"].reshape(-1, 6)
    assert (drawn[:, :2] == [0, 1]).all()
    expected = np.tensordot(chance, np.eye(3)[labels[:, 2:]], 1)
    assert np.abs(z_scores(np.eye(3)[drawn[:, 2:]], expected)).max() < 4


@pytest.mark.slow
@pytest.mark.optimised
def test_nuts_on_the_summed_out_model_agrees():
    curves, model = tiny_study([2, 3, 4] * 4), tiny_model(clusters=2, tails="student")
    ours = model.fit(curves, draws=2000, progress=False).run.draws
    with jax.enable_x64(True):
        nuts = MCMC(
            NUTS(model.numpyro_model(curves)), num_warmup=500, num_samples=4000, progress_bar=False
        )
        nuts.run(jax.random.key(0), summed_out=True)
        theirs = jax.device_get(nuts.get_samples(group_by_chain=True))

    def summaries(draws):
        means = draws["cluster_coefficients"]
        return {
            "weight": draws["weights"].max(-1),
            "level": np.sum(draws["weights"] * means[..., 0], axis=-1),
            "gap": np.linalg.norm(means[..., 0, :] - means[..., 1, :], axis=-1),
            "effects": np.linalg.slogdet(draws["effect_cov"][:, :, 0])[1],
            "noise": np.log(draws["noise_var"][..., 0]),
            "tails": np.log(draws["tail_df"]),
        }

    for (name, first), second in zip(
        summaries(ours).items(), summaries(theirs).values(), strict=True
    ):
        error = np.sqrt(sum(trace.var() / rhat_and_ess(trace)[1] for trace in (first, second)))
        assert abs(first.mean() - second.mean()) < 4 * error, name
