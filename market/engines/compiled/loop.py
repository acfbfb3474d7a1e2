"""The kernel's event loop."""

from __future__ import annotations

from analytics.distributions import Floats
from market.engines.compiled.customers import attempt, bring, expect, wake
from market.engines.compiled.lookahead import WORTH_IT, look_ahead
from market.engines.compiled.readings import read
from market.engines.compiled.servers import adopt, finish
from market.engines.compiled.state import NONE, KernelState, kernel, link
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
