"""Pieces of messages, and the notes that a reading collects."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import SupportsIndex

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


@dataclass
class Notes:
    """What the reader decided or left out. Warnings are notes too."""

    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, text: str) -> None:
        if text not in self.lines:
            self.lines.append(text)

    def warn(self, text: str) -> None:
        self.add(f"Warning: {text}")
        self.warnings.append(text)


def counted(count: SupportsIndex, noun: str) -> str:
    """As in "1 row" and "12 rows"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def quote(item: object) -> str:
    """A user's text in quotes, shortened, and with nothing that a terminal would act on."""
    text = _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(item))
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'


def quoted(items: Iterable[object], most: int = 5) -> str:
    """A list of texts in quotes, cut short after `most`."""
    every = list(items)
    rest = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(map(quote, every[:most])) + rest
