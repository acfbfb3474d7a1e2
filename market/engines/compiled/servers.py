"""A server in the kernel. Whoever lets one decide then puts its ``due`` on the calendar."""

from __future__ import annotations

import math

from market.engines.compiled.exits import depart, note_duration
from market.engines.compiled.state import NONE, KernelState, Record, kernel
from market.engines.compiled.stations import (
    adjust,
    dequeue,
    enqueue,
    open_doors,
    pick,
    refresh,
    serving,
    set_available,
)
from market.engines.compiled.structures import append, schedule, set_alarm, unlink


@kernel
def work_on(station: Record, server: Record, who: int, work: float, now: float) -> None:
    """Take up a piece of work."""
    server.customer = who
    station.busy += 1
    station.busy_time -= now
    server.due = now + work / station.speed


@kernel
def put_down(floor: KernelState, station: Record, server: Record, now: float) -> int:
    """Stop working, and return on whom."""
    who = server.customer
    server.customer = NONE
    server.due = math.inf
    station.busy -= 1
    station.busy_time += now
    if station.preemptive and not server.second_stage:
        unlink(floor, serving(floor, station, floor.customers[who].lane), who)
    return who


@kernel
def begin(floor: KernelState, who: int, now: float) -> None:
    """Start a customer's service for the first time, after which it no longer gives up."""
    customer = floor.customers[who]
    stream, cohort = floor.streams[customer.stream], floor.cohorts[customer.cohort]
    customer.started, wait = now, now - customer.arrival
    stream.started += 1
    cohort.started += 1
    stream.wait += wait
    cohort.wait += wait
    note_duration(floor, who, wait, True)
    if customer.gives_up != math.inf:
        set_alarm(floor, who, math.inf)
    if customer.number < floor.clock[0].recorded:
        floor.records[customer.number].start = now


@kernel
def serve(floor: KernelState, station: Record, slot: int, who: int, now: float) -> None:
    """Start or resume a customer's first, or only, stage."""
    customer = floor.customers[who]
    if math.isnan(customer.started):
        begin(floor, who, now)
    if station.preemptive:
        append(floor, serving(floor, station, customer.lane), who)
        customer.server = slot
    work_on(station, floor.servers[slot], who, customer.work, now)


@kernel
def serve_next(floor: KernelState, station: Record, slot: int, now: float) -> None:
    """Serve whom the discipline picks."""
    who = pick(floor, station, now)
    dequeue(floor, station, who, now)
    serve(floor, station, slot, who, now)


@kernel
def set_duty(station: Record, server: Record, on_duty: bool, now: float) -> None:
    """Come on or go off duty."""
    change = 1 if on_duty else -1
    server.on_duty = on_duty
    station.staffed += change
    station.staffed_time -= change * now


@kernel
def turns_to_batch(station: Record, server: Record, spare: bool, has_work: bool) -> bool:
    """Decide whether to work at the second stage."""
    switches = server.in_hand >= station.batch or not (station.exact or has_work)
    if not server.second_stage and (spare or switches):
        server.second_stage = True
        station.switches += 1
    return server.second_stage


@kernel
def choose(floor: KernelState, station: Record, slot: int, now: float) -> None:
    """Decide what to do with nobody in service."""
    server = floor.servers[slot]
    spare = station.staffed > station.wanted
    has_work = station.waiting >= (1 if spare else station.reserve)
    if server.in_hand and turns_to_batch(station, server, spare, has_work):
        who = floor.chains[server.batch].head
        unlink(floor, floor.chains[server.batch], who)
        server.in_hand -= 1
        work_on(station, server, who, floor.customers[who].second_work, now)
        return
    server.second_stage = False
    if spare and (station.staffed > 1 or not has_work):
        set_duty(station, server, False, now)
    elif has_work:
        serve_next(floor, station, slot, now)
    else:
        server.next_idle = station.idle
        station.idle = slot


@kernel
def take_idle(floor: KernelState, station: Record) -> int:
    """Return the server that fell idle last, which is idle no more."""
    slot = station.idle
    station.idle = floor.servers[slot].next_idle
    return slot


@kernel
def finish(floor: KernelState, slot: int, now: float) -> None:
    """Complete a stage of service."""
    server = floor.servers[slot]
    station = floor.facilities[server.facility]
    who = put_down(floor, station, server, now)
    if not station.batch or server.second_stage:
        station.completed += 1
        station.present -= 1
        depart(floor, who, now)
        if station.varies:
            adjust(floor, station, now)
    else:
        append(floor, floor.chains[server.batch], who)
        server.in_hand += 1
    choose(floor, station, slot, now)
    schedule(floor, slot, server.due)
    refresh(floor, server.facility, now)


@kernel
def interrupt(floor: KernelState, station: Record, slot: int, now: float) -> None:
    """Put the customer in service back at the head of its lane, and serve a better one."""
    server = floor.servers[slot]
    remaining = (server.due - now) * station.speed
    who = put_down(floor, station, server, now)
    floor.customers[who].work = remaining
    enqueue(floor, station, who, now, True)
    serve_next(floor, station, slot, now)


@kernel
def adopt(floor: KernelState, where: int, now: float) -> None:
    """Run under a facility's new settings, and let every free server think again."""
    station = floor.facilities[where]
    if station.next_group != station.group:
        set_available(floor, where, False, now)
        station.group = station.next_group
    station.order = min(station.order + 0, station.orders - 1)
    adjust(floor, station, now)
    if station.wanted:
        open_doors(floor, station)
    station.idle = NONE
    slot = station.first_server
    while slot != NONE:
        server = floor.servers[slot]
        if not server.on_duty and station.staffed < station.wanted:
            set_duty(station, server, True, now)
        if server.on_duty and server.customer == NONE:
            choose(floor, station, slot, now)
            schedule(floor, slot, server.due)
        slot = server.sibling
    refresh(floor, where, now)
