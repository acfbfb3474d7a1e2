"""Parsing dates and clock times. `market.readers.dates` infers the order of day and month."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analytics.distributions import Floats
from market.readers.shapes import Shape, Span, shapes
from market.readers.units import DAY, HOUR, MINUTE

_ZONES = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0.0),
    **{"bst": 1, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "msk": 3, "ist": 5.5},
    **{"sgt": 8, "hkt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
_HALF = r"(?P<half>[ap])(?:\.? ?m\b\.?|\b)"
_TAIL = (
    rf"(?: ?{_HALF})?(?: ?(?P<zone>{'|'.join(_ZONES)})\b)?"
    r"(?: ?(?P<sign>[+-])(?P<zone_hours>99?)(?::?(?P<zone_minutes>99))?(?: [a-z]{3,4}$)?)?(?![9:])"
)
_SECONDS = r"(?P<seconds>99?(?:[.,:]9+)?)"
_CLOCKS = [
    re.compile(form + _TAIL)
    for form in (
        rf"(?<!9)(?P<hours>99?)[:h](?P<minutes>99?)(?::{_SECONDS})?",
        rf"(?:(?<=9[ t])|^(?=99?\.99(?: ?[ap]|$)))(?P<hours>99?)\.(?P<minutes>99)(?:\.{_SECONDS})?",
        rf"(?<=^9{{8}})[t _-]?(?P<hours>99)(?P<minutes>99){_SECONDS}?",
        r"(?<![9.])(?P<hours>99?)(?P<minutes>)(?P<seconds>)(?= ?[ap]\.?m)",
    )
]
_MONTHS = (
    "jan ene gen|feb fév fev|mar mär mrz|apr abr avr|may mai mei mag|jun juin giu|jul juil lug|"
    "aug aoû ago|sep set|oct okt out ott|nov|dec dez déc dic"
)
_MONTH = {stem: at for at, stems in enumerate(_MONTHS.split("|"), 1) for stem in stems.split()}
_WEEKDAY = re.compile(  # in French, Spanish, Italian, Portuguese, German and Dutch
    r"(lun|mar|mer|mi[eé]|jeu|jue|gio|ven|vie|s[aá][mb]|dim|dom|seg|ter|qu[ai]|sex|die|mit|don|fre|"
    r"son|maa|din|woe|vri|zat|zon|(mo|di|mi|do|fr|sa|so|ma|wo|vr|za|zo)\b)"
)
_FILLER = re.compile(
    r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|t|st|nd|rd|th|at|of|de|à|um|uhr|h|[年月日년월일]"
)
# A zone's name after a time, as in (Central European Time), [Europe/Paris] or AWST. It adds
# nothing to an offset, and without one the clock is read as it stands.
_ZONE_NAME = re.compile(
    r"(?:\((?![ap]\.?m)[^()]*\)|\[?[a-z]+(?:/[a-z_-]+)+\]?|\b[a-z]{2,4}t|\b[a-z ]+ time)$"
)


class Form(IntEnum):
    """The format of a cell's date."""

    UNREADABLE = 0
    NO_DATE = 1
    YEAR_MONTH_DAY = 2
    YEAR_LAST = 3  # and the rest in either order
    DOTTED = 4  # the same, written as countries do that put the day first
    ANY_ORDER = 5  # three numbers of two digits


@dataclass
class Stamps:
    """A column of parsed timestamps.

    Attributes:
        form: A `Form` for each cell.
        parts: The three numbers of each date, in the order that its form says.
        clock: Seconds since midnight, or NaN if the cell has no time of day.
        offset: Seconds ahead of UTC, or NaN if it does not say.
        maybe_12_hour: Whether the clock may be a 12-hour one, though no cell says AM or PM.
    """

    form: NDArray[np.int8]
    parts: NDArray[np.int16]
    clock: Floats
    offset: Floats
    maybe_12_hour: bool = False

    @classmethod
    def unread(cls, size: int) -> Stamps:
        """Return ``size`` cells, all marked as unreadable."""
        clock, offset = np.full((2, size), np.nan)
        return cls(np.zeros(size, np.int8), np.zeros((3, size), np.int16), clock, offset)

    def put(self, rows: NDArray[np.bool_], other: Stamps) -> None:
        """Replace some cells with those of ``other``, which has one for each."""
        self.form[rows], self.parts[:, rows] = other.form, other.parts
        self.clock[rows], self.offset[rows] = other.clock, other.offset


def from_seconds(seconds: Floats) -> Stamps:
    """Return the timestamps of Unix times."""
    known = np.abs(seconds) < 1e11
    days, clock = np.divmod(np.where(known, seconds, 0), DAY)
    dates = days.astype("int64").astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    year, month = np.divmod(months.astype("int64"), 12)
    parts = np.array([year + 1970, month + 1, (dates - months).astype("int64") + 1], np.int16)
    form = np.where(known, Form.YEAR_MONTH_DAY, Form.UNREADABLE).astype(np.int8)
    return Stamps(form, parts, clock.round(6), np.full(len(seconds), np.nan))


