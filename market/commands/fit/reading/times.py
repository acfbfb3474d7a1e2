"""A log's times, on one axis and in one unit."""

from dataclasses import dataclass, field

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.fitting.arrays import Mask
from market.base.wording import listed
from market.commands.fit.reading import precision
from market.commands.fit.reading.cells import Cells
from market.commands.fit.reading.clocks import days_of, first_morning_hour, following
from market.commands.fit.reading.columns import MOMENTS, Columns
from market.commands.fit.request import Request
from market.readers.dates import day_numbers, find_order, mend_swapped_dates, stated_order
from market.readers.stamps import Form, Stamps
from market.readers.table import RawTable
from market.readers.units import DAY, HOUR, MINUTE

_LENGTHS = ("wait", "duration")
_LARGEST = 1e15
_COUNTED_DAYS = range(1000)  # day 1, 2, 3 and so on, whose weekdays nobody knows
_FIRST_REAL_DAY = -25_500  # a spreadsheet puts a clock with no date on a day around 1900


@dataclass
class Times:
    """The columns of times by role, in the unit of the results. A blank is NaN.

    Attributes:
        unreadable: By role, the cells that hold something else.
        shifts: What to add to each arrival for its local time; None if times are plain numbers.
        first_day: The date of time 0, in days since the start of 1970; None if there are no dates.
        tolerance: By how much two times may disagree through rounding or unequal clocks.
        rounding: What the moments are rounded to, if that is a minute or more.
    """

    values: dict[str, Floats] = field(default_factory=dict)
    unreadable: dict[str, Mask] = field(default_factory=dict)
    shifts: Floats | None = None
    first_day: int | None = None
    tolerance: float = 0.0
    rounding: float = 0.0
    notes: list[str] = field(default_factory=list)


def read_times(table: RawTable, columns: Columns, request: Request) -> Times:
    """Return the arrivals, and whichever of start, end, wait and duration the log has."""
    roles = {role: columns.roles[role] for role in MOMENTS + _LENGTHS if role in columns.roles}
    main = {role: names[-1 if role in MOMENTS else 0] for role, names in roles.items()}
    cells, times = Cells(table, request, list(main.values())), Times()
    blank = {role: table.blank(name).to_numpy(copy=True) for role, name in main.items()}
    moments = _moments(cells, roles, blank)
    stamps = {role: each for role, each in moments.items() if isinstance(each, Stamps)}
    if stamps:
        _blank_placeholder_arrivals(stamps, roles["arrival"], blank["arrival"], times)
        precision.blank_placeholders(stamps, blank)
        _place(stamps, times, request)
        tolerance = precision.tolerance(stamps)
        dates_only = not any((each.clock > 0).any() for each in stamps.values())
        times.tolerance = tolerance / request.seconds
        times.rounding = (
            DAY if dates_only else tolerance * (tolerance >= MINUTE)
        ) / request.seconds
    times.values |= {role: each for role, each in moments.items() if not isinstance(each, Stamps)}
    for role in (each for each in MOMENTS[1:] if each in moments):
        zero = stamps[role].clock == 0 if stamps else times.values[role] <= 0
        blank[role] |= precision.placeholder_times(
            times.values[role], times.values["arrival"], zero
        )
    for role in (each for each in _LENGTHS if each in roles):
        if role in request.named or _adds_to_moments(role, roles[role][0], cells, times, blank):
            first, *others = map(cells.lengths, roles[role])
            for name, part in zip(roles[role][1:], others, strict=True):
                first = first + np.where(table.blank(name), 0, part)
            times.values[role] = first
    for role in roles:
        values = times.values.get(role, np.full(len(table.frame), np.nan))
        if role in MOMENTS or role in times.values:
            times.values[role] = np.where(blank[role] | (np.abs(values) > _LARGEST), np.nan, values)
            times.unreadable[role] = np.isnan(times.values[role]) & ~blank[role]
            _check_readable(table, role, roles[role], times.unreadable[role], blank[role])
    if "stay" in columns.roles:
        times.values["end"] = times.values["arrival"] + cells.lengths(columns.roles["stay"][0])
    _drop_a_rounded_end(times)
    if "duration" not in request.named and _repeats_the_stay(times, request.seconds):
        del times.values["duration"], times.unreadable["duration"]
        cells.bare = [name for name in cells.bare if name != roles["duration"][0]]
        times.notes.append(
            f"{roles['duration'][0]} is the time between the other two, rounded or in another "
            "unit, so those were used."
        )
    times.notes += dict.fromkeys(cells.notes)
    if cells.bare:
        times.notes.append(
            f"The numbers in {listed(cells.bare, 5)} were taken as {cells.unit}. If they are in "
            "another unit, name it with --log-unit."
        )
    return times


