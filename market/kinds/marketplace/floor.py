"""A marketplace's own rows as the streams and facilities of a layout.

Theory and the check for keys without effect read this, since they cannot wait for the whole layout,
which needs a solved policy. `layout.py` adds the accounts, the links and the parts.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from analytics.distributions import Distribution
from market.kinds.marketplace.decisions import join_probability, prices_of, put_off, servers_of
from market.kinds.marketplace.rows import FacilityRow, StreamRow
from market.schema.amounts import random_amount
from policies.adaptive.state import Policy
from policies.disciplines import Discipline, FirstComeFirstServed, Priority
from policies.layout import Facility, Layout, Stream
from policies.rules import Admission, Joining, Prices, Reserve, Route, Speeds, Switching

if TYPE_CHECKING:
    from market.kinds.marketplace.schema import Market

STREAMS_WITH_PERCENTILES = 24


class Floor:
    """The marketplace's own streams and facilities under a policy.

    A facility whose number of servers is still to be chosen has none.

    Args:
        expected_times: The time in the system that each stream in equilibrium expects, if not 0.

    Attributes:
        streams: The layout's streams by name, and ``facilities`` likewise.
    """

    def __init__(
        self, world: Market, policy: Policy, expected_times: Mapping[str, float] | None = None
    ) -> None:
        self._world, self._policy, self._expected_times = world, policy, expected_times or {}
        self._places = {row.name: at for at, row in enumerate(world.facilities)}
        self._lanes = _lanes(world)
        self._two_stages = {
            stream.name for row in world.facilities if row.batch for stream in world.users(row)
        }
        waits = tuple(f"wait.{row.name}" for row in world.streams)
        separately = len(waits) <= STREAMS_WITH_PERCENTILES
        self.streams = {
            row.name: self._stream(row, at if separately else 0)
            for at, row in enumerate(world.streams)
        }
        self.facilities = {row.name: self._facility(row) for row in world.facilities}
        self.layout = Layout(
            tuple(self.streams.values()),
            tuple(self.facilities.values()),
            histograms=waits if separately else ("wait",),
            groups=len(world.groups),
        )

    def _stream(self, row: StreamRow, histogram: int) -> Stream:
        places = tuple(self._places[name] for name in row.facilities)
        return Stream(
            row.name,
            row.arrival_rate,
            facility=places[0] if len(places) == 1 else None,
            group=self._group(row.group),
            route=Route(places, row.routing) if row.routed and row.routing else None,
            lane=self._lanes[row.name],
            replay=row.replay,
            work=row.work,
            second_work=(row.second_work or row.work) if row.name in self._two_stages else 0.0,
            value=random_amount(row.value),
            price=Prices(prices_of(row, self._policy)),
            joining=self._joining(row),
            patience_shape=Distribution(scv=row.patience_scv),
            retry_rate=row.retry_rate,
            deadline=math.inf if row.deadline is None else row.deadline,
            histogram=histogram,
            demand_key=f"streams.{row.name}.arrival_rate",
            **row.habits,
        )

    def _joining(self, row: StreamRow) -> Joining | None:
        probability = join_probability(row, self._policy)
        if row.weighs:
            time = None if row.joining == "sees_queue" else self._expected_times.get(row.name, 0.0)
            return Joining(probability, True, row.waiting_cost, time)
        if row.value is None and row.join_probability == 1:
            return None
        return Joining(probability, put_off=put_off(row, self._policy))

    def _facility(self, row: FacilityRow) -> Facility:
        users = {self._lanes[stream.name]: stream for stream in self._world.users(row)}
        return Facility(
            row.name,
            Speeds(row.speeds, tuple(row.speed_costs or (0.0,))),
            servers_of(row, self._policy) or 0,
            _discipline(row, users),
            admission=Admission(row.admit_below) if row.admit_below < math.inf else None,
            reserve=Reserve(row.threshold) if row.threshold > 1 else None,
            switching=Switching(row.batch, row.regime == "exact") if row.batch else None,
            group=self._group(row.group),
            finishes_queue=row.closing == "finish_queue",
        )

    def _group(self, name: str | None) -> int | None:
        return self._world.groups.index(name) if name else None


def _lanes(world: Market) -> dict[str, int]:
    """Give each stream the first lane that is free at all its facilities, the dispatched first."""
    lanes = {row.name: at for at, row in enumerate(row for row in world.streams if row.group)}
    free = dict.fromkeys((row.name for row in world.facilities), len(lanes))
    for row in (row for row in world.streams if row.facility):
        lanes[row.name] = max(free[name] for name in row.facilities)
        free |= dict.fromkeys(row.facilities, lanes[row.name] + 1)
    return lanes


def _discipline(row: FacilityRow, users: dict[int, StreamRow]) -> Discipline:
    """Return a facility's rule for who is served next, given its streams by lane."""
    if row.discipline == "fcfs" or not users:
        return FirstComeFirstServed()
    by_lane = [users.get(lane) for lane in range(max(users) + 1)]
    if row.discipline == "delay_dependent":
        return Priority.delay_dependent([each.priority_rate if each else 1.0 for each in by_lane])
    mixture = [([each.priority if each else 0 for each in by_lane], 1.0)]
    if row.orders and row.order_probabilities:
        ranks = [
            [order.index(each.name) if each else 0 for each in by_lane] for order in row.orders
        ]
        mixture = list(zip(ranks, row.order_probabilities, strict=True))
    return Priority.mixed(mixture, preemptive=row.discipline == "preemptive")
