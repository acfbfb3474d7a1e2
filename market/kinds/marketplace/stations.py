"""A marketplace as theory sees it: a station for each facility, dispatched stream and part."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analytics.theory import queues, tandem
from analytics.theory.flows import Rates, Sent
from analytics.theory.queues import ClassFigures, Demand, Queue, QueueFigures
from market.base import limits
from market.kinds.base import Forecast, Policy
from market.kinds.marketplace.layout import join_probability
from market.kinds.marketplace.parts import Part
from market.kinds.marketplace.schema import FacilityRow, Market, StreamRow
from market.schema.document import set_key
from policies.solvers.staffing import Outcome, Score

_REMEMBERED = 2048  # outcomes of one station


def queue_of(facility: FacilityRow, servers: int) -> Queue:
    """Return a facility as theory sees it. Drawn orders and two stages have no fixed ranks."""
    rule = "fcfs" if facility.orders or facility.batch else facility.discipline
    return Queue(servers, facility.speeds, rule, facility.admit_below)


def demand_of(facility: FacilityRow, row: StreamRow, joining: float, poisson: bool) -> Demand:
    """Return what one customer per unit of time asks of a facility, less those who balk."""
    shape = row.work_shape
    return Demand(
        joining,
        row.work + ((row.second_work or row.work) if facility.batch else 0.0),
        shape.scv,
        shape.exponential and (row.patience is None or row.patience_scv == 1),
        1 + joining * (row.arrival_scv - 1) if row.arrival_rate else 1.0,
        poisson,
        row.patience or math.inf,
        row.priority if facility.discipline.endswith("preemptive") else 0,
        row.priority_rate if facility.discipline == "delay_dependent" else 1.0,
    )


def in_reach(facility: FacilityRow, rows: list[StreamRow]) -> bool:
    """Return whether a facility and its streams use only mechanisms that theory covers."""
    retrying = facility.admit_below < math.inf and any(row.retry_rate for row in rows)
    odd_patience = any(row.patience and row.patience_scv != 1 for row in rows)
    dispatched = any(row.group for row in rows)
    return not (retrying or odd_patience or dispatched or facility.orders or facility.threshold > 1)


def can_lose(row: StreamRow, facility: FacilityRow | None) -> bool:
    """Return whether a stream's customers can leave unserved; a group has no ``facility``."""
    refusable = facility is None or facility.admit_below < math.inf
    return bool(row.patience) or (refusable and not row.retry_rate)


