"""Where the James–Sugar clusters differ: linear discriminants and discriminant functions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayes_fclust.data.wording import quote
from bayes_fclust.errors import InputError
from bayes_fclust.posterior.covariates import as_numbers
from bayes_fclust.posterior.fit import Fit
from bayes_fclust.posterior.james_sugar.identified import dimensions
from bayes_fclust.posterior.james_sugar.membership import subject_values
from bayes_fclust.posterior.labels import spaced
from bayes_fclust.reporting.plot.fonts import finished
from bayes_fclust.reporting.plot.frames import (
    check_fit,
    cluster_names,
    marker_name,
    outside_legend,
    shortened,
    time_label,
)
from bayes_fclust.reporting.plot.style import (
    GREY,
    INK,
    axes,
    cluster_colour,
    cluster_marker,
    panels,
)

_MOST_POINTS, _MOST_GROUPS = 5000, 12
_VECTOR_POINTS = 300  # more would swell an SVG or PDF file
_FAR = 5  # times the median standard deviation


def discriminants(
    fit: Fit,
    *,
    against: str | pd.Series | None = None,
    by: str | pd.Series | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each subject as a point in the plane of the cluster means, the less certain ones smaller.

    Subjects whose values say next to nothing would stretch the axes, so they are only counted.

    Args:
        fit: A James–Sugar fit, Bayesian or by EM.
        against: What to draw the first discriminant against: "sd" (its standard deviation), "time"
            (the subject's mean time) or a numeric covariate. By default the second discriminant,
            or "sd" if there is only one.
        by: A covariate whose groups set the colours, in place of the clusters.
        ax: The axes to draw on.
    """
    most = dimensions(check_fit(fit)._james_sugar("discriminants"))
    is_plane = against is None and most > 1
    found = fit.discriminants(rank=1 + is_plane)
    points = found.subjects
    height = points["ld2"].rename("discriminant 2") if is_plane else _height(fit, points, against)
    sd = points.filter(like="sd").max(axis=1)
    size = np.clip(24 * (sd.clip(upper=1e9).quantile(0.25) / sd), 5, 24)
    is_placed = np.isfinite(sd) & np.isfinite(height) & (sd <= _FAR * sd[np.isfinite(sd)].median())
    shown = np.flatnonzero(is_placed)[spaced(is_placed.sum(), _MOST_POINTS)]
    group, names = _groups(fit, by)
    ax, handles = axes(ax), []
    for number, name in enumerate(names, start=1):
        members = shown[group[shown] == number - 1]
        style: dict[str, Any] = {"color": cluster_colour(number), "marker": cluster_marker(number)}
        place = points["ld1"].iloc[members], height.iloc[members]
        dots = ax.scatter(*place, s=size.iloc[members], alpha=0.7, linewidths=0, **style)
        dots.set_rasterized(len(shown) > _VECTOR_POINTS)
        handles.append(Line2D([], [], linestyle="", label=shortened(name), **style))
    _mark_centers(ax, found.centers)
    ax.set(xlabel="discriminant 1", ylabel=shortened(height.name))
    if len(shown) < len(points):
        count = f"{len(shown):,} of {len(points):,} subjects"
        ax.set_title(count, loc="right", fontsize="small", pad=12)
    outside_legend(ax, handles=handles)
    finished(ax)
    return ax


def discriminant_functions(
    fit: Fit, *, interval: float = 0.9, ax: Axes | Sequence[Axes] | None = None
) -> Axes | np.ndarray:
    """The weight of each time in telling the clusters apart: the farther from zero, the more.

    There is a panel for each marker, and one for the covariates, whose weights are for a change
    of one standard deviation.
    """
    table = check_fit(fit).discriminant_functions(interval=interval)
    is_scalar = table["time"].isna()
    markers = table[~is_scalar].groupby("marker", sort=False)
    grid = panels(ax, len(markers) + int(is_scalar.any()), size=(5.0, 3.6))
    for panel, (marker, rows) in zip(grid, markers, strict=False):
        panel.axhline(0, color=GREY, linewidth=0.8)
        for dimension, own in rows.groupby("dimension"):
            colour = _dimension_colour(dimension)
            panel.plot(own["time"], own["weight"], color=colour, label=f"discriminant {dimension}")
            if own["lower"].notna().all():
                band = own["time"], own["lower"], own["upper"]
                panel.fill_between(*band, color=colour, alpha=0.15, linewidth=0)
        panel.set(xlabel=time_label(fit.curves), ylabel=f"weight of {shortened(marker)}")
    if is_scalar.any():
        _covariate_weights(grid[-1], fit, table[is_scalar])
    if table["dimension"].max() > 1:
        grid[0].legend(frameon=False)
    return finished(grid)