def _blank_placeholder_arrivals(
    stamps: dict[str, Stamps], names: tuple[str, ...], blank: Mask, times: Times
) -> None:
    """Treat arrivals at 0:00:00 as blank where they are placeholders, with a warning."""
    arrivals = stamps["arrival"]
    if len(names) == 1 and not (arrivals.form == Form.NO_DATE).any():
        return
    if (zeros := precision.placeholder_arrivals(arrivals.clock)).any():
        blank |= zeros
        arrivals.form[zeros] = Form.UNREADABLE
        times.notes.append(
            f"0:00:00 stands {zeros.sum():,} times in {names[-1]}, and was taken for a blank. If "
            "another column has every arrival, name it with --arrival."
        )


def _adds_to_moments(
    role: str, name: str, cells: Cells, times: Times, blank: dict[str, Mask]
) -> bool:
    """Return whether a wait or duration column tells more than the timestamps around it.

    It does if one of them is missing, or if it agrees with them but is more precise.
    """
    first, last = {"wait": ("arrival", "start"), "duration": ("start", "end")}[role]
    if first not in times.values or last not in times.values:
        return True
    known = ~(blank[first] | blank[last])
    spans = (times.values[last] - times.values[first])[known]
    lengths = cells.quietly().lengths(name)[known]
    if precision.agree(lengths, spans, times.tolerance):
        return bool(np.nanmax(np.abs(lengths - spans)) > 1e-6 * times.tolerance or not known.all())
    return role == "wait" and not known.all() and not (lengths > 0).any()


def _drop_a_rounded_end(times: Times) -> None:
    """Drop an end that is only the arrival plus the duration, lest its rounding pass for a wait."""
    values = times.values
    if set(values) == {"arrival", "end", "duration"} and times.tolerance:
        stays = values["end"] - values["arrival"]
        exact = precision.agree(values["duration"], stays, 1e-6 * times.tolerance)
        if not exact and precision.agree(values["duration"], stays, times.tolerance):
            del values["end"], times.unreadable["end"]
            times.notes.append(
                "The times are rounded, and differ from the durations by no more than that. The "
                "durations were used, and the log shows no wait."
            )


def _repeats_the_stay(times: Times, seconds: float) -> bool:
    """Return whether the durations are the end less the arrival, rounded or in another unit."""
    if set(times.values) != {"arrival", "end", "duration"} or not times.tolerance:
        return False
    stays, lengths = times.values["end"] - times.values["arrival"], times.values["duration"]
    if precision.agree(lengths, stays, times.tolerance):
        return False
    minute = MINUTE / seconds
    for scaled in (lengths * each for each in (1, MINUTE, HOUR, 1 / MINUTE, 1 / HOUR, 1e-3)):
        whole = np.nanmax(np.abs(scaled / minute - np.round(scaled / minute)), initial=0) < 1e-6
        if precision.agree(scaled, stays, times.tolerance + minute * (1 if whole else 0.05)):
            return True
    return False


def _moments(
    cells: Cells, roles: dict[str, tuple[str, ...]], blank: dict[str, Mask]
) -> dict[str, Stamps | Floats]:
    """Parse the arrival, start and end. A date column that they share dates only the arrival."""
    arrival = roles["arrival"]
    found = {"arrival": cells.moments(arrival)}
    for role in MOMENTS[1:]:
        if role not in roles or blank[role].all():
            continue
        if len(roles[role]) == 2 and roles[role][0] == arrival[0]:
            found[role] = clocks = cells.clocks(roles[role][1])
            clocks.form = np.minimum(clocks.form, Form.NO_DATE).astype(np.int8)
        else:
            found[role] = cells.moments(roles[role])
        if len(arrival) == 2 and not isinstance(found[role], Stamps):
            cells.bare.clear()
            found[role] = cells.clocks(roles[role][0])
        if isinstance(found[role], Stamps) != isinstance(found["arrival"], Stamps):
            raise InputError(
                f"--{role}: one of {arrival[-1]} and {roles[role][-1]} holds plain numbers, and "
                "the other does not. A length of time goes with --wait or --duration, and "
                f'--{role} "" does without.'
            )
    return found


