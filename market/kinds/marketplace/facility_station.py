"""One facility, as theory sees it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analytics.theory import queues, tandem
from analytics.theory.choice import Choice
from analytics.theory.flows import Rates
from analytics.theory.overflow import Bursts, merged
from analytics.theory.queues import ClassFigures, Demand, Queue, QueueFigures
from market.kinds.marketplace.floor import Floor
from market.kinds.marketplace.queue_station import QueueStation, among_all
from market.kinds.marketplace.rows import FacilityRow, StreamRow
from policies.layout import Stream
from policies.mechanisms import has_exponential_patience, has_queueing_theory, is_impatient
from policies.rules import Joining, Prices


def demand_of(floor: Floor, facility: FacilityRow, row: StreamRow, poisson: bool) -> Demand:
    """Return what one customer per unit of time asks of a facility, less those who never join."""
    stream = floor.streams[row.name]
    shape, joining = stream.work_shape, stream.joining or Joining(1.0)
    assert isinstance(stream.price, Prices)
    return Demand(
        rate=joining.probability,
        work=stream.work + (stream.second_work if facility.batch else 0.0),
        work_scv=shape.scv,
        exponential=shape.exponential and has_exponential_patience(stream),
        arrival_scv=1 + joining.probability * (stream.gaps.scv - 1) if stream.rate else 1.0,
        poisson=poisson,
        patience=stream.patience,
        rank=row.priority if facility.discipline.endswith("preemptive") else 0,
        slope=row.priority_rate if facility.discipline == "delay_dependent" else 1.0,
        choice=Choice(
            stream.value,
            stream.price.amounts,
            joining.weighs,
            row.waiting_cost,
            row.joining == "sees_queue",
        ),
    )


class FacilityStation(QueueStation):
    """A facility. Its ``users`` are the streams that queue at it, and those dispatched to it.

    Attributes:
        has_theory: Whether theory covers every mechanism that it and its users have.
        is_plain_queue: Whether it has theory and only one stage.
        overflows: By each stream whose lost customers come here: their door, rate and bursts.
    """

    def __init__(
        self,
        floor: Floor,
        facility: FacilityRow,
        users: list[StreamRow],
        demands: list[Demand],
        servers: int | None,
    ) -> None:
        queueing = [row for row in users if row.facility]
        super().__init__(floor, [facility], queueing, demands, servers)
        self.facility, self.users = facility, users
        streams = [floor.streams[row.name] for row in users]
        covered = has_queueing_theory(floor.facilities[facility.name], streams)
        self.has_theory = covered and not facility.orders
        self.is_plain_queue = self.has_theory and not facility.batch
        self.overflows: dict[str, tuple[int, float, Bursts]] = {}

    def demands(self, rates: Rates) -> list[Demand]:
        demands = super().demands(rates)
        for door in {door for door, _, _ in self.overflows.values() if rates[door] > 0}:
            own = (each for each in self.overflows.values() if each[0] == door)
            bursts = merged((flow / rates[door], each) for _, flow, each in own)
            demands[door] = replace(demands[door], bursts=bursts)
        return demands

    def lost_in_bursts(self, rates: Rates) -> Bursts | None:
        """Return the bursts of those whom it loses at these inflows; None if they are not known."""
        demands, servers = self.demands(rates), self.servers or 0
        found = None if self.overload(demands, servers) else self.figures(demands, servers)
        return queues.lost_in_bursts(self.queue(servers), demands, found) if found else None

    def allows_for(self, stream: str) -> bool:
        """Return whether its figures take account of the bursts in which a stream overflows."""
        followed = queues.allows_for_bursts(self.queue(1), self.unit_demands)
        return followed and stream in self.overflows

    def queue(self, servers: int) -> Queue:
        """Return the facility as formulas take it. Drawn orders and two stages count as fcfs."""
        facility = self.facility
        rule = "fcfs" if facility.orders or facility.batch else facility.discipline
        return Queue(servers, facility.speeds, rule, facility.admit_below)

    def sizes(self, servers: int) -> list[int]:
        return [servers]

    def observed(self, work_factor: float) -> FacilityStation:
        """Return the station that takes inflows as an operator counts them, with its work scaled.

        An operator counts those who join. Where that depends on the wait, it counts all who come.
        """
        demands = [
            replace(
                each, rate=each.rate if each.choice.weighs else 1.0, work=each.work * work_factor
            )
            for each in self.unit_demands
        ]
        return FacilityStation(self.floor, self.facility, self.users, demands, self.servers)

    def held_at(self, servers: int) -> FacilityStation:
        """Return the station with a given number of servers."""
        return FacilityStation(self.floor, self.facility, self.users, self.unit_demands, servers)

    def load(self, rates: Rates) -> float:
        pairs = zip(self.unit_demands, rates, strict=True)
        return sum(each.rate * each.work * rate for each, rate in pairs) / self.facility.speeds[-1]

    def excess(self, demands: Sequence[Demand], servers: int) -> str | None:
        why = queues.overload(self.queue(servers), [each for each in demands if each.rate > 0])
        return why and f"at {self.facility.name}, {why}"

    def has_product_form(self, demands: Sequence[Demand]) -> bool:
        active = [each for each in demands if each.rate]
        return self.is_plain_queue and (
            not active or queues.has_product_form(self.queue(1), active)
        )

    def steady_state(self, demands: Sequence[Demand], servers: int) -> QueueFigures | None:
        if not self.has_theory:
            return None
        queue, active = self.queue(servers), [each for each in demands if each.rate]
        if not active:
            return among_all(QueueFigures(0.0, (), True, True, np.ones(1)), demands)
        if self.facility.batch:
            return _two_stages(self.facility, queue, self.floor.streams[self.rows[0].name], demands)
        return among_all(queues.evaluate(queue, active), demands)

    def running_cost(self, servers: int, figures: QueueFigures | None) -> float | None:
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


def _two_stages(
    facility: FacilityRow, queue: Queue, stream: Stream, demands: Sequence[Demand]
) -> QueueFigures | None:
    """Return the tandem paper's figures; None unless one server has one patient stream."""
    plain = queue.servers == len(queue.speeds) == len(demands) == 1 and queue.limit == math.inf
    demand, speed = demands[0], queue.speeds[0]
    if not plain or is_impatient(stream) or demand.choice.by_state:
        return None
    if (facility.batch or 0) > tandem.MAX_BATCH:
        return None
    rates = speed / stream.work, speed / stream.second_work
    market = tandem.TandemMarket(*rates, 0.0, 0.0, 0.0, service_scv=demand.work_scv)
    flow = tandem.flow(market, facility.regime, facility.batch or 1, demand.rate)
    each = ClassFigures(flow.first_sojourn - 1 / rates[0], flow.sojourn, demand.rate * flow.sojourn)
    exact = demand.poisson and (demand.exponential or facility.batch == 1)
    return QueueFigures(flow.utilization, (each,), exact, lossless=True)
