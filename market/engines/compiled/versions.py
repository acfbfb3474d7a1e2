"""The three versions of the event loop, and which of them a market needs.

A lighter version runs faster and compiles sooner, because the code behind ``if OPTIONS`` or
``if EXTRAS`` is left out of it. Each is compiled only when a market first needs it.
"""

from enum import IntEnum
from typing import ClassVar

import numpy as np

from analytics.distributions import Floats
from market.engines.compiled.cache import CachedFunction
from market.engines.compiled.lookahead import PREFETCH_ABOVE
from market.engines.compiled.loop import advance
from market.engines.compiled.state import KernelState
from policies.disciplines import Priority
from policies.layout import Facility, Layout, Stream
from policies.rules import CustomAdmission
from policies.scores import HighestScore, ScoredDispatch


class Version(IntEnum):
    """Each version can do all that the ones before it can."""

    PLAIN = 0  # queues, priorities, patience, retries, dispatch, shifts, records and the trace
    WITH_OPTIONS = 1  # joining, values, prices, rules, speeds, costs, pre-emption, prefetching
    WITH_EXTRAS = 2  # links, routes, judging the queue, two stages, fleets and users


def version_for_stream(stream: Stream) -> Version:
    """Return the lightest version that can run a stream."""
    if stream.route or stream.sees_queue or stream.counts_journeys or stream.second_work > 0:
        return Version.WITH_EXTRAS
    if stream.looks or stream.joining or isinstance(stream.dispatch, ScoredDispatch):
        return Version.WITH_OPTIONS
    return Version.PLAIN


def version_for_facility(facility: Facility) -> Version:
    """Return the lightest version that can run a facility."""
    if facility.fleet is not None or facility.switching is not None:
        return Version.WITH_EXTRAS
    rule = facility.discipline
    reorders = isinstance(rule, Priority) and (rule.preemptive or len(rule.orders) > 1)
    ruled = isinstance(rule, HighestScore) or isinstance(facility.admission, CustomAdmission)
    if reorders or ruled or facility.holding is not None or not facility.speeds.constant:
        return Version.WITH_OPTIONS
    return Version.PLAIN


def version_for(layout: Layout) -> Version:
    """Return the lightest version that can run a layout."""
    slots = len(layout.streams) + sum(each.most_servers for each in layout.facilities)
    has_options = layout.discount_rate or slots > PREFETCH_ABOVE
    return max(
        [
            Version.WITH_OPTIONS if has_options else Version.PLAIN,
            *map(version_for_stream, layout.streams),
            *map(version_for_facility, layout.facilities),
        ]
    )


class _PlainState(KernelState):
    constants: ClassVar = {"OPTIONS": False, "EXTRAS": False}


class _StateWithOptions(KernelState):
    constants: ClassVar = {"OPTIONS": True, "EXTRAS": False}


# The arrays come as a plain tuple, whose type Numba works out far faster on each call.
def _plain_loop(arrays: tuple[np.ndarray, ...], marks: Floats, readings: Floats) -> None:
    advance(_PlainState(*arrays), marks, readings)


def _loop_with_options(arrays: tuple[np.ndarray, ...], marks: Floats, readings: Floats) -> None:
    advance(_StateWithOptions(*arrays), marks, readings)


def _loop_with_extras(arrays: tuple[np.ndarray, ...], marks: Floats, readings: Floats) -> None:
    advance(KernelState(*arrays), marks, readings)


_NOTICE = (
    "Compiling the simulation kernel. This happens once for markets like this one, "
    "and takes some seconds."
)
LOOPS = {
    Version.PLAIN: CachedFunction(_plain_loop, _NOTICE),
    Version.WITH_OPTIONS: CachedFunction(_loop_with_options, _NOTICE),
    Version.WITH_EXTRAS: CachedFunction(_loop_with_extras, _NOTICE),
}
