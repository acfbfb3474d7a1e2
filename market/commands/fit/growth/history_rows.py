"""A history's rows as one figure for each day, week or month, with all that had to be assumed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.errors import InputError
from market.base import limits
from market.commands.fit.growth.days import read_days
from market.commands.fit.growth.fitted import Reading
from market.commands.fit.growth.history_columns import RUNNING_TOTAL
from market.commands.fit.reading.columns import Columns
from market.commands.fit.reading.periods import MONTH
from market.commands.fit.reading.report_rows import totals_of_others
from market.commands.fit.request import Request
from market.readers.table import RawTable, rows_in_words
from market.readers.units import words

WEEK = 7
_SERIES, _COUNTED = ("count", "users", "signups"), ("count", "signups")
_NOT_RUNNING = {"new", "per", "daily", "weekly", "monthly"}
_FEW, _MANY = 5, 20  # orders in a row: with so few, 0 is likely, and with so many it is not
_SLIGHT_FALL = 0.1  # from one period to the next, in the logarithm
_FEWEST_RISES = 7  # before it is odd that a count never falls


@dataclass(frozen=True)
class Calendar:
    """Equal periods, numbered from 0: of ``days``, or else of ``months`` calendar months."""

    start: float
    days: float
    months: int = 0

    def edges(self, numbers: np.ndarray) -> Floats:
        """Return the day on which each of the numbered periods begins."""
        if not self.months:
            return np.asarray(self.start + self.days * numbers, float)
        first = np.datetime64(int(self.start), "D").astype("M8[M]")
        return np.asarray((first + self.months * numbers).astype("M8[D]").astype(float))


@dataclass(frozen=True)
class Rows:
    """A history.

    Attributes:
        frame: Has count, users and signups, by the period's number. A gap is NaN.
    """

    frame: pd.DataFrame
    calendar: Calendar
    reading: Reading


def read_rows(table: RawTable, columns: Columns, request: Request) -> Rows:
    """Return the periods of a history, from the first whole one with orders to the last."""
    days, names = read_days(table, columns, request), {x: y[0] for x, y in columns.roles.items()}
    notes, left_out = days.notes, days.left_out
    figures = {x: table.numbers(names[x]) if x in names else np.nan for x in _SERIES}
    frame = pd.DataFrame(figures, table.frame.index).assign(time=days.values).iloc[days.kept]

    def leave_out(reason: str, rows: pd.Series) -> pd.DataFrame:
        left_out[reason] = frame.index[rows].to_numpy()
        return frame[~rows]

    for role in names.keys() & _SERIES:
        frame[role] = frame[role].where(frame[role].between(0, limits.LARGEST))
        _check_numbers(role, names[role], frame[role], table, notes)
    frame = leave_out("the count is blank, negative or no number", frame["count"].isna())
    low, high = frame["time"].quantile([0.15, 0.85])
    near = frame["time"].between(low - 2 * (high - low), high + 2 * (high - low))
    frame = leave_out("the date is far from all others", ~near & (low < high))
    frame = leave_out("they hold the totals of other rows", totals_of_others(frame))
    if frame["time"].duplicated().sum() < frame["time"].nunique() / 2:
        frame = leave_out("an earlier row is the same", frame.duplicated())
    calendar, numbers = _calendar(frame["time"].to_numpy(), days.dated, names["arrival"])
    frame["period"] = numbers
    periods = _by_period(frame, names, notes)
    for role in names.keys() & _COUNTED:
        periods[role] = _without_running_total(periods[role], names[role], notes)
    periods["count"] = _with_unlisted_zeros(periods["count"], calendar, notes)
    first, last = _used(periods["count"], calendar)
    empty = "empty, or seems only part filled"
    frame = leave_out(f"the history's start is {empty}", frame["period"] < first)
    frame = leave_out(f"the history's end is {empty}", frame["period"] > last)
    periods = periods.loc[first:last].reset_index(drop=True)
    if gaps := int(periods["count"].iloc[1:].isna().sum()):
        notes.append(
            f"{gaps:,} of the {len(periods):,} periods have no count, and were taken as unknown. "
            "If nothing was ordered in them, give each a row with 0."
        )
    start = float(calendar.edges(np.array([first]))[0])
    left_out = {reason: rows for reason, rows in left_out.items() if len(rows)}
    reading = Reading("history", names, days.dated, len(frame), left_out, notes)
    return Rows(periods, Calendar(start, calendar.days, calendar.months), reading)


def _check_numbers(
    role: str, name: str, numbers: pd.Series, table: RawTable, notes: list[str]
) -> None:
    """Refuse a column that counts nothing, or of which many cells cannot be read."""
    unread = numbers.index[numbers.isna() & ~table.blank(name).loc[numbers.index]]
    if len(unread) > numbers.count() / 4:
        raise InputError(
            f'row {unread[0]}: "{table.text(name)[unread[0]][:40]}" in {name} is not a count, nor '
            f"are many others. Write plain numbers, or name another column with --{role}."
        )
    if not numbers.sum() or (role != "count" and numbers.count() < _FEW):
        cure = "Name another column" + f', or do without it: --{role} ""' * (role != "count")
        raise InputError(f"--{role}: {name} counts nobody, or has too few figures. {cure}.")
    if len(unread) and role != "count":
        notes.append(f"{name} is no count in {rows_in_words(unread)}, and was taken as unknown.")


def _calendar(times: Floats, dated: bool, name: str) -> tuple[Calendar, np.ndarray]:
    """Return the periods that the rows stand for, and the number of each row's period."""
    times = np.floor(times + 1e-6) if dated else times
    distinct = np.unique(times)
    gaps = np.diff(distinct) if len(distinct) > 1 else np.ones(1)
    ends = dated and bool({"end", "ending", "ended", "ends"} & set(words(name)))
    if dated and np.median(gaps) > 29 and np.abs((gaps / MONTH + 0.5) % 1 - 0.5).mean() < 0.15:
        dates = times.astype(int).astype("M8[D]")
        months, apart = dates.astype("M8[M]"), round(np.quantile(gaps, 0.25) / MONTH) or 1
        ends |= bool(((dates + 1).astype("M8[M]") > months).all())
        first = months.min() - (apart - 1) * ends
        start = float(first.astype("M8[D]").astype(int))
        return Calendar(start, apart * MONTH, apart), (months - first).astype(int) // apart
    step = float(pd.Series(gaps.round(6)).mode()[0])
    uneven = np.abs(gaps / step - np.round(gaps / step)) > 0.01
    if uneven.sum() > max(0.1 * len(gaps), 2):
        if not dated or np.median(gaps) > _FEW:
            raise InputError(
                f"the times in {name} are not evenly spaced. Give a row for each day, week or "
                "month; or, for a log of orders, name the column of user ids with --user."
            )
        step, uneven = 1.0, np.zeros(len(gaps), bool)
    anchor = distinct[uneven.argmin()]
    numbers = np.floor((times - anchor) / step + 0.02).astype(int)
    if np.ptp(numbers) > limits.PERIODS:
        raise InputError(f"{name} spans over {limits.PERIODS:,} periods. Add them up by day.")
    start = anchor + step * numbers.min() - (step - 1) * ends
    return Calendar(float(start), step), numbers - numbers.min()


