"""Inside the James–Sugar clusters: covariances, single subjects, and shares along a covariate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_fclust.errors import InputError
from bayes_fclust.posterior.fit import Fit
from bayes_fclust.posterior.james_sugar.membership import is_numeric, subject_values
from bayes_fclust.reporting.plot.discriminant import check_fit, cluster_names, marker_name
from bayes_fclust.reporting.plot.style import INK, axes, cluster_colour, literal, panels


def covariance(
    fit: Fit,
    *,
    cluster: int | None = None,
    correlation: bool = False,
    marker: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The covariance, or the correlation, of a subject's true curve between two times."""
    surface = check_fit(fit).covariance(cluster=cluster, correlation=correlation)
    marker = marker_name(fit, marker)
    if surface.index.nlevels > 1:
        own = surface.index.get_level_values("marker") == marker
        surface = surface.loc[own, own]
    ax, times = axes(ax, size=(5.2, 4.2)), surface.index.get_level_values("time")
    reach = 1.0 if correlation else float(np.abs(surface.to_numpy()).max()) or 1.0
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    mesh = ax.pcolormesh(times, times, surface, shading="nearest", rasterized=True, **colours)
    name = literal(f"log {marker}" if fit.curves.log else marker)
    ax.figure.colorbar(mesh, ax=ax, label=f"{'correlation' if correlation else 'covariance'} of {name}")
    time = literal(fit.curves.names.time)
    ax.set(xlabel=time, ylabel=time, aspect="equal")
    if cluster is not None:
        ax.set_title(f"Cluster {cluster}")
    return ax


def subject_bands(
    fit: Fit,
    subjects: Any,
    *,
    interval: float = 0.9,
    marker: str | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Axes | np.ndarray:
    """A panel a subject: its values, its estimated curve, and the cluster means for comparison.

    The dark band holds the true curve and the pale one a new measurement, each pointwise.
    """
    if check_fit(fit).curves.replicated:
        raise InputError("This plot needs one curve a subject. Draw fit.reconstruct() instead.")
    curves, marker = fit.curves, marker_name(fit, marker)
    places = fit._sample.places("subject", subjects)
    true, measured, means = (
        table[table["marker"] == marker]
        for table in (
            fit.reconstruct(subjects=subjects, interval=interval),
            fit.reconstruct(subjects=subjects, interval=interval, noise=True),
            fit.cluster_means(),
        )
    )
    grid, names = panels(ax, len(places), size=(4.4, 3.4), sharey=True), cluster_names(fit)
    for panel, place in zip(grid, places, strict=True):
        name = curves.subjects[place]
        for cluster, mean in means.groupby("cluster"):
            style = {"color": cluster_colour(cluster), "label": literal(names[cluster - 1])}
            panel.plot(mean["time"], mean["mean"], linewidth=1.2, **style)
        for table, alpha in ((measured, 0.1), (true, 0.18)):
            own = table[table["subject"] == name]
            band = own["time"], own["lower"], own["upper"]
            panel.fill_between(*band, color=INK, alpha=alpha, linewidth=0)
        panel.plot(own["time"], own["mean"], "--", color=INK, label="estimate")
        seen = (curves.curve == place) & (curves.marker == curves.names.values.index(marker))
        for flag, symbol in ((0, "o"), (-1, "v"), (1, "^")):  # a limit points to the value
            kind = seen & (curves.censoring == flag)
            panel.plot(curves.time[kind], curves.value[kind], symbol, color=INK, markersize=4)
        panel.set(xlabel=literal(curves.names.time), yscale="log" if curves.log else "linear")
        panel.set_title(literal(f"{curves.names.subject} {name}"))
    grid[0].set_ylabel(literal(marker))
    grid[0].legend(frameon=False, fontsize="small")
    return grid if len(grid) > 1 else grid[0]


def membership_by(
    fit: Fit,
    covariate: str | pd.Series,
    *,
    bins: int | None = None,
    interval: float = 0.9,
    points: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Each cluster's share of the subjects along a covariate, such as the year.

    With `points`, each subject's own probabilities are drawn too, along a numeric covariate.
    """
    table = check_fit(fit).membership_by(covariate, bins=bins, interval=interval)
    values, names, ax = subject_values(fit.curves, covariate), cluster_names(fit), axes(ax)
    for cluster, own in table.groupby("cluster"):
        style = {"color": cluster_colour(cluster), "label": literal(names[cluster - 1])}
        if is_numeric(values):
            ax.plot(own["value"], own["share"], marker="o", markersize=3, **style)
            band = own["value"], own["lower"], own["upper"]
            ax.fill_between(*band, color=style["color"], alpha=0.2, linewidth=0)
            if points:
                dots = values.astype(float), fit.membership()[cluster]
                ax.scatter(*dots, s=4, color=style["color"], alpha=0.4, linewidths=0, rasterized=True)
        else:
            place = np.arange(len(own)) + 0.8 * ((cluster - 0.5) / len(names) - 0.5)
            ax.bar(place, own["share"], 0.8 / len(names), **style)
            ax.vlines(place, own["lower"], own["upper"], color=INK, linewidth=1)
            ax.set_xticks(range(len(own)), map(literal, own["value"].fillna("unknown")))
    ax.set(xlabel=literal(values.name), ylabel="share of subjects", ylim=(-0.02, 1.02))
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
