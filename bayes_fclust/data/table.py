"""A table as it was saved, before its columns have roles. Every cell knows where it came from."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_fclust.data.wording import counted, quote, quoted
from bayes_fclust.errors import InputError

Texts = NDArray[np.object_]

DAY = 86_400.0
MOST_LISTED = 20

_PADDING = re.compile(r"^[\s\0\u200b\ufeff]+|(?<![\s\0\u200b\ufeff])[\s\0\u200b\ufeff]+$")


class Span(NamedTuple):
    """What a column's numbers count, where the file says that they are times."""

    kind: Literal["clock", "duration"]
    seconds: float


class Meaning(NamedTuple):
    """What a column's type or format says about its cells."""

    labels: Mapping[Any, str] | None = None  # what its codes stand for
    span: Span | None = None
    levels: tuple[str, ...] = ()  # its categories, in their order
    ordered: bool = False  # whether that order is a ranking
    title: str = ""  # its variable label


@dataclass(frozen=True, eq=False)
class Column:
    """Cells that are clean text ("" if empty), or numbers, booleans, dates or durations."""

    name: str
    cells: NDArray[Any]
    source: str
    rows: NDArray[Any]  # each cell's row, as the user would look it up
    headers: Texts | None = None  # each cell's own column, if several were stacked
    named: bool = True  # false if the table gives it no name
    meaning: Meaning = field(default_factory=Meaning)
    has_numbers: bool = False  # some of its text was stored as numbers, and has a decimal point
    offsets: NDArray[np.float64] | None = None  # the seconds by which each date is ahead of UTC
    merged: NDArray[np.bool_] | None = None  # the cells that a merged one beside or above covers

    @property
    def is_text(self) -> bool:
        return self.cells.dtype == object

    def distinct(self) -> tuple[NDArray[np.int64], Texts]:
        """Each cell's place among the distinct cells, and those as text."""
        return self._distinct

    @cached_property
    def _distinct(self) -> tuple[NDArray[np.int64], Texts]:
        codes, distinct = pd.factorize(self.cells, use_na_sentinel=self.is_text)
        return codes, distinct if self.is_text else as_texts(map(cell_text, distinct))

    def take(self, places: NDArray[Any]) -> "Column":
        if places.dtype == bool and places.all():
            return self
        each = {
            name: getattr(self, name) for name in ("cells", "rows", "headers", "offsets", "merged")
        }
        return replace(self, **{name: one[places] for name, one in each.items() if one is not None})

    def where(self, place: int) -> str:
        header = self.name if self.headers is None else self.headers[place]
        return f"{self.source}, row {self.rows[place]}, column {quote(header)}"

    def error(self, wrong: NDArray[np.bool_], fault: str, remedy: str) -> InputError:
        """An error that shows the first wrong cells, and counts each thing that they hold."""
        places = np.flatnonzero(wrong)
        if self.rows.dtype == object:  # a wide table's times, which every row repeats
            places = places[~pd.Series(self.cells[places]).duplicated()]
        text, where = cell_text(self.cells[places[0]]), self.where(int(places[0]))
        message = f"{where}: {quote(text) if text else 'the empty cell'} {fault}."
        if len(places) > 1 and not text:
            message += f" So should {len(places) - 1} more."
        elif len(places) > 1:
            shown = [
                f"{quote(cell_text(self.cells[at]))} (row {self.rows[at]})" for at in places[1:5]
            ]
            rest = f" and {len(places) - 5} more" * (len(places) > 5)
            message += f" The same goes for {', '.join(shown)}{rest}."
            codes, texts = self.take(places).distinct()
            if len(texts) > 1:
                counts = zip(texts[:MOST_LISTED], np.bincount(codes), strict=False)
                shown = [f"{quote(one)} in {counted(count, 'cell')}" for one, count in counts]
                rest = f" and {len(texts) - len(shown)} more" * (len(texts) > len(shown))
                message += f" In all: {', '.join(shown)}{rest}."
        return InputError(f"{message} {remedy}")


@dataclass(frozen=True)
class Table:
    """Equally long columns."""

    source: str
    columns: tuple[Column, ...]
    delimiter: str = ""  # of a text file, where it hints at the decimal mark
    index: Column | None = None  # a frame's or matrix's row labels, which may serve as ids
    is_array: bool = False  # its columns are the subject, the time and then markers

    @property
    def length(self) -> int:
        return len(self.columns[0].cells)

    def listing(self) -> str:
        """A sentence that tells the user what there is to choose from."""
        if any(column.named for column in self.columns):
            return f"Its columns are {quoted((column.name for column in self.columns), most=12)}."
        first = quoted((cell_text(column.cells[0]) for column in self.columns), most=12)
        return f"It has no header, so give positions, counted from 1. Its first row is {first}."


def as_texts(texts: Iterable[str | float]) -> Texts:
    return np.array(list(texts), dtype=object)


def items(cells: Any) -> list[Any]:
    """A sequence as a list. pandas would widen its short floats, 0.1 to 0.10000000149."""
    is_float = getattr(getattr(cells, "dtype", None), "kind", "") == "f"
    return list(np.asarray(cells) if is_float and not np.ma.isMA(cells) else cells)


def clean(text: str) -> str:
    """Text without padding, and with one spelling of each accented letter."""
    if text.isascii() and "\0" not in text:
        return text.strip()
    return unicodedata.normalize("NFC", _PADDING.sub("", text))


def cell_text(cell: Any) -> str:
    """Any cell as the text that a CSV file would hold. Whole numbers have no decimal point."""
    if isinstance(cell, str):
        return clean(cell)
    if isinstance(cell, bytes):
        return clean(cell.decode("utf-8", "backslashreplace"))
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    if isinstance(cell, float | np.floating):
        return str(int(cell)) if float(cell).is_integer() and abs(float(cell)) < 1e16 else str(cell)
    if isinstance(cell, pd.Period):
        cell = cell.to_timestamp()
    if isinstance(cell, datetime.datetime | np.datetime64):
        return pd.Timestamp(cell).isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return str(pd.Timedelta(cell))
    return clean(str(cell))


def stack(columns: list[Column], name: str) -> Column:
    """Several columns as one, row by row."""
    first, parts = columns[0], [column.cells for column in columns]
    spans = [column.meaning.span for column in columns]
    span = next(filter(None, spans), None)
    if not all(part.dtype.kind in "iuf" for part in parts):
        parts, span = [texts[codes] for codes, texts in map(Column.distinct, columns)], None
    elif span:
        ratios = [(own or span).seconds / span.seconds for own in spans]
        parts = [part * ratio for part, ratio in zip(parts, ratios, strict=True)]

    def gathered(each: list[NDArray[Any] | None], dtype: type) -> NDArray[Any] | None:
        if all(one is None for one in each):
            return None
        blank: NDArray[Any] = np.zeros(len(first.cells), dtype)
        return np.stack([blank if one is None else one for one in each], axis=1).ravel()

    return Column(
        name,
        np.stack(parts, axis=1).ravel(),
        first.source,
        np.repeat(first.rows, len(columns)),
        np.tile(as_texts(column.name for column in columns), len(first.rows)),
        has_numbers=any(
            column.has_numbers or (not column.is_text and pd.notna(column.cells).any())
            for column in columns
        ),
        meaning=Meaning(span=span),
        offsets=gathered([column.offsets for column in columns], float),
        merged=gathered([column.merged for column in columns], bool),
    )
