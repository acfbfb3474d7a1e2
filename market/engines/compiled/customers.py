"""A customer in the kernel: arrives, tries for a place, retries or gives up."""

import math

from analytics.ledger import ABANDONED, BALKED, REJECTED
from market.engines.compiled import joining, routes, stations
from market.engines.compiled.exits import leave
from market.engines.compiled.lookahead import fetch_dispatched
from market.engines.compiled.numba_internals import kernel
from market.engines.compiled.observer import note_arrival, note_attempt
from market.engines.compiled.rule_calls import has_room, highest_available
from market.engines.compiled.servers import choose, dispatch, interrupt, serve, take_idle
from market.engines.compiled.state import (
    EXTRAS,
    NONE,
    OPTIONS,
    SHARED_QUEUE,
    KernelState,
    Purpose,
    Record,
    as_index,
)
from market.engines.compiled.structures import draw, schedule, set_alarm
from market.engines.compiled.users import tell_user
from policies.rules import SHARED


@kernel
def schedule_arrival(state: KernelState, stream_id: int) -> None:
    """Put a stream's next arrival on the calendar."""
    schedule(state, state.clock[0].servers + stream_id, draw(state, stream_id, Purpose.ARRIVAL))


@kernel
def create(state: KernelState, stream_id: int, now: float) -> int:
    """Take a place from the pool, and draw everything about a new customer."""
    clock, stream = state.clock[0], state.streams[stream_id]
    customer_id = clock.free
    customer = state.customers[customer_id]
    clock.free = customer.after
    if clock.free == NONE:
        clock.pause = True
    customer.stream, customer.number, customer.attempts = stream_id, clock.customers, 0
    customer.arrival, customer.started, customer.gives_up = now, math.nan, math.inf
    customer.cohort, customer.present = clock.first_cohort + stream.cohort, True
    customer.locked_out = customer.looked = customer.counted = False
    customer.price, customer.origin, customer.user = stream.price, NONE, NONE
    clock.customers += 1
    customer.work = draw(state, stream_id, Purpose.WORK) * stream.mean_work
    customer.second_work = 0.0
    if EXTRAS and stream.two_stages:
        customer.second_work = draw(state, stream_id, Purpose.SECOND_WORK) * stream.second_work
    if stream.impatient:
        customer.gives_up = now + draw(state, stream_id, Purpose.PATIENCE) * stream.patience
    stream.work += customer.work + customer.second_work
    return customer_id


@kernel
def bring(state: KernelState, stream_id: int, now: float) -> int:
    """Create a potential customer, perhaps a referred one. Return it, or NONE if it balks."""
    clock, stream = state.clock[0], state.streams[stream_id]
    stream.arrived += 1
    customer_id = create(state, stream_id, now)
    customer = state.customers[customer_id]
    clock.present += 1
    stream.system_time -= now
    if EXTRAS and (stream.has_users or clock.referred != NONE):
        customer.user, customer.user_serial = clock.visitor, clock.visitor_serial
        customer.user_uniform = clock.visitor_uniform
    if EXTRAS and clock.referred != NONE:
        clock.referred = NONE
        customer.identity, customer.origin = clock.referred_identity, clock.referred_origin
        customer.first_cohort = clock.referred_first_cohort
        customer.first_arrival = clock.referred_first_arrival
    if (OPTIONS and stream.looks) or clock.observed:
        joining.get_quote(state, stream, customer)
        if clock.observed:
            note_arrival(state, customer, now)
    if not (OPTIONS and stream.strategic):
        return customer_id
    joins, would_pay = joining.joins(state, stream, customer)
    if joins:
        return customer_id
    stream.balked += 1
    state.cohorts[customer.cohort].balked += 1
    if would_pay:
        tell_user(state, customer, True, now)
    leave(state, customer_id, stream, state.cohorts[customer.cohort], BALKED, now)
    return NONE


@kernel
def follow_route(state: KernelState, stream: Record, customer: Record) -> int:
    """Return where a customer with a route is admitted: a facility, SHARED_QUEUE or NONE."""
    route = state.routes[stream.route]
    if route.rule == SHARED:
        facility_id = joining.taker(state, route, stream.lane)
        may_wait = route.present < route.limit
        return SHARED_QUEUE if facility_id == NONE and may_wait else facility_id
    if customer.attempts > 1:
        uniform = draw(state, customer.stream, Purpose.DISPATCH)
        customer.facility = routes.choose_facility(state, route, uniform)
    station = state.facilities[customer.facility]
    return customer.facility if has_room(state, station) else NONE


@kernel
def find_station(state: KernelState, customer: Record, stream_id: int, now: float) -> int:
    """Return which of several facilities admits a customer now, SHARED_QUEUE, or NONE."""
    stream = state.streams[stream_id]
    if EXTRAS and stream.group == NONE:
        return follow_route(state, stream, customer)
    available = state.group_sizes[stream.group]
    if not available:
        return NONE
    uniform = draw(state, stream_id, Purpose.DISPATCH)
    place = int(uniform * available)
    if OPTIONS and stream.dispatch_rule != NONE:
        place = highest_available(state, stream, uniform, now)
    facility_id = state.available[stream.group, place]
    if OPTIONS and state.clock[0].prefetches:
        fetch_dispatched(state, facility_id)
    return facility_id


@kernel
def leave_orbit(stream: Record, customer: Record, now: float) -> None:
    """Stop retrying."""
    customer.orbiting = False
    stream.in_orbit -= 1
    stream.orbit_time += now