def _by_period(frame: pd.DataFrame, names: dict[str, str], notes: list[str]) -> pd.DataFrame:
    """Return a row for every period. Users are added over one time's rows, unless they repeat."""
    by_time, by_period = frame.groupby(["period", "time"])["users"], frame.groupby("period")
    users = by_time.sum(min_count=1) if (by_time.nunique() > 1).any() else by_time.max()
    periods = by_period[list(_COUNTED)].sum(min_count=1)
    periods["users"] = users.groupby("period").last()
    if (sizes := by_period.size()).max() > 1:
        fewer = int((sizes < sizes.median()).sum())
        notes.append(
            f"{(sizes > 1).sum():,} periods have several rows, whose {names['count']} were added. "
            + f"{fewer:,} have fewer rows than most, and may be incomplete. " * bool(fewer)
            + "To keep only some rows, use --where."
        )
    return periods.reindex(range(periods.index.max() + 1))


def _without_running_total(counts: pd.Series, name: str, notes: list[str]) -> pd.Series:
    """Return each period's own count, if the header or the figures show a running total.

    The figures do if they never fall, and are rough in their rises but far smoother than counts of
    their own size could be.
    """
    headed, rises = set(words(name)), counts.diff()
    if not headed & RUNNING_TOTAL and not {"to", "date"} <= headed:
        never_falls = (rises.dropna() >= 0).all() and (rises > 0).sum() >= _FEWEST_RISES
        if headed & _NOT_RUNNING or not never_falls:
            return counts
        bends = rises.diff().dropna().to_numpy()
        rough = np.diff(bends).std() > 2 and np.mean(bends[1:] * bends[:-1] < 0) > 0.3
        smooth = np.median(np.abs(bends)) < 0.6 * np.sqrt(counts.median())
        if not (rough and (smooth or (len(bends) > 100 and counts.min() < rises.median() * 3))):
            notes.append(
                f"{name} never falls, but was read as each period's own count. If it is a running "
                "total, put the word cumulative in its header."
            )
            return counts
    notes.append(
        f"{name} was read as a running total, so its rises were fitted. If it is each period's "
        "own count, head it with a word such as daily, and not cumulative."
    )
    restarted = counts < counts.shift() / 2  # as a total for the year to date is
    return rises.where(rises >= 0).mask(restarted, counts)


