"""The choice among several facilities, and the queues that they share, in the kernel."""

import math

import numpy as np

from market.engines.compiled.numba_internals import kernel
from market.engines.compiled.rule_calls import has_room
from market.engines.compiled.shared_rules import route_rank
from market.engines.compiled.state import (
    NO_RANK,
    NONE,
    KernelState,
    Record,
    as_index,
)
from market.engines.compiled.structures import append, set_alarm, unlink
from policies.rules import ENDLESS_ROOM


@kernel
def update_routes(state: KernelState, station: Record) -> None:
    """Rank a facility anew in each route. Its table holds pairs of a route and a place in it."""
    for at in range(station.route_count):
        route = state.routes[as_index(state.tables[station.routes + 2 * at])]
        place = int(state.tables[station.routes + 2 * at + 1])
        node = route.leaves + place
        leaf = state.route_nodes[route.first_node + node]
        limit, admits = int(min(station.limit, ENDLESS_ROOM)), has_room(state, station)
        if limit == ENDLESS_ROOM and not admits:  # all that is known of a user's own rule
            limit = station.present
        route.present += station.present - leaf.present
        route.limit += limit - leaf.limit
        leaf.present, leaf.limit = station.present, limit
        free = station.idle != NONE
        rank = route_rank(route.rule, place, station.present, station.wanted, free, admits)
        set_rank(state, route, node, rank)


@kernel
def set_rank(state: KernelState, route: Record, leaf: int, rank: float) -> None:
    """Set a leaf's rank, and its ancestors' as far up as they change.

    A rank is stored as its bits, which sort the same way and are quicker to compare.
    """
    one, node, ties = np.uint64(1), np.uint64(leaf), 1
    first, best = np.uint64(route.first_node), np.float64(rank).view(np.int64)
    while node:
        own, other = state.route_nodes[first + node], state.route_nodes[first + (node ^ one)]
        if not (own.rank ^ best) | (own.ties ^ ties):
            return
        own.rank, own.ties = best, ties
        # Each mask is all ones if that side loses.
        loses, other_loses = (other.rank - best) >> 63, (best - other.rank) >> 63
        ties = (ties & ~loses) + (other.ties & ~other_loses)
        best ^= (best ^ other.rank) & loses
        node >>= one


@kernel
def choose_facility(state: KernelState, route: Record, uniform: float) -> int:
    """Return one of the facilities of the lowest rank; NONE if none has a rank."""
    first, node = np.uint64(route.first_node), np.uint64(1)
    root = state.route_nodes[first + node]
    if root.rank == NO_RANK:
        return NONE
    skipped = int(uniform * root.ties)
    while node < route.leaves:
        node += node
        left = state.route_nodes[first + node]
        on_the_left = left.ties & ~((root.rank - left.rank) >> 63)
        to_the_right = ~((skipped - on_the_left) >> 63)  # all ones, or none
        skipped -= on_the_left & to_the_right
        node -= np.uint64(to_the_right)
    return as_index(state.tables[route.facilities + node - route.leaves])


@kernel
def shared_stream(state: KernelState, station: Record, at: int) -> Record:
    """Return one of the streams whose queue a facility shares."""
    return state.streams[as_index(state.tables[station.shared + at])]


@kernel
def shared_head(state: KernelState, station: Record, at: int) -> int:
    """Return the first in one of a facility's shared queues, if it may take that one; or NONE."""
    head = state.chains[shared_stream(state, station, at).queue].head
    if head == NONE or not has_room(state, station):
        return NONE
    return head if state.customers[head].entered < station.closed_at else NONE


@kernel
def has_shared_work(state: KernelState, station: Record) -> bool:
    """Return whether a facility may take a customer from a shared queue."""
    found = False
    for at in range(station.shared_count):
        found |= shared_head(state, station, at) != NONE
    return found


@kernel
def join_shared_queue(state: KernelState, customer_id: int, now: float) -> None:
    """Let a customer wait for any facility of its route."""
    customer = state.customers[customer_id]
    stream = state.streams[customer.stream]
    customer.facility, customer.entered, customer.lane = NONE, now, stream.lane
    append(state, state.chains[stream.queue], customer_id)
    state.routes[stream.route].present += 1
    stream.in_queue += 1
    stream.queue_time -= now
    if customer.gives_up != math.inf:
        set_alarm(state, customer_id, customer.gives_up)


@kernel
def leave_shared_queue(state: KernelState, customer_id: int, now: float) -> None:
    """Let a customer go from a shared queue, to a server or for good."""
    stream = state.streams[state.customers[customer_id].stream]
    unlink(state, state.chains[stream.queue], customer_id)
    state.routes[stream.route].present -= 1
    stream.in_queue -= 1
    stream.queue_time += now
