"""A customer in the kernel: arrives, tries for a place, retries or gives up."""

from __future__ import annotations

import math

from analytics.ledger import ABANDONED, BALKED, PRESENT, REJECTED
from market.engines.compiled.exits import leave, refer
from market.engines.compiled.lookahead import WORTH_IT, fetch_dispatched
from market.engines.compiled.servers import choose, interrupt, serve, take_idle
from market.engines.compiled.state import (
    ARRIVAL,
    DISPATCH,
    JOINING,
    NONE,
    PATIENCE,
    RETRY,
    SECOND_WORK,
    WORK,
    KernelState,
    Record,
    kernel,
)
from market.engines.compiled.stations import (
    adjust,
    dequeue,
    discount,
    draw_order,
    enqueue,
    refresh,
    victim,
)
from market.engines.compiled.structures import draw, schedule, set_alarm


@kernel
def expect(floor: KernelState, origin: int) -> None:
    """Put a stream's next arrival on the calendar."""
    schedule(floor, floor.clock[0].servers + origin, draw(floor, origin, ARRIVAL))


@kernel
def create(floor: KernelState, origin: int, now: float) -> int:
    """Take a place from the pool, and draw everything about a new customer."""
    clock, stream = floor.clock[0], floor.streams[origin]
    who = clock.free
    customer = floor.customers[who]
    clock.free = customer.after
    if clock.free == NONE:
        clock.pause = True
    customer.stream, customer.number, customer.attempts = origin, clock.customers, 0
    customer.arrival, customer.started, customer.gives_up = now, math.nan, math.inf
    customer.cohort, customer.present = clock.first_cohort + stream.cohort, True
    customer.locked_out = False
    clock.customers += 1
    customer.work = draw(floor, origin, WORK) * stream.mean_work
    customer.second_work = 0.0
    if stream.two_stages:
        customer.second_work = draw(floor, origin, SECOND_WORK) * stream.second_work
    if stream.impatient:
        customer.gives_up = now + draw(floor, origin, PATIENCE) * stream.patience
    work = customer.work + customer.second_work
    stream.work += work
    if customer.number < clock.recorded:
        record = floor.records[customer.number]
        record.stream, record.arrival, record.work = origin, now, work
        record.start = record.end = math.nan
        record.outcome, record.facility, record.attempts = PRESENT, -1, 0
    return who


@kernel
def bring(floor: KernelState, origin: int, now: float) -> int:
    """Bring in a potential customer. Return it, or NONE if it balks."""
    stream = floor.streams[origin]
    stream.arrived += 1
    who = create(floor, origin, now)
    floor.clock[0].present += 1
    stream.system_time -= now
    if stream.strategic and not draw(floor, origin, JOINING) < stream.join_probability:
        stream.balked += 1
        floor.cohorts[floor.customers[who].cohort].balked += 1
        leave(floor, who, BALKED, now)
        return NONE
    return who


@kernel
def find_station(floor: KernelState, origin: int) -> int:
    """Return the facility that will have one of a stream's customers now, or NONE."""
    stream = floor.streams[origin]
    if stream.group == NONE:
        station = floor.facilities[stream.facility]
        return stream.facility if station.present < station.limit else NONE
    available = floor.group_sizes[stream.group]
    if not available:
        return NONE
    where = floor.available[stream.group, int(draw(floor, origin, DISPATCH) * available)]
    if len(floor.calendar) > WORTH_IT:
        fetch_dispatched(floor, where)
    return where


@kernel
def leave_orbit(stream: Record, customer: Record, now: float) -> None:
    """Stop retrying."""
    customer.orbiting = False
    stream.in_orbit -= 1
    stream.orbit_time += now


