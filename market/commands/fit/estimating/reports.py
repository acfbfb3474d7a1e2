"""What is estimated from an interval report: a demand table, mean times, and perhaps a roster."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.estimation import divide
from analytics.fitting.arrays import Mask
from analytics.fitting.arrivals import ArrivalFit
from analytics.fitting.calendar import Factors
from analytics.fitting.days import day_to_day, trend
from analytics.fitting.intervals import UNKNOWN, Estimate, half_width
from analytics.fitting.patience import PatienceFit
from analytics.fitting.pattern import Pattern, slots_of
from analytics.fitting.service import ServiceFit
from market.base import limits
from market.commands.fit.estimating.assumptions import days_in_words
from market.commands.fit.estimating.estimates import Figures
from market.commands.fit.estimating.measures import MEASURES, tally
from market.commands.fit.estimating.model import FittedModel, Timetable
from market.commands.fit.estimating.roster import Staff, constant
from market.commands.fit.estimating.rows import Study
from market.commands.fit.reading.customers import ONE_FACILITY
from market.commands.fit.reading.fates import Fate
from market.commands.fit.reading.report_rows import Report
from market.commands.fit.request import Request
from market.commands.fit.sentences import interval_in_words
from market.readers.units import HOUR, weekday_of

_MOST_SLOTS = 20_160  # a week of half minutes
_LONGEST_HOURS = 4  # of an interval that still shows the peaks of a day
_STRETCHES = 400  # in the chart of the report's course


class _Grid:
    """The slots of the cycle into which a report's intervals fold.

    That is the week if the report has seven days, or else the day, or else the whole report.
    """

    def __init__(self, report: Report, hour: float) -> None:
        times, self.width = report.frame["time"].to_numpy(), report.width
        self.span = float(np.ptp(times)) + self.width
        day, first = 24 * hour, float(times.min())
        per_day, self.first_day, self.hour = day / self.width, None, hour
        if report.on_a_clock and per_day >= 1 and abs(per_day - round(per_day)) < 1e-6:
            origin, self.cycle = first // day * day, day
            if report.first_day is not None:
                self.first_day = report.first_day + round(origin / day)
                if times.max() - origin >= 6 * day:
                    origin, self.cycle = origin - day * weekday_of(self.first_day), 7 * day
            offset = round((first - origin) / self.width % 1, 6) % 1
            self.parts = next((n for n in range(1, 61) if round(offset * n, 3) % 1 == 0), 1)
        else:
            origin, self.cycle, self.parts, self.hour = first, self.span, 1, self.span / 24
        self.on_a_clock = self.hour == hour and report.on_a_clock
        self.slots = round(self.cycle / self.width) * self.parts
        if self.slots > _MOST_SLOTS:
            raise InputError(
                f"--count: the report's cycle has {self.slots:,} intervals, and the limit is "
                f"{_MOST_SLOTS:,}. Export longer intervals."
            )
        self.times = times - origin
        places = np.round((times - first) / self.width).astype(int)
        # A day with no row was not recorded, unless that weekday never has one.
        whole = first - origin + self.width * np.arange(places.max() + 1)
        recorded = np.isin(whole // day, self.times // day) | (not self.on_a_clock)
        self._recorded = whole[recorded]
        self._exposure = self.fold(np.ones(len(self._recorded)), self._recorded)

    def fold(self, values: Floats, times: Floats) -> Floats:
        """Return the sum of the values in each slot that their intervals cover."""
        sums = np.bincount(
            slots_of(times + 1e-6 * self.width, self.cycle, self.slots), values, self.slots
        )
        return np.asarray(sum(np.roll(sums, each) for each in range(self.parts)))

    def rates(self, counts: Floats) -> Floats:
        """Return the mean arrival rate in each slot, given a count for each row."""
        return np.nan_to_num(divide(self.fold(counts, self.times), self._exposure * self.width))

    def by_day(self, values: Floats, times: Floats) -> Floats:
        """Return the sums by day; or by interval, if the report does not fold into days."""
        length = 24 * self.hour if self.on_a_clock else self.width
        days = ((times + 1e-6 * self.width) // length).astype(int)
        return np.bincount(days, values, int(self.times.max() // length) + 3).astype(float)

    def days(self, counts: Floats) -> tuple[Floats, Floats, int]:
        """Return each day's count, its expected count, and how many daily levels were fitted.

        Weekdays get levels of their own only if there are three more days than weekdays.
        """
        cycle = self.cycle
        came = self.by_day(counts, self.times)
        weekdays = len(np.unique(np.flatnonzero(came) % 7))
        by_weekday = self.on_a_clock and cycle > 24 * self.hour and (came > 0).sum() >= weekdays + 3
        if not by_weekday:
            cycle = 24 * self.hour if self.on_a_clock else self.width
        slots = round(cycle / self.width)
        own, recorded = (
            slots_of(each + 1e-6 * self.width, cycle, slots)
            for each in (self.times, self._recorded)
        )
        sums, times = np.bincount(own, counts, slots), np.bincount(recorded, minlength=slots)
        means = sums / np.maximum(times, 1)
        return came, self.by_day(means[recorded], self._recorded), weekdays if by_weekday else 1

    def open_time(self, opened: np.ndarray) -> float:
        """Return the recorded time in the slots that are ``opened``."""
        return float(self._exposure[opened].sum() * self.width / self.parts)


def study_report(report: Report, request: Request, servers: int | None) -> Study:
    """Return the estimates of an interval report."""
    frame, hour = report.frame, HOUR / request.seconds
    frame = frame.assign(answered=frame["count"] - frame["abandoned"].fillna(0))
    grid, counts = _Grid(report, hour), frame["count"].to_numpy()
    rates = grid.rates(counts)
    open_time = grid.open_time(rates > 0)
    names = report.classes
    own = [(frame["group"] == at).to_numpy() for at in range(len(names))]
    parts = [
        _figures(name, frame, rows, grid, open_time) for name, rows in zip(names, own, strict=True)
    ]
    everyone = np.ones(len(frame), bool)
    whole = parts[0] if len(parts) == 1 else _figures("all", frame, everyone, grid, open_time)
    came, expected, levels = grid.days(counts)
    # Unless the cycle repeats, the demand table has each day's own count.
    repeats = grid.on_a_clock and (levels > 1 or grid.cycle == 24 * hour)
    deviation = day_to_day(came, expected, levels) if repeats else 0.0
    demand = {
        figures.name: Pattern(
            (grid.rates(counts * rows) / figures.open_rate.value).round(4), grid.cycle
        )
        for figures, rows in zip(parts, own, strict=True)
        if figures.from_outside
    }
    staff = Staff(constant(servers), "") if servers else _staff(frame, grid, rates, whole)
    timetable = Timetable(grid.hour, grid.span, grid.on_a_clock, grid.first_day, demand, deviation)
    model = FittedModel(whole, {ONE_FACILITY: parts}, {ONE_FACILITY: staff}, timetable)
    terms = {"wait": (frame["wait"].to_numpy(), frame["answered"].to_numpy())}
    if whole.counts["abandoned"]:
        terms["abandonment"] = divide(frame["abandoned"].to_numpy(), counts), counts
    sums = tally(terms, frame["group"].to_numpy(), slots_of(grid.times, 24 * grid.hour, 24), names)
    width = interval_in_words(report.width, request.time_unit)
    warnings = [
        *report.notes,
        f"It was read as an interval report, with a row for each {width}. It shows no single "
        "customer, so arrivals are taken to be Poisson, and service exponential.",
    ]
    if deviation:
        swing = days_in_words("day to day", deviation, trend(came, expected))
        warnings.append(f"The arrival rate is not constant: it varies {swing}.")
    # Intervals of many hours hide the peaks at which queues form, unless a service is as long.
    service = float(np.nan_to_num(whole.service.mean.value))
    if coarse := report.on_a_clock and report.width > max(_LONGEST_HOURS * hour, 4 * service):
        warnings.append(
            "The report shows no opening hours or peaks, so the scenario spreads the arrivals of "
            f"each {width} evenly. To plan the staffing, export hours or shorter intervals. To "
            "forecast the demand, add --growth."
        )
    if not whole.service.mean.value > 0:
        warnings.append(
            "The report shows no handling time, so the scenario has a stand-in. If a column has "
            "it, name that with --duration."
        )
    fields = {"form": "intervals", "span": grid.span, "interval": report.width}
    fields |= {"customers": round(counts.sum()), "rows_used": len(frame)}
    fields |= {"interval_count": frame["time"].nunique()}
    found = Study(model, parts, sums, warnings, fields, {"course": _course(frame, grid)})
    if coarse and any(map(sums.count, MEASURES)):
        lacks = "neither staff nor hours" if staff.stand_in else "no hours"
        return replace(found, unchecked=f"the report shows {lacks}")
    return found


def _mean(rows: pd.DataFrame, column: str) -> float:
    """Return a column's mean over the intervals, weighted by the customers answered."""
    known = rows[rows[column].notna() & (rows["answered"] > 0)]
    return float(np.average(known[column], weights=known["answered"])) if len(known) else math.nan


