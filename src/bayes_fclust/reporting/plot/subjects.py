"""Single subjects: what was measured, and what the model makes of it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayes_fclust.errors import InputError
from bayes_fclust.posterior.fit import Fit
from bayes_fclust.reporting.plot.fonts import finished
from bayes_fclust.reporting.plot.frames import (
    check_fit,
    cluster_names,
    label_curves,
    marker_name,
    shortened,
)
from bayes_fclust.reporting.plot.observed import draw_band, frame_study, legend_above_data, rows_of
from bayes_fclust.reporting.plot.style import INK, Panels, cluster_colour, panels
from bayes_fclust.reporting.summaries import mean_bands

_LEAST_SURE, _MOST_PANELS, _MOST_CURVES = 6, 60, 12
_SYMBOLS = {0: "o", -1: "v", 1: "^"}  # a detection limit points to where the value is


def reconstruction(
    fit: Fit,
    subjects: Any = None,
    *,
    marker: str | None = None,
    interval: float = 0.9,
    ax: Panels = None,
) -> Axes | np.ndarray:
    """A panel a subject: its measurements, and its curves without their noise, with bands.

    `subjects` holds ids; by default the six whose cluster is least sure. Up to 12 curves of each
    are drawn. Triangles are censored values. Dashed lines are the means of the subject's two
    likeliest clusters that have other members.
    """
    partition, marker = check_fit(fit).partition(), marker_name(fit, marker)
    if subjects is None:
        subjects = partition["probability"].nsmallest(_LEAST_SURE).index
    places, study = fit._sample.places("subject", subjects), fit.curves
    if len(places) > _MOST_PANELS:
        raise InputError(f"subjects: name at most {_MOST_PANELS} at a time, not {len(places):,}.")
    table = fit.reconstruct(subjects=partition.index[places], interval=interval)
    bands = dict(list(table[table["marker"] == marker].groupby(["subject", "curve"])))
    names = cluster_names(fit)
    grid, means = panels(ax, len(places)), mean_bands(fit, "subject", marker, interval)
    for panel, place in zip(grid, places, strict=True):
        name, own = study.subjects[place], np.flatnonzero(study.curve_subject == place)
        own = own[:_MOST_CURVES]
        for curve, rows in zip(own, rows_of(study, own, marker), strict=True):
            draw_band(panel, bands[name, study.curve_names[curve]], INK, linewidth=1.4)
            for flag in np.unique(study.censoring[rows]):
                alike = rows[study.censoring[rows] == flag]
                dots = {"color": INK, "markersize": 4, "mec": "white", "mew": 0.4, "zorder": 5}
                panel.plot(study.time[alike], study.value[alike], _SYMBOLS[flag], **dots)
        for near in _nearest_clusters(fit, place):
            line = {"color": cluster_colour(near), "label": shortened(names[near - 1], 16)}
            panel.plot(means[near]["time"], means[near]["mean"], "--", zorder=4.5, **line)
        cluster, probability = (partition[key].iloc[place] for key in ("cluster", "probability"))
        who = shortened(f"{study.names.subject} {name}", 22)
        title = f"{who}: {shortened(names[cluster - 1], 14)} ({probability:.0%})"
        panel.set_title(title, loc="left", fontsize="medium")
        label_curves(panel, study, marker)
        frame_study(panel, study, marker)
        legend_above_data(panel, rows=1)
    return finished(grid)


def _nearest_clusters(fit: Fit, subject: int) -> np.ndarray:
    clustering = fit._clustering("subject", "binder")
    others = np.bincount(np.delete(clustering.labels, subject), minlength=clustering.count)
    likeliest = np.argsort(-clustering.membership[subject, :-1], kind="stable")
    return likeliest[others[likeliest] > 0][:2] + 1
