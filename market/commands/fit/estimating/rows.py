"""What is estimated from a log with a row for each customer, or for each step of a case."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from analytics.fitting.pattern import Pattern
from market.base.wording import listed, number
from market.commands.fit.estimating import curves
from market.commands.fit.estimating.assumptions import findings
from market.commands.fit.estimating.demand import Demand
from market.commands.fit.estimating.estimates import Figures, estimate, patient_classes
from market.commands.fit.estimating.measures import Sums, observed
from market.commands.fit.estimating.model import FittedModel, Timetable
from market.commands.fit.estimating.roster import (
    Staff,
    StaffEvidence,
    admission_limit,
    constant,
    observe,
    staff_of,
)
from market.commands.fit.estimating.staffing import by_facility, compare, likely_servers, replay
from market.commands.fit.estimating.suspects import suspects
from market.commands.fit.reading.customers import Log
from market.commands.fit.reading.events import find_links
from market.commands.fit.reading.fates import Fate
from market.commands.fit.request import Request
from market.readers.units import HOUR

_DAY_SLOTS, _WEEK_SLOTS = (24, 48, 96), (168, 336)
_CYCLE_SLOTS = (12, 20, 24, 48, 100, 168, 240)  # for plain numbers, so that round times are edges


@dataclass(frozen=True)
class Study:
    """Everything that is estimated from a log, before its scenario is written.

    Attributes:
        parts: The classes, the largest first.
        fields: The entries of the summary that are particular to this form of log.
        replay_waits: By class, if the log was replayed.
        unchecked: Why a simulation could not be compared with the log, if its form rules that out.
    """

    model: FittedModel
    parts: list[Figures]
    observed: Sums
    warnings: list[str]
    fields: dict[str, object]
    tables: dict[str, pd.DataFrame]
    replay_waits: dict[str, float] = field(default_factory=dict)
    unchecked: str = ""


def study_rows(log: Log, request: Request, servers: int | None, kind: str) -> Study:
    """Return the estimates of a log, and with ``servers`` its replay."""
    frame, groups = log.frame, log.frame["group"].to_numpy()
    staff_evidence = {
        name: observe(log, name, HOUR / request.seconds) for name in dict.fromkeys(log.facilities)
    }
    seen = [each.seen for each in staff_evidence.values() if each and not servers]
    demand = Demand(log, request.seconds, seen)
    parts = [estimate(name, frame, groups == at, demand) for at, name in enumerate(log.classes)]
    whole = parts[0] if len(parts) == 1 and not log.linked else estimate("all", frame, None, demand)
    found = findings(log, demand, whole, parts)
    warnings = log.notes + suspects(log, demand, request.time_unit)
    warnings += [each.evidence for each in found if each.verdict == "broken"]
    if patient := [log.classes[at] for at in patient_classes(frame)]:
        warnings.append(f"Nobody of {listed(patient)} gave up, so the patience is the others'.")
    fields: dict[str, object] = {
        "form": "events" if log.linked else "customers",
        "span": demand.span,
        "assumptions": [each._asdict() for each in found],
        "outcomes": log.outcomes,
    }
    replayed = pd.Series(dtype=float)
    if whole.cut_off > 1.01:
        completed = whole.service.mean.value
        warnings.append(
            f"The mean service of {number(completed)} is that of the completed ones. With those "
            f"that the log's end cut off it is at least {number(completed * whole.cut_off)}, which "
            "the scenario has."
        )
    if not whole.service.mean.value > 0:
        warnings.append(
            "The log shows no length of service, so the scenario has a stand-in and nothing can be "
            "replayed. If a column has it, name that with --end or --duration."
        )
    elif servers:
        replayed = replay(log, servers)
        comparison, notes = compare(log, parts, servers, replayed)
        fields, warnings = fields | comparison, warnings + notes
    facilities = by_facility(log, parts)
    staff = {
        name: _staff(
            log, name, own, staff_evidence[name] if kind == "marketplace" else None, demand, servers
        )
        for name, own in facilities.items()
    }
    warnings += [] if servers else _overloads(facilities, staff)
    links = find_links(frame, log.classes) if log.linked else {}
    timetable = _timetable(log, demand, parts, any(each.roster.varies for each in staff.values()))
    model = FittedModel(whole, facilities, staff, timetable, patient, links, _follow_up(log))
    waits = {
        log.classes[at]: float(own.mean()) for at, own in replayed.groupby(groups[replayed.index])
    }
    sums = observed(frame, log.classes, demand.hour, model.deadline)
    fields |= {"customers": int(frame["entry"].sum()), "journey_time": sums.mean("journey_time")}
    tables = curves.tables(log, demand, parts, replayed)
    return Study(model, parts, sums, warnings, fields, tables, waits)


def _follow_up(log: Log) -> float:
    """Return how long a simulation must follow a customer to see as much as the log does."""
    if log.linked:  # a simulated journey may be longer than any that was logged
        return 2 * float(np.nan_to_num(log.frame["journey"].max()))
    cut_off = (log.frame["fate"] == Fate.WAITING).mean() > 0.01
    return 0.0 if cut_off else float(np.nan_to_num(log.frame["wait"].max()))


def _overloads(facilities: dict[str, list[Figures]], staff: dict[str, Staff]) -> list[str]:
    """Return a warning for each facility that loses nobody, and has more work than it can do."""
    found = []
    for name, parts in facilities.items():
        load = np.nansum([each.rate.value * each.service.mean.value for each in parts])
        lost = sum(each.counts["abandoned"] + each.counts["turned_away"] for each in parts)
        capacity = staff[name].most
        if staff[name].estimated and load > capacity and not lost:
            found.append(
                f"The log is overloaded{f' at {name}' * (len(facilities) > 1)}: its work would "
                f"keep {number(load, 3)} servers busy, and it shows at most {capacity:,}. "
                "The queue keeps growing, so the mean wait depends on the log's length."
            )
    return found


def _staff(
    log: Log,
    name: str,
    parts: list[Figures],
    evidence: StaffEvidence | None,
    demand: Demand,
    given: int | None,
) -> Staff:
    """Return a facility's staff: as ``given``, or else from the evidence, or else a guess."""
    rows = log.at(name)
    if given:
        staff = Staff(constant(given), "")
    elif evidence is None:
        servers, source = likely_servers(log, name, parts)
        staff = Staff(constant(servers), source)
    elif 2 * evidence.delay > rows["wait"].mean():
        staff = Staff(
            constant(evidence.seen.at_least.max()), "the most that the log shows busy at once"
        )
    else:
        linger = float(np.nan_to_num(log.frame["journey"].quantile(0.99))) if log.linked else 0.0
        opened = demand.pattern(log.frame["entry"].to_numpy())
        staff = staff_of(evidence, demand.origin, _grids(demand), opened, linger)
    if evidence:
        staff = replace(
            staff, wrap_up=evidence.wrap_up, time_away=evidence.time_away, delay=evidence.delay
        )
    return replace(staff, admit_below=admission_limit(rows))