@kernel
def be_refused(floor: KernelState, who: int, now: float) -> None:
    """Go into orbit, or leave."""
    customer = floor.customers[who]
    stream = floor.streams[customer.stream]
    stream.refused += 1
    floor.cohorts[customer.cohort].refused += 1
    if stream.retry_rate:
        if not customer.orbiting:
            customer.orbiting = True
            stream.in_orbit += 1
            stream.orbit_time -= now
        retry = now + draw(floor, customer.stream, RETRY) / stream.retry_rate
        set_alarm(floor, who, min(retry, customer.gives_up))
        return
    if customer.orbiting:
        leave_orbit(stream, customer, now)
        set_alarm(floor, who, math.inf)
    stream.rejected += 1
    floor.cohorts[customer.cohort].rejected += 1
    refer(floor, stream.overflow, now)
    leave(floor, who, REJECTED, now)


@kernel
def wait_or_displace(floor: KernelState, station: Record, who: int, now: float) -> int:
    """Join the queue. Return the server whose work that changes, or NONE."""
    customer = floor.customers[who]
    customer.locked_out = not station.wanted
    enqueue(floor, station, who, now, False)
    if customer.gives_up != math.inf:
        set_alarm(floor, who, customer.gives_up)
    if station.idle != NONE:
        slot = take_idle(floor, station)
        choose(floor, station, slot, now)
        return slot
    if station.preemptive and station.wanted:
        displaced = victim(floor, station, customer.lane)
        if displaced != NONE:
            slot = floor.customers[displaced].server
            interrupt(floor, station, slot, now)
            return slot
    return NONE


@kernel
def receive(floor: KernelState, where: int, who: int, now: float) -> None:
    """Take in a customer who has been admitted."""
    station, customer = floor.facilities[where], floor.customers[who]
    stream = floor.streams[customer.stream]
    if station.orders > 1 and not station.present:
        draw_order(floor, station, where)
    station.present += 1
    if station.varies:
        adjust(floor, station, now)
    customer.facility, customer.entered = where, now
    customer.lane = stream.lane if station.lanes > 1 else 0
    dispatched = stream.group != NONE
    station.dispatched += dispatched
    if station.idle != NONE and (dispatched or station.reserve == 1):
        slot = take_idle(floor, station)
        serve(floor, station, slot, who, now)
    else:
        slot = wait_or_displace(floor, station, who, now)
    if slot != NONE:
        schedule(floor, slot, floor.servers[slot].due)
    refresh(floor, where, now)


@kernel
def attempt(floor: KernelState, who: int, now: float) -> None:
    """Try for a place."""
    clock, customer = floor.clock[0], floor.customers[who]
    stream = floor.streams[customer.stream]
    customer.attempts += 1
    where = find_station(floor, customer.stream)
    if customer.number < clock.recorded:
        floor.records[customer.number].facility = -1 if where == NONE else where
        floor.records[customer.number].attempts = customer.attempts
    if where == NONE:
        be_refused(floor, who, now)
        return
    stream.admitted += 1
    floor.cohorts[customer.cohort].admitted += 1
    if customer.orbiting:
        stream.retried += 1
        leave_orbit(stream, customer, now)
        set_alarm(floor, who, math.inf)
    if clock.discount_rate:
        stream.discounted_admitted += discount(floor, now)
    receive(floor, where, who, now)


@kernel
def wake(floor: KernelState, who: int, now: float) -> int:
    """Answer an alarm. Return the customer if it tries again, or NONE if it gives up."""
    customer = floor.customers[who]
    if now < customer.gives_up:
        floor.clock[0].retries += 1
        return who
    set_alarm(floor, who, math.inf)
    stream = floor.streams[customer.stream]
    if customer.orbiting:
        leave_orbit(stream, customer, now)
    else:
        station = floor.facilities[customer.facility]
        dequeue(floor, station, who, now)
        station.present -= 1
        if station.varies:
            adjust(floor, station, now)
        refresh(floor, customer.facility, now)
        if floor.clock[0].discount_rate:
            stream.discounted_admitted -= discount(floor, now)
    stream.abandoned += 1
    floor.cohorts[customer.cohort].abandoned += 1
    refer(floor, stream.overflow, now)
    leave(floor, who, ABANDONED, now)
    return NONE