def from_datetimes(cells: pd.Series) -> Stamps:
    """Return the timestamps in a column of pandas datetimes, with or without a time zone."""
    local, second = cells.dt.tz_localize(None), np.timedelta64(1, "s")
    midnight = local.dt.normalize().to_numpy()
    stamps = from_seconds((midnight - np.datetime64(0, "s")) / second)
    stamps.clock = (local.to_numpy() - midnight) / second
    if cells.dt.tz is not None:
        stamps.offset = (local - cells.dt.tz_convert(None)).to_numpy() / second
    return stamps


def read_stamps(cells: pd.Series) -> Stamps:
    """Return the dates and clock times in a column of text."""
    stamps, halves, unpadded = Stamps.unread(len(cells)), False, False
    for shape in shapes(cells):
        clock = next(filter(None, (form.search(shape.text) for form in _CLOCKS)), None)
        first, last = clock.span() if clock else (0, 0)
        rest = shape.text[:first].ljust(last) + shape.text[last:]
        if clock and "9" in rest[:first] and (zone := _ZONE_NAME.search(rest, last)):
            rest = rest[: zone.start()]
        form, parts = _date(shape, rest)
        if form == Form.UNREADABLE:
            continue
        stamps.form[shape.rows] = form
        for at, part in enumerate(parts):
            stamps.parts[at, shape.rows] = part
        if clock:
            times = _clock(shape, clock, latest=2 * DAY if form == Form.NO_DATE else DAY)
            stamps.clock[shape.rows], stamps.offset[shape.rows] = times, _offset(shape, clock)
            stamps.form[shape.rows[np.isnan(times)]] = Form.UNREADABLE
            halves |= bool(clock["half"])
            unpadded |= len(clock["hours"]) == 1 or form == Form.NO_DATE
    stamps.maybe_12_hour = unpadded and not halves
    return stamps


def _clock(shape: Shape, found: re.Match[str], latest: float) -> Floats:
    """Return seconds since midnight; NaN for an impossible time or one after ``latest``."""
    hours, minutes, seconds = (
        shape.number(found.span(name)) for name in ("hours", "minutes", "seconds")
    )
    valid = (minutes < 60) & (seconds < 61)
    if found["half"]:
        afternoon = found["half"] == "p"
        valid &= hours <= (23 if afternoon else 12)
        hours = hours % 12 + 12 * afternoon
    clock = hours * HOUR + minutes * MINUTE + seconds
    return np.where(valid & (clock <= latest), clock, np.nan)


def _offset(shape: Shape, found: re.Match[str]) -> Floats | float:
    """Return the seconds ahead of UTC; NaN if the cells state no zone."""
    if not found["sign"]:
        return _ZONES.get(found["zone"], np.nan) * HOUR
    hours, minutes = (shape.number(found.span(name)) for name in ("zone_hours", "zone_minutes"))
    return (hours * HOUR + minutes * MINUTE) * (-1 if found["sign"] == "-" else 1)


def _date(shape: Shape, text: str) -> tuple[Form, list[Floats | int]]:
    """Return the form and the three numbers of a date. ``text`` has the clock blanked out."""
    spans = [found.span() for found in re.finditer("9+", text)]
    names = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLER.fullmatch(word)]
    if names and len(spans) + len(names) == 4 and _WEEKDAY.match(text):
        del names[0]
    if len(spans) == 1 and not names:
        spans = _unpacked(*spans[0])
    widths = [last - first for first, last in spans]
    if not (spans or names):
        return Form.NO_DATE, []
    if len(spans) + len(names) != 3 or len(names) > 1 or not set(widths) <= {1, 2, 4}:
        return Form.UNREADABLE, []
    parts: list[Floats | int] = [shape.number(span) for span in spans]
    if names:
        month = _MONTH.get(names[0][:4]) or _MONTH.get(names[0][:3])
        year, day = parts if widths[0] == 4 else parts[::-1]
        return (Form.YEAR_MONTH_DAY, [year, month, day]) if month else (Form.UNREADABLE, [])
    if 4 not in (widths[0], widths[2]):
        return Form.ANY_ORDER, parts
    if widths[0] == 4:
        return Form.YEAR_MONTH_DAY, parts
    dotted = text[spans[0][1]] == "."
    return Form.DOTTED if dotted else Form.YEAR_LAST, parts


def _unpacked(first: int, last: int) -> list[Span]:
    """Return the three parts of a date with no separators, such as 20240131 or 240131."""
    if last - first not in (6, 8):
        return [(first, last)]
    return [(first, last - 4), (last - 4, last - 2), (last - 2, last)]
