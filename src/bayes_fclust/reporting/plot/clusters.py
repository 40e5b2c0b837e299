"""What the clusters look like: their mean curves, their members and their types of curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_fclust.data.wording import counted
from bayes_fclust.errors import InputError
from bayes_fclust.posterior.fit import Fit
from bayes_fclust.reporting.plot.fonts import finished
from bayes_fclust.reporting.plot.frames import (
    check_fit,
    cluster_names,
    label_curves,
    marker_name,
    outside_legend,
    shortened,
)
from bayes_fclust.reporting.plot.observed import (
    draw_band,
    draw_curves,
    frame_study,
    legend_above_data,
    padded,
    rows_of,
)
from bayes_fclust.reporting.plot.style import (
    GREY,
    INK,
    TYPE_PALETTE,
    Panels,
    axes,
    cluster_colour,
    panels,
    type_colour,
)
from bayes_fclust.reporting.summaries import abnormal, mean_bands

MOST_CLUSTERS = 12
MOST_TYPES = 4  # in a panel
MOST_MARKED = 3  # abnormal curves named in a panel

_MOST_UNNAMED = 10
_SYMBOLS = ("o", "x", "^")
_LINES = ("-", "--", "-.", ":", (0, (6, 1)))  # five, so that clusters of one hue differ


def cluster_means(
    fit: Fit,
    *,
    clusters: int | Sequence[int] | None = None,
    marker: str | None = None,
    interval: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """The clusters' mean curves in one panel, each with its band. By default the 12 largest."""
    chosen, marker = chosen_clusters(fit, clusters), marker_name(fit, marker)
    means, names = mean_bands(fit, "subject", marker, interval), cluster_names(fit)
    ax, sizes = axes(ax), np.bincount(fit.partition()["cluster"])
    for cluster in chosen:
        label = f"{shortened(names[cluster - 1], 20)} ({sizes[cluster]:,})"
        # Clusters can share a mean, and a dashed line with no halo lets the one below show.
        dashes, colour = _LINES[(cluster - 1) % len(_LINES)], cluster_colour(cluster)
        draw_band(ax, means[cluster], colour, label=label, linestyle=dashes, path_effects=[])
    study = fit.curves
    label_curves(ax, study, marker)
    values = study.value[study.marker == study.names.values.index(marker)]
    bands = pd.concat([means[cluster] for cluster in chosen])[["mean", "lower", "upper"]]
    within_data = bands.stack().dropna().clip(values.min(), values.max())
    ax.set_ylim(padded(within_data.to_numpy(), 0.08, log=study.log))
    outside_legend(ax, fontsize="small")
    return finished(ax)


def curves(
    fit: Fit,
    *,
    clusters: int | Sequence[int] | None = None,
    marker: str | None = None,
    interval: float = 0.9,
    ax: Panels = None,
) -> Axes | np.ndarray:
    """A panel a cluster: its members' measured curves, and its mean curve with a band.

    By default the 12 largest clusters are drawn. A panel shows an even sample of 150 curves if
    it has more. Abnormal curves are black, but for a distribution-based fit: see `curve_types`.
    """
    chosen, marker = chosen_clusters(fit, clusters), marker_name(fit, marker)
    means, grid = mean_bands(fit, "subject", marker, interval), panels(ax, len(chosen))
    odd = abnormal(fit, "curve").head(0 if fit._sample.nested else None)
    for panel, cluster in zip(grid, chosen, strict=True):
        members, colour = _members(fit, cluster), cluster_colour(cluster)
        usual = members[~np.isin(members, odd["place"])]
        drawn = draw_curves(panel, fit.curves, usual, marker, colour)
        draw_band(panel, means[cluster], colour, linewidth=2.8)
        drawn += _mark_abnormal(panel, fit, odd[odd["place"].isin(members)], marker)
        _frame_cluster(panel, fit, cluster, marker, drawn, len(members))
        if len(odd):
            legend_above_data(panel, rows=2)
    return finished(grid)