class FacilityStation:
    """A facility, with an entry point (a door) for each stream that queues at it.

    ``known_flows`` gives NaN for what theory does not know. ``sends`` and ``outcome`` are for
    planning, and assume in its place that the facility serves all that it has the capacity for.
    """

    def __init__(
        self,
        facility: FacilityRow,
        rows: list[StreamRow],
        demands: list[Demand],
        servers: int | None,
    ) -> None:
        self.facility, self.users, self.servers = facility, rows, servers
        self.rows = [row for row in rows if row.facility]
        self.unit_demands = demands
        self.in_reach = in_reach(facility, rows)
        self.keeps = [not row.patience and facility.admit_below == math.inf for row in self.rows]
        self._outcomes: dict[tuple[Rates, int], Outcome] = {}

    def demands(self, rates: Rates) -> list[Demand]:
        return [
            replace(each, rate=each.rate * rate)
            for each, rate in zip(self.unit_demands, rates, strict=True)
        ]

    def observed(self, work_factor: float) -> FacilityStation:
        """Return the station for inflows from which nobody balks, and work scaled by a factor."""
        demands = [
            replace(each, rate=1.0, work=each.work * work_factor) for each in self.unit_demands
        ]
        return FacilityStation(self.facility, self.users, demands, self.servers)

    def held_at(self, servers: int) -> FacilityStation:
        """Return the station with a given number of servers."""
        return FacilityStation(self.facility, self.users, self.unit_demands, servers)

    def load(self, rates: Rates) -> float:
        pairs = zip(self.unit_demands, rates, strict=True)
        return sum(each.rate * each.work * rate for each, rate in pairs) / self.facility.speeds[-1]

    def overload(self, demands: list[Demand], servers: int) -> str | None:
        """Return the stability condition that the known inflows break, if they break one."""
        known = [each for each in demands if each.rate > 0]
        return queues.overload(queue_of(self.facility, servers), known)

    def figures(self, demands: list[Demand], servers: int) -> QueueFigures | None:
        """Return the steady state of a facility that is stable; None if there is no theory."""
        if not (self.in_reach and all(each.rate >= 0 for each in demands)):
            return None
        queue, active = queue_of(self.facility, servers), [each for each in demands if each.rate]
        absent = ClassFigures(present=0.0)
        if not active:
            return QueueFigures(0.0, (absent,) * len(demands), True, True, levels=np.ones(1))
        if self.facility.batch:
            return _two_stages(self.facility, queue, self.rows, demands)
        found = queues.evaluate(queue, active)
        if found is None or len(active) == len(demands):
            return found
        classes = iter(found.classes)
        return replace(found, classes=tuple(next(classes) if d.rate else absent for d in demands))

    def running_cost(self, servers: int, figures: QueueFigures | None) -> float | None:
        """Return the cost of its servers and its speed per unit of time, if that is known."""
        facility = self.facility
        cost = facility.server_cost * servers
        if figures is None or facility.switching_cost:
            return None
        if not facility.speed_costs or len(facility.speed_costs) == 1:
            return cost + sum(facility.speed_costs or ())
        if figures.levels is None:
            return None
        level = np.minimum(np.arange(len(figures.levels)), len(facility.speed_costs) - 1)
        return cost + float(figures.levels @ np.array(facility.speed_costs)[level])

    def earned(self, row: StreamRow, demand: Demand, each: ClassFigures) -> float | None:
        """Return what a stream earns the operator per unit of time, if that is known."""
        if row.holding_cost and each.present is None:
            return None
        lost = row.rejection_cost * each.rejected + row.abandonment_cost * each.abandoned
        holding = row.holding_cost * (each.present or 0.0)
        return demand.rate * (row.price * each.served - lost) - holding

    def known_flows(self, rates: Rates, servers: int, capped: bool) -> Sent:
        """Return the served and the lost. Those who cannot be lost need no theory."""
        demands = self.demands(rates)
        figures = None
        if not all(self.keeps) and not self.overload(demands, servers):
            figures = self.figures(demands, servers)
        if figures:
            return _sent(demands, [each.served for each in figures.classes])
        share = 1.0
        if capped:
            pairs = zip(rates, self.keeps, strict=True)
            load = self.load(tuple(rate if keeps and rate > 0 else 0.0 for rate, keeps in pairs))
            share = servers / load if load > servers else 1.0
        flows = [
            (each.rate * share, 0.0) if keeps or not each.rate else (math.nan, math.nan)
            for each, keeps in zip(demands, self.keeps, strict=True)
        ]
        return tuple(each[0] for each in flows), tuple(each[1] for each in flows)

    def sends(self, rates: Rates, servers: int, capped: bool) -> Sent:
        if all(self.keeps):
            return self.known_flows(rates, servers, capped)
        return self.outcome(rates, servers).sent

    def outcome(self, rates: Rates, servers: int) -> Outcome:
        if (rates, servers) not in self._outcomes:
            if len(self._outcomes) >= _REMEMBERED:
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
            profit = sum(filter(None, earned)) - (cost or self.facility.server_cost * servers)
        overload = 1 + self.load(rates) / (servers or 0.5) if overloaded else 0.0
        return Outcome(_sent(demands, [each.served for each in classes]), Score(profit, overload))

    def _fluid(self, rates: Rates, servers: int) -> list[ClassFigures]:
        """Return the losses if those who can be lost share what capacity the others leave."""
        stay = [not can_lose(row, self.facility) for row in self.rows]
        needed = self.load(tuple(rate * each for rate, each in zip(rates, stay, strict=True)))
        wanted = self.load(rates) - needed
        lost = max(1 - max(servers - needed, 0.0) / wanted, 0.0) if wanted > 0 else 0.0
        return [
            ClassFigures(**{} if stays else {"abandoned" if row.patience else "rejected": lost})
            for row, stays in zip(self.rows, stay, strict=True)
        ]


def _sent(demands: list[Demand], shares: Sequence[float]) -> Sent:
    pairs = list(zip(demands, shares, strict=True))
    return (
        tuple(each.rate * share for each, share in pairs),
        tuple(each.rate * (1 - share) for each, share in pairs),
    )


def _two_stages(
    facility: FacilityRow, queue: Queue, rows: list[StreamRow], demands: list[Demand]
) -> QueueFigures | None:
    plain = queue.servers == len(queue.speeds) == len(rows) == 1 and queue.limit == math.inf
    if not plain or rows[0].patience or (facility.batch or 0) > tandem.MAX_BATCH:
        return None
    row, demand, speed = rows[0], demands[0], queue.speeds[0]
    rates = speed / row.work, speed / (row.second_work or row.work)
    market = tandem.TandemMarket(*rates, 0.0, 0.0, 0.0, service_scv=demand.work_scv)
    flow = tandem.flow(market, facility.regime, facility.batch or 1, demand.rate)
    each = ClassFigures(flow.first_sojourn - 1 / rates[0], flow.sojourn, demand.rate * flow.sojourn)
    exact = demand.poisson and (demand.exponential or facility.batch == 1)
    return QueueFigures(flow.utilization, (each,), exact, lossless=True)


