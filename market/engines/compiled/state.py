"""The types of the kernel's arrays."""

from collections.abc import Callable
from dataclasses import fields
from enum import IntEnum
from typing import NamedTuple, cast

import numpy as np

from analytics import events, ledger
from analytics.distributions import Floats
from market.engines.compiled.numba_internals import CACHE_LINE

Record = np.record  # one element of a structured array, which Numba passes by reference

# Whether the code of the optional mechanisms is compiled. The lighter `versions` switch them off.
OPTIONS = EXTRAS = True

_HUGE_PAGE = 2**21
NONE = 0xFFFFFFFF
NO_RANK = int(np.float64(np.inf).view(np.int64))  # infinity, as the tree of a route holds it
SHARED_QUEUE = NONE - 1  # in place of a facility
# The type of every index. Being unsigned, it spares Numba a check for negative ones.
as_index = cast("Callable[[float], int]", np.uint32)

# What a stream draws random numbers for. ORDER is for the facility of the same number.
Purpose = IntEnum(
    "Purpose",
    "ARRIVAL WORK SECOND_WORK JOINING PATIENCE RETRY DISPATCH ONWARD VALUE ORDER "
    "USER_GAP USER_EVENT USER_LEAVING USER_VISITS USER_CHURN",
    start=0,
)
PURPOSES = len(Purpose)

Fields = list[tuple[str, str]]


def _fields(floats: str = "", integers: str = "", links: str = "", flags: str = "") -> Fields:
    kinds = ((floats, "f8"), (integers, "i8"), (links, "u4"), (flags, "?"))
    return [(name, kind) for names, kind in kinds for name in names.split()]


def _counters(counters: ledger.Counters) -> Fields:
    return [(each.name, "i8" if each.type == "int" else "f8") for each in fields(counters)]


