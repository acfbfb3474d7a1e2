"""Calling a user's compiled rule from the kernel.

A rule has a place in the kernel's tables: the address of its C function, room for its arguments,
and its parameters. So the kernel is the same for every rule, and a rule for every parameter.
"""

import math

from analytics.distributions import Floats
from market.engines.compiled.numba_internals import call_address, kernel
from market.engines.compiled.state import NONE, OPTIONS, KernelState, Record


@kernel
def ask(clock: Record, tables: Floats, rule: int, arguments: tuple[float, ...]) -> float:
    """Return the answer of the rule at that place in the tables.

    A rule that fails returns NaN. The event then ends with 0 for every answer and the kernel
    pauses, so that Python finds the arguments and raises the error.
    """
    if clock.failed_rule != NONE:
        return 0.0
    for at in range(len(arguments)):
        tables[rule + 1 + at] = arguments[at]
    answer = call_address(tables, rule)
    if math.isnan(answer):
        clock.failed_rule, clock.pause = rule, True
        return 0.0
    return answer


@kernel
def has_room(state: KernelState, station: Record) -> bool:
    """Return whether a facility admits one more."""
    if OPTIONS and station.admission_rule != NONE and station.limit:
        present = (float(station.present),)
        return ask(state.clock[0], state.tables, station.admission_rule, present) != 0
    return station.present < station.limit


@kernel
def dispatch_score(state: KernelState, stream: Record, place: int, now: float) -> float:
    """Return the score of the facility at a place in the list of those available to a stream."""
    facility_id = state.available[stream.group, place]
    station = state.facilities[facility_id]
    facts = float(facility_id), float(station.present), station.speed, now - station.available_since
    return ask(state.clock[0], state.tables, stream.dispatch_rule, facts)


@kernel
def highest_available(state: KernelState, stream: Record, uniform: float, now: float) -> int:
    """Return the place of the available facility with the highest score; among equals, any."""
    available, best, first, ties = state.group_sizes[stream.group] + 0, -math.inf, 0, 0
    for place in range(available):
        score = dispatch_score(state, stream, place, now)
        if score > best:
            best, first, ties = score, place, 0
        ties += score == best
    chosen, skipped = first, int(uniform * ties)
    for place in range(first + 1, available):
        if not skipped:
            break
        if dispatch_score(state, stream, place, now) == best:
            chosen, skipped = place, skipped - 1
    return chosen
