"""Say early that a run will be long, or will not converge within its cap. It changes no draw."""

import logging
from dataclasses import dataclass, field
from typing import NamedTuple

from tqdm.auto import tqdm

from bayes_fclust.samplers.schedule import Stage

# One poor test may be the tail of the start, which the growing warm-up will drop.
_TESTS_IN_A_ROW = 3
_WATCHED_SECONDS, _LONG_SECONDS = 120, 3600

# Not a warning, which would stop some programs in a run that may yet converge.
_log = logging.getLogger("bayes_fclust")


class Progress(NamedTuple):
    """What a test of convergence found."""

    converged: bool
    remark: str  # for the progress bar
    shortfall: float = 1.0  # how many times the present draws would be needed
    advice: str = ""


@dataclass
class Outlook:
    """Follows one run, and says each thing at most once."""

    last_sweep: int
    trials: int = 0  # the first sweeps, whose pace is not that of the rest
    _behind: list[tuple[int, float]] = field(default_factory=list)  # sweeps and seconds
    _said: bool = False
    _compiled: tuple[float, float] | None = None  # sweeps and seconds at the first report
    _timed: bool = False

    def watch(self, sweeps: float, stage: Stage, seconds: float) -> None:
        """`sweeps` is the chains' average. A huge study's first test can be hours away."""
        if sweeps < self.trials:
            return
        first_sweeps, first_seconds = self._compiled = self._compiled or (sweeps, seconds)
        if self._timed or seconds < first_seconds + _WATCHED_SECONDS or sweeps == first_sweeps:
            return
        self._timed = True
        left = (stage.stop - sweeps) * (seconds - first_seconds) / (sweeps - first_sweeps)
        if left > _LONG_SECONDS:
            _say(
                f"At this pace the fit needs at least {_duration(left)} more. A random subset of "
                "the subjects is quicker, and its fit can predict the rest. So is maximum "
                "likelihood (JamesSugar's fit_em, or --em)."
            )

    def note(self, found: Progress, stage: Stage, seconds: float) -> None:
        needed = stage.warmup + (stage.stop - stage.warmup) * found.shortfall
        self._behind = [*self._behind, (stage.stop, seconds)] if needed > self.last_sweep else []
        if self._said or len(self._behind) < _TESTS_IN_A_ROW:
            return
        first_sweep, first_seconds = self._behind[0]
        pace = (seconds - first_seconds) / (stage.stop - first_sweep)
        self._said = True
        _say(
            f"This fit is not on course to converge. After {stage.stop:,} sweeps, the chains' "
            f"mixing suggests {float(f'{needed:.2g}'):,.0f} or more "
            f"({_duration(pace * (needed - stage.stop))} from now), and they stop at "
            f"{self.last_sweep:,} ({_duration(pace * (self.last_sweep - stage.stop))} from "
            f"now). {found.advice}".strip()
        )


def _say(notice: str) -> None:
    with tqdm.external_write_mode():
        _log.warning(notice)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.0f} h"
