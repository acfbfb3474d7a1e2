"""Each customer's outcome, wait and service time."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analytics.distributions import Floats
from analytics.fitting.arrays import Mask

_PATIENT = 2  # times the longest wait or service seen, within which a blank is still under way


class Fate(IntEnum):
    """A customer's outcome. Of a row that is `LEFT_OUT`, only the arrival counts."""

    SERVED = 0
    IN_SERVICE = 1
    WAITING = 2
    ABANDONED = 3
    TURNED_AWAY = 4
    LEFT_OUT = 5


@dataclass(frozen=True)
class Marks:
    """The outcomes that a log's labels state, as a mask of rows for each.

    Attributes:
        unknown: The rows whose label is not understood.
        likely_lost: The unknown rows whose label mostly goes with no length of service.
        by_a_blank: Whether a blank cell says who gave up. Those who still wait have one too.
    """

    gave_up: Mask
    turned_away: Mask
    present: Mask
    unknown: Mask
    likely_lost: Mask
    by_a_blank: bool


@dataclass
class Fates:
    """Each customer's fate. A wait or service that is under way counts up to the log's end.

    Attributes:
        faults: The rows that are left out, by reason.
        backwards: Those of the reasons which say that a row's times are in the wrong order.
    """

    fate: NDArray[np.int8]
    wait: Floats
    service: Floats
    faults: dict[str, Mask] = field(default_factory=dict)
    backwards: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    def settle(self, rows: Mask, fate: Fate) -> Mask:
        """Set the outcome of those rows that are still marked as served, and return them."""
        rows = rows & (self.fate == Fate.SERVED)
        self.fate[rows] = fate
        return rows

    def leave_out(self, rows: Mask, reason: str, *, backwards: bool = False) -> None:
        """Leave out those rows that are still marked as served, and record why."""
        self.faults[reason] = self.settle(rows, Fate.LEFT_OUT)
        if backwards:
            self.backwards.add(reason)


def find_fates(
    times: dict[str, Floats],
    spans: tuple[Floats, Floats],
    unreadable: dict[str, Mask],
    marks: Marks,
    replications: NDArray[np.intp],
) -> Fates:
    """Return the fates of rows that all have an arrival, given their waits and services."""
    arrival, (wait, service) = times["arrival"], spans
    fates = Fates(np.zeros(len(arrival), np.int8), wait, service)
    for role, cells in unreadable.items():  # they matter only if no other cell gives the figure
        needed = np.isnan(wait if role in ("start", "wait") else service) & ~marks.gave_up
        fates.leave_out(cells & needed, f"the {role} cannot be read")
    if (rows := fates.settle(marks.turned_away, Fate.TURNED_AWAY)).any():
        fates.notes.append(f"{rows.sum():,} balked or were rejected, and count only as arrivals.")
    began = arrival + np.maximum(np.nan_to_num(wait), 0)
    since = pd.Series(began).groupby(replications).transform("max").to_numpy() - arrival
    if _tells_wait(times):
        _settle_unserved(fates, times, marks, since, replications)
    else:
        fates.settle(marks.gave_up, Fate.ABANDONED)
        unseen = ~(service > 0) if tells_service(times) else True
        fates.leave_out(marks.unknown & unseen, "the meaning of the outcome is not known")
    fates.leave_out(wait < 0, "service starts before the arrival", backwards=True)
    service[marks.present & ~(service > 0)] = np.nan
    fates.leave_out(service < 0, "service ends before it starts", backwards=True)
    if "end" in times or "duration" in times:
        so_far = since - np.nan_to_num(wait)
        longest = np.nanmax(service, initial=0)
        recent = so_far <= _PATIENT * longest
        rows = fates.settle(marks.present | (np.isnan(service) & recent), Fate.IN_SERVICE)
        service[rows] = _first(service, np.maximum(so_far, 0))[rows]
        fates.leave_out(np.isnan(service), "the length of service is missing")
    fates.settle(marks.present, Fate.IN_SERVICE if _tells_wait(times) else Fate.WAITING)
    wait[fates.fate >= Fate.TURNED_AWAY] = service[fates.fate >= Fate.WAITING] = np.nan
    return fates


def _tells_wait(times: dict[str, Floats]) -> bool:
    """Return whether the log's columns of times are enough to give the wait."""
    return "start" in times or "wait" in times or {"end", "duration"} <= set(times)


def tells_service(times: dict[str, Floats]) -> bool:
    """Return whether the times show who was served. An end alone may be when one gave up."""
    return _tells_wait(times) or "duration" in times


def _first(*choices: Floats) -> Floats:
    """Return for each row the first of the values that is known."""
    found = choices[0].copy()
    for choice in choices[1:]:
        np.copyto(found, choice, where=np.isnan(found))
    return found


def find_spans(times: dict[str, Floats], tolerance: float) -> tuple[Floats, Floats]:
    """Return waits and services. One that is negative within ``tolerance`` is zero."""
    arrival = times["arrival"]
    start, end, wait, duration = (
        times.get(role, np.full(len(arrival), np.nan))
        for role in ("start", "end", "wait", "duration")
    )
    wait = _first(wait, start - arrival)
    if "start" not in times and "wait" not in times:
        wait = end - duration - arrival
    began = _first(start, arrival + wait) if _tells_wait(times) else arrival
    service = duration.copy() if "duration" in times else end - began
    if "start" in times:
        service = _first(service, end - began)
    for span in (wait, service):
        span[np.abs(span) < 1e-13 * np.abs(arrival).max()] = 0  # what is left of rounding
        span[(span < 0) & (span >= -tolerance * (1 + 1e-9))] = 0
    return wait, service


def _settle_unserved(
    fates: Fates, times: dict[str, Floats], marks: Marks, since: Floats, runs: NDArray[np.intp]
) -> None:
    """Mark the customers with no service as having given up, or as still waiting.

    ``since`` is the time from each arrival to the log's end.
    """
    arrival, wait = times["arrival"], fates.wait
    unserved = marks.unknown & ("start" not in times) & ("end" in times or "duration" in times)
    unserved |= marks.likely_lost & (fates.service == 0)  # the start is only when they left
    unstarted = (np.isnan(times.get("start", wait)) | unserved) & ~(fates.service > 0)
    until_end = times.get("end", np.nan) - arrival
    stay = _first(wait, until_end)
    if "wait" in times:  # a wait of zero may only say that nobody answered
        stay = np.where(wait == 0, _first(until_end, wait), stay)
    last_started = pd.Series(np.where(unstarted, -np.inf, arrival)).groupby(runs).transform("max")
    recent = (since <= _PATIENT * np.nanmax(stay, initial=0)) | (arrival >= last_started.to_numpy())
    waiting = unstarted & (marks.present | (np.isnan(stay) & recent))
    if not np.isfinite(stay[marks.gave_up]).any():
        waiting &= ~marks.gave_up | (marks.by_a_blank & (arrival >= last_started.to_numpy()))
    by_times = unstarted & np.isfinite(stay) & (marks.unknown | ~marks.gave_up.any())
    gave_up = marks.gave_up | by_times
    rows = fates.settle(waiting, Fate.WAITING)
    wait[rows] = _first(stay, since)[rows]
    fates.leave_out(gave_up & (stay < 0), "the customer leaves before arriving", backwards=True)
    rows = fates.settle(gave_up, Fate.ABANDONED)
    wait[rows] = stay[rows]
    if (rows := rows & by_times).any():
        fates.notes.append(
            f"{rows.sum():,} who left with no start of service were taken to have given up. If a "
            "column says who did, name it with --abandoned."
        )
    fates.leave_out(np.isnan(wait), "the start of service is missing")
