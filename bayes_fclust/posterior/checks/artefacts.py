"""The checks of the clusters: ways in which one can be something other than a kind of subject."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import ndtr

from bayes_fclust.data.checks import Check, check_row
from bayes_fclust.data.curves import Curves
from bayes_fclust.data.wording import listed, quote, quoted
from bayes_fclust.posterior.checks.population import some_subjects
from bayes_fclust.posterior.checks.timing import delayed_pairs
from bayes_fclust.posterior.matching import Clustering
from bayes_fclust.posterior.protocol import Posterior

FEWEST_MEMBERS, MOST_COMPARED = 3, 8

_MOST_NAMED = 3
_MOST_OBSERVATIONS, _WINDOWS = 200_000, 4
_TELLING, _FALSE_ALARM = 0.85, 0.01  # the chance that a member and another differ in one way
_ALONE = "There are not two clusters to compare."


def artefact_checks(posterior: Posterior) -> list[Check]:
    clustering = posterior.clustering()
    large = large_clusters(clustering)[:MOST_COMPARED]
    large = large[:0] if posterior.found_no_groups or len(large) < 2 else large
    return [_timing(posterior, large), _small(posterior), _visits(posterior, large)]


def large_clusters(clustering: Clustering) -> Int[np.ndarray, " large"]:
    """The largest first."""
    sizes = np.bincount(clustering.labels)
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= FEWEST_MEMBERS)]


def _timing(posterior: Posterior, clusters: np.ndarray) -> Check:
    curves = posterior.curves
    delays = [
        f"cluster {late + 1} is cluster {early + 1} delayed by {lag:.3g}"
        for (early, late), lag in delayed_pairs(posterior, clusters).items()
    ]
    unit = quote(curves.names.time)
    found = listed(delays[:_MOST_NAMED], among=len(delays))
    passed = "No cluster is merely another one, earlier or later." if len(clusters) else _ALONE
    return check_row(
        "timing",
        [f"Clusters differ mainly in timing: {found}, in {unit}."] if delays else [],
        "Each curve's timing was estimated with the clusters."
        if posterior.design.align
        else passed,
        "One shape that comes at varying times is cut into early and late clusters. Estimate each "
        'curve\'s timing with --align shift (align="shift" in Python), which the multilevel and '
        "James–Sugar samplers take. Or count its time from its own landmark, or from its start or "
        'end with --origin (origin="first" or "last").',
    )


def _small(posterior: Posterior) -> Check:
    """A subject who is alone only for want of a clear home is no cluster; nor is a known label."""
    clustering, found = posterior.clustering(), []
    sizes = np.bincount(clustering.labels)
    named = [place for place, name in enumerate(clustering.names) if name is not None]
    if len(sizes) > 1 and not posterior.found_no_groups:
        is_steady = np.bincount(clustering.labels, clustering.probability) >= sizes / 2
        is_steady |= posterior.fixed_clusters is not None
        is_small = is_steady & (sizes > 0) & (sizes < FEWEST_MEMBERS)
        found = [cluster for cluster in np.flatnonzero(is_small) if cluster not in named]
    ids = posterior.index("subject")
    places = (
        f"cluster {cluster + 1} ({quoted(ids[clustering.labels == cluster])})"
        for cluster in found[:_MOST_NAMED]
    )
    tails = ' Student tails (--tails student, tails="student") keep odd curves in their clusters.'
    return check_row(
        "small clusters",
        [f"Only one or two subjects make up {listed(places, among=len(found))}."] if found else [],
        "No cluster is just one or two subjects set apart.",
        "Look at those subjects' values for a mistake, and read them as outliers, not as a group."
        + tails * (posterior.settings.get("tails") != "student")
        + " Or ask for fewer clusters." * (posterior.fixed_clusters is not None),
    )


def _visits(posterior: Posterior, clusters: np.ndarray) -> Check:
    return check_row(
        "missing visits",
        list(_told_by_visits(posterior, clusters))[:_MOST_NAMED] if len(clusters) else [],
        "When a subject was seen does not give away her cluster." if len(clusters) else _ALONE,
        "Such a cluster's curve is a guess where its members were not seen, and dropping out may "
        "be all that they share. Fit again on the times that most subjects have, with --window "
        "(window= in Python), and see whether the cluster remains.",
    )


def _told_by_visits(posterior: Posterior, clusters: np.ndarray) -> Iterator[str]:
    """A rank-sum test of each fact of the visits, between a cluster and all the others."""
    study = posterior.curves
    chosen = some_subjects(np.bincount(study.curve_subject[study.curve]), _MOST_OBSERVATIONS)
    facts, labels = _visit_facts(study.subset(chosen)), posterior.clustering().labels[chosen]
    ranks, count = facts.rank().to_numpy() - (len(facts) + 1) / 2, len(facts)
    compared = clusters[1:] if len(clusters) == 2 else clusters
    for cluster in compared:
        inside = labels == cluster
        if not (pairs := inside.sum() * (~inside).sum()):
            continue
        sums = abs(ranks[inside].sum(0))
        error = np.sqrt(pairs * ranks.var(0) / (count - 1)) + 1e-12
        is_sure = 2 * ndtr(-sums / error) * len(sums) * len(compared) < _FALSE_ALARM
        telling = (0.5 + sums / pairs) * is_sure
        if telling.max() >= _TELLING:
            fact = facts.iloc[:, telling.argmax()]
            yield (
                f"Cluster {cluster + 1} is mostly a pattern of visits: {fact.name} averages "
                f"{fact[inside].mean():.3g} in it, and {fact[~inside].mean():.3g} in the others."
            )


def _visit_facts(curves: Curves) -> pd.DataFrame:
    """For each subject, averages over her curves."""

    def number(seen: np.ndarray) -> Float[np.ndarray, " curve"]:
        return np.bincount(curves.curve[seen], minlength=curves.n_curves)

    times = pd.Series(curves.time).groupby(curves.curve)
    facts = {"the last time": times.max(), "the first time": times.min()}
    edges = np.linspace(curves.time.min(), curves.time.max(), _WINDOWS + 1)
    window = np.searchsorted(edges[1:-1], curves.time)
    for marker, name in enumerate(curves.names.values):
        own, values = curves.marker == marker, f"the number of values of {quote(name)}"
        facts[values] = number(own)
        for place in range(_WINDOWS):
            span = f"from {edges[place]:.4g} to {edges[place + 1]:.4g}"
            facts[f"{values} {span}"] = number(own & (window == place))
    return pd.DataFrame(facts).groupby(curves.curve_subject).mean()