def _grids(demand: Demand) -> list[tuple[float, int]]:
    """Return the cycles, each with its number of slots, on which a roster may repeat."""
    if demand.calendar is None:
        return []
    day = [(24 * demand.hour, each) for each in (_DAY_SLOTS if demand.on_a_clock else _CYCLE_SLOTS)]
    return day + [(168 * demand.hour, each) for each in _WEEK_SLOTS if demand.calendar.has_a_week]


def _timetable(log: Log, demand: Demand, parts: list[Figures], shifts: bool) -> Timetable:
    """Return how demand moves in time. It is steady unless arrivals vary or ``shifts`` do."""
    calendar, first_day = demand.calendar, None
    times = np.delete(demand.times, demand.strays)
    if demand.on_a_clock and log.first_day is not None:
        first_day = log.first_day + math.floor(times[0] / 24 / demand.hour)
    span = float(np.ptp(times) + demand.step) / demand.replications
    steady = Timetable(demand.hour, span, demand.on_a_clock, first_day)
    if calendar is None or (calendar.steady and not (calendar.day_to_day or shifts)):
        return steady
    groups = log.frame["group"].to_numpy()
    patterns: dict[str, Pattern] = {
        each.name: demand.pattern(groups == at)
        for at, each in enumerate(parts)
        if each.from_outside
    }
    return replace(steady, demand=patterns, day_to_day=calendar.day_to_day)
