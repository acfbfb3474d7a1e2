"""Parsing one column of a log as timestamps or as durations."""

import copy

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.errors import InputError
from market.commands.fit.request import Request
from market.readers.durations import read_durations
from market.readers.numbers import is_text, to_numbers
from market.readers.stamps import Form, Stamps, from_datetimes, from_seconds, read_stamps
from market.readers.table import RawTable
from market.readers.units import DAY, HOUR, MINUTE, SECONDS_IN, stated_unit, words

_SAMPLE = 2000
_YEAR = 366
_SERIALS, _SERIAL_OF_1970 = (32874, 54789), 25569  # a spreadsheet's days, from 1990 to 2050
_EPOCH = (6e8, 2.6e9)  # Unix seconds, over about the same years
_PACKED = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d(\d\d)?)?"
_TWO_PARTS = r"\d*:\d\d?([.,]\d+)?"


def is_day_numbers(name: str, numbers: pd.Series) -> bool:
    """Return whether a column is headed as dates, and has a spreadsheet's whole day numbers."""
    headed = {"date", "datum", "month", "week"} & set(words(name))
    return bool(headed and (numbers.between(*_SERIALS) & (numbers % 1 == 0)).mean() > 0.5)


def _from_day_numbers(numbers: Floats) -> Stamps:
    """Return the timestamps of a spreadsheet's day numbers, to the millisecond."""
    return from_seconds(((numbers - _SERIAL_OF_1970) * DAY).round(3))