def _place(stamps: dict[str, Stamps], times: Times, request: Request) -> None:
    """Put the timestamps into ``times`` as numbers, all in the arrivals' commonest time zone."""
    _add_afternoons(stamps, times)
    days = _days(stamps, times, request.date_format)
    shifts = _shifts(stamps, times)
    earlier = None
    for role, each in stamps.items():
        clock = np.where(each.form == Form.UNREADABLE, np.nan, np.nan_to_num(each.clock))
        seconds = days[role] * DAY + clock - shifts[role]
        if earlier is not None:
            on_the_day = following(clock - shifts[role], earlier)
            seconds = np.where(each.form == Form.NO_DATE, on_the_day, seconds)
        earlier = seconds if earlier is None else np.where(np.isnan(seconds), earlier, seconds)
        times.values[role] = seconds / request.seconds
    summer = np.abs(shifts["arrival"]) <= HOUR  # any other zone is another place's clock
    times.shifts = shifts["arrival"] * summer / request.seconds


def _add_afternoons(stamps: dict[str, Stamps], times: Times) -> None:
    """Add 12 hours to the afternoon times of a 12-hour clock that has no AM or PM."""
    arrivals = stamps["arrival"]
    if not arrivals.maybe_12_hour or (morning := first_morning_hour(arrivals.clock)) is None:
        return
    for each in stamps.values():
        if each.maybe_12_hour:
            each.clock = each.clock + 12 * HOUR * ((each.clock >= HOUR) & (each.clock < morning))
    times.notes.append(
        f"The clock runs from 12 to 1 with no AM or PM, so times before {morning / HOUR:.0f}:00 "
        "were taken to be in the afternoon."
    )


def _days(stamps: dict[str, Stamps], times: Times, date_format: str | None) -> dict[str, Floats]:
    """Return the day of each timestamp, counted from the median day of arrival."""
    if date_format:
        order = stated_order(date_format)
    else:
        order, notes = find_order(list(stamps.values()))
        times.notes += notes
    times.notes += mend_swapped_dates(list(stamps.values()), order, stated=bool(date_format))
    days = {role: day_numbers(each, order) for role, each in stamps.items()}
    for role, each in stamps.items():
        if not (days[role] > _FIRST_REAL_DAY).any():
            each.form[np.isfinite(days[role])], days[role][:] = Form.NO_DATE, np.nan
    arrivals = stamps["arrival"]
    undated = arrivals.form == Form.NO_DATE
    if undated.sum() > np.isfinite(days["arrival"]).sum():
        counted, note = days_of(np.where(undated, arrivals.clock, np.nan))
        times.notes.append(note)
        for role, each in stamps.items():
            each.form[np.isfinite(days[role])] = Form.NO_DATE
        return dict.fromkeys(days, np.where(undated, counted, np.nan))
    if np.isfinite(days["arrival"]).any():
        origin = int(np.nanmedian(days["arrival"]))
        times.first_day = None if origin in _COUNTED_DAYS else origin
        return {role: each - origin for role, each in days.items()}
    return days


def _shifts(stamps: dict[str, Stamps], times: Times) -> dict[str, Floats]:
    """Return each timestamp's offset in seconds from the commonest zone; 0 if it states none."""
    offsets = [each.offset[np.isfinite(each.offset)] for each in stamps.values()]
    zones, counts = np.unique(next(filter(len, offsets), np.zeros(1)), return_counts=True)
    usual = zones[counts.argmax()]
    read = sum(np.count_nonzero(each.form) for each in stamps.values())
    if 0 < sum(map(len, offsets)) < read:
        times.notes.append(
            f"Only some times state their zone. The others were taken as UTC{usual / HOUR:+g}."
        )
    return {role: np.nan_to_num(each.offset - usual) for role, each in stamps.items()}


def _check_readable(
    table: RawTable, role: str, names: tuple[str, ...], unreadable: Mask, blank: Mask
) -> None:
    """Refuse a column of which most cells cannot be read, and show the first of them."""
    if 2 * unreadable.sum() <= (~blank).sum():
        return
    row = table.frame.iloc[int(unreadable.argmax())]
    cell = " ".join(str(row[name])[:60] for name in names)
    wanted, cure = "a time", "or give their form with --date-format, as in %d/%m/%Y %H:%M"
    if role in _LENGTHS:
        wanted, cure = "a length of time", "or write them as numbers, mm:ss or h:mm:ss"
    raise InputError(
        f'row {row.name}: "{cell}" in {"+".join(names)} cannot be read as {wanted}, nor can most '
        f"of the others. Name another column with --{role}, {cure}."
    )
