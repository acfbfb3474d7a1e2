"""A facility in the kernel: its lanes, its discipline, its availability and its costs."""

from __future__ import annotations

import math

from market.engines.compiled.state import NONE, ORDER, KernelState, Record, kernel
from market.engines.compiled.structures import append, draw, prepend, schedule, unlink


@kernel
def discount(floor: KernelState, now: float) -> float:
    """Return what a unit of money at ``now`` is worth at the start."""
    return math.exp(-floor.clock[0].discount_rate * now)


@kernel
def line_of(floor: KernelState, station: Record, customer: Record) -> Record:
    """Return the list in which a customer waits: its lane, or that of those who are locked out."""
    place = station.lanes + station.lanes if customer.locked_out else customer.lane
    return floor.chains[station.first_chain + place]


@kernel
def open_doors(floor: KernelState, station: Record) -> None:
    """Let those who came while the facility was closed join their lanes."""
    outside = floor.chains[station.first_chain + station.lanes + station.lanes]
    while outside.head != NONE:
        who = outside.head
        unlink(floor, outside, who)
        floor.customers[who].locked_out = False
        append(floor, line_of(floor, station, floor.customers[who]), who)
        station.waiting += 1


@kernel
def enqueue(floor: KernelState, station: Record, who: int, now: float, at_head: bool) -> None:
    """Let a customer wait in its lane, or outside if it is locked out."""
    customer = floor.customers[who]
    lane = line_of(floor, station, customer)
    if at_head:
        prepend(floor, lane, who)
    else:
        append(floor, lane, who)
    station.waiting += not customer.locked_out
    stream = floor.streams[customer.stream]
    stream.in_queue += 1
    stream.queue_time -= now


@kernel
def dequeue(floor: KernelState, station: Record, who: int, now: float) -> None:
    """Take a customer out of its lane, or from outside."""
    customer = floor.customers[who]
    unlink(floor, line_of(floor, station, customer), who)
    station.waiting -= not customer.locked_out
    stream = floor.streams[customer.stream]
    stream.in_queue -= 1
    stream.queue_time += now


@kernel
def serving(floor: KernelState, station: Record, lane: int) -> Record:
    """Return the list of a lane's customers who are in service and can be interrupted."""
    return floor.chains[station.first_chain + station.lanes + lane]


@kernel
def rank(floor: KernelState, station: Record, lane: int) -> float:
    """Return a lane's rank in the order of this busy period."""
    return floor.tables[station.ranks + station.order * station.lanes + lane]


@kernel
def draw_order(floor: KernelState, station: Record, where: int) -> None:
    """Draw the order of a busy period."""
    uniform = draw(floor, where, ORDER)
    order = 0
    while order < station.orders - 1 and floor.tables[station.thresholds + order] <= uniform:
        order += 1
    station.order = order


@kernel
def pick(floor: KernelState, station: Record, now: float) -> int:
    """Return who is next: by rank, then accrued priority, then time of entry."""
    best = floor.chains[station.first_chain].head
    if station.lanes == 1:
        return best
    best_key = (math.inf, 0.0, 0.0)
    for lane in range(station.lanes):
        head = floor.chains[station.first_chain + lane].head
        if head != NONE:
            entered = floor.customers[head].entered
            accrued = (entered - now) * floor.tables[station.lane_rates + lane]
            key = (rank(floor, station, lane), accrued, entered)
            if key < best_key:
                best, best_key = head, key
    return best


@kernel
def victim(floor: KernelState, station: Record, lane: int) -> int:
    """Return whom an arrival to ``lane`` interrupts, or NONE."""
    who, worst = NONE, rank(floor, station, lane)
    for other in range(station.lanes):
        latest = serving(floor, station, other).tail
        if latest != NONE and rank(floor, station, other) > worst:
            who, worst = latest, rank(floor, station, other)
    return who


@kernel
def set_available(floor: KernelState, where: int, available: bool, now: float) -> None:
    """Enter or leave the group's list of available facilities."""
    station = floor.facilities[where]
    if available == station.available:
        return
    station.available = available
    group = station.group
    if available:
        station.available_time -= now
        station.place = floor.group_sizes[group]
        floor.available[group, station.place] = where
        floor.group_sizes[group] += 1
    else:
        station.available_time += now
        floor.group_sizes[group] -= 1
        last = floor.available[group, floor.group_sizes[group]]
        floor.available[group, station.place] = last
        floor.facilities[last].place = station.place


@kernel
def refresh(floor: KernelState, where: int, now: float) -> None:
    """Tell the group whether a dispatched customer could start here now."""
    station = floor.facilities[where]
    if station.group != NONE:
        set_available(floor, where, station.idle != NONE and station.present < station.limit, now)


@kernel
def costs(floor: KernelState, station: Record, now: float) -> tuple[float, float, float]:
    """Return the holding, speed and discounted costs up to ``now``."""
    span, discounted = now - station.costed_until, station.past_discounted_cost
    discount_rate = floor.clock[0].discount_rate
    if discount_rate:
        worth = (discount(floor, station.costed_until) - discount(floor, now)) / discount_rate
        discounted += (station.holding_rate + station.speed_cost_rate) * worth
    return (
        station.past_holding_cost + station.holding_rate * span,
        station.past_speed_cost + station.speed_cost_rate * span,
        discounted,
    )


@kernel
def adjust(floor: KernelState, station: Record, now: float) -> None:
    """Set the speed and the running costs for the number now present."""
    so_far = costs(floor, station, now)
    station.past_holding_cost, station.past_speed_cost, station.past_discounted_cost = so_far
    station.costed_until = now
    present = station.present + 0
    station.holding_rate = 0.0
    if station.holding:
        level = float(present)
        station.holding_rate = station.holding * level**station.exponent * station.growth**level
    station.speed_cost_rate = floor.tables[station.costs + min(present, station.cost_count - 1)]
    speed = floor.tables[station.speeds + min(max(present - 1, 0), station.speed_count - 1)]
    if speed != station.speed:
        slot = station.first_server
        while slot != NONE:
            server = floor.servers[slot]
            if server.customer != NONE:
                server.due = now + (server.due - now) * station.speed / speed
                schedule(floor, slot, server.due)
            slot = server.sibling
        station.speed = speed