def mean_shapes(
    fit: Fit, *, marker: str | None = None, ax: Sequence[Axes] | None = None
) -> np.ndarray:
    """The overall mean curve, and the shapes by which the clusters depart from it. Two panels."""
    found, marker = check_fit(fit).discriminants(), marker_name(fit, marker)
    shapes = found.shapes[found.shapes["marker"] == marker]
    name = shortened(f"log {marker}" if fit.curves.log else marker)
    mean, departures = grid = panels(ax, 2, size=(4.6, 3.4))
    mean.plot(shapes["time"], shapes["mean"], color=INK)
    departures.axhline(0, color=GREY, linewidth=0.8)
    for dimension, (column, share) in enumerate(found.explained.items(), start=1):
        label = f"discriminant {dimension} ({share:.0%})"
        departures.plot(
            shapes["time"], shapes[column], color=_dimension_colour(dimension), label=label
        )
    mean.set(xlabel=time_label(fit.curves), ylabel=name, title="Overall mean")
    departures.set(xlabel=time_label(fit.curves), title="Change per unit of discriminant")
    departures.legend(frameon=False)
    finished(grid)
    return grid


def _height(fit: Fit, points: pd.DataFrame, against: str | pd.Series | None) -> pd.Series:
    curves = fit.curves
    if against is None or (isinstance(against, str) and against == "sd"):
        return points["sd1"].rename("its standard deviation")
    if isinstance(against, str) and against == "time":
        times = pd.Series(curves.time).groupby(curves.curve).mean()
        return times.set_axis(points.index).rename(f"mean {curves.names.time}")
    values = subject_values(fit._sample, against)
    if as_numbers(values) is None:
        raise InputError(
            f"against: {quote(values.name)} is not a quantity. Show it with by= instead."
        )
    return values.astype(float)


def _groups(fit: Fit, by: str | pd.Series | None) -> tuple[np.ndarray, list[str]]:
    if by is None:
        return fit._clustering("subject", "binder").labels, cluster_names(fit)
    values = subject_values(fit._sample, by)
    codes, names = pd.factorize(values, sort=True, use_na_sentinel=False)
    if len(names) > _MOST_GROUPS:
        raise InputError(
            f"by: {quote(values.name)} has {len(names)} values, too many to colour. Group them "
            "first, or show a number with against= instead."
        )
    return codes, ["unknown" if pd.isna(name) else str(name) for name in names]


def _mark_centers(ax: Axes, centers: pd.DataFrame) -> None:
    disc = {"boxstyle": "circle,pad=0.25", "facecolor": "white", "edgecolor": INK}
    for cluster, center in centers.iterrows():
        if len(center) == 1:
            ax.axvline(center["ld1"], color=INK, linestyle=":", linewidth=1)
            place, frame = (center["ld1"], 1.0), ax.get_xaxis_transform()
        else:
            place, frame = (center["ld1"], center["ld2"]), ax.transData
        ax.text(*place, str(cluster), transform=frame, ha="center", va="center", bbox=disc)


def _covariate_weights(ax: Axes, fit: Fit, table: pd.DataFrame) -> None:
    names, count = list(table["marker"].unique()), table["dimension"].max()
    sd = np.array([fit.curves.subject_covariate(name).astype(float).std() for name in names])
    ax.axvline(0, color=GREY, linewidth=0.8)
    for dimension, own in table.groupby("dimension"):
        place = np.arange(len(names)) + 0.4 * ((dimension - 0.5) / count - 0.5)
        ax.plot(own["weight"] * sd, place, "o", color=_dimension_colour(dimension))
        if own["lower"].notna().all():
            ax.hlines(place, own["lower"] * sd, own["upper"] * sd, _dimension_colour(dimension))
    ax.set_yticks(range(len(names)), map(shortened, names))
    ax.set(xlabel="weight of one standard deviation", ylim=(len(names) - 0.5, -0.5))


def _dimension_colour(dimension: int) -> str:
    """Colours from the far end of the palette, so that a dimension is not taken for a cluster."""
    return INK if dimension == 1 else cluster_colour((8 - dimension) % 7 + 1)
