"""The columns of a wide table whose headers hold times: 12, 2024-01-31 or day_-3."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from bayes_fclust.data.spelling import DATE, TIME_WORDS, is_moment, is_number, key, plain
from bayes_fclust.data.table import Column

_NUMBERED = re.compile(r"(?P<stem>.*?)(?P<mark>[-.]?)(?P<number>\d+(?:[.,]\d+)?)(?P<rest>\D*)")
_SEPARATORS = " _-.:=@#([)]+"


@dataclass(frozen=True)
class Series:
    """The columns of one measurement, with their times as text."""

    stem: str  # empty if the headers are bare numbers or dates
    columns: tuple[Column, ...]
    times: tuple[str, ...]

    @property
    def names_time(self) -> bool:
        """Whether the stem, like "day", says what the numbers are and not what is measured."""
        return key(self.stem) in TIME_WORDS

    def answers_to(self, name: str) -> bool:
        own = {key(self.stem), key(re.sub(r"[ _.-]?(day|week|month|time|visit)$", "", self.stem))}
        return key(name) in own - {""}


def find_series(columns: Sequence[Column]) -> list[Series]:
    """Every group of columns with one stem, the groups of one included."""
    groups: dict[str, list[tuple[Column, str, str, str]]] = defaultdict(list)
    for column in columns:
        if column.named and (parts := _split(plain(column.name))):
            groups[parts[0].casefold()].append((column, *parts))
    found = []
    for group in groups.values():
        found += _series(*zip(*group, strict=True))
    return found


def _split(name: str) -> tuple[str, str, str] | None:
    """A header's stem, the hyphen or dot before its time, and its time."""
    if is_number(name) or is_moment(name):
        return "", "", name
    dated = DATE.search(name)
    if dated and not name[dated.start() - 1].isalnum() and is_moment(name[dated.start() :]):
        return name[: dated.start()].strip(_SEPARATORS), "", name[dated.start() :]
    if not (match := _NUMBERED.fullmatch(name)):
        return None
    stem, mark, number, rest = match.groups()
    if mark == "-" and stem[-1:] in ("", *" _-.:=(["):
        mark, number = "", f"-{number}"
    stem = " ".join(filter(None, (stem.strip(_SEPARATORS), rest.strip(_SEPARATORS))))
    return stem, mark, number


def _series(
    columns: tuple[Column, ...],
    stems: tuple[str, ...],
    marks: tuple[str, ...],
    times: tuple[str, ...],
) -> list[Series]:
    stem = stems[0]
    if (
        len(stem) > 1
        and key(stem) not in TIME_WORDS
        and all(re.fullmatch(r"\d+\.\d+", time) for time in times)
    ):
        # In fev1.3, as R writes it, the first digits belong to the name.
        wholes, after = zip(*(time.split(".") for time in times), strict=True)
        if all(wholes.count(whole) > 1 and whole != "0" for whole in wholes):
            rows = list(zip(wholes, columns, after, strict=True))
            return [
                Series(
                    stem + whole, *zip(*(row[1:] for row in rows if row[0] == whole), strict=True)
                )
                for whole in dict.fromkeys(wholes)
            ]
    if any(marks):
        # A hyphen (or the dot that R makes of it) is a minus sign unless every header has one and
        # their numbers rise.
        sizes = [float(time.replace(",", ".")) for time in times]
        falls = len(sizes) > 1 and sizes == sorted(sizes, reverse=True) and "." not in marks
        if not all(marks) or falls:
            times = tuple("-" * bool(mark) + time for mark, time in zip(marks, times, strict=True))
    return [Series(stem, columns, times)]
