"""How a visit ends in the kernel."""

import numpy as np

from analytics.histogram import BINS, COUNT, LEAST, MOST, OFFSET, SHIFT, SQUARES, SUM
from analytics.ledger import ABANDONED, BALKED, REJECTED, SERVED
from market.engines.compiled.numba_internals import kernel
from market.engines.compiled.observer import note_exit
from market.engines.compiled.state import (
    EXTRAS,
    NONE,
    OPTIONS,
    KernelState,
    Purpose,
    Record,
    as_index,
)
from market.engines.compiled.stations import discount
from market.engines.compiled.structures import draw
from market.engines.compiled.users import tell_user


@kernel
def leave(
    state: KernelState, customer_id: int, stream: Record, cohort: Record, outcome: int, now: float
) -> None:
    """End a visit, and give the customer's place back to the pool."""
    clock, customer = state.clock[0], state.customers[customer_id]
    clock.present -= 1
    customer.present = False
    stream.system_time += now
    cohort.system_time += now - customer.arrival
    if clock.observed:
        note_exit(state, customer, outcome, now)
    if EXTRAS and (stream.counts_journeys or customer.origin != NONE):
        go_on(state, customer, outcome, now)
    customer.after = clock.free
    clock.free = customer_id


@kernel
def go_on(state: KernelState, customer: Record, outcome: int, now: float) -> None:
    """Follow a link as the very next event, or else end the journey."""
    clock, stream, stream_id = state.clock[0], state.streams[customer.stream], NONE
    if outcome in (REJECTED, ABANDONED):
        stream_id = stream.overflow
    elif outcome == SERVED and stream.onward_count:
        stream_id = choose_onward(state, customer.stream)
    late = not stream.deadline_on_wait and now - customer.arrival > stream.deadline
    if (bad := outcome == ABANDONED or late) or stream_id == NONE:
        tell_user(state, customer, bad, now)
    if outcome == BALKED and customer.origin == NONE:
        return
    if customer.origin == NONE:
        identity, origin = customer.number, customer.stream
        cohort_id, first_arrival = customer.cohort, customer.arrival
    else:
        identity, origin = customer.identity, customer.origin
        cohort_id, first_arrival = customer.first_cohort, customer.first_arrival
    if stream_id == NONE:
        end_journey(state, origin, cohort_id, outcome == SERVED, now - first_arrival)
        return
    clock.referred, clock.referred_at = stream_id, now
    clock.referred_identity, clock.referred_origin = identity, origin
    clock.visitor, clock.visitor_serial = customer.user, customer.user_serial
    clock.visitor_uniform = customer.user_uniform
    clock.referred_first_cohort, clock.referred_first_arrival = cohort_id, first_arrival


@kernel
def end_journey(
    state: KernelState, origin: int, cohort_id: int, completed: bool, spent: float
) -> None:
    """Count a journey where it began."""
    stream, cohort = state.streams[origin], state.cohorts[cohort_id]
    if not completed:
        stream.journeys_lost += 1
        cohort.journeys_lost += 1
        return
    stream.journeys_completed += 1
    cohort.journeys_completed += 1
    stream.journey_time += spent
    cohort.journey_time += spent
    if stream.journey_histogram != NONE:
        add_to_histogram(state, stream.journey_histogram, spent)


@kernel
def choose_onward(state: KernelState, stream_id: int) -> int:
    """Draw where a served customer goes next, or NONE. The table has thresholds, then streams."""
    stream = state.streams[stream_id]
    uniform = draw(state, stream_id, Purpose.ONWARD)
    for place in range(stream.onward_count):
        if uniform < state.tables[stream.onward + place]:
            return as_index(state.tables[stream.onward + place + stream.onward_count])
    return NONE


@kernel
def add_to_histogram(state: KernelState, histogram: int, duration: float) -> None:
    """Count a duration in its bin."""
    bits = int(np.float64(duration).view(np.int64))
    bins, at = state.histograms, min(max((bits >> SHIFT) - OFFSET, 0), BINS - 1)
    bins[histogram, at, COUNT] += 1
    bins[histogram, at, SUM] += duration
    bins[histogram, at, SQUARES] += duration * duration
    bins[histogram, at, LEAST] = min(bins[histogram, at, LEAST], duration)
    bins[histogram, at, MOST] = max(bins[histogram, at, MOST], duration)


@kernel
def note_duration(
    state: KernelState, stream: Record, cohort: Record, duration: float, is_wait: bool
) -> None:
    """Count a wait or a sojourn in the deadline and the histogram, if they measure that one."""
    if stream.deadline_on_wait == is_wait:
        on_time = duration <= stream.deadline
        stream.on_time += on_time
        cohort.on_time += on_time
    if stream.histogram_of_wait == is_wait and stream.histogram != NONE:
        add_to_histogram(state, stream.histogram, duration)


@kernel
def depart(state: KernelState, customer_id: int, now: float) -> None:
    """Let a customer leave, served."""
    customer = state.customers[customer_id]
    stream, cohort = state.streams[customer.stream], state.cohorts[customer.cohort]
    sojourn = now - customer.arrival
    stream.served += 1
    cohort.served += 1
    stream.sojourn += sojourn
    cohort.sojourn += sojourn
    note_duration(state, stream, cohort, sojourn, False)
    if OPTIONS and state.clock[0].discount_rate:
        stream.discounted_served += discount(state, now)
    if customer.price:
        stream.paid += customer.price
        cohort.paid += customer.price
    if OPTIONS and customer.looked:
        stream.value += customer.value
        cohort.value += customer.value
    leave(state, customer_id, stream, cohort, SERVED, now)
