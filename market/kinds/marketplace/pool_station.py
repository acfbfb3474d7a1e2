"""Facilities that routes tie together, as theory sees them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from analytics.theory import routing
from analytics.theory.flows import Rates
from analytics.theory.overload import too_much
from analytics.theory.priority import SATURATION
from analytics.theory.queues import ClassFigures, Demand, QueueFigures
from market.base.wording import listed
from market.kinds.marketplace.facility_station import FacilityStation
from market.kinds.marketplace.queue_station import QueueStation, among_all

_MOST_ROUTES_COMBINED = 8


class PoolStation(QueueStation):
    """Facilities of given sizes, with all the streams that queue at any of them.

    Under random routing each facility is a station of its own. Otherwise there is only the Markov
    chain of them all, which is left out if ``quick`` and no equilibrium depends on it.
    """

    def __init__(self, members: list[FacilityStation], quick: bool) -> None:
        self._members = members
        numbers = {each.facility.name: at for at, each in enumerate(members)}
        rows = {row.name: row for each in members for row in each.rows}
        # A class's rank counts wherever a facility serves by rank.
        demands: dict[str, Demand] = {}
        for member in members:
            for row, each in zip(member.rows, member.unit_demands, strict=True):
                demands[row.name] = max(demands.get(row.name, each), each, key=lambda d: d.rank)
        super().__init__(
            members[0].floor,
            [each.facility for each in members],
            list(rows.values()),
            list(demands.values()),
            sum(self.sizes(0)),
        )
        self._doors = {name: at for at, name in enumerate(rows)}
        self._ways = [
            routing.Way(
                tuple(numbers[name] for name in row.facilities),
                (row.routing or "") if row.routed else "random",
            )
            for row in self.rows
        ]
        self._at_random = all(way.rule == "random" for way in self._ways)
        self._quick = quick and not any(each.choice.settles for each in self.unit_demands)

    def sizes(self, servers: int) -> list[int]:
        return [each.servers or 0 for each in self._members]

    def _capacity(self, at: int) -> float:
        return (self._members[at].servers or 0) * max(self.facilities[at].speeds)

    def load(self, rates: Rates) -> float:
        work = sum(each.rate * each.work for each in self.demands(rates))
        capacity = sum(map(self._capacity, range(len(self._members))))
        return work * (self.servers or 0) / capacity if capacity else work

    def _shares(self, door: int) -> dict[int, float]:
        """Return the share of a randomly routed stream that each open facility gets."""
        listed = self._ways[door].facilities
        chosen = [at for at in listed if self._members[at].servers] or listed
        return dict.fromkeys(chosen, 1 / len(chosen))

    def _split(self, demands: Sequence[Demand]) -> list[list[Demand]]:
        """Return each facility's demands, counting only the streams that are routed at random."""
        shares = [
            self._shares(at) if way.rule == "random" else {} for at, way in enumerate(self._ways)
        ]
        split = []
        for at, member in enumerate(self._members):
            doors = [self._doors[row.name] for row in member.rows]
            split.append(
                [
                    replace(
                        demands[door].thinned(shares[door].get(at, 0.0)),
                        work=own.work,
                        rank=own.rank,
                        slope=own.slope,
                    )
                    for door, own in zip(doors, member.unit_demands, strict=True)
                ]
            )
        return split

    def excess(self, demands: Sequence[Demand], servers: int) -> str | None:
        for member, own in zip(self._members, self._split(demands), strict=True):
            if why := member.excess(own, member.servers or 0):
                return why
        works: dict[frozenset[int], float] = {}
        streams = zip(self.rows, self._ways, demands, self._never_lost, strict=True)
        for row, way, each, never_lost in streams:
            if never_lost and each.rate > 0:
                key = frozenset(way.facilities)
                works[key] = works.get(key, 0.0) + each.rate * row.work
        sizes = range(1, len(works) + 1) if len(works) <= _MOST_ROUTES_COMBINED else (1, len(works))
        for routes in (each for size in sizes for each in combinations(works, size)):
            among = frozenset[int]().union(*routes)
            work = sum(each for route, each in works.items() if route <= among)
            if work >= (capacity := sum(map(self._capacity, among))) * (1 - SATURATION):
                names = listed([self.facilities[at].name for at in sorted(among)])
                return (
                    f"at {names}, {too_much(work, capacity, 'the work that can go nowhere else')}"
                )
        return None

    def has_product_form(self, demands: Sequence[Demand]) -> bool:
        pairs = zip(self._members, self._split(demands), strict=True)
        return self._at_random and all(member.has_product_form(own) for member, own in pairs)

    def steady_state(self, demands: Sequence[Demand], servers: int) -> QueueFigures | None:
        if self._at_random:
            return self._apart(demands)
        plain = all(each.is_plain_queue for each in self._members)
        active = [at for at, each in enumerate(demands) if each.rate]
        if self._quick or not (plain and active):
            return None
        queues = [each.queue(each.servers or 0) for each in self._members]
        ways = [self._ways[at] for at in active]
        return among_all(routing.evaluate(queues, ways, [demands[at] for at in active]), demands)

    def _apart(self, demands: Sequence[Demand]) -> QueueFigures | None:
        """Return the figures under random routing, where each facility is a queue of its own."""
        found: list[QueueFigures] = []
        parts: list[list[tuple[float, ClassFigures]]] = [[] for _ in demands]
        for member, own in zip(self._members, self._split(demands), strict=True):
            if (figures := member.steady_state(own, member.servers or 0)) is None:
                return None
            found.append(figures)
            for row, demand, each in zip(member.rows, own, figures.classes, strict=True):
                if demand.rate:
                    parts[self._doors[row.name]].append((demand.rate, each))
        exact, lossless = all(f.exact for f in found), all(f.lossless for f in found)
        classes = tuple(map(_mixed, parts))
        return QueueFigures(math.nan, classes, exact, lossless, facilities=tuple(found))

    def running_cost(self, servers: int, figures: QueueFigures | None) -> float | None:
        if figures is None:
            return None
        pairs = zip(self._members, figures.facilities, strict=True)
        costs = [member.running_cost(member.servers or 0, own) for member, own in pairs]
        return None if None in costs else sum(filter(None, costs))


def _mixed(parts: list[tuple[float, ClassFigures]]) -> ClassFigures:
    """Return the figures of a class, from its rate and its figures at each facility."""
    if not parts:
        return ClassFigures(present=0.0, price=0.0)
    rates, classes = [rate for rate, _ in parts], [each for _, each in parts]
    joiners = [rate * each.joined for rate, each in parts]
    served = [rate * each.joined * each.served for rate, each in parts]

    def mean(name: str, weights: list[float]) -> float | None:
        terms = [(w, getattr(each, name)) for w, each in zip(weights, classes, strict=True) if w]
        if not terms or any(value is None for _, value in terms):
            return None
        return float(sum(weight * value for weight, value in terms) / sum(weights))

    present = mean("present", [1.0] * len(parts))
    return ClassFigures(
        wait=mean("wait", served),
        sojourn=mean("sojourn", served),
        present=present and present * len(parts),
        rejected=mean("rejected", joiners) or 0.0,
        abandoned=mean("abandoned", joiners) or 0.0,
        on_time=mean("on_time", served),
        joined=sum(joiners) / sum(rates),
        price=mean("price", served),
        value=mean("value", served) or 0.0,
    )
