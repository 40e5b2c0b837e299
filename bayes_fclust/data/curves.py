"""A study's observations, in one canonical order."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayes_fclust.data import ids
from bayes_fclust.data.bounds import Limits, censor
from bayes_fclust.data.time_axis import TimeAxis, parse_window
from bayes_fclust.data.wording import counted, printable, quoted
from bayes_fclust.errors import InputError


@dataclass(frozen=True)
class ColumnNames:
    """What the user calls each role, for messages and plot axes."""

    subject: str = "subject"
    curve: str = "curve"
    time: str = "time"
    values: tuple[str, ...] = ("value",)
    labels: tuple[tuple[str, str], ...] = ()  # pairs of a name above and its fuller wording

    def label(self, name: str) -> str:
        """The axis title of the time or of a marker: its label, or else its name."""
        return dict(self.labels).get(name, name)


class ConstantTime(NamedTuple):
    """A time at which everyone has the same value of a marker."""

    marker: int
    time: float
    value: float


@dataclass(frozen=True)
class Screening:
    """What was done to a study's values, and so is done to the new data that its fit predicts."""

    floor: Limits = ()
    ceiling: Limits = ()
    constant_times: tuple[ConstantTime, ...] = ()  # left out


@dataclass(frozen=True, eq=False, repr=False)
class Curves:
    """Curves observed at irregular times, one or several a subject. Made by `read_curves`.

    Observations are sorted by subject, curve, marker and time, so the order of the rows they came
    from changes no result. Times and values are in the user's units.
    """

    subjects: tuple[str, ...]
    curve_names: tuple[str, ...]  # unique only within a subject
    curve_subject: NDArray[np.int64]  # for each curve, its place in `subjects`
    curve: NDArray[np.int64]  # for each observation, its place in `curve_names`
    time: NDArray[np.float64]
    value: NDArray[np.float64]  # the limit itself where censored
    marker: NDArray[np.int64]  # for each observation, its place in `names.values`
    censoring: NDArray[np.int8]  # -1 below the limit, 1 above it, 0 measured
    covariates: pd.DataFrame  # the other columns, one row an observation
    names: ColumnNames = field(default_factory=ColumnNames)
    log: bool = False  # models describe the logarithm of `value`
    notes: tuple[str, ...] = ()
    time_axis: TimeAxis = field(default_factory=TimeAxis)
    _screening: Screening = field(default_factory=Screening)
    _rows: NDArray[np.int64] | None = None  # each observation's row, if it came from a file

    @classmethod
    def from_arrays(
        cls,
        subject: ArrayLike,
        time: ArrayLike,
        value: ArrayLike,
        *,
        curve: ArrayLike | None = None,
        marker: ArrayLike | None = None,
        censoring: ArrayLike | None = None,
        covariates: pd.DataFrame | None = None,
        names: ColumnNames | None = None,
        log: bool = False,
        notes: Sequence[str] = (),
        time_axis: TimeAxis | None = None,
        _rows: ArrayLike | None = None,
    ) -> "Curves":
        """Build curves from clean, equally long columns in any row order."""
        times, values = np.asarray(time, dtype=float), np.asarray(value, dtype=float)
        count = len(values)
        if count == 0:
            raise InputError("The data has no observations.")
        if not np.shape(subject) == times.shape == values.shape == (count,):
            raise InputError("The subjects, times and values must be equally long lists.")
        if not (np.isfinite(times).all() and np.isfinite(values).all()):
            raise InputError(
                "Times and values must be finite. read_curves leaves out missing ones."
            )
        markers = np.zeros(count, np.int64) if marker is None else np.asarray(marker, np.int64)
        flags = np.zeros(count, np.int8) if censoring is None else np.asarray(censoring, np.int8)
        subject_codes, subjects = ids.encode(subject)
        name_codes, curve_names = ids.encode(np.ones(count, int) if curve is None else curve)
        pairs, curve_codes = np.unique(
            subject_codes * len(curve_names) + name_codes, return_inverse=True
        )
        order = np.lexsort((flags, values, times, markers, curve_codes))
        if covariates is None:
            covariates = pd.DataFrame(index=range(count))
        return cls(
            subjects=subjects,
            curve_names=tuple(curve_names[code] for code in pairs % len(curve_names)),
            curve_subject=pairs // len(curve_names),
            curve=curve_codes[order],
            time=times[order],
            value=values[order],
            marker=markers[order],
            censoring=flags[order],
            covariates=covariates.iloc[order].reset_index(drop=True),
            names=names or ColumnNames(),
            log=log,
            notes=tuple(notes),
            time_axis=time_axis or TimeAxis(),
            _rows=None if _rows is None else np.asarray(_rows, np.int64)[order],
        )

    @property
    def n_subjects(self) -> int:
        """The number of subjects."""
        return len(self.subjects)

    @property
    def n_curves(self) -> int:
        """The number of curves."""
        return len(self.curve_names)

    @property
    def n_observations(self) -> int:
        """The number of observations."""
        return len(self.value)

    @property
    def replicated(self) -> bool:
        """Whether any subject has several curves."""
        return self.n_curves > self.n_subjects

    @property
    def curve_ids(self) -> tuple[str, ...]:
        """Each curve as `subject/curve`, with `/` and `%` inside an id percent-encoded."""
        return tuple(
            ids.join((self.subjects[subject], name))
            for subject, name in zip(self.curve_subject, self.curve_names, strict=True)
        )

    def subject_covariate(self, name: str) -> pd.Series:
        """A covariate with one value a subject, indexed by subject; NaN where it has none."""
        return self._constant(name, "subject", self.curve_subject[self.curve], self.subjects)

    def curve_covariate(self, name: str) -> pd.Series:
        """A covariate with one value a curve, indexed by `curve_ids`; NaN where it has none."""
        return self._constant(name, "curve", self.curve, self.curve_ids)

    def subset(
        self,
        subjects: ArrayLike | None = None,
        *,
        curves: ArrayLike | None = None,
        window: tuple[float | None, float | None] | None = None,
    ) -> "Curves":
        """A part of the study. Curves and subjects that are left with no observation are dropped.

        Args:
            subjects: Subject ids, or one boolean for each of `subjects`.
            curves: Ids as in `curve_ids`, or one boolean for each of them.
            window: The first and last time to keep; `None` leaves an end open.
        """
        keep = np.ones(self.n_observations, bool)
        if subjects is not None:
            keep &= ids.choose(subjects, self.subjects, "subject")[self.curve_subject[self.curve]]
        if curves is not None:
            keep &= ids.choose(curves, self.curve_ids, "curve")[self.curve]
        if window is not None:
            start, stop = parse_window(window)
            keep &= (start <= self.time) & (self.time <= stop)
        return self._take(keep)

    def to_frame(self, *, covariates: bool = True) -> pd.DataFrame:
        """The study as a long table: `subject`, `curve` if replicated, `time` and `value`.

        Several markers get a column each, under their own names. If any value is censored, a column
        `censored` (`<marker>_censored` with several) says whether it is "below" or "above".
        """
        row, first = self._frame_rows()
        curve = self.curve[first]
        columns = {"subject": np.array(self.subjects, dtype=object)[self.curve_subject[curve]]}
        if self.replicated:
            columns["curve"] = np.array(self.curve_names, dtype=object)[curve]
        columns["time"] = self.time[first]
        several = len(self.names.values) > 1
        for marker, name in enumerate(self.names.values if several else ["value"]):
            chosen = self.marker == marker
            values, flags = np.full(len(first), np.nan), np.zeros(len(first), int)
            values[row[chosen]], flags[row[chosen]] = self.value[chosen], self.censoring[chosen]
            columns[_unused(name, columns)] = values
            if flags.any():
                words = np.array(["", "above", "below"], dtype=object)[flags]
                columns[_unused(f"{name}_censored" if several else "censored", columns)] = words
        for name in self.covariates if covariates else ():
            columns[_unused(name, columns)] = self.covariates[name].array[first]
        return pd.DataFrame(columns)

    @printable
    def __repr__(self) -> str:
        lines = [f"  {label}: {text}" for label, text in self._facts()]
        return "\n".join([f"Curves: {size_in_words(self)}", *lines])

    def _repr_html_(self) -> str:
        cell = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {cell}>{escape(label)}</th><td {cell}>{escape(text)}</td></tr>"
            for label, text in self._facts()
        )
        # The class keeps a notebook from typesetting text between dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>Curves</b>: {size_in_words(self)}'
            f"<table>{rows}</table></div>"
        )

    def _facts(self) -> list[tuple[str, str]]:
        def span(numbers: NDArray[np.number]) -> str:
            return f"{numbers.min():.6g} to {numbers.max():.6g}" if len(numbers) else "none"

        facts = [(self.names.time, span(self.time))]
        for marker, name in enumerate(self.names.values):
            chosen = self.marker == marker
            text = span(self.value[chosen]) + (", modelled as a logarithm" if self.log else "")
            if censored := np.count_nonzero(self.censoring[chosen]):
                text += f", {censored:,} censored"
            facts.append((name, text))
        facts.append(("points a curve", span(np.bincount(self.curve))))
        if self.replicated:
            facts.append(("curves a subject", span(np.bincount(self.curve_subject))))
        if len(self.covariates.columns):
            facts.append(("covariates", quoted(self.covariates.columns, most=12)))
        return facts + [("note", note) for note in self.notes]

    def _constant(
        self, name: str, level: str, owner: NDArray[np.int64], labels: Sequence[str]
    ) -> pd.Series:
        if name not in self.covariates:
            known = quoted(self.covariates.columns, most=20) or "none"
            raise InputError(f'The data has no column "{name}". Its other columns are: {known}.')
        grouped = self.covariates[name].groupby(owner)
        varying = np.flatnonzero(grouped.nunique().to_numpy() > 1)
        if len(varying):
            raise InputError(
                f'Column "{name}" changes within {level} "{labels[int(varying[0])]}", but one '
                f"value a {level} is needed. Summarise it first, for example by its first value."
            )
        return grouped.first().set_axis(pd.Index(labels, name=level))

    def _frame_rows(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each observation's row, where markers seen together share one; and each row's first."""
        if len(self.names.values) == 1:
            return np.arange(self.n_observations), np.arange(self.n_observations)
        keys = pd.DataFrame({"curve": self.curve, "time": self.time, "marker": self.marker})
        keys["repeat"] = keys.groupby(["curve", "time", "marker"]).cumcount()
        row = keys.groupby(["curve", "time", "repeat"]).ngroup().to_numpy()
        return row, np.unique(row, return_index=True)[1]

    def _take(self, keep: NDArray[np.bool_]) -> "Curves":
        """The observations that a mask picks."""
        if not keep.any():
            raise InputError("The subset has no observations. Choose more subjects or times.")
        kept_curves, curve = np.unique(self.curve[keep], return_inverse=True)
        kept_subjects, owner = np.unique(self.curve_subject[kept_curves], return_inverse=True)
        return replace(
            self,
            subjects=tuple(self.subjects[place] for place in kept_subjects),
            curve_names=tuple(self.curve_names[place] for place in kept_curves),
            curve_subject=owner,
            curve=curve,
            time=self.time[keep],
            value=self.value[keep],
            marker=self.marker[keep],
            censoring=self.censoring[keep],
            covariates=self.covariates[keep].reset_index(drop=True),
            _rows=None if self._rows is None else self._rows[keep],
        )

    def _aligned_to(self, fitted: "Curves") -> "Curves":
        """These curves with the time axis, markers, limits and scale of a study that was fitted."""
        known, own = fitted.names.values, self.names.values
        if len(known) == len(own) == 1:
            own = known
        if strangers := [name for name in own if name not in known]:
            raise InputError(
                f"The new data has values of {quoted(strangers)}, but the fit describes "
                f"{quoted(known)}. Name the same columns with --value."
            )
        marker, limits = (
            np.array([known.index(name) for name in own])[self.marker],
            screening_of(fitted),
        )
        value, censoring, notes = censor(
            self.value, self.censoring, marker, known, limits.floor, limits.ceiling
        )
        shift = self.time_axis.shift_to(fitted.time_axis, list(self.covariates))
        counts_back = fitted.time_axis.origin == "last" and fitted.time.max() <= 0
        if counts_back and not self.time_axis.origin and self.time.max() > 0:
            raise InputError(
                "The fit's times count back from each curve's last visit, but the new data has the "
                f"time {self.time.max():g}. Read it with --origin last, or give its times as "
                "numbers on the fit's axis, which ends at 0."
            )
        if fitted.log and (value <= 0).any():
            place = np.argmax(value <= 0)
            raise InputError(
                f'Subject "{self.subjects[self.curve_subject[self.curve[place]]]}" has the value '
                f"{self.value[place]:g} at time {self.time[place]:g}, but the fit describes "
                "logarithms. Correct it, or write a detection limit such as <0.5."
            )
        return Curves.from_arrays(
            np.array(self.subjects, dtype=object)[self.curve_subject[self.curve]],
            self.time + shift,
            value,
            curve=np.array(self.curve_names, dtype=object)[self.curve],
            marker=marker,
            censoring=censoring,
            covariates=self.covariates,
            names=replace(fitted.names, subject=self.names.subject, curve=self.names.curve),
            log=fitted.log,
            notes=(*self.notes, *notes),
            time_axis=fitted.time_axis,
        )


def _unused(name: str, taken: dict[str, NDArray[np.generic]]) -> str:
    while name in taken:
        name += "_"
    return name


# The package's own ways to what is no part of the public `Curves`.


def take_observations(curves: Curves, keep: NDArray[np.bool_]) -> Curves:
    """A covariate that is written once a subject, or once a curve, outlives its row."""
    table = curves.covariates.copy()
    for name in table.columns[table[~keep].notna().any() & table[keep].isna().any()]:
        for owner in (curves.curve_subject[curves.curve], curves.curve):
            if (grouped := table[name].groupby(owner)).nunique().max() < 2:
                table[name] = grouped.transform("first")
                break
    return replace(curves, covariates=table)._take(keep)  # noqa: SLF001


def aligned_to(fitted: Curves, curves: Curves) -> Curves:
    return curves._aligned_to(fitted)  # noqa: SLF001


def size_in_words(curves: Curves) -> str:
    sizes = curves.n_subjects, curves.n_curves, curves.n_observations
    return ", ".join(map(counted, sizes, ("subject", "curve", "observation")))


def screening_of(curves: Curves) -> Screening:
    return curves._screening  # noqa: SLF001


def file_rows(curves: Curves) -> NDArray[np.int64] | None:
    return curves._rows  # noqa: SLF001
