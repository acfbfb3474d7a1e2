"""How a visit ends in the kernel."""

from __future__ import annotations

import numpy as np

from analytics.histogram import BINS, OFFSET, SHIFT
from analytics.ledger import SERVED
from market.engines.compiled.state import NONE, ONWARD, KernelState, kernel, link
from market.engines.compiled.stations import discount
from market.engines.compiled.structures import draw


@kernel
def leave(floor: KernelState, who: int, outcome: int, now: float) -> None:
    """End a visit, and give the customer's place back to the pool."""
    clock, customer = floor.clock[0], floor.customers[who]
    clock.present -= 1
    customer.present = False
    floor.streams[customer.stream].system_time += now
    floor.cohorts[customer.cohort].system_time += now - customer.arrival
    if customer.number < clock.recorded:
        floor.records[customer.number].end = now
        floor.records[customer.number].outcome = outcome
    customer.after = clock.free
    clock.free = who


@kernel
def refer(floor: KernelState, origin: int, now: float) -> None:
    """Have a new customer come to a stream, if it is not NONE, as the very next event."""
    floor.clock[0].referred, floor.clock[0].referred_at = origin, now


@kernel
def send_onward(floor: KernelState, origin: int, now: float) -> None:
    """Draw where a served customer goes next. The table holds thresholds, then streams."""
    stream = floor.streams[origin]
    uniform = draw(floor, origin, ONWARD)
    for place in range(stream.onward_count):
        if uniform < floor.tables[stream.onward + place]:
            refer(floor, link(floor.tables[stream.onward + place + stream.onward_count]), now)
            return


@kernel
def note_duration(floor: KernelState, who: int, duration: float, is_wait: bool) -> None:
    """Count a wait or a sojourn against the deadline and in the histogram, if they are about it."""
    customer = floor.customers[who]
    stream = floor.streams[customer.stream]
    if stream.deadline_on_wait == is_wait:
        on_time = duration <= stream.deadline
        stream.on_time += on_time
        floor.cohorts[customer.cohort].on_time += on_time
    if stream.histogram_of_wait == is_wait and stream.histogram != NONE:
        bits = int(np.float64(duration).view(np.int64))
        floor.histograms[stream.histogram, min(max((bits >> SHIFT) - OFFSET, 0), BINS - 1)] += 1


@kernel
def depart(floor: KernelState, who: int, now: float) -> None:
    """Let a customer leave, served."""
    customer = floor.customers[who]
    stream, cohort = floor.streams[customer.stream], floor.cohorts[customer.cohort]
    sojourn = now - customer.arrival
    stream.served += 1
    cohort.served += 1
    stream.sojourn += sojourn
    cohort.sojourn += sojourn
    note_duration(floor, who, sojourn, False)
    if floor.clock[0].discount_rate:
        stream.discounted_served += discount(floor, now)
    if stream.onward_count:
        send_onward(floor, customer.stream, now)
    leave(floor, who, SERVED, now)