def curve_types(
    fit: Fit,
    *,
    clusters: int | Sequence[int] | None = None,
    interval: float = 0.9,
    ax: Panels = None,
) -> Axes | np.ndarray:
    """A panel a cluster: its commonest types of curve with their shares, and abnormal curves.

    For distribution-based fits. Curves whose probability in `fit.outliers("curve")` is above a
    half are black. Curves of types that are not drawn are grey.
    """
    if not check_fit(fit)._sample.nested:
        raise InputError(
            f"Only a distribution-based fit has types of curve, and this fit is {fit.model}. "
            "Draw it with bf.plot.curves."
        )
    chosen, marker = chosen_clusters(fit, clusters), marker_name(fit, None)
    means, types = mean_bands(fit, "curve", marker, interval), fit.curve_types(interval=interval)
    kind, odd = fit.partition("curve")["cluster"].to_numpy(), abnormal(fit, "curve")
    grid = panels(ax, len(chosen), size=(4.2, 3.8))
    for panel, cluster in zip(grid, chosen, strict=True):
        members = _members(fit, cluster)
        usual = members[~np.isin(members, odd["place"])]
        own = types[(types["cluster"] == cluster) & types["type"].isin(kind[usual])]
        drawn_types = list(own["type"].head(MOST_TYPES))
        colours = [type_colour(one) if one in drawn_types else GREY for one in kind[usual]]
        drawn = draw_curves(panel, fit.curves, usual, marker, colours)
        for place, (one, share) in enumerate(zip(drawn_types, own["share"], strict=False)):
            same_hue = sum((one - other) % len(TYPE_PALETTE) == 0 for other in drawn_types[:place])
            line = {"label": f"type {one} ({share:.0%})", "linestyle": _LINES[same_hue]}
            draw_band(panel, means[one], type_colour(one), **line)
        drawn += _mark_abnormal(panel, fit, odd[odd["place"].isin(members)], marker)
        _frame_cluster(panel, fit, cluster, marker, drawn, len(members))
        legend_above_data(panel, rows=4)
    return finished(grid)


def chosen_clusters(fit: Fit, clusters: Any) -> list[int]:
    """The numbers of the clusters that the user asked for, or of the largest."""
    count = check_fit(fit)._clustering("subject", "binder").count
    if clusters is None:
        return list(range(1, min(count, MOST_CLUSTERS) + 1))
    chosen = list(clusters) if np.iterable(clusters) else [clusters]
    if not chosen or any(one not in range(1, count + 1) for one in chosen):
        raise InputError(f"clusters: give numbers from 1 to {count}, not {clusters!r}.")
    return [int(one) for one in chosen]


def _members(fit: Fit, cluster: int) -> np.ndarray:
    """The places of the curves of a cluster's subjects."""
    labels = fit._clustering("subject", "binder").labels
    return np.flatnonzero(labels[fit.curves.curve_subject] == cluster - 1)


def _frame_cluster(ax: Axes, fit: Fit, cluster: int, marker: str, drawn: int, total: int) -> None:
    clustering = fit._clustering("subject", "binder")
    known = clustering.names[cluster - 1] if clustering.names else None
    name = f"Cluster {cluster}" + (f", {shortened(known, 16)}" if known else "")
    subjects = int(np.count_nonzero(clustering.labels == cluster - 1))
    size = f"{subjects:,} subject{'s' * (subjects > 1)}"
    if drawn < total:
        size += f", {drawn} curves drawn" if fit.curves.replicated else f", {drawn} drawn"
    elif fit.curves.replicated:
        size += f", {counted(total, 'curve')}"
    ax.set_title(f"{name}: {size}", loc="left", fontsize="medium")
    label_curves(ax, fit.curves, marker)
    frame_study(ax, fit.curves, marker)
    ax.spines["left"].set(color=cluster_colour(cluster), linewidth=3)


def _mark_abnormal(ax: Axes, fit: Fit, odd: pd.DataFrame, marker: str) -> int:
    """Returns how many curves were drawn."""
    study, places = fit.curves, odd["place"].to_numpy()
    named = rows_of(study, places[:MOST_MARKED], marker)
    for name, rows, symbol in zip(odd.index, named, _SYMBOLS, strict=False):
        style: dict[str, Any] = {
            "color": INK,
            "marker": symbol,
            "linewidth": 0.9,
            "ms": 3.5,
            "mfc": "white",
            "zorder": 5,
        }
        style |= {"label": f"abnormal: {shortened(name, 12)}", "markevery": len(rows) // 15 + 1}
        ax.plot(study.time[rows], study.value[rows], **style)
    rest = places[MOST_MARKED:]
    if len(rest):
        ax.plot([], [], color=INK, linewidth=0.8, alpha=0.5, label=f"{len(rest):,} more abnormal")
    return len(named) + draw_curves(ax, study, rest[:_MOST_UNNAMED], marker, INK)
