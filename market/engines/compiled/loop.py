"""The kernel's event loop."""

from __future__ import annotations

from analytics.distributions import Floats
from market.engines.compiled.customers import attempt, bring, expect, wake
from market.engines.compiled.lookahead import WORTH_IT, look_ahead
from market.engines.compiled.servers import adopt, finish
from market.engines.compiled.state import NONE, KernelState, Record, kernel, link
from market.engines.compiled.stations import costs
from market.engines.compiled.structures import earliest, first_slot


@kernel
def take_up_changes(floor: KernelState) -> None:
    """Act on the rows that Python has rewritten."""
    for origin in range(len(floor.streams)):
        if floor.streams[origin].changed:
            floor.streams[origin].changed = False
            expect(floor, origin)
    for where in range(len(floor.facilities)):
        if floor.facilities[where].changed:
            floor.facilities[where].changed = False
            adopt(floor, where, floor.clock[0].now)


@kernel
def run_until(floor: KernelState, until: float) -> None:
    """Let the events before ``until`` happen, unless one of them asks for a pause."""
    clock = floor.clock[0]
    slot, large = 0, len(floor.calendar) > WORTH_IT
    coming = (0, 0, 0, 0, 0, 0)
    while not clock.pause:
        if large:
            coming = look_ahead(floor, slot, coming)
        origin, now, who = clock.referred, clock.referred_at, NONE
        if origin != NONE:
            clock.referred = NONE
        else:
            booked, alarm = earliest(floor.calendar), earliest(floor.alarms)
            now = min(booked, alarm)
            if now >= until:
                clock.now = until
                return
            slot = first_slot(floor.calendar)
            if alarm < booked:
                who = wake(floor, first_slot(floor.alarms), now)
            elif slot < clock.servers:
                finish(floor, slot, now)
                continue
            else:
                origin = link(slot - clock.servers)
                expect(floor, origin)
        if origin != NONE:
            who = bring(floor, origin, now)
        if who != NONE:
            attempt(floor, link(who), now)
        if clock.present > clock.crowd_limit or clock.retries > clock.retry_limit:
            clock.overloaded = clock.pause = True
            clock.now = now


@kernel
def stream_counters(stream: Record, now: float) -> tuple[float, ...]:
    """Return a stream's counters, in the ledger's order."""
    present = stream.arrived - stream.balked - stream.rejected - stream.abandoned - stream.served
    return (
        float(stream.arrived),
        float(stream.balked),
        float(stream.rejected),
        float(stream.abandoned),
        float(stream.served),
        float(present),
        float(stream.admitted),
        float(stream.refused),
        float(stream.admitted - stream.retried),
        float(stream.started),
        float(stream.on_time),
        stream.work_brought,
        stream.wait,
        stream.sojourn,
        stream.system_time + present * now,
        stream.orbit_time + stream.in_orbit * now,
        stream.queue_time + stream.in_queue * now,
        stream.discounted_admitted,
        stream.discounted_served,
    )


@kernel
def facility_counters(floor: KernelState, station: Record, now: float) -> tuple[float, ...]:
    """Return a facility's counters, in the ledger's order."""
    holding, speed, discounted = costs(floor, station, now)
    return (
        float(station.completed),
        float(station.dispatched),
        float(station.switches),
        station.busy_time + station.busy * now,
        station.staffed_time + station.staffed * now,
        station.available_time + station.available * now,
        holding,
        speed,
        discounted,
    )


@kernel
def read(floor: KernelState, readings: Floats, row: int) -> None:
    """Write one reading."""
    now = floor.clock[0].now
    readings[row, 0] = now
    column = 1
    for origin in range(len(floor.streams)):
        for value in stream_counters(floor.streams[origin], now):
            readings[row, column] = value
            column += 1
    for where in range(len(floor.facilities)):
        for value in facility_counters(floor, floor.facilities[where], now):
            readings[row, column] = value
            column += 1


@kernel
def advance(floor: KernelState, marks: Floats, readings: Floats) -> None:
    """Go on through ``marks``, taking a reading at each, until the last or a pause."""
    clock = floor.clock[0]
    if clock.changed:
        clock.changed = False
        take_up_changes(floor)
    while clock.mark < len(marks):
        if not clock.overloaded:
            clock.first_cohort = floor.first_cohorts[clock.mark]
            run_until(floor, marks[clock.mark])
            if clock.pause:
                return
        read(floor, readings, clock.mark)
        clock.mark += 1
