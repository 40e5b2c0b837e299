"""Whether the chains agree, by eye: trace and rank plots of what does not depend on labels."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import stats

from bayes_fclust.data.wording import quoted
from bayes_fclust.errors import InputError
from bayes_fclust.posterior.diagnostics import monitored
from bayes_fclust.posterior.fit import Fit
from bayes_fclust.posterior.labels import spaced
from bayes_fclust.posterior.mixing import is_constant
from bayes_fclust.reporting.plot.fonts import finished
from bayes_fclust.reporting.plot.frames import check_fit, is_em
from bayes_fclust.reporting.plot.style import INK, Panels, panels

_WORST, _MOST_POINTS, _RANK_BINS = 3, 1_000, 20


def trace(
    fit: Fit, quantities: str | Sequence[str] | None = None, *, ax: Panels = None
) -> Axes | np.ndarray:
    """Each chain's path. Chains that agree overlap, and none drifts.

    `quantities` names rows of `fit.diagnostics().table`. By default they are the log posterior and
    the two others that mix worst.
    """
    traces = _traces(fit, quantities)
    grid = panels(ax, len(traces), size=(4.0, 2.6))
    for panel, (name, chains) in zip(grid, traces.items(), strict=True):
        shown = spaced(chains.shape[1], _MOST_POINTS)
        for chain, colour in zip(chains, _chain_colours(len(chains)), strict=True):
            line = {"linewidth": 0.5, "alpha": 0.7, "rasterized": True}
            panel.plot(shown + 1, chain[shown], color=colour, **line)
        panel.yaxis.set_major_locator(
            MaxNLocator(5, integer=bool((np.round(chains) == chains).all()))
        )
        rhat = fit.diagnostics().table.loc[name, "rhat"]
        _title(panel, name, "" if np.isnan(rhat) else f"R-hat {rhat:.3f}")
        panel.set_xlabel("draw")
    return finished(grid)


def rank(
    fit: Fit, quantities: str | Sequence[str] | None = None, *, ax: Panels = None
) -> Axes | np.ndarray:
    """A histogram for each chain of its draws' ranks among all. Chains that agree are all level.

    `quantities` is as in `trace`. Ties are broken at random, so whole numbers can be level too.
    """
    traces, rng = _traces(fit, quantities), np.random.default_rng(0)
    grid = panels(ax, len(traces), size=(4.0, 2.6))
    for panel, (name, chains) in zip(grid, traces.items(), strict=True):
        shuffle, ranks = rng.permutation(chains.size), np.empty(chains.size)
        ranks[shuffle] = stats.rankdata(np.nan_to_num(chains.ravel()[shuffle]), "ordinal") - 0.5
        edges = np.linspace(0, chains.size, min(_RANK_BINS, chains.shape[1]) + 1)
        counts = np.array([np.histogram(own, edges)[0] for own in ranks.reshape(chains.shape)])
        unit, floors = 0.9 / counts.max(), np.arange(1, len(chains) + 1)
        for floor, own, colour in zip(floors, counts, _chain_colours(len(chains)), strict=True):
            panel.stairs(floor + unit * own, edges, baseline=floor, fill=True, color=colour)
        panel.hlines(floors + unit * counts.mean(), 0, chains.size, INK, "dashed", linewidth=0.8)
        named = floors[:: -(-len(floors) // 8)]
        panel.set_yticks(named + 0.4, map(str, named))
        ess = fit.diagnostics().table.loc[name, "ess"]
        _title(panel, name, "" if np.isnan(ess) else f"ESS {int(ess):,}")
        panel.set(xlabel="rank among all draws", ylabel="chain")
    return finished(grid)


def _traces(fit: Fit, quantities: str | Sequence[str] | None) -> dict[str, np.ndarray]:
    if is_em(check_fit(fit)):
        raise InputError("An EM fit has no chains. Its steps are in fit.history.")
    traces = monitored(fit.run.draws)
    if quantities is None:
        table = fit.diagnostics().table.drop("log_posterior")
        worst = table.sort_values("rhat", ascending=False, na_position="first").index
        moving = [name for name in worst if not is_constant(traces[name])]
        one_of_a_kind = {name.partition("[")[0]: name for name in reversed(moving)}.values()
        quantities = ["log_posterior", *sorted(one_of_a_kind, key=moving.index)][:_WORST]
    names = [quantities] if isinstance(quantities, str) else list(quantities)
    if not names or any(name not in traces for name in names):
        raise InputError(f"quantities: choose among {quoted(traces, 30)}, not {quantities!r}.")
    return {name: traces[name] for name in names}


def _chain_colours(count: int) -> np.ndarray:
    """Colours that no cluster has."""
    return colormaps["plasma"](np.linspace(0.0, 0.8, count))


def _title(ax: Axes, name: str, figure: str) -> None:
    ax.set_title(f"{name}, {figure}" if figure else name, loc="left", fontsize="medium")