def _factor(errors: Floats, total: float, levels: int, count: float) -> Estimate:
    """Return the 95% interval of a ``total`` as factors on it, from each day's residual.

    It is at least as wide as for ``count`` Poisson arrivals, or as many exponential times.
    """
    days, width = len(errors), 1.96 / math.sqrt(max(count, 1))
    if days > levels and total > 0:
        fitted = math.sqrt((days - 1) / (days - levels))
        width = max(width, fitted * half_width(errors) * days / total)
    return Estimate.around(1.0, width)


def _figures(name: str, frame: pd.DataFrame, own: Mask, grid: _Grid, open_time: float) -> Figures:
    rows, span = frame[own], grid.span
    total, lost = float(rows["count"].sum()), round(rows["abandoned"].sum())
    came, expected, levels = grid.days(frame["count"].to_numpy() * own)
    factor = _factor((came - expected)[expected > 0], total, levels, total)
    service = _mean(rows, "duration")
    timed = np.where(own & frame["duration"].notna(), frame["answered"], 0)
    errors = grid.by_day(np.nan_to_num(timed * (frame["duration"] - service)), grid.times)
    worked = grid.by_day(timed, grid.times) > 0
    of_service = _factor(errors[worked], timed.sum() * service, 1, timed.sum())
    counts = dict.fromkeys((fate.name.lower() for fate in Fate), 0)
    return Figures(
        name,
        factor.scaled(total / span),
        factor.scaled(total / (span if math.isclose(span, open_time) else open_time)),
        math.nan,
        ArrivalFit(factor, UNKNOWN, math.nan),
        Factors(None, None),
        ServiceFit(of_service.scaled(service), UNKNOWN, "exponential" * (service > 0)),
        Estimate(_mean(rows, "wait")),
        PatienceFit(),
        counts | {"served": round(total) - lost, "abandoned": lost},
        float(total > 0),
    )


