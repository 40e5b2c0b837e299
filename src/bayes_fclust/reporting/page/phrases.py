"""Numbers and lists as a reader expects them."""

from collections.abc import Iterable
from math import floor, isnan, log10


def percent(probability: float) -> str:
    """Rounding never claims certainty, which a finite run cannot show."""
    if probability >= 0.995:
        return ">99%"
    return "<1%" if probability <= 0.005 else f"{probability:.0%}"


def with_percent(name: object, probability: float) -> str:
    return f"{name}\xa0({percent(probability)})"


def figure(number: float, form: str) -> str:
    return "–" if isnan(number) else f"{number:{form}}".replace("-", "−")


def rounded(number: float, digits: int = 3) -> str:
    """To so many significant digits, and with an exponent only if it would be very long."""
    if not 1e-5 <= abs(number) < 1e9:
        return figure(number, f".{digits}g")
    return figure(number, f",.{max(digits - 1 - floor(log10(abs(number))), 0)}f")


def many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], *, among: int = 0) -> str:
    """As in "a, b and c"; or "a, b and 5 more" if they are the first `among` a larger number."""
    texts = [str(item) for item in items]
    if among > len(texts):
        texts.append(f"{among - len(texts):,} more")
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))
