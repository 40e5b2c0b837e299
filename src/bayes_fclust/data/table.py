"""A table as it was saved, before its columns have roles. Every cell knows where it came from."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_fclust.data.wording import quote, quoted
from bayes_fclust.errors import InputError

Texts = NDArray[np.object_]

_PADDING = re.compile(r"^[\s\0\u200b\ufeff]+|(?<![\s\0\u200b\ufeff])[\s\0\u200b\ufeff]+$")


@dataclass(frozen=True, eq=False)
class Column:
    """Cells that are clean text ("" if empty), or numbers, booleans, dates or durations."""

    name: str
    cells: NDArray[Any]
    source: str
    rows: NDArray[Any]  # each cell's row, as the user would look it up
    headers: Texts | None = None  # each cell's own column, if several were stacked
    named: bool = True  # false if the table gives it no name
    labels: Mapping[Any, str] | None = None  # what its codes stand for, in Stata and SPSS files
    has_numbers: bool = False  # some of its text was stored as numbers, and has a decimal point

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
        headers = None if self.headers is None else self.headers[places]
        return replace(self, cells=self.cells[places], rows=self.rows[places], headers=headers)

    def where(self, place: int) -> str:
        header = self.name if self.headers is None else self.headers[place]
        return f"{self.source}, row {self.rows[place]}, column {quote(header)}"

    def error(self, wrong: NDArray[np.bool_], fault: str, remedy: str) -> InputError:
        """An error that shows the first wrong cell, and lists the others."""
        places = np.flatnonzero(wrong)
        if self.rows.dtype == object:  # a wide table's times, which every row repeats
            places = places[~pd.Series(self.cells[places]).duplicated()]
        first, others = places[0], places[1:].tolist()
        text = cell_text(self.cells[first])
        message = f"{self.where(first)}: {quote(text) if text else 'the empty cell'} {fault}."
        if others and not text:
            message += f" So should {len(others)} more."
        elif others:
            shown = [
                f"{quote(cell_text(self.cells[at]))} (row {self.rows[at]})" for at in others[:4]
            ]
            rest = f" and {len(others) - 4} more" if len(others) > 4 else ""
            message += f" The same goes for {', '.join(shown)}{rest}."
        return InputError(f"{message} {remedy}")


@dataclass(frozen=True)
class Table:
    """Equally long columns."""

    source: str
    columns: tuple[Column, ...]
    delimiter: str = ""  # of a text file, where it hints at the decimal mark
    index: Column | None = None  # a frame's or matrix's row labels, which may serve as ids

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
        minutes, seconds = divmod(abs(total := pd.Timedelta(cell).total_seconds()), 60)
        return f"{'-' * (total < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return clean(str(cell))


def stack(columns: list[Column], name: str) -> Column:
    """Several columns as one, row by row."""
    parts = [column.cells for column in columns]
    if not all(part.dtype.kind in "iuf" for part in parts):
        parts = [texts[codes] for codes, texts in map(Column.distinct, columns)]
    first = columns[0]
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
    )