class Cells:
    """Parses columns, and records each assumption that it makes.

    Attributes:
        bare: The columns of numbers that state no unit, and for which no flag does.
        unit: The unit in which those are read.
    """

    def __init__(self, table: RawTable, request: Request, columns: list[str]) -> None:
        self._table, self._request = table, request
        self.notes: list[str] = []
        self.bare: list[str] = []
        named = [name for name in columns if words(name)[1:] or name in table.units]  # not Hour
        stated = {self._stated(name) for name in named if self._is_numeric(name)} - {None}
        shared = stated.pop() if len(stated) == 1 else None
        self.unit = request.log_unit or shared or request.time_unit

    def quietly(self) -> "Cells":
        """Return a parser whose assumptions go unrecorded, for a column that may not be used."""
        other = copy.copy(self)
        other.notes, other.bare = [], []
        return other

    def _stated(self, name: str) -> str | None:
        return stated_unit(name) or stated_unit(self._table.units.get(name, ""))

    def _sample(self, name: str) -> RawTable:
        """Return a few thousand of a column's cells that are not blank, evenly spread."""
        cells = self._table.frame[name]
        cells = cells[cells != ""] if is_text(cells) else cells.dropna()
        sample = RawTable(cells.iloc[:: max(len(cells) // _SAMPLE, 1)].to_frame())
        return RawTable(sample.frame[~sample.blank(name)], mark=self._table.mark)

    def _is_numeric(self, name: str) -> bool:
        numbers = self._sample(name).numbers(name)
        return bool(len(numbers) and numbers.notna().mean() > 0.5)

    def _scaled(self, name: str, numbers: Floats) -> Floats:
        """Return bare numbers in the unit of the results."""
        stated = self._stated(name)
        if not (stated or self._request.log_unit) and np.nansum(np.abs(numbers)):
            self.bare.append(name)
        return numbers * (SECONDS_IN[stated or self.unit] / self._request.seconds)

    def moments(self, names: tuple[str, ...]) -> Stamps | Floats:
        """Return dates and clock times, or else plain times in the unit of the results."""
        if len(names) == 2:
            stamps, clocks = self._dates(names[0]), self.clocks(names[1])
            self._fill_dates_down(stamps, *names)
            stamps.form[np.isnan(clocks.clock)] = Form.UNREADABLE
            return Stamps(
                stamps.form, stamps.parts, clocks.clock, clocks.offset, clocks.maybe_12_hour
            )
        name, cells = names[0], self._table.frame[names[0]]
        if cells.dtype.kind == "m":
            return self.lengths(name)
        if not self._is_numeric(name) or self._is_packed(name):
            return self._with_day_numbers(name, self._stamps(name))
        if is_day_numbers(name, self._table.numbers(name).dropna()):
            return self._dates(name)
        numbers = self._table.numbers(name).to_numpy()
        if (dates := self._counted_dates(name, numbers)) is None:
            return self._scaled(name, numbers)
        if is_text(cells) and (rest := np.isnan(numbers)).any():
            dates.put(rest, read_stamps(cells[rest]))
        return dates

    def _with_day_numbers(self, name: str, stamps: Stamps) -> Stamps:
        """Read the cells of a column of dates that a spreadsheet shows as its day numbers."""
        rows = stamps.form == Form.UNREADABLE
        if (stamps.form > Form.NO_DATE).any() and rows.any():
            numbers = to_numbers(self._table.frame[name][rows], self._table.mark)
            rows[rows] = serial = (_SERIALS[0] < numbers) & (numbers < _SERIALS[1])
            stamps.put(rows, _from_day_numbers(numbers[serial]))
        return stamps

    def _fill_dates_down(self, dates: Stamps, date: str, clock: str) -> None:
        """Fill in the dates of a sheet that has one only at the top of each day."""
        blank, timed = self._table.blank(date).to_numpy(), ~self._table.blank(clock).to_numpy()
        if 2 * (blank & timed).sum() > timed.sum():
            above = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
            dates.form, dates.parts = dates.form[above], dates.parts[:, above]
            self.notes.append(f"Where {date} is blank, the date above was taken.")

    def _is_packed(self, name: str) -> bool:
        """Return whether a column's numbers are dates without separators, such as 20240131."""
        return bool(self._sample(name).text(name).str.fullmatch(_PACKED).mean() > 0.95)

    def _stamps(self, name: str) -> Stamps:
        """Parse a column as timestamps. A pattern in ``--date-format`` is used if most fail."""
        cells, pattern = self._table.frame[name], self._request.date_format or ""
        if cells.dtype.kind == "M":
            return from_datetimes(cells)
        cells = self._table.text(name)
        stamps = read_stamps(cells)
        if "%" not in pattern or 2 * np.count_nonzero(stamps.form) >= (cells != "").sum():
            return stamps
        try:
            found = pd.to_datetime(cells, format=pattern, errors="coerce", utc="%z" in pattern)
        except ValueError as error:
            raise InputError(f"--date-format: {error}. Write it as in %d/%m/%Y %H:%M.") from None
        return from_datetimes(found)

    def _counted_dates(self, name: str, numbers: Floats) -> Stamps | None:
        """Return the dates that Unix times or a spreadsheet's day numbers stand for."""
        if not np.nansum(numbers):
            return None
        low, high = np.nanquantile(numbers[numbers != 0], [0.02, 0.98])
        unit = self._stated(name)
        for scale in [1 / SECONDS_IN[unit]] if unit else (1, 1e3, 1e6, 1e9):
            if _EPOCH[0] < low / scale and high / scale < _EPOCH[1]:
                self.notes.append("Times were read as counted from 1970, so the hours are in UTC.")
                return from_seconds(numbers / scale)
        longest = _YEAR * (10 if self._request.log_unit in (None, "days") else 1)
        serial = _SERIALS[0] < low and high < min(_SERIALS[1], low + longest)
        if unit not in (None, "days") or not (serial and np.nansum(numbers % 1)):
            return None
        self.notes.append(
            "Times were read as a spreadsheet's day numbers. If they are plain times, put their "
            "unit in the header, as in arrival (s)."
        )
        return _from_day_numbers(numbers)

    def _dates(self, name: str) -> Stamps:
        """Parse a column of dates, which may be text, day numbers or digits such as 240131."""
        if not self._is_numeric(name):
            return self._stamps(name)
        numbers = self._table.numbers(name)
        if _SERIALS[0] < numbers.median() < _SERIALS[1] and not self._request.date_format:
            self.notes.append(f"{name} was read as a spreadsheet's day numbers.")
            return _from_day_numbers(numbers.to_numpy())
        if numbers.max() < 1000:  # days that are merely counted
            return from_seconds(numbers.to_numpy() * DAY)
        return read_stamps(self._table.text(name).str.zfill(6))

    def clocks(self, name: str) -> Stamps:
        """Return times of day, also from numbers such as 1430 or from fractions of a day."""
        cells = self._table.frame[name]
        if cells.dtype.kind == "m":
            clock = cells.dt.total_seconds().to_numpy()
        elif self._is_numeric(name):
            clock = self._numbered_clock(name, self._table.numbers(name).to_numpy())
        else:
            return self._stamps(name)
        stamps = Stamps.unread(len(clock))
        stamps.form[clock >= 0], stamps.clock = Form.NO_DATE, clock
        return stamps

    def _numbered_clock(self, name: str, numbers: Floats) -> Floats:
        """Return seconds since midnight, from fractions of a day, hours, hhmm or hhmmss."""
        top = np.nanquantile(numbers, 0.99)
        if unit := self._stated(name):
            return numbers * SECONDS_IN[unit]
        if top <= 1:
            return (numbers * DAY).round(3)
        if top <= 24:
            self.notes.append(f"{name} was read as hours since midnight.")
            return numbers * HOUR
        self.notes.append(f"{name} was read as {'hhmm' if top <= 2400 else 'hhmmss'}.")
        hours, rest = np.divmod(numbers * (100 if top <= 2400 else 1), 10_000)
        minutes, seconds = np.divmod(rest, 100)
        valid = (hours <= 24) & (minutes < 60) & (seconds < 60) & (numbers % 1 == 0)
        return np.where(valid, hours * HOUR + minutes * MINUTE + seconds, np.nan)

    def lengths(self, name: str) -> Floats:
        """Return lengths of time in the unit of the results, and NaN for anything else."""
        cells = self._table.frame[name]
        if cells.dtype.kind == "m":
            return np.asarray(cells / pd.Timedelta(seconds=self._request.seconds), dtype=float)
        lengths = self._scaled(name, self._table.numbers(name).to_numpy())
        rest = np.isnan(lengths)
        if is_text(cells) and rest.any():
            lengths[rest] = self._text_durations(name, cells[rest]) / self._request.seconds
        return lengths

    def _text_durations(self, name: str, cells: pd.Series) -> Floats:
        header = f"{name} {self._table.units.get(name, '')}".lower()
        unit = self._stated(name) or self._request.log_unit
        hours_first = ("h:mm" in header and ":ss" not in header) or unit == "hours"
        seconds = read_durations(cells, hours_first=hours_first)
        two, three = cells.str.fullmatch(_TWO_PARTS), cells.str.count(":") == 2
        if two.any() and not (three.any() or unit or hours_first or ":ss" in header):
            self.notes.append(f"{name} was read as mm:ss. If it is h:mm, add --log-unit hours.")
        if three.sum() >= 20 and not np.nansum(seconds % MINUTE) and np.mean(seconds > HOUR) > 0.5:
            self.notes.append(
                f"{name} was read as h:mm:ss, and its seconds are all zero. A spreadsheet turns a "
                "typed mm:ss into that; if it has, every length is 60 times too long."
            )
        return seconds
