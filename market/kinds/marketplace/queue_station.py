"""The theory that a single facility and a pool of facilities have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

from analytics.theory import joining
from analytics.theory.flows import Rates, Sent
from analytics.theory.queues import ClassFigures, Demand, QueueFigures
from market.kinds.marketplace.floor import Floor
from market.kinds.marketplace.rows import FacilityRow, StreamRow
from policies.mechanisms import can_be_lost, is_always_served
from policies.search import Score
from policies.solvers.staffing_network import Outcome

REMEMBERED = 2048  # outcomes of one station


class QueueStation(ABC):
    """Facilities, with an entry point (a door) for each stream that queues at them.

    ``known_flows`` gives NaN for what theory does not know. ``sends`` and ``outcome`` are for
    planning, and assume in its place that the facilities serve all that they have the capacity for.

    Attributes:
        unit_demands: What one customer per unit of time asks at each door.
        servers: How many it has; None if that is still to be chosen.
        always_served: For each door, whether all who come are served, whatever the queue.
    """

    def __init__(
        self,
        floor: Floor,
        facilities: list[FacilityRow],
        rows: list[StreamRow],
        demands: list[Demand],
        servers: int | None,
    ) -> None:
        self.floor, self.facilities, self.rows = floor, facilities, rows
        self.unit_demands, self.servers = demands, servers
        streams = [floor.streams[row.name] for row in rows]
        self._never_lost = [not can_be_lost(each, floor.layout) for each in streams]
        self.always_served = [is_always_served(each, floor.layout) for each in streams]
        # Streams with the same label wait equally long, which `joining.evaluate` makes use of.
        ranking = {each.name for each in facilities if each.discipline != "fcfs"}
        self._wait_labels = [
            (row.routing, *row.facilities) if ranking.isdisjoint(row.facilities) else row.name
            for row in rows
        ]
        self._outcomes: dict[tuple[Rates, int], Outcome] = {}

    @abstractmethod
    def load(self, rates: Rates) -> float:
        """Return how many servers these inflows would keep busy."""

    @abstractmethod
    def excess(self, demands: Sequence[Demand], servers: int) -> str | None:
        """Return the stability condition that fails if nobody balks, with the place."""

    @abstractmethod
    def steady_state(self, demands: Sequence[Demand], servers: int) -> QueueFigures | None:
        """Return the figures for a stable station; None if there is no theory."""

    @abstractmethod
    def has_product_form(self, demands: Sequence[Demand]) -> bool:
        """Return whether it is a node of a Jackson network."""

    @abstractmethod
    def running_cost(self, servers: int, figures: QueueFigures | None) -> float | None:
        """Return the cost of its servers and its speed per unit of time, if that is known."""

    @abstractmethod
    def sizes(self, servers: int) -> list[int]:
        """Return each facility's number of servers."""

    def demands(self, rates: Rates) -> list[Demand]:
        return [
            replace(each, rate=each.rate * rate)
            for each, rate in zip(self.unit_demands, rates, strict=True)
        ]

    def overload(self, demands: Sequence[Demand], servers: int) -> str | None:
        """Return the stability condition that the known inflows break, if they break one."""
        return self.excess(joining.in_a_crowd(demands), servers)

    def figures(self, demands: Sequence[Demand], servers: int) -> QueueFigures | None:
        """Return the steady state, with what customers decide; None if there is no theory."""
        if not all(each.rate >= 0 for each in demands):
            return None
        settles = any(each.choice.settles for each in demands)

        def theory(joiners: Sequence[Demand]) -> QueueFigures | None:
            if settles and self.excess(joining.at_the_last_price(joiners), servers):
                return None
            return self.steady_state(joiners, servers)

        return joining.evaluate(theory, demands, self._wait_labels)

    def earned(self, row: StreamRow, demand: Demand, each: ClassFigures) -> float | None:
        """Return what a stream earns the operator per unit of time, if that is known."""
        price = mean_price(demand, each)
        if price is None or (row.holding_cost and each.present is None):
            return None
        lost = row.rejection_cost * each.rejected + row.abandonment_cost * each.abandoned
        holding = row.holding_cost * (each.present or 0.0)
        return demand.rate * each.joined * (price * each.served - lost) - holding

    def known_flows(self, rates: Rates, servers: int, capped: bool) -> Sent:
        """Return the rates of the served and of the lost at each door; NaN where not known.

        If ``capped``, an overloaded station serves no more than its capacity.
        """
        demands = self.demands(rates)
        figures = None
        if not all(self.always_served) and not self.overload(demands, servers):
            figures = self.figures(demands, servers)
        if figures:
            return _sent(demands, figures.classes)
        share = 1.0
        if capped:
            pairs = zip(rates, self.always_served, strict=True)
            load = self.load(tuple(rate if served and rate > 0 else 0.0 for rate, served in pairs))
            share = servers / load if load > servers else 1.0
        flows = [
            (each.rate * share, 0.0) if served or not each.rate else (math.nan, math.nan)
            for each, served in zip(demands, self.always_served, strict=True)
        ]
        return tuple(each[0] for each in flows), tuple(each[1] for each in flows)

    def sends(self, rates: Rates, servers: int, capped: bool) -> Sent:
        if all(self.always_served):
            return self.known_flows(rates, servers, capped)
        return self.outcome(rates, servers).sent

    def outcome(self, rates: Rates, servers: int) -> Outcome:
        if (rates, servers) not in self._outcomes:
            if len(self._outcomes) >= REMEMBERED:
                self._outcomes.clear()
            self._outcomes[rates, servers] = self._outcome(rates, servers)
        return self._outcomes[rates, servers]

    def _outcome(self, rates: Rates, servers: int) -> Outcome:
        demands = self.demands(rates)
        overloaded = self.overload(demands, servers)
        figures = None if overloaded else self.figures(demands, servers)
        classes = figures.classes if figures else self._fluid(rates, servers)
        cost = self.running_cost(servers, figures)
        rows = list(zip(self.rows, demands, classes, strict=True))
        earned = [self.earned(*each) for each in rows]
        if self.servers is None and not overloaded and (cost is None or None in earned):
            profit = -math.inf
        else:
            if None in earned:
                earned = [
                    self.earned(r, d, replace(c, present=c.present or 0.0)) for r, d, c in rows
                ]
            staffed = zip(self.facilities, self.sizes(servers), strict=True)
            wages = sum(facility.server_cost * size for facility, size in staffed)
            profit = sum(filter(None, earned)) - (cost or wages)
        overload = 1 + self.load(rates) / (servers or 0.5) if overloaded else 0.0
        return Outcome(_sent(demands, classes), Score(profit, overload))

    def _fluid(self, rates: Rates, servers: int) -> list[ClassFigures]:
        """Return rough figures, in which those who can be lost share what the others leave idle."""
        pairs = zip(self._never_lost, self.rows, strict=True)
        stay = [never_lost and not row.weighs for never_lost, row in pairs]
        needed = self.load(tuple(rate * each for rate, each in zip(rates, stay, strict=True)))
        wanted = self.load(rates) - needed
        lost = max(1 - max(servers - needed, 0.0) / wanted, 0.0) if wanted > 0 else 0.0
        return [
            ClassFigures()
            if stays
            else ClassFigures(joined=1 - lost)
            if row.weighs
            else ClassFigures(**{"abandoned" if row.patience else "rejected": lost})
            for row, stays in zip(self.rows, stay, strict=True)
        ]


def mean_price(demand: Demand, each: ClassFigures) -> float | None:
    """Return what a served customer pays on average, if that is known."""
    prices = demand.choice.prices
    return each.price if len(prices) > 1 else prices[0]


def _sent(demands: list[Demand], classes: Sequence[ClassFigures]) -> Sent:
    pairs = [(d.rate * each.joined, each.served) for d, each in zip(demands, classes, strict=True)]
    return (
        tuple(joiners * served for joiners, served in pairs),
        tuple(joiners * (1 - served) for joiners, served in pairs),
    )


def among_all(found: QueueFigures | None, demands: Sequence[Demand]) -> QueueFigures | None:
    """Return the figures of the classes that have customers, with blanks for the others."""
    if found is None or len(found.classes) == len(demands):
        return found
    classes, absent = iter(found.classes), ClassFigures(present=0.0, price=0.0)
    return replace(found, classes=tuple(next(classes) if d.rate else absent for d in demands))
