"""Readings in the kernel, generated from the ledger's lists of counters."""

from analytics.distributions import Floats
from analytics.ledger import (
    PROVIDER_COUNTERS,
    FacilityCounters,
    StreamCounters,
    UserCounters,
    counter_levels,
)
from market.engines.compiled.numba_internals import counter_reader, kernel
from market.engines.compiled.state import KernelState
from market.engines.compiled.stations import costs

_stream_counters = counter_reader(counter_levels(StreamCounters))
_user_counters = counter_reader(counter_levels(UserCounters))
_facility_counters = counter_reader(counter_levels(FacilityCounters))
_LEFT_TO_THE_MODEL = len(PROVIDER_COUNTERS)


@kernel
def read(state: KernelState, readings: Floats, row: int) -> None:
    """Write one reading. Costs are brought up to date for it, and then put back as stored."""
    now = state.clock[0].now
    readings[row, 0] = now
    crowd, column = state.population[0], 1
    crowd.taken_off = crowd.users >= crowd.take_off
    for value in _user_counters(crowd, now):
        readings[row, column] = value
        column += 1
    for _ in range(_LEFT_TO_THE_MODEL):
        readings[row, column] = 0.0
        column += 1
    for stream_id in range(len(state.streams)):
        stream = state.streams[stream_id]
        gone = stream.balked + stream.rejected + stream.abandoned + stream.served
        stream.present, stream.first_try = stream.arrived - gone, stream.admitted - stream.retried
        for value in _stream_counters(stream, now):
            readings[row, column] = value
            column += 1
    for facility_id in range(len(state.facilities)):
        station = state.facilities[facility_id]
        stored = station.holding_cost, station.speed_cost, station.discounted_cost
        so_far = costs(state, station, now)
        station.holding_cost, station.speed_cost, station.discounted_cost = so_far
        for value in _facility_counters(station, now):
            readings[row, column] = value
            column += 1
        station.holding_cost, station.speed_cost, station.discounted_cost = stored
