"""Fetching the rows of coming events into the processor's cache. It changes no result.

With thousands of servers nearly every row that an event touches is out of the cache, and each
leads to the next. The calendar's upper nodes hold the events that are due soon, so their rows can
be asked for in stages: first those that the slot names, and later those that these point to.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from market.engines.compiled.state import (
    ARRIVAL,
    LINE,
    NONE,
    PURPOSES,
    WORK,
    KernelState,
    kernel,
)

WORTH_IT = 4096  # nodes in the calendar
Coming = tuple[int, int, int, int, int, int]  # slots, the latest to be found first
_DEPTH = 8  # a winner at this depth has some hundred events before it
_COLD_LEVELS = 7  # of the calendar, from its leaves up


@intrinsic
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Ask for the start of ``array[row]``, and go on. A row out of bounds does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        index = context.cast(builder, arguments[1], row, types.intp)
        start = builder.bitcast(builder.gep(data, [index]), cgutils.voidptr_t)
        word = ir.IntType(32)
        hint = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, hint, "llvm.prefetch.p0")
        size = context.get_abi_sizeof(context.get_data_type(array.dtype))
        for offset in range(0, min(size, 2 * LINE), LINE):
            address = builder.gep(start, [word(offset)])
            builder.call(function, [address, word(0), word(3), word(1)])

    return types.void(array, row), generate


@kernel
def fetch_path(floor: KernelState, slot: int) -> None:
    """Ask for the nodes that rescheduling a slot will replay."""
    for level in range(_COLD_LEVELS):
        prefetch(floor.calendar, (len(floor.calendar) // 2 + slot) >> level)


@kernel
def fetch_owner(floor: KernelState, slot: int) -> None:
    """First stage: the server or the stream."""
    origin = slot - floor.clock[0].servers
    fetch_path(floor, slot)
    if origin < 0:
        prefetch(floor.servers, slot)
    else:
        prefetch(floor.streams, origin)
        prefetch(floor.sources, origin * PURPOSES)


@kernel
def facility_of(floor: KernelState, slot: int) -> int:
    """Return where a slot's event will happen, or NONE if that is not known yet."""
    origin = slot - floor.clock[0].servers
    if origin < 0:
        return floor.servers[slot].facility
    return floor.streams[origin].facility if origin < len(floor.streams) else NONE


@kernel
def fetch_facility(floor: KernelState, slot: int) -> None:
    """Second stage: the facility, and the customer in service or the next one's numbers."""
    origin = slot - floor.clock[0].servers
    where = facility_of(floor, slot)
    if where != NONE:
        prefetch(floor.facilities, where)
    if origin < 0:
        prefetch(floor.customers, floor.servers[slot].customer)
    elif origin < len(floor.streams):
        prefetch(floor.draws, floor.sources[origin * PURPOSES + ARRIVAL].at)
        prefetch(floor.draws, floor.sources[origin * PURPOSES + WORK].at)


@kernel
def fetch_queue(floor: KernelState, slot: int) -> None:
    """Third stage: the queue, and the leaver's stream or the server that may start."""
    where = facility_of(floor, slot)
    if where == NONE:
        return
    station = floor.facilities[where]
    prefetch(floor.chains, station.first_chain)
    if slot < floor.clock[0].servers:
        if floor.servers[slot].customer != NONE:
            prefetch(floor.streams, floor.customers[floor.servers[slot].customer].stream)
    elif station.idle != NONE:
        prefetch(floor.servers, station.idle)
        fetch_path(floor, station.idle)


@kernel
def fetch_neighbour(floor: KernelState, slot: int) -> None:
    """Last stage: the customer at the end of the queue that the event touches."""
    where = facility_of(floor, slot)
    if where != NONE:
        lane = floor.chains[floor.facilities[where].first_chain]
        who = lane.head if slot < floor.clock[0].servers else lane.tail
        if who != NONE:
            prefetch(floor.customers, who)


@kernel
def fetch_dispatched(floor: KernelState, where: int) -> None:
    """Ask at once for the rows of a facility just chosen, guessing that each has one server."""
    prefetch(floor.facilities, where)
    prefetch(floor.servers, where)
    fetch_path(floor, where)


@kernel
def look_ahead(floor: KernelState, slot: int, coming: Coming) -> Coming:
    """Find the event that has moved up since ``slot`` won, and take each that is coming a stage on.

    A stage reads what the last one asked for two events ago, so it does not have to wait.
    """
    leaves = len(floor.calendar) // 2
    latest = floor.calendar[int((leaves + slot) / leaves * 2**_DEPTH)].key
    fetch_owner(floor, latest)
    fetch_facility(floor, coming[1])
    fetch_queue(floor, coming[3])
    fetch_neighbour(floor, coming[5])
    return latest, coming[0], coming[1], coming[2], coming[3], coming[4]
