"""The records of the first customers and the trace of events, in the kernel."""

import math

from analytics.events import ADMITTED, ARRIVED, MOVED, OFF_DUTY, ON_DUTY, REFUSED, STARTED
from analytics.ledger import PRESENT
from market.engines.compiled.numba_internals import kernel
from market.engines.compiled.state import NONE, SHARED_QUEUE, KernelState, Record


@kernel
def identity(customer: Record) -> int:
    """Return the number that a customer keeps from visit to visit."""
    return customer.number if customer.origin == NONE else customer.identity


@kernel
def add_event(
    state: KernelState, now: float, event: int, who: tuple[int, int], where: tuple[int, int]
) -> None:
    """Add a row to the trace if it has room: a customer and stream, a facility and server."""
    clock = state.clock[0]
    if clock.traced < len(state.trace):
        row = state.trace[clock.traced]
        row.time, row.event = now, event
        row.customer, row.stream = who
        row.facility, row.server = where
        clock.traced += 1


@kernel
def note_arrival(state: KernelState, customer: Record, now: float) -> None:
    """Note the beginning of a visit."""
    if customer.number < state.clock[0].recorded:
        record = state.records[customer.number]
        record.stream, record.arrival = customer.stream, now
        record.start = record.end = math.nan
        record.outcome, record.facility, record.attempts, record.server = PRESENT, -1, 0, -1
        record.work, record.customer = customer.work + customer.second_work, identity(customer)
        record.queue_seen, record.quote = customer.queue_seen, customer.price
    event = ARRIVED if customer.origin == NONE else MOVED
    add_event(state, now, event, (identity(customer), customer.stream), (-1, -1))


@kernel
def note_attempt(state: KernelState, customer: Record, facility_id: int, now: float) -> None:
    """Note where a customer was admitted, or with NONE that it was refused."""
    facility = -1 if facility_id >= SHARED_QUEUE else facility_id
    if customer.number < state.clock[0].recorded:
        state.records[customer.number].facility = facility
        state.records[customer.number].attempts = customer.attempts
    event = REFUSED if facility_id == NONE else ADMITTED
    add_event(state, now, event, (identity(customer), customer.stream), (facility, -1))


@kernel
def note_service(state: KernelState, event: int, slot: int, customer_id: int, now: float) -> None:
    """Note that a server starts or stops work on a customer."""
    if not state.clock[0].observed:
        return
    customer = state.customers[customer_id]
    where = state.servers[slot].facility, state.server_numbers[slot]
    if event == STARTED and customer.number < state.clock[0].recorded:
        record = state.records[customer.number]
        record.start = customer.started
        record.facility, record.server = where
    add_event(state, now, event, (identity(customer), customer.stream), where)


@kernel
def note_exit(state: KernelState, customer: Record, outcome: int, now: float) -> None:
    """Note the end of a visit."""
    if customer.number < state.clock[0].recorded:
        state.records[customer.number].end = now
        state.records[customer.number].outcome = outcome
    add_event(state, now, outcome, (identity(customer), customer.stream), (-1, -1))


@kernel
def note_duty(state: KernelState, slot: int, now: float) -> None:
    """Note that a server has come on duty, or gone off."""
    server = state.servers[slot]
    event = ON_DUTY if server.on_duty else OFF_DUTY
    add_event(state, now, event, (-1, -1), (server.facility, state.server_numbers[slot]))