@kernel
def be_refused(state: KernelState, customer_id: int, now: float) -> None:
    """Go into orbit, or leave."""
    customer = state.customers[customer_id]
    stream = state.streams[customer.stream]
    stream.refused += 1
    state.cohorts[customer.cohort].refused += 1
    tell_user(state, customer, True, now)
    if stream.retry_rate:
        if not customer.orbiting:
            customer.orbiting = True
            stream.in_orbit += 1
            stream.orbit_time -= now
        retry = now + draw(state, customer.stream, Purpose.RETRY) / stream.retry_rate
        set_alarm(state, customer_id, min(retry, customer.gives_up))
        return
    if customer.orbiting:
        leave_orbit(stream, customer, now)
        set_alarm(state, customer_id, math.inf)
    stream.rejected += 1
    state.cohorts[customer.cohort].rejected += 1
    leave(state, customer_id, stream, state.cohorts[customer.cohort], REJECTED, now)


@kernel
def wait_or_displace(state: KernelState, station: Record, customer_id: int, now: float) -> int:
    """Join the queue. Return the server who starts or is interrupted because of it, or NONE."""
    customer = state.customers[customer_id]
    customer.locked_out = not station.wanted
    stations.enqueue(state, station, customer_id, now, False)
    if customer.gives_up != math.inf:
        set_alarm(state, customer_id, customer.gives_up)
    if station.idle != NONE:
        slot = take_idle(state, station)
        choose(state, station, slot, now)
        return slot
    displaced = stations.victim(state, station, customer.lane)
    if displaced == NONE:
        return NONE
    slot = state.customers[displaced].server
    interrupt(state, station, slot, now)
    return slot


@kernel
def receive(
    state: KernelState, facility_id: int, customer_id: int, stream: Record, now: float
) -> None:
    """Take in a customer who has been admitted."""
    station, customer = state.facilities[facility_id], state.customers[customer_id]
    if OPTIONS and station.orders > 1 and not station.present:
        stations.draw_order(state, station, facility_id)
    station.present += 1
    if OPTIONS and station.varies:
        stations.count_in(state, station, customer, now)
    customer.facility, customer.entered = facility_id, now
    customer.lane = stream.lane if station.lanes > 1 else 0
    station.dispatched += stream.group != NONE
    if EXTRAS and station.fleet:
        stations.enqueue(state, station, customer_id, now, False)
        dispatch(state, station, now)
        if customer.gives_up != math.inf and math.isnan(customer.started):
            set_alarm(state, customer_id, customer.gives_up)
    elif station.idle != NONE and (stream.at_once or station.reserve == 1):
        slot = take_idle(state, station)
        schedule(state, slot, serve(state, station, slot, customer_id, now, 0.0))
    else:
        slot = wait_or_displace(state, station, customer_id, now)
        if slot != NONE:
            schedule(state, slot, state.servers[slot].due)
    stations.refresh(state, facility_id, now)


@kernel
def attempt(state: KernelState, customer_id: int, stream_id: int, now: float) -> None:
    """Try for a place."""
    clock, customer = state.clock[0], state.customers[customer_id]
    stream, cohort = state.streams[stream_id], state.cohorts[customer.cohort]
    customer.attempts += 1
    facility_id = stream.facility
    if facility_id != NONE:  # it stays apart from the answer, so that no load has to wait for that
        admitted = has_room(state, state.facilities[facility_id])
    else:
        facility_id = as_index(find_station(state, customer, stream_id, now))
        admitted = facility_id != NONE
    if clock.observed:
        note_attempt(state, customer, facility_id if admitted else NONE, now)
    if not admitted:
        be_refused(state, customer_id, now)
        return
    stream.admitted += 1
    cohort.admitted += 1
    if customer.orbiting:
        stream.retried += 1
        leave_orbit(stream, customer, now)
        set_alarm(state, customer_id, math.inf)
    if OPTIONS and clock.discount_rate:
        stream.discounted_admitted += stations.discount(state, now)
    if EXTRAS and facility_id == SHARED_QUEUE:
        routes.join_shared_queue(state, customer_id, now)
    else:
        receive(state, facility_id, customer_id, stream, now)


@kernel
def withdraw(state: KernelState, customer_id: int, now: float) -> None:
    """Let a waiting customer give up."""
    customer = state.customers[customer_id]
    if EXTRAS and customer.facility == NONE:
        routes.leave_shared_queue(state, customer_id, now)
        return
    station = state.facilities[customer.facility]
    stations.dequeue(state, station, customer_id, now)
    station.present -= 1
    if OPTIONS and station.varies:
        stations.count_out(state, station, customer, now)
    stations.refresh(state, customer.facility, now)


@kernel
def wake(state: KernelState, customer_id: int, now: float) -> int:
    """Handle an alarm. Return the customer if it tries again, or NONE if it gives up."""
    customer = state.customers[customer_id]
    if now < customer.gives_up:
        state.clock[0].retries += 1
        return customer_id
    set_alarm(state, customer_id, math.inf)
    stream = state.streams[customer.stream]
    if customer.orbiting:
        leave_orbit(stream, customer, now)
    else:
        withdraw(state, customer_id, now)
        if OPTIONS and state.clock[0].discount_rate:
            stream.discounted_admitted -= stations.discount(state, now)
    stream.abandoned += 1
    state.cohorts[customer.cohort].abandoned += 1
    leave(state, customer_id, stream, state.cohorts[customer.cohort], ABANDONED, now)
    return NONE
