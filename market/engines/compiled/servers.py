"""A server in the kernel.

A function that starts work returns the time at which it will end, for the caller to schedule.
"""

import math

from analytics.events import HELD, INTERRUPTED, STARTED
from market.engines.compiled import routes, stations
from market.engines.compiled.exits import depart, note_duration
from market.engines.compiled.lookahead import fetch_owner
from market.engines.compiled.numba_internals import kernel
from market.engines.compiled.observer import note_duty, note_service
from market.engines.compiled.shared_rules import goes_off_duty, pickup_time, switches_stage
from market.engines.compiled.state import EXTRAS, NONE, OPTIONS, KernelState, Record
from market.engines.compiled.structures import append, schedule, set_alarm, unlink
from market.engines.compiled.users import tell_user


@kernel
def work_on(
    state: KernelState, station: Record, slot: int, customer_id: int, work: float, now: float
) -> float:
    """Start a piece of work."""
    server = state.servers[slot]
    server.customer = customer_id
    station.busy += 1
    station.busy_time -= now
    server.due = due = now + work / station.speed
    note_service(state, STARTED, slot, customer_id, now)
    return due


@kernel
def stop_work(state: KernelState, station: Record, server: Record, now: float) -> int:
    """Stop working, and return the customer who was in service."""
    customer_id = server.customer
    server.customer = NONE
    server.due = math.inf
    station.busy -= 1
    station.busy_time += now
    if OPTIONS and station.preemptive and not server.second_stage:
        unlink(
            state, stations.serving(state, station, state.customers[customer_id].lane), customer_id
        )
    return customer_id


@kernel
def begin(state: KernelState, customer_id: int, now: float, pickup: float) -> None:
    """Start a customer's service for the first time, after any pickup. It no longer gives up."""
    customer = state.customers[customer_id]
    stream, cohort = state.streams[customer.stream], state.cohorts[customer.cohort]
    wait = now + pickup - customer.arrival
    customer.started = now + pickup
    stream.started += 1
    cohort.started += 1
    stream.wait += wait
    cohort.wait += wait
    note_duration(state, stream, cohort, wait, True)
    if EXTRAS and stream.deadline_on_wait and wait > stream.deadline:
        tell_user(state, customer, True, now)
    if customer.gives_up != math.inf:
        set_alarm(state, customer_id, math.inf)


@kernel
def serve(
    state: KernelState, station: Record, slot: int, customer_id: int, now: float, pickup: float
) -> float:
    """Start or resume a customer's first, or only, stage."""
    customer = state.customers[customer_id]
    work = customer.work + pickup * station.speed if EXTRAS else customer.work
    if math.isnan(customer.started):
        begin(state, customer_id, now, pickup)
    if OPTIONS and station.preemptive:
        append(state, stations.serving(state, station, customer.lane), customer_id)
        customer.server = slot
    return work_on(state, station, slot, customer_id, work, now)


@kernel
def serve_next(state: KernelState, station: Record, slot: int, now: float, pickup: float) -> float:
    """Serve whom the discipline picks."""
    customer_id = stations.pick(state, station, now)
    customer = state.customers[customer_id]
    if EXTRAS and station.shared_count and customer.facility == NONE:
        routes.leave_shared_queue(state, customer_id, now)
        customer.facility = state.servers[slot].facility
        customer.lane *= station.lanes > 1
        station.present += 1
        stations.count_in(state, station, customer, now)
    else:
        stations.dequeue(state, station, customer_id, now)
    return serve(state, station, slot, customer_id, now, pickup)


@kernel
def set_duty(state: KernelState, station: Record, slot: int, on_duty: bool, now: float) -> None:
    """Come on or go off duty."""
    change = 1 if on_duty else -1
    state.servers[slot].on_duty = on_duty
    station.staffed += change
    station.staffed_time -= change * now
    note_duty(state, slot, now)


@kernel
def turns_to_batch(station: Record, server: Record, spare: bool, has_work: bool) -> bool:
    """Decide whether to work at the second stage."""
    switches = switches_stage(server.in_hand, station.batch, station.exact, has_work)
    if not server.second_stage and (spare or switches):
        server.second_stage = True
        station.switches += 1
    return server.second_stage


@kernel
def choose(state: KernelState, station: Record, slot: int, now: float) -> float:
    """Decide what to do with nobody in service."""
    server = state.servers[slot]
    spare = station.staffed > station.wanted
    has_work = station.waiting >= (1 if spare else station.reserve)
    if EXTRAS and station.shared_count and not has_work:
        has_work = routes.has_shared_work(state, station)
    if EXTRAS and server.in_hand and turns_to_batch(station, server, spare, has_work):
        customer_id = state.chains[server.batch].head
        unlink(state, state.chains[server.batch], customer_id)
        server.in_hand -= 1
        work = state.customers[customer_id].second_work
        return work_on(state, station, slot, customer_id, work, now)
    server.second_stage = False
    if spare and goes_off_duty(station.staffed, has_work, station.finishes_queue):
        set_duty(state, station, slot, False, now)
    elif has_work:
        return serve_next(state, station, slot, now, 0.0)
    else:
        server.next_idle = station.idle
        station.idle = slot
    return math.inf


