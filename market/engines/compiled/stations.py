"""A facility in the kernel: its lanes, its discipline, its availability and its costs."""

import math

from market.engines.compiled import ranking, routes
from market.engines.compiled.numba_internals import kernel
from market.engines.compiled.rule_calls import has_room
from market.engines.compiled.shared_rules import priority_key
from market.engines.compiled.state import (
    EXTRAS,
    NONE,
    OPTIONS,
    KernelState,
    Purpose,
    Record,
    as_index,
)
from market.engines.compiled.structures import append, draw, prepend, schedule, unlink


@kernel
def discount(state: KernelState, now: float) -> float:
    """Return what a unit of money at ``now`` is worth at the start."""
    return math.exp(-state.clock[0].discount_rate * now)


@kernel
def queue_of(state: KernelState, station: Record, customer: Record) -> Record:
    """Return the list in which a customer waits: its lane, or that of those who are locked out."""
    place = station.lanes + station.lanes if customer.locked_out else customer.lane
    return state.chains[station.first_chain + place]


@kernel
def unlock_queue(state: KernelState, station: Record) -> None:
    """Let those who came while the facility was closed join their lanes."""
    outside = state.chains[station.first_chain + station.lanes + station.lanes]
    while outside.head != NONE:
        customer_id = outside.head
        unlink(state, outside, customer_id)
        state.customers[customer_id].locked_out = False
        append(state, queue_of(state, station, state.customers[customer_id]), customer_id)
        station.waiting += 1


@kernel
def enqueue(
    state: KernelState, station: Record, customer_id: int, now: float, at_head: bool
) -> None:
    """Let a customer wait in its lane, or outside if it is locked out."""
    customer = state.customers[customer_id]
    lane, stream = queue_of(state, station, customer), state.streams[customer.stream]
    station.waiting += not customer.locked_out
    if at_head:
        prepend(state, lane, customer_id)
    else:
        append(state, lane, customer_id)
    stream.in_queue += 1
    stream.queue_time -= now


@kernel
def dequeue(state: KernelState, station: Record, customer_id: int, now: float) -> None:
    """Take a customer out of its lane, or from outside."""
    customer = state.customers[customer_id]
    lane, stream = queue_of(state, station, customer), state.streams[customer.stream]
    station.waiting -= not customer.locked_out
    unlink(state, lane, customer_id)
    if OPTIONS and customer.ranked:
        ranking.unrank(state.customers, station, as_index(customer_id))
    stream.in_queue -= 1
    stream.queue_time += now


@kernel
def serving(state: KernelState, station: Record, lane: int) -> Record:
    """Return the list of a lane's customers who are in service and can be interrupted."""
    return state.chains[station.first_chain + station.lanes + lane]


@kernel
def rank(state: KernelState, station: Record, lane: int) -> float:
    """Return a lane's rank in the order of this busy period."""
    return state.tables[station.ranks + station.order * station.lanes + lane]


@kernel
def draw_order(state: KernelState, station: Record, facility_id: int) -> None:
    """Draw the order of a busy period."""
    uniform = draw(state, facility_id, Purpose.ORDER)
    order = 0
    while order < station.orders - 1 and state.tables[station.thresholds + order] <= uniform:
        order += 1
    station.order = order


@kernel
def pick(state: KernelState, station: Record, now: float) -> int:
    """Return who is next: by rank, then accrued priority, then time of entry; or by score."""
    if OPTIONS and station.score_rule != NONE:
        return ranking.highest_scoring(state, station, now)
    best = state.chains[station.first_chain].head
    queues = station.lanes + (station.shared_count if EXTRAS else 0)
    if queues == 1:
        return best
    best_key = (math.inf, 0.0, 0.0)
    for at in range(queues):
        if EXTRAS and at >= station.lanes:
            head = as_index(routes.shared_head(state, station, at - station.lanes))
        else:
            head = state.chains[station.first_chain + at].head
        if head != NONE:
            entered = state.customers[head].entered
            lane = state.customers[head].lane * (station.lanes > 1)
            rate = state.tables[station.lane_rates + lane]
            key = priority_key(rank(state, station, lane), rate, entered, now)
            if key < best_key:
                best, best_key = head, key
    return best


