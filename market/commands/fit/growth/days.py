"""The column of a growth file that says when, and the day of each row."""

from dataclasses import dataclass, replace

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from market.base.messages import suggest
from market.base.units import SECONDS
from market.commands.fit.reading import vocabulary as known
from market.commands.fit.reading.columns import Columns
from market.commands.fit.reading.customers import usable_rows
from market.commands.fit.reading.finder import Finder
from market.commands.fit.reading.periods import date_parts, with_interval_starts
from market.commands.fit.reading.times import read_times
from market.commands.fit.request import Request
from market.readers.table import RawTable
from market.readers.units import DAY, stated_unit, words

_PERIODS = ("day", "week", "month", "year")
_WHEN = {*_PERIODS, *known.ANY_MOMENT, "period", "t"}
_FILLER = {"number", "no", "nr", "index", "start", "of", "since", "launch", "in"}
_FIRST_YEAR, _LAST_YEAR = 1900, 2200


@dataclass(frozen=True)
class Days:
    """When the rows of a table were.

    Attributes:
        values: For every row, the local time in days: since the start of 1970, if ``dated``.
        kept: The positions of the rows that have a time, and meet ``--where``.
        left_out: The numbers of the other rows, by reason.
        notes: All that was assumed so far, in reading the table too.
    """

    values: Floats
    dated: bool
    kept: np.ndarray
    left_out: dict[str, np.ndarray]
    notes: list[str]


def find_dates(head: RawTable, columns: Columns, request: Request) -> None:
    """Give the role ``arrival`` to the column of dates, unless ``--arrival`` has named it."""
    if "arrival" in columns.roles:
        return
    finder = Finder(with_interval_starts(head, {}), columns, request)
    found = [name for name in finder.free if finder.holds(name) in ("date", "stamp")]
    if not found and (parts := date_parts(head)):
        if weeks := [name for name in finder.free if "week" in words(name) and _says_when(name)]:
            raise InputError(
                f"{weeks[0]} and {parts['year']} are apart. Join them, as in 2025-W03."
            )
        columns.roles |= {part: (name,) for part, name in parts.items()}
        found = [parts["year"]]
    found = found or [name for name in finder.free if _says_when(name)]
    for stems in (known.ARRIVAL, known.START):
        found = [x for x in found if any(word.startswith(stems) for word in words(x))] or found
    if len(found) != 1:
        doubt = "several columns could be" if found else "no column is plainly"
        raise InputError(
            f"{doubt} the date. Name it with --arrival. " + suggest("", found or head.frame.columns)
        )
    columns.roles["arrival"] = (found[0],)


def _says_when(header: str) -> bool:
    parts = {word.removesuffix("s") for word in words(header)}
    return bool(parts & _WHEN) and parts <= _WHEN | _FILLER | {"order"}


def read_days(table: RawTable, columns: Columns, request: Request) -> Days:
    """Return the time of each row.

    Plain numbers count what their header says, such as weeks; or else ``--log-unit``, or else
    ``--time-unit``.
    """
    names = columns.roles["arrival"]
    timed = replace(table, frame=table.frame[list(dict.fromkeys(_date_columns(columns)))])
    starts = with_interval_starts(timed, columns.roles)
    in_days = replace(request, time_unit="days", log_unit="days")
    times = read_times(starts, Columns({"arrival": names}), in_days)
    try:
        kept, left_out = usable_rows(table, columns, times)
    except InputError as error:
        if str(error).startswith("--where"):
            raise
        raise InputError(
            f"it is too short: {names[0]} has fewer than two different dates. Use a longer "
            "history, or check --arrival and --where."
        ) from None
    left_out = {why.replace("the arrival", "the date"): rows for why, rows in left_out.items()}
    values, notes = times.values["arrival"], [*table.notes, *columns.notes, *times.notes]
    if times.shifts is not None:
        values = values + times.shifts + (times.first_day or 0)
    elif not stated_unit(names[0]):
        values = values * _days_in_unit(names[0], values[kept], request, notes)
    return Days(values, times.first_day is not None, kept, left_out, notes)


def _date_columns(columns: Columns) -> list[str]:
    roles = ("arrival", "quarter", *_PERIODS)
    return [name for role in roles for name in columns.roles.get(role, ())]


def _days_in_unit(name: str, numbers: Floats, request: Request, notes: list[str]) -> float:
    """Return the days in the unit of a column of plain numbers."""
    headed = [f"{each}s" for each in _PERIODS if {each, f"{each}s"} & set(words(name))]
    if numbers.min() > 100 * _FIRST_YEAR and numbers.max() < 100 * _LAST_YEAR:
        raise InputError(
            f"{name} holds numbers such as {numbers[0]:.0f}, which may be months or weeks. Write "
            "them as 2025-03, or as 2025-W03."
        )
    unit = headed[0] if len(headed) == 1 else request.log_unit or request.time_unit
    if len(headed) != 1 and not request.log_unit:
        notes.append(
            f"The numbers in {name} were taken as {unit}. If they are in another unit, name it "
            "with --log-unit."
        )
    return SECONDS[unit] / DAY