def _with_unlisted_zeros(counts: pd.Series, calendar: Calendar, notes: list[str]) -> pd.Series:
    """Return the counts, with 0 on weekdays that never have a row, and in gaps among few orders."""
    unlisted = not (counts == 0).any()
    if calendar.days == 1 and len(counts) >= 3 * WEEK:
        listed = counts.notna().groupby(counts.index % WEEK).transform("mean")
        if (closed := counts.isna() & (listed < listed.max() / 5)).any():
            notes.append("Some weekdays have no rows, and were taken to have no orders.")
        counts = counts.mask(closed, 0.0)
    nearby = counts.where(counts > 0).dropna().rolling(WEEK, center=True, min_periods=1).median()
    quiet = counts.isna() & (nearby.reindex(counts.index).ffill() <= _FEW) & unlisted
    if quiet.any():
        notes.append(
            f"{quiet.sum():,} periods have no row. They lie among few orders, and no row says 0, "
            "so they were taken to have none."
        )
    return counts.mask(quiet, 0.0)


def _used(counts: pd.Series, calendar: Calendar) -> tuple[int, int]:
    """Return the first and the last period to fit, without those that are empty or part filled."""
    ordered = counts[counts > 0]
    if ordered.empty:
        return 0, len(counts) - 1
    first, last = int(ordered.index[0]), int(ordered.index[-1])
    if ordered.tail(3).median() < _MANY:  # orders may just have died out
        last = len(counts) - 1
    lengths = np.diff(calendar.edges(np.arange(len(counts) + 1)))
    logs = pd.Series(np.log((counts + 0.5) / lengths)).loc[first:last]
    lag = WEEK if calendar.days == 1 else 1
    just_launched = logs.iloc[lag:].head(4 * lag).diff(lag).median() > _SLIGHT_FALL
    if not just_launched and _falls_short(logs[::-1], lag, ordered.head(3).median()):
        first += 1
    return first, last - _falls_short(logs, lag, ordered.tail(3).median())


def _falls_short(logs: pd.Series, lag: int, usual_count: float) -> bool:
    """Return whether the last of some logarithms falls further than trend and noise explain."""
    changes = logs.diff(lag).dropna()
    if len(changes) < _FEW or changes.index[-1] != logs.index[-1]:
        return False
    noise = 1.5 * changes.diff().tail(26).abs().median() / np.sqrt(2)
    chance = np.sqrt(2 / usual_count)
    shortfall = changes.iloc[-4:-1].median() - changes.iloc[-1]
    return bool(shortfall > max(3 * noise, 3 * chance, _SLIGHT_FALL) and changes.iloc[-1] < 0)