class DispatchStation:
    """A stream that is dispatched to a group. There is no theory, so a plan has all served."""

    servers = 0

    def __init__(self, row: StreamRow, joining: float, payout: float) -> None:
        self.row, self.joining, self.payout = row, joining, payout

    def load(self, rates: Rates) -> float:
        return 0.0

    def known_flows(self, rates: Rates, servers: int, capped: bool) -> Sent:
        unknown = (math.nan if rates[0] else 0.0,)
        return unknown, unknown

    def sends(self, rates: Rates, servers: int, capped: bool) -> Sent:
        return (rates[0] * self.joining,), (0.0,)

    def outcome(self, rates: Rates, servers: int) -> Outcome:
        sent = self.sends(rates, servers, False)
        return Outcome(sent, Score(sent[0][0] * (self.row.price - self.payout)))


class PartStation:
    """A part under its own policy.

    Attributes:
        counted: Whether its result and its stability count in a plan.
    """

    servers = 0

    def __init__(self, part: Part, policy: Policy, fed: frozenset[str], quick: bool = True) -> None:
        self.part, self.policy, self.counted = part, policy, True
        self.fed = [at for at, door in enumerate(part.doors) if door in fed]
        self._quick = quick or bool(self.fed)
        self._forecasts: dict[str, Forecast] = {}

    def as_fed(self, rates: Rates) -> Part | None:
        """Return the part with the demand that others send it; None if that is 0, or unknown."""
        if not self.fed:
            return self.part
        if not all(rates[at] > 0 for at in self.fed):
            return None
        document, keys = self.part.model_dump(exclude_none=True), self.part.door_keys
        for at in self.fed:
            set_key(document, keys[at], min(max(rates[at], limits.SMALLEST), limits.LARGEST))
        return type(self.part).model_validate(document)

    def forecast(self, rates: Rates) -> Forecast:
        """Return the part's own forecast."""
        if (key := repr(rates)) not in self._forecasts:
            if len(self._forecasts) >= _REMEMBERED:
                self._forecasts.clear()
            met = self.as_fed(rates)
            self._forecasts[key] = (
                self.part.rules.predict(met, self.policy, quick=self._quick) if met else Forecast()
            )
        return self._forecasts[key]

    def load(self, rates: Rates) -> float:
        return 0.0

    def known_flows(self, rates: Rates, servers: int, capped: bool) -> Sent:
        """Return the served and the lost. An overloaded part passes on all that it should serve."""
        found = self.forecast(rates)
        if found.flows:
            return tuple(each[0] for each in found.flows), tuple(each[1] for each in found.flows)
        served = tuple(
            rate if at in self.fed and (found.unstable or not rate) else math.nan
            for at, rate in enumerate(rates)
        )
        return served, tuple(0.0 * each for each in served)

    def sends(self, rates: Rates, servers: int, capped: bool) -> Sent:
        served, lost = self.known_flows(rates, servers, capped)
        return (
            tuple(each if each >= 0 else rate for each, rate in zip(served, rates, strict=True)),
            tuple(each if each >= 0 else 0.0 for each in lost),
        )

    def outcome(self, rates: Rates, servers: int) -> Outcome:
        sent = self.sends(rates, servers, False)
        if not (self.counted and self.fed):
            return Outcome(sent, Score())
        # Its costs do not vanish with its demand, so a tiny rate stands for 0.
        found = self.forecast(tuple(max(rate, 1e-9 * sum(rates), 1e-9) for rate in rates))
        kind = self.part.rules
        result = found.predictions.get(kind.objective(self.part))
        profit = result.value * (-1 if kind.minimises(self.part) else 1) if result else 0.0
        return Outcome(sent, Score(profit, 1 + sum(rates) if found.unstable else 0.0))


AnyStation = FacilityStation | DispatchStation | PartStation


def stations_of(world: Market, policy: Policy, quick: bool = True) -> dict[str, AnyStation]:
    """Return the stations by name. A facility whose size is still to be chosen has none."""
    found: dict[str, AnyStation] = {}
    payouts: dict[str | None, list[float]] = {}
    for facility in world.facilities:
        rows = world.users(facility)
        demands = [
            demand_of(
                facility,
                row,
                join_probability(row, policy),
                row.poisson and row.name not in world.fed,
            )
            for row in rows
            if row.facility
        ]
        size = policy.get(f"servers.{facility.name}", facility.servers)
        servers = None if size == "best" else int(size)
        found[facility.name] = FacilityStation(facility, rows, demands, servers)
        payouts.setdefault(facility.group, []).append(facility.payout)
    for row in world.streams:
        if row.group:
            payout = sum(payouts[row.group]) / len(payouts[row.group])
            found[f"the dispatch of {row.name}"] = DispatchStation(
                row, join_probability(row, policy), payout
            )
    for part in world.parts:
        found[part.name] = PartStation(part, policy.part(part.name), world.fed, quick)
    return found
