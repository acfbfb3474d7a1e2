"""Times, money and shares in a scenario's own units. They change no figure, only how it reads."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from analytics.estimation import Estimate
from market.base.wording import interval, number, text, unit

_PRICES = {"price", "payout", "bonus"}  # the decisions that are money
_HOUR, _DAY = 3600.0, 86_400.0
SECONDS = {
    **{"microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0},
    **{"hours": _HOUR, "days": _DAY, "weeks": 7 * _DAY},
    **{"months": 365.25 / 12 * _DAY, "years": 365.25 * _DAY},
}


@dataclass(frozen=True)
class Units:
    """What a scenario says of its units, and what its kind says of its metrics.

    Attributes:
        start: The date, or date and time, of time 0, in the ISO form.
        glossary: Each metric's unit and meaning.
        percent: Whether shares are written as percentages.
    """

    time_unit: str | None = None
    start: str | None = None
    currency: str | None = None
    glossary: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    objective: str = ""
    percent: bool = False

    def moment(self, time: float) -> datetime | None:
        """Return the date and time of a simulated time, to the second, if the scenario says."""
        if self.time_unit and self.start and math.isfinite(time):
            with suppress(OverflowError):
                since = timedelta(seconds=round(time * SECONDS[self.time_unit]))
                return datetime.fromisoformat(self.start).replace(tzinfo=None) + since
        return None


_CURRENT: ContextVar[Units] = ContextVar("units")


def current_units() -> Units:
    """Return the units that `using` has set, or none at all outside its block."""
    return _CURRENT.get(Units())


@contextmanager
def using(units: Units) -> Iterator[None]:
    """Make the functions of this module write times and money in ``units`` inside the block."""
    token = _CURRENT.set(units)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def when(time: float, bare: str = "time ") -> str:
    """Return "day 10 (13 Mar 2025)", or "day 10", or with no units ``bare`` and the number."""
    units = current_units()
    if not units.time_unit:
        return f"{bare}{number(time)}"
    counted, length = f"{units.time_unit[:-1]} {number(time)}", SECONDS[units.time_unit]
    if (moment := units.moment(time)) is None:
        return counted
    if length >= _DAY:
        return f"{counted} ({moment.day} {moment:%b %Y})"
    shown = f"{moment:%a} {moment.day} {moment:%b %H:%M:%S}".removesuffix(":00")
    return f"{counted} ({shown})" if length == _HOUR or length < 1 else shown


def lasting(length: float, bare: str = " units of time") -> str:
    """Return "10 days", or with no units the number and ``bare``."""
    name, figure = current_units().time_unit, number(length)
    return f"{figure} {name[:-1] if figure == '1' else name}" if name else f"{figure}{bare}"


def in_units(words: str) -> str:
    """Return a label in the scenario's units: "money per time" becomes "$ per hour"."""
    units = current_units()
    if name := units.time_unit:
        words = re.sub(r"per (unit of )?time", f"per {name[:-1]}", words)
        words = re.sub(r"^time$|(?<=\()time(?=\))", name, words)
        words = re.sub(r"^(Time|Time since \w+)$", rf"\1 ({name})", words)
        words = re.sub(r"^Time \((?=logarithmic)", f"Time ({name}, ", words)
    return re.sub(r"\b[Mm]oney\b", units.currency, words) if units.currency else words


def money(value: float | None) -> str:
    """Return an amount such as "$1,250" or "$12.50"; below 0.1, to three significant digits."""
    currency = current_units().currency
    if not currency or value is None or not math.isfinite(value):
        return number(value)
    size = abs(value)
    digits = f"{size:,.0f}" if size >= 99.995 or not size else f"{size:.2f}"
    usual = not size or 0.1 <= size < 1e15
    return _with_currency(digits if usual else number(size, 3), currency, value < 0)


def _with_currency(digits: str, currency: str, negative: bool) -> str:
    shown = f"{digits} {currency}" if currency[-1].isalpha() else f"{currency}{digits}"
    return f"-{shown}" if negative else shown


def price(value: float, digits: int = 4) -> str:
    """Return a price or a payout. It keeps its digits, since rounding could lose a provider."""
    if not (currency := current_units().currency) or not math.isfinite(value):
        return number(value, digits)
    return _with_currency(
        re.sub(r"\.\d$", r"\g<0>0", number(abs(value), digits)), currency, value < 0
    )


def decision_in_words(key: str, value: object, digits: int = 4) -> str:
    """Return a decision's value, with its unit if it is money or a time."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return text(value)
    words = key.split(".")
    if "servers" not in words and _PRICES.intersection(words):
        return price(value, digits)
    timed = words[-1] == "promised_wait" and current_units().time_unit
    return lasting(value) if timed else number(value, digits)


def percentage(share: float) -> str:
    """Return a share to a tenth of a point, or closer where it would round to none or all."""
    rest = min(abs(share), abs(1 - share))
    decimals = 1 if rest >= 0.001 or rest < 1e-7 else 1 - math.floor(math.log10(rest * 100))
    return f"{share:.{decimals}%}".replace(".0%", "%")


def figure_of(metric: str, value: float | None, digits: int = 4) -> str:
    """Return a metric's value: money as money, a share as a percentage, and else a number."""
    units = current_units()
    kind = unit(metric, units.glossary)
    if value is not None and math.isfinite(value) and units.percent and kind.startswith("share"):
        return percentage(value)
    return money(value) if kind.startswith("money") and units.currency else number(value, digits)


def suffix_of(metric: str) -> str:
    """Return what follows a metric's figure, such as " per day" or " days"; often nothing."""
    units = current_units()
    kind = unit(metric, units.glossary)
    if not units.time_unit:
        return ""
    if kind == "time":
        return f" {units.time_unit}"
    return f" per {units.time_unit[:-1]}" * kind.endswith("per time")


def quantity(metric: str, value: float | None) -> str:
    """Return a metric's value with its unit, as in "$376 per hour"."""
    figure = figure_of(metric, value)
    return figure if figure == "–" else figure + suffix_of(metric)


def interval_of(metric: str, low: float | None, high: float | None) -> str:
    """Return a metric's interval, as plain numbers if rounding would make its ends equal."""
    ends = figure_of(metric, low), figure_of(metric, high)
    plain = ends == (number(low), number(high)) or (ends[0] == ends[1] and low != high)
    return interval(low, high) if plain else " to ".join(ends)


def estimate_in_words(entry: Estimate | None, metric: str | None = None) -> str:
    """Return an estimate with its interval; by default one of the objective."""
    if entry is None:
        return "–"
    metric, ends = metric or current_units().objective, (entry["ci_low"], entry["ci_high"])
    same = ends[0] is None or number(ends[0]) == number(ends[1])
    return quantity(metric, entry["mean"]) + f" ({interval_of(metric, *ends)})" * (not same)


def objective_in_words(value: float | None) -> str:
    """Return a value of the objective, or a difference of two."""
    return quantity(current_units().objective, value)
