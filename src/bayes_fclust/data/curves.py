"""A study's observations, in one canonical order."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayes_fclust.errors import InputError


@dataclass(frozen=True)
class ColumnNames:
    """What the user calls each role, for messages and plot axes."""

    subject: str = "subject"
    curve: str = "curve"
    time: str = "time"
    values: tuple[str, ...] = ("value",)


@dataclass(frozen=True)
class TimeAxis:
    """How the times were made from the file's, so that new data can be put on the same axis."""

    unit: str = ""  # "days" if they were dates, "hours" if clock times or durations
    zero: str = ""  # the date at time 0, where all curves share one
    origin: str = ""  # "first", or the event column, where each curve has its own time 0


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
    ) -> "Curves":
        """Build curves from clean, equally long columns in any row order."""
        times, values = np.asarray(time, dtype=float), np.asarray(value, dtype=float)
        count = len(values)
        markers = np.zeros(count, np.int64) if marker is None else np.asarray(marker, np.int64)
        flags = np.zeros(count, np.int8) if censoring is None else np.asarray(censoring, np.int8)
        subject_codes, subjects = _encode(subject)
        name_codes, curve_names = _encode(np.ones(count, int) if curve is None else curve)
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
        )

    @property
    def n_subjects(self) -> int:
        return len(self.subjects)

    @property
    def n_curves(self) -> int:
        return len(self.curve_names)

    @property
    def n_observations(self) -> int:
        return len(self.value)

    @property
    def replicated(self) -> bool:
        """Whether any subject has several curves."""
        return self.n_curves > self.n_subjects

    @property
    def curve_ids(self) -> tuple[str, ...]:
        """Each curve as `subject/curve`, with `/` and `%` inside an id percent-encoded."""
        return tuple(
            f"{_escape(self.subjects[subject])}/{_escape(name)}"
            for subject, name in zip(self.curve_subject, self.curve_names, strict=True)
        )

    def subject_covariate(self, name: str) -> pd.Series:
        """A covariate with one value a subject, indexed by subject; NaN where it has none."""
        if name not in self.covariates:
            known = ", ".join(f'"{column}"' for column in self.covariates) or "none"
            raise InputError(f'The data has no column "{name}". Its other columns are: {known}.')
        grouped = self.covariates[name].groupby(self.curve_subject[self.curve])
        varying = np.flatnonzero(grouped.nunique().to_numpy() > 1)
        if len(varying):
            raise InputError(
                f'Column "{name}" changes within subject "{self.subjects[varying[0]]}", but one '
                "value a subject is needed. Summarise it first, for example by its first value."
            )
        return grouped.first().set_axis(pd.Index(self.subjects, name="subject"))


def _encode(ids: ArrayLike) -> tuple[NDArray[np.int64], tuple[str, ...]]:
    """Number the distinct ids, as text, in natural order: 2 comes before 10."""
    codes, distinct = pd.factorize(pd.Series(np.asarray(ids)).astype(str))
    ordered = _natural_order(distinct)
    return pd.Index(ordered).get_indexer(distinct)[codes], ordered


def _natural_order(ids: Iterable[str]) -> tuple[str, ...]:
    def key(text: str) -> tuple[list[tuple[int, str]], str]:
        parts = enumerate(re.split(r"([0-9]+)", text))
        trimmed = [(place % 2, part.lstrip("0") if place % 2 else part) for place, part in parts]
        return [(len(part) * is_number, part) for is_number, part in trimmed], text

    return tuple(sorted(ids, key=key))


def _escape(text: str) -> str:
    return text.replace("%", "%25").replace("/", "%2F")
