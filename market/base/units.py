"""Times, money and shares in a scenario's own units. They change no figure, only how it reads."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal

from analytics.estimation import Estimate
from market.base.glossary import Glossary, Term
from market.base.wording import interval, listed, number, text

_HOUR, _DAY = 3600.0, 86_400.0
SECONDS = {
    **{"microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0},
    **{"hours": _HOUR, "days": _DAY, "weeks": 7 * _DAY},
    **{"months": 365.25 / 12 * _DAY, "years": 365.25 * _DAY},
}
_LADDER = ("days", "hours", "minutes", "seconds", "milliseconds", "microseconds")


@dataclass(frozen=True)
class Units:
    """What a scenario says of its units, and what its keys and metrics are called.

    Attributes:
        start: The date, or date and time, of time 0, in the ISO form.
        percent: Whether shares are written as percentages.
        own_backticks: Whether some text in the scenario has a backtick, which must stay text.
        scale: How many real users or customers each simulated one stands for.
    """

    time_unit: str | None = None
    start: str | None = None
    currency: str | None = None
    glossary: Glossary = field(default_factory=Glossary)
    objective: str = ""
    percent: bool = False
    own_backticks: bool = False
    scale: int = 1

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


def best_unit(length: float, stated: str) -> str:
    """Return the unit in which a length of time reads best: the largest of which it has one.

    The ``stated`` unit is kept where it will do, since the axes and the scenario are in it.
    """
    size = abs(length)
    too_many = 120 if SECONDS[stated] < _HOUR else math.inf
    if 1 <= size < too_many or not 0 < size < math.inf:
        return stated
    seconds = size * SECONDS[stated] * 1.0005  # so that 59.98 seconds are a minute
    return next((name for name in _LADDER if seconds >= SECONDS[name]), _LADDER[-1])


def lasting(length: float, bare: str = " units of time", digits: int = 4) -> str:
    """Return "10 days" or "3.5 minutes", or with no units the number and ``bare``."""
    if not (stated := current_units().time_unit):
        return f"{number(length, digits)}{bare}"
    name = best_unit(length, stated)
    figure = number(length * (SECONDS[stated] / SECONDS[name]), digits - (name != stated))
    return f"{figure} {name[:-1] if figure == '1' else name}"


def _span(low: float, high: float, stated: str) -> str:
    """Return an interval of time, with both ends in the one unit that reads best."""
    name = best_unit(max(abs(low), abs(high)), stated)
    scale = SECONDS[stated] / SECONDS[name]
    return f"{interval(low * scale, high * scale, digits=4 - (name != stated))} {name}"


def in_units(words: str) -> str:
    """Return a label in the scenario's units: "money per time" becomes "$ per hour"."""
    units = current_units()
    name = units.time_unit
    words = re.sub(r"per (unit of )?time", f"per {name[:-1] if name else 'unit of time'}", words)
    if name:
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


def with_unit(term: Term, value: object, digits: int = 4) -> str:
    """Return any value of a key or a metric, with its unit: "$80 per day", "25%", "3 minutes"."""
    if isinstance(value, str):
        return term.choices.get(value, value)
    if isinstance(value, Mapping):
        return listed([f"{name} {with_unit(term, x)}" for name, x in value.items()], 12)
    if isinstance(value, list | tuple) and value and type(value[0]) in (int, float):
        if term.unit == "time":
            return listed([lasting(each, "", digits) for each in value], 12)
        return listed([_stated(term, each, digits) for each in value], 12) + _per_time(term)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return text(value)
    if math.isinf(value):
        return "unlimited" if value > 0 else number(value)
    return _stated(term, value, digits) + _per_time(term) * (not math.isnan(value))


def _stated(term: Term, value: float, digits: int) -> str:
    """Return a number that was stated or decided, and so keeps its digits even as money."""
    if term.unit.startswith("money"):
        return price(value, digits)
    if 1e-9 < abs(value) < 1e-4 and term.unit.endswith("per time"):
        return f"{Decimal(number(value, digits)):f}"
    return _figure(term, value, digits)


def key_in_words(key: str, value: object, digits: int = 4) -> str:
    """Return the value of a scenario's dotted key, with its unit."""
    return with_unit(current_units().glossary.key(key), value, digits)


def decision_in_words(name: str, value: object, digits: int = 4) -> str:
    """Return a decision's value, with its unit."""
    return with_unit(current_units().glossary.decision(name), value, digits)


def percentage(share: float) -> str:
    """Return a share to a tenth of a point, or closer where it would round to none or all."""
    rest = min(abs(share), abs(1 - share))
    decimals = 1 if rest >= 0.001 or rest < 1e-7 else 1 - math.floor(math.log10(rest * 100))
    return f"{share:.{decimals}%}".replace(".0%", "%")


def _figure(term: Term, value: float | None, digits: int) -> str:
    units = current_units()
    if value is None or not math.isfinite(value):
        return number(value)
    if term.unit == "time":
        return lasting(value, "", digits)
    if term.unit.startswith("share") and units.percent:
        return percentage(value)
    priced = term.unit.startswith("money") and units.currency
    return money(value) if priced else number(value, digits)


def per_time() -> str:
    """Return what follows a rate, such as " per day"; nothing if the scenario has no such unit."""
    name = current_units().time_unit
    return f" per {name[:-1]}" if name else ""


def _per_time(term: Term) -> str:
    return per_time() if term.unit.endswith("per time") else ""


def figure_of(metric: str, value: float | None, digits: int = 4) -> str:
    """Return a metric's value as money, a percentage, a time with its unit, or else a number."""
    return _figure(current_units().glossary.metric(metric), value, digits)


def suffix_of(metric: str) -> str:
    """Return what follows the figure of a metric that is a rate, such as " per day"."""
    return _per_time(current_units().glossary.metric(metric))


def quantity(metric: str, value: float | None) -> str:
    """Return a metric's value with its unit, as in "$376 per hour"."""
    figure = figure_of(metric, value)
    return figure if figure == "–" else figure + suffix_of(metric)


def interval_of(metric: str, low: float | None, high: float | None) -> str:
    """Return a metric's interval, as plain numbers if rounding would make its ends equal."""
    units = current_units()
    if units.time_unit and units.glossary.metric(metric).unit == "time":
        known = low is not None and high is not None and not math.isnan(low)
        return _span(low or 0.0, high or 0.0, units.time_unit) if known else "–"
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
