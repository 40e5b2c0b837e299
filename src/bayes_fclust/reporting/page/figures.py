"""Which plots a fit's page shows, and how to read each."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayes_fclust.bases import TruncatedPower
from bayes_fclust.posterior.display import SURE
from bayes_fclust.posterior.fit import Fit
from bayes_fclust.posterior.mixing import MIN_DRAWS
from bayes_fclust.reporting import plot
from bayes_fclust.reporting.page.images import Image, images, page_style
from bayes_fclust.reporting.page.phrases import listed
from bayes_fclust.reporting.plot.clusters import MOST_TYPES
from bayes_fclust.reporting.plot.frames import is_em
from bayes_fclust.reporting.summaries import abnormal

_CLUSTERS_DRAWN = (6, 9)  # single subjects only fill up to the first
_MOST_SUBJECTS, _MOST_MARKERS = 3, 3
_SIZES = {"small": (3.9, 3.0), "tall": (4.7, 3.7), "flat": (3.9, 2.3), "wide": (4.7, 3.1)}
_SIZES["square"] = (4.7, 3.9)


class Exhibit(NamedTuple):
    title: str
    caption: str
    shape: str
    images: list[Image]


def exhibits(fit: Fit) -> dict[str, list[Exhibit]]:
    """The figures of each section."""
    sections = {
        "clusters": _clusters,
        "certainty": _certainty,
        "differences": _differences,
        "subjects": _subjects,
        "chains": _chains,
        "checks": _checks,
    }
    with page_style():
        return {name: list(section(fit)) for name, section in sections.items()}


def _exhibit(title: str, caption: str, shape: str, *plots: Callable[..., Any]) -> Exhibit:
    drawn = [image for one in plots for image in images(one, _SIZES[shape], title)]
    return Exhibit(title, caption, shape, drawn)


def _each_marker(function: Callable[..., Any], fit: Fit, **options: Any) -> list[Callable]:
    markers = fit.curves.names.values[:_MOST_MARKERS]
    return [partial(function, fit, marker=marker, **options) for marker in markers]


def _largest(fit: Fit) -> tuple[range, str]:
    """The clusters that are drawn, and a remark if they are not all."""
    sizes = np.bincount(fit._clustering("subject", "binder").labels)
    drawn = min(len(sizes), int(np.clip(np.count_nonzero(sizes > 1), *_CLUSTERS_DRAWN)))
    remark = f" The {drawn} largest of the {len(sizes)} clusters are drawn."
    return range(1, drawn + 1), remark if drawn < len(sizes) else ""


def _clusters(fit: Fit) -> Iterator[Exhibit]:
    chosen, remark = _largest(fit)
    band = f"90% {'confidence' if is_em(fit) else 'credible'} band"
    is_marked = not fit._sample.nested and len(abnormal(fit, "curve"))
    marked = " Abnormal curves are black." if is_marked else ""
    if len(chosen) > 1:
        yield _exhibit(
            "The clusters' mean curves",
            f"Each is shaded with its {band}, which shows how well the mean is known and not how "
            f"much members vary. The number of subjects is in brackets.{remark}",
            "wide",
            *_each_marker(plot.cluster_means, fit, clusters=chosen),
        )
    yield _exhibit(
        "Curves by cluster",
        f"Thin lines join the measurements of a curve. The thick line is the cluster's mean, with "
        f"its {band}. All panels have the same scales.{marked}{remark}",
        "small",
        *_each_marker(plot.curves, fit, clusters=chosen),
    )
    if fit._sample.nested:
        yield _exhibit(
            "Types of curve in each cluster",
            "A subject's curves can be of several types, and clusters differ in their mix. Thick "
            f"lines are the means of up to {MOST_TYPES} of the commonest types, with their shares "
            "of the cluster's curves. Curves of rarer types are grey. Abnormal curves are black, "
            f"and named as subject/curve.{remark}",
            "tall",
            partial(plot.curve_types, fit, clusters=chosen),
        )


def _certainty(fit: Fit) -> Iterator[Exhibit]:
    if fit.curves.n_subjects > 1:
        yield _exhibit(
            "Which subjects belong together",
            "Each subject has a row and a column. The darker a cell, the likelier that the two "
            "share a cluster. The outlined squares are the clusters: black squares on white mean "
            "a clear grouping, and grey means doubt.",
            "square",
            partial(plot.coclustering, fit),
        )
    if fit._sample.nested and fit.curves.n_curves > 1:
        yield _exhibit(
            "Which curves belong together",
            "The same for single curves. The outlined squares are the types of curve.",
            "square",
            partial(plot.coclustering, fit, "curve"),
        )
    if fit._sample.has_atoms or (not is_em(fit) and fit.occupied_clusters().max() < 0.99):
        yield _exhibit(
            "The number of clusters",
            "What the model assumed before it saw the data, and what it concludes. Even one "
            "subject on its own counts as a cluster here. If the two are alike, the data say "
            "little about the number.",
            "wide",
            partial(plot.cluster_count, fit),
        )


def _differences(fit: Fit) -> Iterator[Exhibit]:
    chosen, remark = _largest(fit)
    if fit._sample.has_atoms:
        placed: Any = fit.design.channels[0].basis
        is_knots = isinstance(placed.basis, TruncatedPower)
        if (len(placed.knots) if is_knots else placed.size - 1) > 1:
            yield _exhibit(
                "Where the curves bend" if is_knots else "Which basis functions are used",
                "The model keeps only the terms that a curve needs. A probability near 1 means "
                f"that the curves {'change course at that time' if is_knots else 'need that one'}."
                f"{remark}",
                "wide",
                partial(plot.knot_inclusion, fit, clusters=chosen),
            )
    elif len(chosen) > 1:
        height = " The height is that number's doubt, which is large with few measurements."
        yield _exhibit(
            "The subjects, seen where the clusters differ most",
            "A discriminant sums a subject's measurements up in one number that tells the clusters "
            "apart. Each point is a subject, drawn smaller if its place is less sure. Circled "
            "numbers are the clusters' centres."
            + (height if len(chosen) == 2 or fit.settings.get("rank") == 1 else ""),
            "wide",
            partial(plot.discriminants, fit),
        )
        yield _exhibit(
            "What tells the clusters apart",
            "The weight of each time in the discriminants. The farther from zero, the more a "
            "measurement then says about a subject's cluster."
            + ("" if is_em(fit) else " Where the 90% band covers zero, even the sign is unsure."),
            "wide",
            partial(plot.discriminant_functions, fit),
        )


def _subjects(fit: Fit) -> Iterator[Exhibit]:
    probability = fit.partition()["probability"]
    odd = list(abnormal(fit, "subject").index[:_MOST_SUBJECTS])
    unsure = list(
        probability[probability < SURE].drop(odd, errors="ignore").nsmallest(_MOST_SUBJECTS).index
    )
    reasons = {"Least sure": unsure, "Most abnormal": odd}
    who = " ".join(f"{reason}: {listed(ids)}." for reason, ids in reasons.items() if ids)
    if who:
        yield _exhibit(
            "Subjects worth a look",
            f"{who} Points are measurements, and solid lines the estimated curves behind them, "
            "with 90% bands. Dashed lines are cluster means, for comparison. The "
            "certainty of the subject's cluster is in brackets.",
            "small",
            partial(plot.reconstruction, fit, [*unsure, *odd]),
        )


def _chains(fit: Fit) -> Iterator[Exhibit]:
    if is_em(fit) or fit.diagnostics().draws < MIN_DRAWS:
        return
    yield _exhibit(
        "Trace plots",
        "The log posterior and the quantities with the highest R-hat, with a colour for each "
        "chain. Chains that agree overlap, and none drifts.",
        "flat",
        partial(plot.trace, fit),
    )
    yield _exhibit(
        "Rank plots",
        "Where each chain's draws rank among those of all. If the chains agree, every histogram "
        "stays near its dashed line.",
        "flat",
        partial(plot.rank, fit),
    )


def _checks(fit: Fit) -> Iterator[Exhibit]:
    yield _exhibit(
        "Predictive check",
        "Lines are the data. Bands hold 90% of 100 studies simulated from the fit, at the same "
        "times. A line that leaves its band here and there is expected; one that stays outside "
        "shows something that the model misses. A missed peak suggests a larger basis. Steps "
        "above their band mean that some curves are noisier than the model allows; steps below "
        "it, that it takes part of their shape for noise.",
        "wide",
        *_each_marker(plot.predictive_check, fit),
    )
