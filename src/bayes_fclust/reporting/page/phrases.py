"""Numbers and lists as a reader expects them."""

from collections.abc import Iterable
from math import isnan


def percent(probability: float) -> str:
    """Rounding never claims certainty, which a finite run cannot show."""
    if probability >= 0.995:
        return ">99%"
    return "<1%" if probability < 0.005 else f"{probability:.0%}"


def figure(number: float, form: str = ".3g") -> str:
    if isnan(number):
        return "–"
    text = (
        f"{number:,.0f}" if form.endswith("g") and 1e3 <= abs(number) < 1e9 else f"{number:{form}}"
    )
    return text.replace("-", "−")


def many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], *, among: int = 0) -> str:
    """As in "a, b and c"; or "a, b and 5 more" if they are the first `among` a larger number."""
    texts = [str(item) for item in items]
    if among > len(texts):
        texts.append(f"{among - len(texts):,} more")
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))
