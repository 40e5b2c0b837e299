"""Drawing measured curves, and the bands that go over them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from bayes_fclust.data.curves import Curves
from bayes_fclust.posterior.labels import spaced
from bayes_fclust.reporting.plot.style import INK

MOST_CURVES = 150  # in a panel
_MOST_POINTS = 500  # of a curve
_MOST_DOTTED = 4  # points; a longer curve reads better as a plain line
_VECTOR_POINTS = 4_000


def rows_of(curves: Curves, chosen: np.ndarray, marker: str) -> list[np.ndarray]:
    """For each chosen curve, the places of its observations of one marker."""
    wanted = curves.names.values.index(marker)
    ends = np.searchsorted(curves.curve, [chosen, chosen + 1]).T
    return [start + np.flatnonzero(curves.marker[start:stop] == wanted) for start, stop in ends]


def draw_curves(ax: Axes, curves: Curves, chosen: np.ndarray, marker: str, colour: Any) -> int:
    """Faint lines for an even sample of the chosen curves. Returns how many were drawn."""
    places = spaced(len(chosen), MOST_CURVES) if len(chosen) else np.arange(0)
    rows = [own[spaced(len(own), _MOST_POINTS)] for own in rows_of(curves, chosen[places], marker)]
    colours = np.array([colour] * len(chosen) if isinstance(colour, str) else colour)[places]
    lines = [np.column_stack([curves.time[own], curves.value[own]]) for own in rows]
    alpha = float(np.clip(1.8 / np.sqrt(len(rows) + 1), 0.22, 0.55))
    heavy = sum(map(len, rows)) > _VECTOR_POINTS
    ax.add_collection(
        LineCollection(lines, colors=list(colours), linewidths=0.8, alpha=alpha, rasterized=heavy)
    )
    short = [index for index, own in enumerate(rows) if len(own) <= _MOST_DOTTED]
    if short:
        x, y = np.concatenate([lines[index] for index in short]).T
        each = np.repeat(colours[short], [len(rows[index]) for index in short])
        ax.scatter(x, y, s=7, color=list(each), alpha=alpha, linewidths=0, rasterized=True)
    return len(rows)


def draw_band(ax: Axes, band: pd.DataFrame, colour: str, **line: Any) -> None:
    """A mean curve that stands out from faint lines of its own colour, with its band."""
    if band["lower"].notna().all():
        ends = band["time"], band["lower"], band["upper"]
        alpha = 0.15 if colour == INK else 0.25
        ax.fill_between(*ends, color=colour, alpha=alpha, linewidth=0, zorder=3)
    width = line.setdefault("linewidth", 2.0)
    line.setdefault("path_effects", [withStroke(linewidth=width + 1.6, foreground="white")])
    symbol = "o" if len(band) == 1 else ""
    ax.plot(band["time"], band["mean"], color=colour, marker=symbol, zorder=4, **line)


def frame_study(ax: Axes, curves: Curves, marker: str) -> None:
    """Limits that hold the whole study, so that panels compare and a wide band cannot take over."""
    own = curves.marker == curves.names.values.index(marker)
    ax.set_xlim(padded(curves.time[own], 0.02, log=False))
    ax.set_ylim(padded(curves.value[own], 0.05, log=curves.log))


def legend_above_data(ax: Axes, *, rows: int) -> None:
    """Make headroom for a legend of two columns, even if there is none, to keep panels alike."""
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(*scale.inverted().transform(np.array([low, high + 0.075 * rows * (high - low)])))
    if ax.get_legend_handles_labels()[0]:
        spacing = {"borderaxespad": 0.1, "labelspacing": 0.2, "columnspacing": 1.0}
        ax.legend(loc="upper left", ncols=2, frameon=False, fontsize="small", **spacing)


def padded(values: np.ndarray, share: float, *, log: bool) -> tuple[float, float]:
    ends = np.array([np.min(values), np.max(values)], dtype=float)
    low, high = np.log(ends) if log else ends
    margin = share * (high - low) or 0.05 * abs(high) or 1.0
    ends = np.array([low - margin, high + margin])
    return tuple(np.exp(ends) if log else ends)