@kernel
def victim(state: KernelState, station: Record, lane: int) -> int:
    """Return whom an arrival to ``lane`` interrupts, or NONE."""
    if not (OPTIONS and station.preemptive and station.wanted):
        return NONE
    customer_id, worst = NONE, rank(state, station, lane * (station.lanes > 1))
    for other in range(station.lanes):
        latest = serving(state, station, other).tail
        if latest != NONE and rank(state, station, other) > worst:
            customer_id, worst = latest, rank(state, station, other)
    return customer_id


@kernel
def set_available(state: KernelState, facility_id: int, available: bool, now: float) -> None:
    """Enter or leave the group's list of available facilities."""
    station = state.facilities[facility_id]
    if available == station.available:
        return
    station.available = available
    group = station.group
    if available:
        station.available_time -= now
        if OPTIONS:
            station.available_since = now
        station.place = state.group_sizes[group]
        state.available[group, station.place] = facility_id
        state.group_sizes[group] += 1
    else:
        station.available_time += now
        state.group_sizes[group] -= 1
        last = state.available[group, state.group_sizes[group]]
        state.available[group, station.place] = last
        state.facilities[last].place = station.place


@kernel
def refresh(state: KernelState, facility_id: int, now: float) -> None:
    """Update a facility's rank in each route, and whether its group can dispatch to it."""
    station = state.facilities[facility_id]
    if EXTRAS and station.tracked:
        routes.update_routes(state, station)
    if station.group != NONE:
        available = station.idle != NONE and has_room(state, station)
        set_available(state, facility_id, available, now)


@kernel
def costs(state: KernelState, station: Record, now: float) -> tuple[float, float, float]:
    """Return the holding, speed and discounted costs up to ``now``."""
    span, discounted = now - station.costed_until, station.discounted_cost
    discount_rate = state.clock[0].discount_rate
    if discount_rate:
        worth = (discount(state, station.costed_until) - discount(state, now)) / discount_rate
        discounted += (station.holding_rate + station.speed_cost_rate) * worth
    holding = station.holding_cost + station.holding_rate * span
    return holding, station.speed_cost + station.speed_cost_rate * span, discounted


@kernel
def mean_work(station: Record, stream: Record) -> float:
    """Return the mean work of a stream at a facility, in all its stages."""
    return stream.mean_work + (stream.second_work if station.batch else 0.0)


@kernel
def count_in(state: KernelState, station: Record, customer: Record, now: float) -> None:
    """Update the work present, the speed and the costs, after a customer has entered."""
    if EXTRAS and station.tracked:
        customer.counted = True
        customer.counted_work = mean_work(station, state.streams[customer.stream])
        station.work_present += customer.counted_work
    if station.adjusts:
        adjust(state, station, now)


@kernel
def count_out(state: KernelState, station: Record, customer: Record, now: float) -> None:
    """Update the work present, the speed and the costs, after a customer has left."""
    if EXTRAS and station.tracked:
        rest = station.work_present - customer.counted_work * customer.counted
        station.work_present = rest if station.present else 0.0
    if station.adjusts:
        adjust(state, station, now)


@kernel
def adjust(state: KernelState, station: Record, now: float) -> None:
    """Set the speed and the running costs for the number now present."""
    station.holding_cost, station.speed_cost, station.discounted_cost = costs(state, station, now)
    station.costed_until = now
    present = station.present + 0
    station.holding_rate = 0.0
    if station.holding:
        level = float(present)
        station.holding_rate = station.holding * level**station.exponent
        if station.growth != 1:
            station.holding_rate *= station.growth**level
    station.speed_cost_rate = state.tables[station.costs + min(present, station.cost_count - 1)]
    speed = state.tables[station.speeds + min(max(present - 1, 0), station.speed_count - 1)]
    if speed != station.speed:
        slot = station.first_server
        while slot != NONE:
            server = state.servers[slot]
            if server.customer != NONE:
                server.due = now + (server.due - now) * station.speed / speed
                schedule(state, slot, server.due)
            slot = server.sibling
        station.speed = speed