def _staff(frame: pd.DataFrame, grid: _Grid, rates: Floats, whole: Figures) -> Staff:
    """Return the report's mean staff in each slot, or else enough for each slot's load."""
    staffed = frame.assign(time=grid.times).groupby("time")["servers"].max().dropna()
    if estimated := bool((staffed > 0).any()):
        times, source = staffed.index.to_numpy(), "from the report"
        servers = divide(
            grid.fold(staffed.to_numpy(), times), grid.fold(np.ones(len(times)), times)
        )
        servers = np.where(np.isnan(servers), (rates > 0) * staffed.mean(), servers).clip(0)
        # What rounding takes from one slot goes to the next, so that 12.5 is 13 and 12 in turn.
        servers = np.diff(np.floor(servers.cumsum() + 0.5 + 1e-9), prepend=0)
        servers = np.maximum(servers, rates > 0)
    elif whole.service.mean.value > 0:
        load, source = rates * whole.service.mean.value, "enough for each interval's load"
        servers = np.ceil(load + np.sqrt(load))
    else:
        return Staff(constant(1), "the report does not show it")
    roster = Pattern(np.minimum(servers, limits.SERVERS), grid.cycle)
    return Staff(roster if roster.varies else constant(roster.values[0]), source, estimated)


def _course(frame: pd.DataFrame, grid: _Grid) -> pd.DataFrame:
    """Return the arrival rate over time, for the chart."""
    width = grid.width * math.ceil(grid.span / grid.width / _STRETCHES - 1e-9)
    places = ((grid.times - grid.times.min()) / width + 1e-6).astype(int)
    rates = np.bincount(places, frame["count"]) / width
    return pd.DataFrame({"time": width * (np.arange(len(rates)) + 0.5), "arrival_rate": rates})
