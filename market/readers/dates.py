"""Inferring the order of day, month and year in dates."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from market.readers.stamps import Form, Stamps, from_seconds
from market.readers.units import DAY, HOUR

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_STRAYS = 0.02  # the share of dates that may be typing errors
_YEARS = (1899, 2201)
_MONTH_STARTS = (
    np.arange(f"{_YEARS[0]}-01", f"{_YEARS[1]}-02", dtype="M8[M]").astype("M8[D]").astype(float)
)
_MONTH_APART, _RUN_OF_DAYS = 27, 7
_LONGEST_MONTH, _NEARLY_A_YEAR = 31, 340
_FEWEST_LATE_DATES = 3  # past the 12th; a table of months has none


def stated_order(date_format: str) -> str:
    """Return the order in ``%d/%m/%Y``, ``DD/MM/YYYY``, ``dmy`` or ``day-first``."""
    text = date_format.strip()
    if "%" in text:
        codes = re.findall(r"%-?([dembBYy])", text.replace("%F", "%Y%m%d").replace("%D", "%m%d%y"))
        letters = "".join(codes).lower().replace("e", "d").replace("b", "m")
    elif found := re.fullmatch(r"(day|month|year)[ _-]?first", text.lower()):
        letters = found[1][0]
    else:
        letters = re.sub(r"[^a-z]", "", text.lower().partition("h")[0])
    order = next((each for each in _ORDERS if each[0] == letters[:1]), None)
    if order is None and "%" not in text:
        raise InputError(
            f'--date-format: "{date_format}" is not understood. Write dmy, mdy or ymd, or a '
            "pattern such as %d/%m/%Y."
        )
    return order or "ymd"


def day_numbers(stamps: Stamps, order: str) -> Floats:
    """Return days since the start of 1970, and NaN for a date that is absent or impossible."""
    places = [order.index(letter) for letter in "ymd"]
    parts = np.where(stamps.form > Form.YEAR_MONTH_DAY, stamps.parts[places], stamps.parts)
    year, month, day = parts.astype(np.int32)
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    months = (year - _YEARS[0]) * 12 + month - 1
    first, after = _MONTH_STARTS.take([months, months + 1], mode="clip")
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= after - first)
    valid &= (stamps.form >= Form.YEAR_MONTH_DAY) & (year >= _YEARS[0]) & (year < _YEARS[1])
    return np.where(valid, first + day - 1, np.nan)


def find_order(columns: Sequence[Stamps]) -> tuple[str, list[str]]:
    """Return the order of the dates in a log's columns, and a warning if it was not plain.

    Raises:
        InputError: If the dates can be read in two ways that give different figures.
    """
    forms = np.concatenate([each.form for each in columns])
    doubted = forms > Form.YEAR_MONTH_DAY
    if not doubted.any():
        return "ymd", []
    orders = list(_ORDERS)[: 3 if (forms == Form.ANY_ORDER).any() else 2]
    days = {order: np.array([day_numbers(each, order) for each in columns]) for order in orders}
    valid = {order: np.isfinite(each.ravel()[doubted]) for order, each in days.items()}
    best = max(orders, key=lambda order: valid[order].sum())
    _check_one_order(best, valid)
    enough = valid[best].sum() - _STRAYS * len(valid[best])
    days = _fewest_years({order: days[order] for order in orders if valid[order].sum() >= enough})
    first, *others = days
    if all(np.array_equal(days[first], days[other], equal_nan=True) for other in others):
        return first, []
    shared = np.all([np.isfinite(each) for each in days.values()], axis=0)
    common = {order: np.where(shared, each, np.nan) for order, each in days.items()}
    for order, own in common.items():
        if all(_is_more_plausible(own, common[other], columns) for other in days if other != order):
            return _assumed(order, "that way they follow on, and otherwise they are months apart")
    if sum(valid[order].sum() == valid[best].sum() for order in days) == 1 and best in days:
        return _assumed(best, "a few of them can be read in no other way")
    if len(_distinct(days[first])) == 1:
        return _assumed(first, "the log has one date, so only its weekday is in doubt")
    if "dmy" in days and (forms[doubted] == Form.DOTTED).all():
        return _assumed("dmy", "they are written with dots")
    readings = "; ".join(f"{_ORDERS[order]}, {_date_range(each)}" for order, each in days.items())
    flags = " or ".join(f"--date-format {order}" for order in days)
    raise InputError(f"the dates are ambiguous: {readings}. Say which with {flags}.")


def mend_swapped_dates(columns: Sequence[Stamps], order: str, *, stated: bool) -> list[str]:
    """Swap day and month back, in place, where another program has swapped them; and say so.

    A spreadsheet that expects the month first takes 02/03 for 3 February, and leaves 13/03 as
    text. So only dates up to the 12th are wrong. The sign is that those are typed as dates, and
    the later ones are text. Once all are written alike, it is that the rows lie far closer
    together in time when swapped back; but that does not overrule an order that is ``stated``.
    """
    days = np.array([day_numbers(each, order) for each in columns])
    dates = [from_seconds(each * DAY) for each in days]
    known = np.isfinite(days)
    early = known & np.array([each.parts[2] <= 12 for each in dates])
    typed = known & np.array([each.form == Form.YEAR_MONTH_DAY for each in columns])
    if not early.any() or not (known & ~early).any():
        return []
    swapped = [replace(each, parts=each.parts[[0, 2, 1]]) for each in dates]
    affected = ((typed == early) | ~known).mean(axis=1, keepdims=True) > 1 - _STRAYS
    half_text = bool((affected & typed).any() and (affected & known & ~typed).any())
    suspect = early & typed & affected if half_text else early
    mended = np.where(suspect, [day_numbers(each, "ymd") for each in swapped], days)
    if half_text:
        plain = _total_jump(mended) < 2 * _total_jump(days)
    else:
        enough = len(_distinct(days[~early])) >= _FEWEST_LATE_DATES
        plain = enough and not stated and 3 * _total_jump(mended) < _total_jump(days)
    if not plain or not (moved := suspect & (mended != days)).any():
        return []
    for each, rows, other in zip(columns, suspect, swapped, strict=True):
        each.parts[:, rows], each.form[rows] = other.parts[:, rows], Form.YEAR_MONTH_DAY
    wrong, right = (_as_date(each[moved][0]) for each in (days, mended))
    cure = "write all dates in one form, and add" if half_text else "add"
    return [
        f"{moved.sum():,} dates had their day and month swapped, as a spreadsheet does to those up "
        f"to the 12th when it expects the other order. They were swapped back: {wrong} was read as "
        f"{right}. If that is wrong, {cure} --date-format {order}."
    ]


def _total_jump(days: Floats) -> float:
    """Return the total jump in days between neighbouring cells. The right order makes it small."""
    down = sum(np.abs(np.diff(column[np.isfinite(column)])).sum() for column in days)
    return float(down + np.nansum(np.abs(np.diff(days, axis=0))))


def _as_date(day: float) -> np.datetime64:
    return np.datetime64(int(day), "D")


def _assumed(order: str, why: str) -> tuple[str, list[str]]:
    """Return an order that was inferred, and the warning that says why."""
    return order, [
        f"The dates could be read in more than one order, and were read {_ORDERS[order]}: {why}. "
        "--date-format settles it."
    ]


def _distinct(days: Floats) -> Floats:
    return np.unique(days[np.isfinite(days)])


def _date_range(days: Floats) -> str:
    first, last = map(_as_date, _distinct(days)[[0, -1]])
    return f"they run from {first} to {last}"


def _check_one_order(best: str, valid: dict[str, np.ndarray]) -> None:
    """Refuse a log in which some dates fit only one order, and many others only another."""
    for order, readable in valid.items():
        if (readable & ~valid[best]).sum() > max(1, _STRAYS * len(readable)):
            raise InputError(
                f"some dates can only be {_ORDERS[best]}, and others only {_ORDERS[order]}. Write "
                "them all one way, or name one order with --date-format to leave the others out."
            )


def _fewest_years(days: dict[str, Floats]) -> dict[str, Floats]:
    """Drop a reading that takes the day for the year, and so scatters the log over more years."""
    years = {
        order: len(set(_distinct(each).astype("int64").astype("datetime64[D]").astype("M8[Y]")))
        for order, each in days.items()
    }
    return {order: each for order, each in days.items() if years[order] == min(years.values())}


def _is_more_plausible(days: Floats, alternative: Floats, columns: Sequence[Stamps]) -> bool:
    """Return whether dates follow on in one order, where the other leaps by months or years."""
    dates, leaps = _distinct(days), np.diff(_distinct(alternative))
    longest = np.diff(dates).max(initial=0), leaps.max(initial=0)
    if min(longest) <= _LONGEST_MONTH and max(longest) > _NEARLY_A_YEAR and len(dates) > 2:
        return bool(longest[0] < longest[1])  # as the firsts of the months do, through a New Year
    if len(dates) < 2 or np.median(np.diff(dates)) > 1 or np.median(leaps) < _MONTH_APART:
        return False
    if len(dates) >= _RUN_OF_DAYS:
        return True
    moments = days * DAY + np.array([each.clock for each in columns])
    moments = np.sort(moments[np.isfinite(moments)])
    over_midnight = np.diff(moments // DAY) == 1
    return bool((np.diff(moments)[over_midnight] < 2 * HOUR).any())