@kernel
def take_idle(state: KernelState, station: Record) -> int:
    """Remove and return the server that became idle last."""
    slot = station.idle
    station.idle = state.servers[slot].next_idle
    return slot


@kernel
def come_back(state: KernelState, station: Record, slot: int, now: float) -> None:
    """Let a fleet's free provider line up, or go off duty if it is no member any more."""
    if not state.servers[slot].member:
        set_duty(state, station, slot, False, now)
        return
    if station.idle == NONE:
        station.idle = slot
    else:
        state.servers[station.last_idle].next_idle = slot
    state.servers[slot].next_idle, station.last_idle = NONE, slot
    station.idle_count += 1


@kernel
def dispatch(state: KernelState, station: Record, now: float) -> None:
    """Give jobs to a fleet's idle providers, as far as its reserve allows, and schedule them."""
    while station.idle_count > station.fleet_reserve and (
        station.waiting or routes.has_shared_work(state, station)
    ):
        pickup = pickup_time(station.pickup, station.idle_count)
        slot = take_idle(state, station)
        if station.idle != NONE and state.clock[0].prefetches:
            fetch_owner(state, station.idle)
        station.idle_count -= 1
        station.pickup_time += pickup
        schedule(state, slot, serve_next(state, station, slot, now, pickup))
    if not station.fleet_queue:
        station.limit = math.inf if station.idle_count > station.fleet_reserve else 0.0


@kernel
def muster(state: KernelState, station: Record, now: float) -> None:
    """Send idle providers who left the fleet off duty, and line up new members behind the rest."""
    slot, station.idle, station.idle_count = station.idle, NONE, 0
    while slot != NONE:
        following = state.servers[slot].next_idle
        come_back(state, station, slot, now)
        slot = following
    slot = station.first_server
    while slot != NONE:
        if state.servers[slot].member and not state.servers[slot].on_duty:
            set_duty(state, station, slot, True, now)
            come_back(state, station, slot, now)
        slot = state.servers[slot].sibling
    dispatch(state, station, now)


@kernel
def finish(state: KernelState, slot: int, now: float) -> None:
    """Complete a stage of service."""
    server = state.servers[slot]
    facility_id = server.facility
    station = state.facilities[facility_id]
    customer_id = stop_work(state, station, server, now)
    if not (EXTRAS and station.batch) or server.second_stage:
        station.completed += 1
        station.present -= 1
        depart(state, customer_id, now)
        if OPTIONS and station.varies:
            stations.count_out(state, station, state.customers[customer_id], now)
    else:
        append(state, state.chains[server.batch], customer_id)
        server.in_hand += 1
        note_service(state, HELD, slot, customer_id, now)
    if EXTRAS and station.fleet:
        state.providers[slot].jobs += 1
        state.providers[slot].fares += state.customers[customer_id].price
        come_back(state, station, slot, now)
        dispatch(state, station, now)
        due = server.due
    else:
        due = choose(state, station, slot, now)
    schedule(state, slot, due)
    stations.refresh(state, facility_id, now)


@kernel
def interrupt(state: KernelState, station: Record, slot: int, now: float) -> None:
    """Put the customer in service back at the head of its lane, and serve a better one."""
    server = state.servers[slot]
    remaining = (server.due - now) * station.speed
    customer_id = stop_work(state, station, server, now)
    state.customers[customer_id].work = remaining
    note_service(state, INTERRUPTED, slot, customer_id, now)
    stations.enqueue(state, station, customer_id, now, True)
    serve_next(state, station, slot, now, 0.0)


@kernel
def adopt(state: KernelState, facility_id: int, now: float) -> None:
    """Run under a facility's new settings, and let every free server choose again."""
    station = state.facilities[facility_id]
    if station.next_group != station.group:
        stations.set_available(state, facility_id, False, now)
        station.group = station.next_group
    station.order = min(station.order + 0, station.orders - 1)
    station.closed_at = math.inf if station.wanted else min(station.closed_at, now)
    stations.adjust(state, station, now)
    if station.wanted:
        stations.unlock_queue(state, station)
    if EXTRAS and station.fleet:
        muster(state, station, now)
    else:
        staff(state, station, now)
    stations.refresh(state, facility_id, now)


@kernel
def staff(state: KernelState, station: Record, now: float) -> None:
    """Bring as many on duty as are wanted, and let every free server choose."""
    station.idle = NONE
    slot = station.first_server
    while slot != NONE:
        server = state.servers[slot]
        if not server.on_duty and station.staffed < station.wanted:
            set_duty(state, station, slot, True, now)
        if server.on_duty and server.customer == NONE:
            schedule(state, slot, choose(state, station, slot, now))
        slot = server.sibling
