"""Whether the chains agree: on what does not depend on labels, and on who is with whom."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayes_fclust.posterior.mixing import MIN_DRAWS, Trace, rhat_and_ess
from bayes_fclust.posterior.pairs import largest_standard_error

MAX_RHAT = 1.01
MIN_ESS = 400

_KEYS = ("converged", "coclustering_error", "max_rhat", "min_ess")


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Mapping[str, Any]):
    """The verdict on a run, with its evidence.

    `converged`, `coclustering_error`, `max_rhat` and `min_ess` can be read as attributes or by key.
    `table` has the mean, standard deviation, R-hat and bulk ESS of each monitored quantity, on the
    model's scale. A figure is NaN when there are too few draws to compute it.
    """

    table: pd.DataFrame
    coclustering_error: float
    tolerance: float
    chains: int
    draws: int
    interrupted: bool = False

    @property
    def max_rhat(self) -> float:
        """The largest rank-normalised R-hat; infinite if chains hold different constants."""
        return float(self.table["rhat"].max(skipna=False))

    @property
    def min_ess(self) -> float:
        """The smallest bulk effective sample size."""
        return float(self.table["ess"].min(skipna=False))

    @property
    def converged(self) -> bool:
        """Whether several chains ran to the end and met all three thresholds."""
        return not self.problems

    @property
    def problems(self) -> tuple[str, ...]:
        """Each reason why the run is not converged, in words."""
        found = ["the run was interrupted"] if self.interrupted else []
        if self.chains < 2:
            found.append("one chain cannot show that different starts agree (use chains=4)")
        return (*found, *self._missed_thresholds)

    @property
    def _missed_thresholds(self) -> list[str]:
        """The problems that more draws can mend."""
        if self.draws < MIN_DRAWS:
            return [f"too few draws to judge ({self.draws} a chain)"]
        rhat, ess = self.table["rhat"], self.table["ess"]
        missed = [f"{name} is not finite in some draws" for name in rhat.index[rhat.isna()]]
        if self.coclustering_error > self.tolerance:
            missed.append(
                f"the co-clustering error is {self.coclustering_error:.3f}, "
                f"above {self.tolerance:g}"
            )
        if rhat.max() > MAX_RHAT:
            missed.append(f"R-hat of {rhat.idxmax()} is {rhat.max():.3f}, above {MAX_RHAT}")
        if ess.min() < MIN_ESS:
            missed.append(f"ESS of {ess.idxmin()} is {int(ess.min())}, below {MIN_ESS}")
        return missed

    @property
    def _verdict(self) -> str:
        if self.problems:
            return f"NOT CONVERGED, do not trust these results: {'; '.join(self.problems)}."
        return f"Converged: {self._figures}."

    @property
    def _figures(self) -> str:
        return (
            f"co-clustering error {self.coclustering_error:.3f}, "
            f"largest R-hat {self.max_rhat:.3f}, smallest ESS {self.min_ess:.0f}"
        )

    def __getitem__(self, key: str) -> Any:
        if key not in (*_KEYS, "table", "problems"):
            raise KeyError(key)
        return getattr(self, key)

    def __iter__(self) -> Iterator[str]:
        return iter(_KEYS)

    def __len__(self) -> int:
        return len(_KEYS)

    def __repr__(self) -> str:
        return f"{self._verdict}\n{self._rule()}\n\n{self.table.to_string(formatters=_FORMATS)}"

    def _repr_html_(self) -> str:
        table = self.table.to_html(formatters=_FORMATS, border=0)
        return f"<div>{self._verdict_html()}<p>{escape(self._rule())}</p>{table}</div>"

    def _verdict_html(self) -> str:
        alarm = ' role="alert" style="background:#b3261e;color:#fff;font-weight:bold;padding:.6em"'
        return f"<p{'' if self.converged else alarm}>{escape(self._verdict)}</p>"

    def _rule(self) -> str:
        figures = "" if self.converged else f": {self._figures}"
        return (
            f"{self.chains} x {self.draws:,} draws{figures}. Needed: co-clustering error at most "
            f"{self.tolerance:g}, R-hat at most {MAX_RHAT}, ESS at least {MIN_ESS}."
        )


_FORMATS: dict[Any, Any] = {
    "mean": "{:.4g}".format,
    "sd": "{:.3g}".format,
    "rhat": "{:.3f}".format,
    "ess": "{:.0f}".format,
}


def diagnose(
    draws: Mapping[str, np.ndarray], tolerance: float = 0.05, *, interrupted: bool = False
) -> Diagnostics:
    """Judge draws whose first axes are chain and draw."""
    chains, length = draws["subject_label"].shape[:2]
    rows = {name: _describe(trace) for name, trace in monitored(draws).items()}
    table = pd.DataFrame(list(rows.values()), list(rows), list(_FORMATS), dtype=float)
    # Only in the distribution-based model do curves have labels that their subjects' do not fix.
    levels = ["subject_label", "curve_atom"] if "curve_label" in draws else ["subject_label"]
    error = np.nan
    if length >= MIN_DRAWS:
        error = max(largest_standard_error(np.asarray(draws[level])) for level in levels)
    return Diagnostics(table, error, tolerance, chains, length, interrupted)


def monitored(draws: Mapping[str, np.ndarray]) -> dict[str, Trace]:
    """The traces that do not depend on how clusters are labelled."""
    traces = {name: np.asarray(draws[name], float) for name in draws if draws[name].ndim == 2}
    if "sorted_weights" in draws:
        for place, trace in enumerate(np.moveaxis(draws["sorted_weights"], -1, 0), start=1):
            traces[f"sorted_weights[{place}]"] = np.asarray(trace, float)
    return dict(sorted(traces.items()))


def _describe(trace: Trace) -> tuple[float, ...]:
    if not trace.size or not np.isfinite(trace).all():
        return (np.nan,) * len(_FORMATS)
    return (trace.mean(), trace.std(), *rhat_and_ess(trace))
