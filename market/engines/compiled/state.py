"""The kernel's arrays, and how its functions are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np

from analytics.ledger import COHORT_COUNTERS

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # one element of a structured array, which Numba passes by reference

LINE = 64  # bytes in a cache line
_HUGE_PAGE = 2**21
NONE = 0xFFFFFFFF
link: Any = np.uint32  # the type of every index, which spares Numba a check for negative ones

# A stream's sources. The last place serves the facility of the same number.
PURPOSES = 9
ARRIVAL, WORK, SECOND_WORK, JOINING, PATIENCE, RETRY, DISPATCH, ONWARD, ORDER = range(PURPOSES)


def kernel(function: Function) -> Function:
    """Compile ``function`` into its callers, with no reference counting and no Python entry."""
    return numba.njit(
        function,
        _nrt=False,
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        error_model="numpy",
    )


Fields = list[tuple[str, str]]


def _fields(floats: str = "", integers: str = "", links: str = "", flags: str = "") -> Fields:
    kinds = ((floats, "f8"), (integers, "i8"), (links, "u4"), (flags, "?"))
    return [(name, kind) for names, kind in kinds for name in names.split()]


def _record(often: Fields, seldom: Fields | None = None) -> np.dtype:
    """Return a row's type. What most events touch comes first, in as few cache lines as can be."""
    fields = often + (seldom or [])
    size = np.dtype(fields, align=True).itemsize
    spare = -size % LINE if size > LINE // 2 else 0
    padding = [(f"padding{at}", "f8") for at in range(spare // 8)]
    return np.dtype(fields + padding, align=True)


def blank(size: int, dtype: np.dtype) -> np.ndarray:
    """Return rows of zeros that begin on a cache line; if they are many, on a huge page.

    NumPy asks the system for huge pages only for an array that is at least two of them long.
    """
    length = size * dtype.itemsize
    edge = _HUGE_PAGE if length > _HUGE_PAGE // 8 else LINE
    space = np.empty(length + 2 * edge, np.uint8)
    start = -space.ctypes.data % edge
    space[start : start + length] = 0
    return space[start : start + length].view(dtype)


CLOCK = _record(
    _fields(
        floats="now discount_rate referred_at",
        integers="customers present retries crowd_limit retry_limit recorded mark",
        links="free dry servers referred first_cohort",
        flags="overloaded pause changed",
    )
)
STREAM = _record(
    _fields(
        floats="work deadline work_brought wait sojourn system_time queue_time",
        integers="arrived served admitted started on_time",
        links="in_queue facility group lane histogram onward_count cohort",
        flags="strategic two_stages impatient deadline_on_wait histogram_of_wait changed",
    ),
    _fields(
        floats="second_work patience join_probability retry_rate orbit_time "
        "discounted_admitted discounted_served",
        integers="balked rejected abandoned refused retried in_orbit",
        links="overflow onward",
    ),
)
FACILITY = _record(
    _fields(
        floats="limit speed busy_time available_time",
        integers="completed dispatched",
        links="present waiting busy staffed wanted reserve batch idle lanes first_chain group "
        "place orders",
        flags="varies preemptive exact available changed",
    ),
    _fields(
        floats="staffed_time holding_cost speed_cost discounted_cost holding_rate "
        "speed_cost_rate costed_until holding exponent base",
        integers="switches",
        links="first_server next_group order ranks lane_rates thresholds speeds speed_count "
        "costs cost_count",
    ),
)
SERVER = _record(
    _fields(
        floats="due",
        links="facility customer next_idle sibling batch in_hand",
        flags="on_duty second_stage",
    )
)
CUSTOMER = _record(
    _fields(
        floats="arrival entered started work second_work gives_up",
        integers="number attempts",
        links="stream facility lane server before after cohort",
        flags="present orbiting locked_out",
    )
)
COHORT = _record(_fields(floats=" ".join(COHORT_COUNTERS)))
CHAIN = _record(_fields(links="head tail"))
SOURCE = _record(_fields(links="at end"))
NODE = _record(_fields(integers="time key"))


class KernelState(NamedTuple):
    """Everything that the kernel reads and writes.

    Attributes:
        chains: Linked lists of customers: a facility's lanes, those in service from each lane,
            those who came while it was closed, and a server's batch.
        first_cohorts: For each mark, the first row of ``cohorts`` for those who arrive before it.
        sources: Where each source stands in ``draws``.
        dry: The sources that have run out.
        tables: Speeds, costs, ranks and rates, to which facilities hold offsets.
        calendar: A tournament over the servers' completions and the streams' arrivals.
        alarms: A tournament over the customers' retries and deadlines.
        available: For each group, its available facilities, and in ``group_sizes`` how many.
    """

    clock: Any
    streams: Any
    facilities: Any
    servers: Any
    customers: Any
    chains: Any
    sources: Any
    draws: Any
    dry: Any
    tables: Any
    calendar: Any
    alarms: Any
    available: Any
    group_sizes: Any
    histograms: Any
    records: Any
    cohorts: Any
    first_cohorts: Any
