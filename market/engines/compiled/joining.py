"""What a customer sees on arrival, and whether it joins, in the kernel."""

import math

from market.engines.compiled import routes, stations
from market.engines.compiled.numba_internals import kernel
from market.engines.compiled.rule_calls import ask, has_room
from market.engines.compiled.shared_rules import expected_wait, is_worth_joining
from market.engines.compiled.state import (
    EXTRAS,
    NONE,
    OPTIONS,
    KernelState,
    Purpose,
    Record,
    as_index,
)
from market.engines.compiled.structures import draw
from policies.rules import SHARED


@kernel
def get_quote(state: KernelState, stream: Record, customer: Record) -> None:
    """Draw a customer's value, let it see where it would queue, and quote it a price."""
    customer.looked, customer.value = True, stream.least_value
    if stream.draws_value:
        customer.value += stream.value_scale * draw(state, customer.stream, Purpose.VALUE)
    customer.facility, customer.queue_seen = stream.facility, -1
    if EXTRAS and stream.route != NONE:
        route = state.routes[stream.route]
        if route.rule == SHARED:
            customer.queue_seen = route.present
        else:
            uniform = draw(state, customer.stream, Purpose.DISPATCH)
            customer.facility = routes.choose_facility(state, route, uniform)
    if customer.facility != NONE:
        customer.queue_seen = state.facilities[customer.facility].present
    present = max(customer.queue_seen, 0)
    if OPTIONS and stream.price_rule != NONE:
        facts = float(present), customer.arrival
        customer.price = ask(state.clock[0], state.tables, stream.price_rule, facts)
    else:
        customer.price = state.tables[stream.prices + min(present, stream.price_count - 1)]


@kernel
def taker(state: KernelState, route: Record, lane: int) -> int:
    """Return the first facility with a free server, or else one that ``lane`` can pre-empt."""
    facility_id = routes.choose_facility(state, route, 0.0)
    if facility_id != NONE or not route.interrupts:
        return facility_id
    for place in range(route.count):
        facility_id = as_index(state.tables[route.facilities + place])
        station = state.facilities[facility_id]
        if has_room(state, station) and stations.victim(state, station, lane) != NONE:
            return facility_id
    return NONE


@kernel
def expected_times(state: KernelState, station: Record, stream: Record) -> tuple[float, float]:
    """Return the wait and the service time that a customer of ``stream`` would expect now."""
    work = stations.mean_work(station, stream)
    speed = state.tables[station.speeds + min(station.present + 0, station.speed_count - 1)]
    if not station.wanted:
        return math.inf, work / speed
    if station.idle != NONE or stations.victim(state, station, stream.lane) != NONE:
        return 0.0, work / speed
    ahead, ranked = int(station.present) - int(station.busy), station.lanes > 1
    own = stations.rank(state, station, stream.lane * ranked)
    for lane in range(station.lanes):
        if stations.rank(state, station, lane) > own:
            ahead -= state.chains[station.first_chain + lane].length
    for at in range(station.shared_count):
        other = routes.shared_stream(state, station, at)
        if stations.rank(state, station, other.lane * ranked) <= own:
            ahead += state.chains[other.queue].length
    capacity = station.wanted * speed
    return expected_wait(ahead, station.present, station.work_present, work, capacity), work / speed


@kernel
def expected_time(state: KernelState, stream: Record, customer: Record) -> float:
    """Return the time in the system that a customer expects, from those who are present."""
    facility_id = customer.facility + 0
    if facility_id == NONE:
        facility_id = taker(state, state.routes[stream.route], stream.lane)
    if facility_id != NONE:
        wait, service = expected_times(state, state.facilities[facility_id], stream)
        return wait + service
    route, rate, service = state.routes[stream.route], 0.0, 0.0
    for place in range(route.count):
        station = state.facilities[as_index(state.tables[route.facilities + place])]
        wait, own = expected_times(state, station, stream)
        if wait > 0:
            rate += 1 / wait
            service += own / wait
    return (1 + service) / rate if rate else math.inf


@kernel
def joins(state: KernelState, stream: Record, customer: Record) -> tuple[bool, bool]:
    """Return whether a customer joins, and whether it would at this price if it had no wait."""
    uniform = draw(state, customer.stream, Purpose.JOINING)
    if not (uniform < stream.join_probability and stream.weighs):
        return uniform < stream.join_probability, stream.put_off
    surplus = customer.value * customer.looked - customer.price
    would_pay = is_worth_joining(surplus, stream.join_probability, stream.tie_width, uniform)
    if EXTRAS and stream.sees_queue:
        surplus -= stream.waiting_cost * expected_time(state, stream, customer)
    elif stream.waiting_cost:
        surplus -= stream.waiting_cost * stream.expected_time
    return is_worth_joining(surplus, stream.join_probability, stream.tie_width, uniform), would_pay
