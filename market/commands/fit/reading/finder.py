"""Finding the columns that no flag names, by their headers and contents."""

import re
from functools import cache, partial

import numpy as np
import pandas as pd

from analytics.errors import InputError
from market.base.messages import suggest
from market.commands.fit.reading import vocabulary as known
from market.commands.fit.reading.cells import is_day_numbers
from market.commands.fit.reading.columns import MOMENTS, Columns, flag_of
from market.commands.fit.reading.vocabulary import header_words
from market.commands.fit.request import Request
from market.readers.durations import read_durations
from market.readers.numbers import is_text, to_numbers
from market.readers.stamps import Form, read_stamps
from market.readers.table import RawTable
from market.readers.units import DAY, HOUR, UNIT_NAMES, stated_unit, words

_TIMES = ("stamp", "clock", "number")
_LENGTHS = ("number", "clock", "length")
_SAMPLE = 500
_YEAR_AND_CLOCK = r"[^:]{0,25}\b(19|20)\d\d\b[^:]{0,20}\d:\d\d.{0,40}"


def _content(head: RawTable, name: str) -> str:
    """Return what most of a column's cells are: stamp, date, clock, number, length or other."""
    cells = head.frame[name][~head.blank(name)].head(_SAMPLE)
    if cells.empty:
        return "blank"
    numbers = pd.Series(to_numbers(cells, "."))
    if is_day_numbers(name, numbers):
        return "date"
    if not is_text(cells):
        if cells.dtype.kind == "M":
            return "date" if (cells == cells.dt.normalize()).all() else "stamp"
        return "length" if cells.dtype.kind == "m" else "number"
    stamps = read_stamps(cells)
    dated = stamps.form > Form.NO_DATE
    kinds = {
        "number": numbers.notna(),
        "stamp" if (stamps.clock > 0).any() else "date": dated,
        "clock": stamps.form == Form.NO_DATE,
        "length": np.isfinite(read_durations(cells)),
    }
    # Dates in an unknown form are still dates, so that the message is about their form.
    otherwise = "stamp" if cells.str.fullmatch(_YEAR_AND_CLOCK).mean() > 0.9 else "other"
    return next((kind for kind, fits in kinds.items() if fits.mean() >= 0.5), otherwise)


def _may_be_a_moment(header: str) -> bool:
    """Return whether a header has no word for a length of time."""
    return not any(
        x.startswith((*known.WAIT, *known.DURATION, *known.MEAN)) for x in header_words(header)
    )


def _event(header: str) -> set[str]:
    """Return the words that say what happened, as Start in both Start date and Start hour."""
    return set(words(header)).difference(known.ANY_MOMENT, known.CALENDAR, UNIT_NAMES)


