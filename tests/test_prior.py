import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, special, stats

import bayes_fclust as bf

STUDIES = 40_000


def simulated_counts(items, a, b, truncation):
    """Break the sticks and count the occupied ones."""
    random = np.random.default_rng(1)
    a, b = (
        random.gamma(x.concentration, 1 / x.rate, STUDIES) if isinstance(x, dist.Gamma) else x
        for x in (a, b)
    )
    left, counts = np.full(STUDIES, items), np.zeros(STUDIES, int)
    for _ in range(truncation - 1):
        taken = random.binomial(left, random.beta(a, b, STUDIES))
        left, counts = left - taken, counts + (taken > 0)
    return counts + (left > 0)


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        (1, 2, [4.040, 7.393, 12.973]),
        (3, 3, [3.413, 5.648, 9.230]),
        (0.5, 1, [3.431, 6.009, 10.430]),
        (5, 1, [1.836, 2.602, 3.831]),
    ],
)
def test_expected_counts_match_the_reference_table(a, b, expected):
    means = [bf.prior.expected_clusters(items, a=a, b=b) for items in (10, 60, 1000)]
    assert means == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(("items", "b"), [(12, 1.5), (100, 150.0)])
def test_with_a_of_one_the_law_is_the_dirichlet_process(items, b):
    exact = np.ones(1)
    for seated in range(items):
        exact = np.convolve(exact, [seated / (b + seated), b / (b + seated)])
    law = bf.prior.cluster_distribution(items, a=1, b=b)
    np.testing.assert_allclose(law, exact[law.index], atol=1e-12)
    assert law.sum() == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize(
    ("a", "b", "truncation"),
    [
        (3.0, 3.0, None),
        (0.4, 2.0, 5),
        (2.0, 1.0, 1),
        (dist.Gamma(3.0, 3.0), dist.Gamma(3.0, 3.0), 40),
        (dist.Gamma(1.0, 0.5), dist.Gamma(1.0, 0.5), 8),
    ],
)
def test_the_law_and_its_mean_match_simulation(a, b, truncation):
    counts = simulated_counts(30, a, b, truncation or 100)
    law = bf.prior.cluster_distribution(30, a=a, b=b, truncation=truncation)
    law = law.reindex(range(31), fill_value=0).to_numpy()
    error = np.sqrt((law * (1 - law) + 1 / STUDIES) / STUDIES)
    assert (np.abs(np.bincount(counts, minlength=31) / STUDIES - law) < 4.5 * error).all()
    mean = bf.prior.expected_clusters(30, a=a, b=b, truncation=truncation)
    assert mean == pytest.approx(law @ np.arange(31))


def test_the_mean_over_a_gamma_prior_matches_direct_integration():
    def weighted(b):
        return stats.gamma.pdf(b, 2, scale=2) * b * (special.digamma(b + 60) - special.digamma(b))

    mean = bf.prior.expected_clusters(60, a=1, b=dist.Gamma(2.0, 0.5))
    assert mean == pytest.approx(integrate.quad(weighted, 0, np.inf)[0], rel=1e-7)


@pytest.mark.parametrize(("a", "b"), [(3.0, 3.0), (0.5, 1.0)])
def test_the_mean_grows_like_the_logarithm_whatever_a(a, b):
    small, large = (bf.prior.expected_clusters(items, a=a, b=b) for items in (4000, 8000))
    rate = 1 / (special.digamma(a + b) - special.digamma(b))
    assert large - small == pytest.approx(rate * np.log(2), rel=0.01)


@pytest.mark.parametrize("clusters", [1.01, 4, 55])
@pytest.mark.parametrize("a", [0.5, 3.0])
def test_the_chosen_b_gives_the_expected_number(clusters, a):
    b = bf.prior.choose_b(60, clusters=clusters, a=a)
    assert bf.prior.expected_clusters(60, a=a, b=b) == pytest.approx(clusters)


def test_the_truncation_bound_is_the_published_formula():
    top = {"a": 1, "b": 3, "truncation": 20}
    below = {"curves": 400, "curve_a": 2, "curve_b": 1, "curve_truncation": 8}
    within = (1 - 0.75**19) ** 60
    assert bf.prior.truncation_bound(60, **top) == pytest.approx(4 * (1 - within))
    both = 4 * (1 - within * (1 - (1 / 3) ** 7) ** 400)
    assert bf.prior.truncation_bound(60, **top, **below) == pytest.approx(both)


def test_the_truncation_bound_is_averaged_over_gamma_priors():
    def weighted(share):  # b / (a + b) has a Beta law when both have the same rate
        return stats.beta.pdf(share, 3, 3) * 4 * (1 - (1 - share**39) ** 60)

    prior = dist.Gamma(3.0, 3.0)
    bound = bf.prior.truncation_bound(60, a=prior, b=prior, truncation=40)
    assert bound == pytest.approx(integrate.quad(weighted, 0, 1)[0], rel=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bf.prior.expected_clusters(0, a=1, b=1), "items"),
        (lambda: bf.prior.expected_clusters(10**6, a=1, b=1), "20,000"),
        (lambda: bf.prior.cluster_distribution(5, a=-1, b=1), "a: give one positive"),
        (lambda: bf.prior.cluster_distribution(5, a=1, b=dist.Normal()), "must be Gamma"),
        (lambda: bf.prior.choose_b(5, clusters=5), "below the 5 items"),
        (lambda: bf.prior.truncation_bound(5, a=1, b=1, truncation=9, curves=20), "curve_trunc"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(bf.InputError, match=message):
        call()
