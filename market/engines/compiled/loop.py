"""The kernel's event loop."""

from analytics.distributions import Floats
from market.engines.compiled.customers import attempt, bring, schedule_arrival, wake
from market.engines.compiled.lookahead import look_ahead
from market.engines.compiled.numba_internals import kernel
from market.engines.compiled.readings import read
from market.engines.compiled.routes import update_routes
from market.engines.compiled.servers import adopt, finish
from market.engines.compiled.state import EXTRAS, NONE, OPTIONS, KernelState, as_index
from market.engines.compiled.structures import earliest, first_slot
from market.engines.compiled.users import apply_growth, user_event


@kernel
def apply_changes(state: KernelState) -> None:
    """Apply the rows that Python has rewritten."""
    for stream_id in range(len(state.streams)):
        if state.streams[stream_id].changed:
            state.streams[stream_id].changed = False
            if EXTRAS and state.streams[stream_id].has_users:
                apply_growth(state, state.clock[0].now)
            else:
                schedule_arrival(state, as_index(stream_id))
    for facility_id in range(len(state.facilities)):
        if state.facilities[facility_id].changed:
            state.facilities[facility_id].changed = False
            adopt(state, as_index(facility_id), state.clock[0].now)
        if EXTRAS:
            update_routes(state, state.facilities[facility_id])


@kernel
def admit(state: KernelState, stream_id: int, customer_id: int, now: float) -> None:
    """Let a customer try for a place: a new one of ``stream_id``, or if that is NONE, a retry."""
    clock = state.clock[0]
    if stream_id != NONE:
        customer_id = as_index(bring(state, stream_id, now))
    elif customer_id != NONE:
        stream_id = state.customers[customer_id].stream
    if customer_id != NONE:
        attempt(state, customer_id, stream_id, now)
    if clock.present > clock.crowd_limit or clock.retries > clock.retry_limit:
        clock.overloaded = clock.pause = True
        clock.now = now


@kernel
def run_until(state: KernelState, until: float) -> None:
    """Run the events before ``until``, unless one of them asks for a pause."""
    clock = state.clock[0]
    slot, large = 0, clock.prefetches
    coming, users_slot = (0, 0, 0, 0, 0, 0), False
    while not clock.pause:
        if OPTIONS and large and not users_slot:  # that slot's rows are in the cache already
            coming = look_ahead(state, slot, coming)
        stream_id, customer_id = clock.referred if EXTRAS else NONE, NONE
        if stream_id != NONE:
            now = clock.referred_at
        else:
            scheduled, alarm = earliest(state.calendar), earliest(state.alarms)
            now = min(scheduled, alarm)
            if now >= until:
                clock.now = until
                return
            slot, users_slot = first_slot(state.calendar), False
            if alarm < scheduled:
                customer_id = wake(state, first_slot(state.alarms), now)
            elif slot < clock.servers:
                finish(state, slot, now)
                continue
            else:
                stream_id = as_index(slot - clock.servers)
                if EXTRAS and state.streams[stream_id].has_users:
                    users_slot = True
                    if not user_event(state, now):
                        continue
                else:
                    schedule_arrival(state, stream_id)
        admit(state, as_index(stream_id), as_index(customer_id), now)


@kernel
def advance(state: KernelState, marks: Floats, readings: Floats) -> None:
    """Run through ``marks`` and the shifts, taking a reading at each mark, or until a pause."""
    clock = state.clock[0]
    if clock.changed:
        clock.changed = False
        apply_changes(state)
    while clock.mark < len(marks):
        if not clock.overloaded:
            clock.first_cohort = state.first_cohorts[clock.mark]
            shift = state.shifts[clock.shift]
            run_until(state, min(shift.time, marks[clock.mark]))
            if clock.pause:
                return
            if shift.time < marks[clock.mark]:
                if EXTRAS and state.facilities[shift.facility].fleet:
                    state.servers[shift.provider].member = shift.works
                state.facilities[shift.facility].wanted = shift.servers
                adopt(state, shift.facility, shift.time)
                clock.shift += 1
                continue
        read(state, readings, clock.mark)
        clock.mark += 1
