"""Prefetching the rows of coming events into the processor's cache. It changes no result.

With thousands of servers nearly every row that an event touches is out of the cache, and each
leads to the next. The calendar's upper nodes hold the events that are due soon, so their rows can
be prefetched in stages: first those that the slot names, and later those that these point to.
"""

from market.engines.compiled.numba_internals import kernel, prefetcher
from market.engines.compiled.shared_rules import descend, first_leaf
from market.engines.compiled.state import (
    NONE,
    PURPOSES,
    KernelState,
    Purpose,
    Record,
)
from policies.user_rules import BRANCHES, VISIT

PREFETCH_ABOVE = 2048  # prefetching pays with more servers and streams than this
Coming = tuple[int, int, int, int, int, int]  # slots, the latest to be found first
_DEPTH = 8  # a winner at this depth has some hundred events before it
_EVENTS_AHEAD = 2
_COLD_LEVELS = 7  # of the calendar, from its leaves up

# The cache lines of a row that most events touch.
prefetch, prefetch_stream = prefetcher(lines=2), prefetcher(lines=3)


@kernel
def fetch_path(state: KernelState, slot: int) -> None:
    """Prefetch the nodes that rescheduling a slot will replay."""
    for level in range(_COLD_LEVELS):
        prefetch(state.calendar, (len(state.calendar) // 2 + slot) >> level)


@kernel
def fetch_owner(state: KernelState, slot: int) -> None:
    """First stage: the server or the stream."""
    stream_id = slot - state.clock[0].servers
    fetch_path(state, slot)
    if stream_id < 0:
        prefetch(state.servers, slot)
    else:
        prefetch_stream(state.streams, stream_id)
        prefetch(state.sources, stream_id * PURPOSES)


@kernel
def facility_of(state: KernelState, slot: int) -> int:
    """Return where a slot's event will happen, or NONE if that is not known yet."""
    stream_id = slot - state.clock[0].servers
    if stream_id < 0:
        return state.servers[slot].facility
    return state.streams[stream_id].facility if stream_id < len(state.streams) else NONE


@kernel
def fetch_facility(state: KernelState, slot: int) -> None:
    """Second stage: the facility, and the customer in service or the next one's numbers."""
    stream_id = slot - state.clock[0].servers
    facility_id = facility_of(state, slot)
    if facility_id != NONE:
        prefetch(state.facilities, facility_id)
    if stream_id < 0:
        prefetch(state.customers, state.servers[slot].customer)
        if state.servers[slot].member:
            prefetch(state.providers, slot)
    elif stream_id < len(state.streams):
        prefetch(state.draws, state.sources[stream_id * PURPOSES + Purpose.ARRIVAL].at)
        prefetch(state.draws, state.sources[stream_id * PURPOSES + Purpose.WORK].at)


@kernel
def fetch_queue(state: KernelState, slot: int) -> None:
    """Third stage: the queue, and the leaver's stream or the server that may start."""
    facility_id = facility_of(state, slot)
    if facility_id == NONE:
        return
    station = state.facilities[facility_id]
    prefetch(state.chains, station.first_chain)
    if slot < state.clock[0].servers:
        if state.servers[slot].customer != NONE:
            customer = state.customers[state.servers[slot].customer]
            prefetch_stream(state.streams, customer.stream)
            if customer.user != NONE:
                prefetch(state.users, customer.user)
    elif station.idle != NONE:
        prefetch(state.servers, station.idle)
        fetch_path(state, station.idle)


@kernel
def fetch_neighbour(state: KernelState, slot: int) -> None:
    """Last stage: the customer at the end of the queue that the event touches."""
    facility_id = facility_of(state, slot)
    if facility_id != NONE:
        lane = state.chains[state.facilities[facility_id].first_chain]
        customer_id = lane.head if slot < state.clock[0].servers else lane.tail
        if customer_id != NONE:
            prefetch(state.customers, customer_id)


@kernel
def fetch_dispatched(state: KernelState, facility_id: int) -> None:
    """Prefetch the rows of a facility just chosen, guessing that each has one server."""
    prefetch(state.facilities, facility_id)
    prefetch(state.servers, facility_id)
    fetch_path(state, facility_id)


@kernel
def fetch_users(state: KernelState, crowd: Record, places: float) -> None:
    """Prefetch whom a population's coming events will pick: first the place, later the user."""
    source = state.sources[crowd.stream * PURPOSES + Purpose.USER_EVENT]
    if source.at + 2 * _EVENTS_AHEAD < source.end:
        prefetch(state.members, int(state.draws[source.at + 2 * _EVENTS_AHEAD] * places))
        place = min(int(state.draws[source.at + _EVENTS_AHEAD] * places), crowd.users - 1)
        prefetch(state.users, state.members[place].user)


@kernel
def fetch_visitors(state: KernelState, crowd: Record) -> None:
    """Do the same for users who differ, whom the next three events will seek in the tree.

    The search for each goes one level further at each event, into the node prefetched at the last.
    """
    trees = state.user_weights
    leaves = first_leaf(trees)
    leaf, _ = descend(trees, VISIT, crowd.next_node, crowd.next_point, trees.shape[1])
    if 0 <= leaf - leaves < crowd.users:
        prefetch(state.users, state.members[leaf - leaves].user)
    lowest = leaves // BRANCHES  # the first node of that level
    node, point = descend(trees, VISIT, crowd.later_node, crowd.later_point, lowest)
    crowd.next_node, crowd.next_point = node, point
    prefetch(trees, BRANCHES * node)
    prefetch(state.members, BRANCHES * (node - lowest))
    prefetch(state.members, BRANCHES * (node - lowest + 1) - 1)
    source = state.sources[crowd.stream * PURPOSES + Purpose.USER_EVENT]
    if source.at + _EVENTS_AHEAD < source.end:
        point = state.draws[source.at + _EVENTS_AHEAD] * crowd.rate / crowd.visit_rate
        node, point = descend(trees, VISIT, 0, point, lowest // BRANCHES)
        crowd.later_node, crowd.later_point = node, point
        prefetch(trees, BRANCHES * node)


@kernel
def look_ahead(state: KernelState, slot: int, coming: Coming) -> Coming:
    """Add the event that moved up when ``slot`` won, and prefetch each coming event's next stage.

    A stage reads what the last one prefetched two events ago, so it does not have to wait.
    """
    leaves = len(state.calendar) // 2
    latest = state.calendar[int((leaves + slot) / leaves * 2**_DEPTH)].key
    fetch_owner(state, latest)
    fetch_facility(state, coming[1])
    fetch_queue(state, coming[3])
    fetch_neighbour(state, coming[5])
    return latest, coming[0], coming[1], coming[2], coming[3], coming[4]