class Finder:
    """Finds the columns for the roles that no flag gave, by their headers and contents.

    ``head`` is the log's first rows, ``absent`` the roles that a flag ruled out with "", and
    ``holds(name)`` says what a column contains, as `_content` does.
    """

    def __init__(self, head: RawTable, columns: Columns, request: Request) -> None:
        self.head, self._columns, self.roles = head, columns, columns.roles
        self.absent = {role for role, text in request.named.items() if not text}
        self.holds = cache(partial(_content, head))

    @property
    def free(self) -> list[str]:
        """The columns that have no role yet."""
        taken = {name for names in self.roles.values() for name in names}
        return [name for name in self.head.frame.columns if name not in taken]

    def called(
        self, stems: tuple[str, ...], contents: tuple[str, ...], whole: tuple[str, ...] = ()
    ) -> list[str]:
        """Return the free columns that hold one of ``contents`` and have a matching header.

        A header matches if one of its words starts with one of ``stems`` or is in ``whole``. A
        column of bare numbers could be anything, so its header may have only filler words besides.
        """
        found = []
        for name in self.free:
            parts = header_words(name)
            rest = {word for word in parts if not (word.startswith(stems) or word in whole)}
            if "".join(parts).startswith(stems) and len(rest) == len(parts):  # as in Check In
                rest -= set(parts[:2])
            if rest == set(parts) or rest.intersection(known.NOT_A_ROLE):
                continue
            plain = not rest.difference(known.FILLER, UNIT_NAMES)
            if self.holds(name) in contents and (plain or self.holds(name) != "number"):
                found.append(name)
        return [name for name in found if set(words(name)).isdisjoint(known.MEAN)] or found

    def titled(self, headers: tuple[str, ...]) -> list[str]:
        """Return the free columns with one of these headers, however it is written."""
        return [name for name in self.free if " ".join(header_words(name)) in headers]

    def labelled(self, nouns: tuple[str, ...]) -> list[str]:
        """Return the free columns headed by a noun and at most a word such as ID or name.

        The earlier nouns come first, and then text before numbers.
        """
        found = []
        for at, noun in enumerate(nouns):
            forms = {noun.replace(" ", "") + each for each in ("", *known.LABEL_WORDS)}
            forms |= {each + noun for each in known.LABEL_WORDS}
            own = [name for name in self.free if "".join(words(name)) in forms]
            found += [(at, self.holds(name) == "number", name) for name in own]
        return [name for *_, name in sorted(found)]

    def _moments_called(
        self,
        stems: tuple[str, ...],
        contents: tuple[str, ...] = _TIMES,
        whole: tuple[str, ...] = (),
    ) -> list[str]:
        found = self.called(stems, contents, whole)
        return [name for name in found if not self._is_count_or_date_part(name)]

    def _is_count_or_date_part(self, name: str) -> bool:
        """Return whether a column of whole numbers is a count, or only a part of a timestamp."""
        if self.holds(name) != "number" or (self.head.numbers(name) % 1 > 0).any():
            return False
        others = [each for each in self.head.frame if each != name]
        if set(words(name)) & set(known.COUNT):
            calendar = {*known.CALENDAR, *known.INTERVAL}
            return any(
                self.holds(x) in ("stamp", "date") or calendar >= {*words(x)} for x in others
            )
        holds = {self.holds(each) for each in others}
        of_time = {*known.CALENDAR, *known.INTERVAL, *known.ANY_MOMENT} & set(words(name))
        if "count" in self.roles and "date" in holds and not of_time:
            return True
        if set(words(name)).isdisjoint(known.CALENDAR) or self.head.numbers(name).nunique() > 60:
            return False
        if "date" in holds and "stamp" not in holds:
            return "minute" in words(name) and self.head.numbers(name).max() < 60
        parts = [
            x for x in others if set(words(x)) & set(known.CALENDAR) and _event(x) == _event(name)
        ]
        return "stamp" in holds or bool(parts)

    def find_arrival(self) -> None:
        """Find the column of arrival times, or raise an error if none or several could be it."""
        if "arrival" in self.roles:
            name, *joined = self.roles["arrival"]
            if not joined and self._is_count_or_date_part(name):
                self._columns.notes.append(
                    f"{name} was read as the time of arrival, but it seems to be a count, or only "
                    "a part of the time. If another column has the dates, name that with --arrival."
                )
            return
        starts = self._moments_called(known.START)
        found = (
            self._moments_called(known.ARRIVAL)
            or (self._unlabelled_moments if starts and "case" not in self.roles else [])
            or starts
            or [name for name in self.free if self.holds(name) == "stamp"]
            or list(filter(_may_be_a_moment, self.called((), _TIMES, known.ANY_MOMENT)))
            or [x for x in self.free if "count" in self.roles and self._is_interval(x, ())]
            or self.called(known.ARRIVAL, ("date",), known.ANY_MOMENT)
            or [x for x in self.free if "count" in self.roles and self._is_interval(x, ("date",))]
            or (self.free if len(self.head.frame.columns) == 1 else [])
        )
        found = [name for name in found if self.holds(name) != "number"] or found
        if len(found) != 1:
            doubt = "several columns could be" if found else "no column is plainly"
            raise InputError(
                f"{doubt} the time of arrival. Name it with --arrival, or two columns as "
                "DATE+CLOCK. " + suggest("", found or self.head.frame.columns)
            )
        self.roles["arrival"] = (found[0],)
        self._refuse_dotted_clocks(found[0])
        if found[0] in starts and {"case", "count"}.isdisjoint(self.roles):
            waits = "wait" in self.roles or self.called(known.WAIT, _LENGTHS)
            if waits and set(words(found[0])) & set(known.SERVICE):
                raise InputError(
                    f"{found[0]} is the start of service, and no column is plainly the time of "
                    "arrival. Name it with --arrival, or two columns as DATE+CLOCK."
                )
            self._columns.notes.append(
                f"{found[0]} was taken for the arrival. If it is the start of service, name the "
                "arrival with --arrival."
            )

    def _is_interval(self, name: str, unlabelled: tuple[str, ...]) -> bool:
        labelled = set(words(name)) & set(known.INTERVAL)
        contents = _TIMES if labelled else ("clock",)
        return self.holds(name) in (*contents, *unlabelled) and _may_be_a_moment(name)

    def _refuse_dotted_clocks(self, name: str) -> None:
        """Refuse times such as 10.05, which would be misread as decimal numbers."""
        if self.holds(name) != "number" or "count" in self.roles:
            return
        hours, minutes = np.divmod(self.head.numbers(name).dropna().to_numpy(), 1)
        dated = any(self.holds(each) == "date" for each in self.free)
        if dated and hours.max() <= 24 and 0 < minutes.max() < 0.595:
            raise InputError(
                f"{name} seems to hold clock times such as 10.05. Write them as 10:05; or, if they "
                "are plain numbers, name the column with --arrival."
            )

    def _is_a_length(self, name: str) -> bool:
        """Return whether a column of h:mm:ss holds lengths of time, and not times of day.

        It does if the values are smaller than the waits that they would imply as times of day.
        """
        arrival = self.roles["arrival"][-1]
        if self.holds(name) != "clock" or self.holds(arrival) not in ("stamp", "clock"):
            return False
        own, came = (read_stamps(self.head.text(x).head(_SAMPLE)).clock for x in (name, arrival))
        known_rows = (own > 0) & np.isfinite(came)
        after = (own - came + HOUR)[known_rows] % DAY - HOUR
        return bool(known_rows.any() and np.median(after) > np.median(own[known_rows]))

    @property
    def _unlabelled_moments(self) -> list[str]:
        return list(filter(self._is_unlabelled_moment, self.free))

    def _is_unlabelled_moment(self, name: str) -> bool:
        if re.fullmatch(r"column \d+", name):
            return self.holds(name) in ("stamp", "clock")
        return set(words(name)) <= set(known.ANY_MOMENT) and self.holds(name) == "stamp"

    def find_times(self, named: set[str]) -> None:
        """Find the start, end, wait and duration, as far as the ``named`` roles leave them open."""
        numeric = self.holds(self.roles["arrival"][0]) == "number"
        alike = ("number",) if numeric and len(self.roles["arrival"]) == 1 else ("stamp", "clock")
        if not named & {"start", "wait"} and not {"end", "duration"} <= named:
            starts = self._moments_called(known.TAKEN_UP + known.START, alike)
            self.take("wait", list(filter(self._is_a_length, starts)), quiet=True)
            self.take("start", [name for name in starts if not self._is_a_length(name)])
        if "duration" not in named or ("start" in self.roles and "wait" not in named):
            ends = self._moments_called(known.END, alike, known.END_WORDS)
            ends = ends or self.called(known.STAY, ("stamp",))
            self.take("end", ends or self._unlabelled_moments * ("case" in self.roles))
        self.find_lengths(with_duration="end" not in named or "start" in self.roles)

    def find_lengths(self, *, with_duration: bool) -> None:
        """Find the columns that give the wait and the duration as lengths of time."""
        waits = [x for x in self.called(known.WAIT, _LENGTHS) if words(x) != ["queue", "length"]]
        self.take("wait", waits, quiet="start" in self.roles)
        if "start" not in self.roles:
            self.take("wait", self.called(("respon",), _LENGTHS), quiet=True)
            if not waits:
                self._take_qualified("wait", known.WAIT)
        if with_duration:
            moments = self.called(known.WAIT + known.START + known.END, _LENGTHS, known.END_WORDS)
            found = [name for name in self.called(known.DURATION, _LENGTHS) if name not in moments]
            if not found and "end" not in self.roles:
                self.take("stay", self.called(known.STAY, _LENGTHS))
            self.take("duration", found, quiet={"start", "end"} <= set(self.roles))
            if not found and {"end", "stay"}.isdisjoint(self.roles):
                self._take_qualified("duration", known.DURATION, but=known.WAIT)

    def _take_qualified(self, role: str, stems: tuple[str, ...], but: tuple[str, ...] = ()) -> None:
        """Give a role to numbers whose header has extra words, as in Inbound AHT, and warn."""
        if role in self.roles:
            return
        found = []
        for name in self.free:
            parts, spelt = header_words(name), set(words(name))
            if (
                any(word.startswith(stems) for word in parts)
                and not any(word.startswith(but) for word in parts)
                and (spelt & {*known.OF_TIME, *known.MEAN} or stated_unit(name))
                and {*known.NOT_A_ROLE, *known.OTHER_QUANTITY}.isdisjoint(parts)
                and "%" not in name
                and self.holds(name) == "number"
            ):
                found.append(name)
        self.take(role, found)
        if role in self.roles:
            self._columns.notes.append(
                f"{self.roles[role][0]} was taken for the {role}. If it is something else, name "
                f'another column with --{role}, or none with --{role} "".'
            )

    def other_handling_times(self, *stems: str) -> list[str]:
        """Return columns such as hold or wrap-up time, if the duration is only the talk time."""
        talk, *others = self.roles.get("duration", ("",))
        if others or "talk" not in header_words(talk):
            return []
        stems = tuple(each for each in stems if each != "hold" or "wait" in self.roles)
        found = self.called(stems, _LENGTHS)
        return [x for x in found if ("total" in words(x)) == ("total" in words(talk))]

    def take(self, role: str, found: list[str], *, quiet: bool = False) -> None:
        """Give an open role to its one candidate. Warn if there are several, unless ``quiet``."""
        if role in self.roles or role in self.absent:
            return
        for proper in known.SERVICE_PROPER:
            found = [name for name in found if set(header_words(name)) & set(proper)] or found
        if len(found) == 1:
            self.roles[role] = (found[0],)
        elif found and not quiet:
            self._columns.notes.append(
                f"Any of {', '.join(found)} could be the {role}, so none was used. Name one with "
                f"{flag_of(role)}."
            )

    def join_dates(self) -> None:
        """Pair each column of clock times with its column of dates.

        That is the one with a like header or, for arrivals, the one that is headed only as a date.
        """
        for role in MOMENTS:
            names = self.roles.get(role, ())
            if len(names) != 1:
                continue
            dates = [name for name in self.free if self._is_date(name)]
            if self.holds(names[0]) != "clock":
                dates = [x for x in dates if role == "arrival" and self._restarts(names[0], x)]
            alike = [name for name in dates if _event(name) == _event(names[0])]
            plain = [name for name in dates if set(words(name)) <= {*known.FILLER, "day", "datum"}]
            found = alike or (plain if role == "arrival" else [])
            if len(found) == 1:
                self.roles[role] = (found[0], names[0])
            elif dates and role == "arrival":
                self._columns.notes.append(
                    f'If {dates[0]} holds the dates, use --arrival "{dates[0]}+{names[0]}".'
                )

    def _restarts(self, name: str, date: str) -> bool:
        """Return whether numbers begin again on each date, as hours or minutes of the day do."""
        if self.holds(name) != "number":
            return False
        days = self.head.numbers(name).groupby(self.head.text(date)).agg(["min", "max"])
        days = days.dropna().sort_values("min")
        overlaps = days["min"].to_numpy()[1:] <= days["max"].cummax().to_numpy()[:-1]
        return bool(2 * overlaps.sum() > len(overlaps) and days["max"].max() < 24_00_00)

    def _is_date(self, name: str) -> bool:
        packed = "date" in words(name) and self.holds(name) == "number"
        return packed or self.holds(name) == "date"
