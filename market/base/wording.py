"""How numbers and lists are written for people."""

import math
from collections.abc import Iterable, Mapping, Sequence


def number(value: float | None, digits: int = 4) -> str:
    """Return a figure to about ``digits`` significant digits, and a dash for none."""
    if value is None or math.isnan(value):
        return "–"
    if isinstance(value, int) or (10 ** (digits - 1) <= abs(value) < 1e12):
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def interval(low: float | None, high: float | None, *, digits: int = 4) -> str:
    """Return an interval, with enough digits to tell its ends apart."""
    if low is None or high is None or math.isnan(low):
        return "–"
    enough = (each for each in range(digits, 7) if number(low, each) != number(high, each))
    digits = next(enough, digits)
    return f"{number(low, digits)} to {number(high, digits)}"


def text(value: object, most: int = 12) -> str:
    """Return any plain value as one line, cut short after ``most`` entries."""
    if isinstance(value, float):
        return number(value, 6)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or isinstance(value, int):
        return number(value)
    if isinstance(value, str) or not isinstance(value, Iterable):
        return str(value)
    if isinstance(value, Mapping):
        return listed([f"{key} {text(item)}" for key, item in value.items()], most)
    nested = any(isinstance(item, list | dict) for item in value)
    return listed([text(item) for item in value], most, " | " if nested else ", ") or "–"


def as_clause(sentence: str) -> str:
    """Return a sentence fit to stand inside another."""
    return sentence[:1].lower() + sentence[1:].rstrip(".")


def capital(words: str) -> str:
    """Return a label as a heading."""
    return words[:1].upper() + words[1:]


def as_sentence(clause: str) -> str:
    """Return a clause that begins with a plain word as a sentence."""
    return f"{capital(clause)}."


def listed(names: Sequence[str], most: int = 4, separator: str = ", ") -> str:
    """Return the first few of ``names``, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return separator.join(names[:most]) + more


def series(names: Sequence[str], most: int = 4) -> str:
    """Return the first few of ``names`` as a sentence has them: "a, b and c"."""
    if len(names) > most or len(names) < 2:
        return listed(names, most)
    return f"{', '.join(names[:-1])} and {names[-1]}"