def _record(often: Fields, seldom: Fields | None = None, rare_counters: str = "") -> np.dtype:
    """Return the type of a row, laid out so that an event touches few cache lines.

    The fields used ``often`` come first, except for the ``rare_counters`` among them. A long row is
    padded to whole cache lines.
    """
    row = sorted(often, key=lambda field: field[0] in rare_counters.split()) + (seldom or [])
    size = np.dtype(row, align=True).itemsize
    spare = -size % CACHE_LINE if size > CACHE_LINE // 2 else 0
    padding = [(f"padding{at}", "f8") for at in range(spare // 8)]
    return np.dtype(row + padding, align=True)


def zeroed(size: int, dtype: np.dtype) -> np.ndarray:
    """Return rows of zeros that begin on a cache line; if they are many, on a huge page.

    NumPy asks the system for huge pages only for an array that is at least two of them long.
    """
    length = size * dtype.itemsize
    edge = _HUGE_PAGE if length > _HUGE_PAGE // 8 else CACHE_LINE
    space = np.empty(length + 2 * edge, np.uint8)
    start = -space.ctypes.data % edge
    space[start : start + length] = 0
    return np.ndarray(size, dtype, space, start)


CLOCK = _record(
    _fields(
        floats="now discount_rate",
        integers="customers present retries crowd_limit retry_limit",
        links="free exhausted servers referred first_cohort failed_rule",
        flags="overloaded pause changed observed prefetches",
    ),
    _fields(
        floats="referred_at referred_first_arrival visitor_uniform",
        integers="recorded traced mark shift referred_identity",
        links="referred_origin referred_first_cohort visitor visitor_serial",
    ),
)
STREAM = _record(
    _counters(ledger.StreamCounters)
    + _fields(
        floats="mean_work deadline price",
        links="in_queue in_orbit facility group lane histogram onward_count cohort",
        flags="strategic two_stages impatient deadline_on_wait histogram_of_wait changed "
        "looks counts_journeys at_once has_users",
    ),
    _fields(
        floats="second_work patience join_probability retry_rate least_value value_scale "
        "tie_width waiting_cost expected_time",
        integers="retried",
        links="overflow onward route queue prices price_count journey_histogram price_rule "
        "dispatch_rule",
        flags="draws_value weighs sees_queue put_off",
    ),
    rare_counters="balked rejected abandoned refused present first_try orbit_time "
    "discounted_admitted discounted_served value journeys_completed journeys_lost journey_time",
)
FACILITY = _record(
    _counters(ledger.FacilityCounters)
    + _fields(
        floats="limit speed available_since",
        links="present waiting busy staffed wanted reserve batch idle lanes first_chain group "
        "place orders shared_count admission_rule score_rule",
        flags="varies preemptive exact available changed tracked adjusts fleet",
    ),
    _fields(
        floats="holding_rate speed_cost_rate costed_until holding exponent growth closed_at "
        "work_present pickup",
        links="first_server next_group order ranks lane_rates thresholds speeds speed_count "
        "costs cost_count shared routes route_count last_idle idle_count fleet_reserve best",
        flags="finishes_queue fleet_queue fixed_scores",
    ),
    rare_counters="switches staffed_time holding_cost speed_cost discounted_cost pickup_time",
)
SERVER = _record(
    _fields(
        floats="due",
        links="facility customer next_idle sibling batch in_hand",
        flags="on_duty second_stage member",
    )
)
CUSTOMER = _record(
    _fields(
        floats="arrival entered started work second_work gives_up price value",
        integers="number attempts",
        links="stream facility lane server before after cohort origin user user_serial",
        flags="present orbiting locked_out looked counted ranked",
    ),
    _fields(
        floats="counted_work first_arrival user_uniform score",
        integers="identity queue_seen",
        links="first_cohort child next previous",
    ),
)
_STREAM_TYPES = dict(_counters(ledger.StreamCounters))
COHORT = _record([(name, _STREAM_TYPES.get(name, "f8")) for name in ledger.COHORT_COUNTERS])
CUSTOMER_RECORD = np.dtype(_fields(floats=" ".join(events.RECORD_FIELDS)))
EVENT = np.dtype(_fields(floats=" ".join(events.TRACE_FIELDS)))
CHAIN = _record(_fields(links="head tail length spare"))
ROUTE = _record(
    _fields(
        integers="present limit",
        links="rule facilities count first_node leaves",
        flags="interrupts",
    )
)
ROUTE_NODE = _record(_fields(integers="rank ties present limit"))
PROVIDER = _record(_fields(floats="jobs fares"))
POPULATION = _record(
    _counters(ledger.UserCounters)
    + _fields(
        floats="visit_rate marketing word_of_mouth churn churn_after_bad return_rate take_off "
        "cohort_length hazard since rate next_point later_point",
        integers="population to_create next_node later_node",
        links="stream free rows_used serials",
        flags="started users_differ",
    )
)
USER = _record(_fields(links="place serial cohort", flags="content"))
MEMBER = _record(_fields(links="user serial"))
SOURCE = _record(_fields(links="at end"))
NODE = _record(_fields(integers="time key"))


class KernelState(NamedTuple):
    """Everything that the kernel reads and writes.

    Attributes:
        clock: One row, with the time and all else that belongs to the run as a whole.
        chains: Linked lists of customers: a facility's lanes, those in service from each lane,
            those who came while it was closed, a server's batch, and a stream's shared queue.
        first_cohorts: For each mark, the first row of ``cohorts`` for those who arrive before it.
        sources: Each source's position in ``draws``.
        exhausted: The sources that have run out.
        tables: Speeds, costs, ranks, prices, rules and other lists, to which rows hold offsets.
        calendar: A tournament over the servers' completions and the streams' arrivals.
        alarms: A tournament over the customers' retries and deadlines.
        available: For each group, its available facilities, and in ``group_sizes`` how many.
        route_nodes: The binary trees over the routes' facilities.
        server_numbers: Each server's number within its facility.
        providers: What each server of a fleet has done.
        users: A row for each user. A free row's ``place`` is the next free one, and its serial 0.
        members: The users in a list with no gaps, each with the serial that tells it from earlier
            users of its row.
        user_weights: The own rates of users who differ, by their places in ``members``.
    """

    clock: np.ndarray
    streams: np.ndarray
    facilities: np.ndarray
    servers: np.ndarray
    customers: np.ndarray
    chains: np.ndarray
    sources: np.ndarray
    draws: Floats
    exhausted: np.ndarray
    tables: Floats
    calendar: np.ndarray
    alarms: np.ndarray
    available: np.ndarray
    group_sizes: np.ndarray
    histograms: Floats
    records: np.ndarray
    cohorts: np.ndarray
    first_cohorts: np.ndarray
    routes: np.ndarray
    route_nodes: np.ndarray
    shifts: np.ndarray
    server_numbers: np.ndarray
    trace: np.ndarray
    providers: np.ndarray
    population: np.ndarray
    users: np.ndarray
    members: np.ndarray
    user_cohorts: Floats
    user_weights: Floats
