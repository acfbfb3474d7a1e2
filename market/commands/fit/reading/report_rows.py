"""The rows of an interval report: a count, and perhaps some means, for each stretch of time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.errors import InputError
from market.base.wording import listed
from market.commands.fit.reading import vocabulary as known
from market.commands.fit.reading.columns import Columns
from market.commands.fit.reading.customers import NOT_WANTED, ONE_CLASS, usable_rows
from market.commands.fit.reading.labels import classes
from market.commands.fit.reading.periods import FEWEST, even_grid, with_interval_starts
from market.commands.fit.reading.times import read_times
from market.commands.fit.request import Request
from market.readers.numbers import is_text, to_numbers
from market.readers.table import RawTable, left_out_in_words
from market.readers.units import DAY, words

_MOST_CUSTOMERS = 1e12


@dataclass(frozen=True)
class Report:
    """An interval report.

    Attributes:
        frame: Has row, time (local, as the interval begins), group, count, abandoned, duration,
            wait and servers. What the report lacks is NaN.
        width: The length of an interval.
    """

    frame: pd.DataFrame
    classes: list[str]
    width: float
    on_a_clock: bool
    first_day: int | None
    left_out: dict[str, np.ndarray]
    notes: list[str]


def read_report(table: RawTable, columns: Columns, request: Request) -> Report:
    """Return the intervals in a table."""
    if flags := [flag for flag, tests in columns.outcomes.items() if tests]:
        raise InputError(
            f"{flags[0]}: an interval report has no outcomes. Remove the flag; a column headed "
            "abandoned or answered is found by itself."
        )
    table, roles = with_interval_starts(table, columns.roles), columns.roles
    times, rows = read_times(table, columns, request), table.frame.index.to_numpy()
    kept, left_out = usable_rows(table, columns, times)
    counts, unknown = _numbers(table, roles["count"][0]), np.full(len(rows), np.nan)
    notes = [*table.notes, *columns.notes, *times.notes]
    counts, lost = _came_and_lost(table, roles, counts, notes)
    sound = (counts >= 0) & (counts < _MOST_CUSTOMERS)
    left_out["the count is blank, negative or no number"] = rows[kept[~sound[kept]]]
    if not counts[kept := kept[sound[kept]]].sum():
        raise InputError(f"--count: {roles['count'][0]} counts nobody. Name another column.")
    frame = pd.DataFrame({"row": rows, "count": counts, "abandoned": lost})
    frame["time"] = times.values["arrival"] + (0 if times.shifts is None else times.shifts)
    answered = counts - frame["abandoned"].fillna(0)
    for role in ("duration", "wait"):
        frame[role] = np.where(
            times.values.get(role, unknown) >= 0, times.values.get(role, 0), np.nan
        )
        if role in roles and "total" in words(roles[role][0]):
            frame[role] /= answered.where(answered > 0)
    frame["servers"] = _numbers(table, roles["served_by"][0]) if "served_by" in roles else unknown
    if request.named.get("served_by") and not (frame["servers"] > 0).any():
        raise InputError(
            "--served-by: in an interval report it is the number on duty, and "
            f"{roles['served_by'][0]} has none. Name another column, or remove the flag."
        )
    frame, names = frame.iloc[kept].assign(group=0), [ONE_CLASS]
    totals = totals_of_others(frame)
    left_out["they hold the totals of other rows"] = frame["row"][totals].to_numpy()
    frame = frame[~totals]
    if "class" in roles:
        frame["group"], names, merged = classes(table.text(roles["class"][0]).loc[frame["row"]])
        notes += merged
    left_out = {reason: numbers for reason, numbers in left_out.items() if len(numbers)}
    notes += [left_out_in_words(*each) for each in left_out.items() if each[0] != NOT_WANTED]
    day = None if times.shifts is None else DAY / request.seconds
    frame["time"], width = even_grid(frame["time"].to_numpy(), day)
    if not width:
        raise InputError(
            f"--count: the times in {'+'.join(roles['arrival'])} are not those of {FEWEST} or "
            "more equally long intervals. Name the start of each with --arrival."
        )
    if {"end", "ending", "ends"} & set(words(roles["arrival"][-1])):
        frame["time"] -= width
    frame["servers"] = _on_duty(frame, roles, notes)
    notes += _doubts(frame, roles)
    return Report(frame, names, width, times.shifts is not None, times.first_day, left_out, notes)


def totals_of_others(frame: pd.DataFrame) -> pd.Series:
    """Return the rows that add up the others of their time, if nearly every time has one."""
    counts = frame["count"].groupby(frame["time"])
    halves = 2 * frame["count"] == counts.transform("sum")
    found = halves & (counts.transform("size") > 2) & (frame["count"] > 0)
    found &= found.groupby(frame["time"]).cumsum() == 1
    return found & (found.sum() > 0.9 * (counts.sum() > 0).sum())


def _on_duty(frame: pd.DataFrame, roles: dict[str, tuple[str, ...]], notes: list[str]) -> pd.Series:
    """Return the staff on duty in each row's interval.

    Several rows of one interval are added up, unless they state the same number.
    """
    servers = frame["servers"].groupby(frame["time"])
    if not (several := servers.count() > 1).any():
        return frame["servers"]
    if (servers.nunique()[several] > 1).mean() > 0.5:
        notes.append(f"Rows of one time differ in {roles['served_by'][0]}, so those were added.")
        return servers.transform("sum", min_count=1)
    notes.append(
        f"Rows of one time were taken to share their {roles['served_by'][0]}. If each has staff of "
        "its own, fit them one by one with --where."
    )
    return servers.transform("max")


def _numbers(table: RawTable, name: str) -> Floats:
    cells = table.frame[name]
    cells = cells.str.rstrip("% ") if is_text(cells) else cells
    return to_numbers(cells, table.mark)


def _is_share(table: RawTable, name: str) -> bool:
    signed = "%" in name or table.text(name).str.endswith("%").any()
    return bool(signed or set(words(name)) & set(known.SHARE))


def _shares(table: RawTable, name: str, role: str, notes: list[str]) -> Floats:
    """Return a column of shares or percentages as shares of 1."""
    values = _numbers(table, name)
    signed, small = table.text(name).str.endswith("%").any(), not np.nanmax(values) > 1
    percent = signed or not small or ("%" in name and role == "abandoned")
    if small and not signed:
        form = "percentages" if percent else "shares of 1"
        notes.append(f"{name} was read as {form}. If that is wrong, write each with a % sign.")
    return values / (100 if percent else 1)


def _came_and_lost(
    table: RawTable, roles: dict[str, tuple[str, ...]], counts: Floats, notes: list[str]
) -> tuple[Floats, Floats]:
    """Return how many came and how many gave up. The ``counts`` may be of the answered alone."""
    counted = roles["count"][0]
    only_answered = not set(words(counted)).isdisjoint(known.ANSWERED_COUNT)
    role = next((each for each in ("abandoned", "served") if each in roles), None)
    if role is None:
        if only_answered:
            notes.append(
                f"{counted} leaves out any who gave up, so demand may be higher. If a column "
                "counts all who came, name it with --count."
            )
        return counts, np.full(len(counts), np.nan)
    name = roles[role][0]
    if _is_share(table, name):
        shares = _shares(table, name, role, notes)
        shares = shares if role == "abandoned" else 1 - shares
        if only_answered:
            counts = counts / np.where((shares > 0) & (shares < 1), 1 - shares, 1)
            notes.append(f"Those who came were worked out from {counted} and {name}.")
        lost = counts * shares
    elif role == "abandoned":
        lost = _numbers(table, name)
        if only_answered:
            counts = counts + np.nan_to_num(lost)
            notes.append(f"Those who came are {counted} plus {name}.")
    else:
        lost = counts - _numbers(table, name)
    return counts, np.asarray(np.clip(lost, 0, counts))


def _doubts(frame: pd.DataFrame, roles: dict[str, tuple[str, ...]]) -> list[str]:
    """Return warnings on repeated intervals, and on means that are missing or may be totals."""
    notes = []
    if (again := frame.duplicated(["time", "group"])).any():
        notes.append(
            f"{again.sum():,} rows repeat the time of another, and their counts were added. If a "
            "column tells them apart, name it with --class or --where."
        )
    for role in (each for each in ("duration", "wait") if each in roles):
        if {*known.MEAN, "aht", "asa", "total"}.isdisjoint(words(roles[role][0])):
            notes.append(
                f"{roles[role][0]} was read as a mean for each customer. If it is the sum for the "
                "interval, put the word total in its header."
            )
        if len(rows := frame["row"][frame[role].isna() & (frame["count"] > 0)]):
            named = listed(list(map(str, rows)), 5)
            notes.append(
                f"{roles[role][0]} has no length in some rows ({named}). Their counts stay."
            )
    return notes
