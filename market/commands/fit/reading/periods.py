"""The intervals of a report: when each begins, however it is labelled, and how long they are."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from market.readers.numbers import is_text, to_numbers
from market.readers.table import RawTable
from market.readers.units import words

FEWEST = 4  # intervals
MONTH = 365.25 / 12  # days
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?: ?[APap][Mm])?"
_RANGE = rf"^(.*?{_CLOCK}) ?(?:-|–|—|to) ?({_CLOCK})$"
_SAMPLE = 200
# Labels of months, quarters, weeks and years, and how to write each as its first day.
_LABELS = (
    (r"((?:19|20)\d\d)(?:[-/. ]| ?-?M)(\d\d?)", r"\1-\2-1", "%Y-%m-%d"),
    (r"(\d\d?)[-/.]((?:19|20)\d\d)", r"\2-\1-1", "%Y-%m-%d"),
    (r"([A-Za-z]{3})[a-z.]*,?[-/ ]?(\d{4})", r"\2-\1-1", "%Y-%b-%d"),
    (r"(\d{4})[-/ ]([A-Za-z]{3})[a-z.]*", r"\1-\2-1", "%Y-%b-%d"),
    (r"([A-Za-z]{3})[a-z.]*(?:-| ?')(\d\d)", r"\2-\1-1", "%y-%b-%d"),
    (r"(\d{4})[- ]?W(\d\d?)", r"\1-\2-1", "%G-%V-%u"),
)
_QUARTERS = (
    r"(?P<year>\d{4})[-/ ]?Q(?P<quarter>[1-4])",
    r"Q(?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})",
)
# These are months only under such a header: 202501; and the first, with the day before or after.
_PACKED_MONTH = (r"((?:19|20)\d\d)(0[1-9]|1[0-2])", r"\1-\2-1", "%Y-%m-%d")
_FIRSTS = (
    (r"0?1[-/.](\d\d?)[-/.](\d{4})", r"\2-\1-1", "%Y-%m-%d"),
    (r"(\d\d?)[-/.]0?1[-/.](\d{4})", r"\2-\1-1", "%Y-%m-%d"),
)
_PARTS = ("year", "quarter", "month", "day")


def with_interval_starts(table: RawTable, roles: dict[str, tuple[str, ...]]) -> RawTable:
    """Return the table with each label, such as 9:00-9:30, Jan 2025 or 2025-Q1, as its start.

    Where the year, the month and the day have a column each, the year's gets the whole date.
    """
    starts = {name: _start_of_each(table, name) for name in table.frame}
    if parts := {part: roles[part][0] for part in _PARTS if part in roles}:
        starts[parts["year"]] = _joined(table, parts)
    found = {name: each for name, each in starts.items() if each is not None}
    return replace(table, frame=table.frame.assign(**found))


def date_parts(table: RawTable) -> dict[str, str]:
    """Return the columns headed year, quarter, month and day, if there is one of years."""
    parts = {" ".join(words(name)): name for name in table.frame}
    if any(_start_of_each(table, name) is not None for name in map(parts.get, _PARTS) if name):
        return {}
    if "year" not in parts or not table.numbers(parts["year"]).between(1900, 2200).mean() > 0.5:
        return {}
    return {part: parts[part] for part in _PARTS if part in parts}


def _joined(table: RawTable, parts: dict[str, str]) -> pd.Series:
    """Return dates from separate columns of the year, the quarter or month, and the day."""
    fields = pd.DataFrame({"year": table.numbers(parts["year"]), "month": 1, "day": 1})
    if "month" in parts:
        named = pd.to_datetime(table.text(parts["month"]).str[:3], format="%b", errors="coerce")
        fields["month"] = table.numbers(parts["month"]).fillna(named.dt.month)
    elif "quarter" in parts:
        fields["month"] = (
            3 * table.text(parts["quarter"]).str.extract("([1-4])")[0].astype(float) - 2
        )
    if "day" in parts and "month" in parts:
        fields["day"] = table.numbers(parts["day"])
    return pd.to_datetime(fields, errors="coerce")


def _start_of_each(table: RawTable, name: str) -> pd.Series | None:
    """Return the starts of a column of labels; None for any other column."""
    cells = table.frame[name]
    if not is_text(cells) and not {"month", "period"} & set(words(name)):
        return None
    cells = table.text(name)
    sample = cells.head(_SAMPLE)
    ends = sample.str.extract(_RANGE)[1]
    if ends.notna().mean() > 0.5 and ends.nunique() > 2:  # a time zone would stay the same
        return cells.str.replace(_RANGE, r"\1", regex=True)
    for pattern in _QUARTERS:
        if sample.str.fullmatch(pattern).mean() > 0.5:
            found = cells.str.extract(f"^{pattern}$").astype(float)
            fields = {"year": found["year"], "month": 3 * found["quarter"] - 2, "day": 1}
            return pd.to_datetime(pd.DataFrame(fields), errors="coerce")
    titled = {"month", "period", "date", "yyyymm", "yearmonth"} & set(words(name))
    labels = [*_LABELS, *[_PACKED_MONTH] * bool(titled), *_FIRSTS * ("month" in titled)]
    if not titled and np.isfinite(to_numbers(sample, ".")).mean() > 0.5:
        return None
    for pattern, first_day, form in labels:
        if sample.str.fullmatch(pattern).mean() > 0.5:
            texts = cells.str.replace(re.compile(f"^{pattern}$"), first_day, regex=True)
            dates = pd.to_datetime(texts, format=form, errors="coerce")
            # Jan-25 and Jan-26 are days, and not the Januaries of two years.
            if (
                dates.drop_duplicates().diff().abs().median() < pd.Timedelta(days=365)
                or "%y" not in form
            ):
                return dates
    return None


def even_grid(times: Floats, day: float | None) -> tuple[Floats, float]:
    """Return the times and the step of the grid that most lie on; the step is 0 if there is none.

    ``day`` is the length of a day if the times are dates. Dates that are months, quarters or years
    apart are moved so that all months are equally long.
    """
    if day and (months := _months_apart(times / day)) is not None:
        step = _step(months)
        return times.min() + months * MONTH * day, step * MONTH * day
    return times, _step(times)


def _months_apart(days: Floats) -> Floats | None:
    """Return the months from the first of some dates, if all are on about one day of the month."""
    if len(gaps := np.diff(np.unique(days))) < FEWEST - 1 or gaps.max() <= 28:
        return None
    months = (days - days.min()) / MONTH
    on_the_day = np.abs(months - months.round()).max() * MONTH < 3.5
    return months.round() if on_the_day and gaps.min() >= 27 else None


def _step(times: Floats) -> float:
    """Return the usual gap between times, if nearly all gaps are multiples of it; or else 0."""
    gaps = np.diff(np.unique(times))
    if len(gaps) < FEWEST - 1:
        return 0.0
    width = float(f"{np.median(gaps):.9g}")
    steps = gaps / width
    regular = np.mean(np.abs(steps - 1) < 1e-3) >= 0.5
    return width if regular and np.mean(np.abs(steps - steps.round()) < 1e-3) >= 0.9 else 0.0
