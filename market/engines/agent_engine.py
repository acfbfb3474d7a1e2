"""The ``agents`` engine: every server and customer is a Mesa agent."""

import copy
import heapq
from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from operator import attrgetter

import numpy as np
from mesa.agent import Agent
from mesa.model import Model

from agents.floor.customer import Customer
from agents.floor.entrance import Entrance
from agents.floor.group import Group
from agents.floor.online_customer import OnlineCustomer
from agents.floor.own_customer import OwnCustomer
from agents.floor.population import Population
from agents.floor.router import Router, SharedQueue
from agents.floor.server import Server
from agents.floor.state import Cohort, Floor, OverloadError
from agents.floor.station import Station
from agents.floor.user import User
from agents.mesa_internals import bypass_registers
from analytics.distributions import Floats
from analytics.ledger import COHORT_COUNTERS, PROVIDER_COUNTERS, USER_COUNTERS
from analytics.theory.growth import Growth
from market.engines.base import Bounds, Engine, Present
from market.engines.sources import Seed, Source
from policies.layout import Facility, Layout, Stream
from policies.rules import Route


@dataclass(frozen=True)
class FloorClasses:
    """The agent classes that fill the floor's roles."""

    server: type[Server] = Server
    own_customer: type[OwnCustomer] = OwnCustomer
    online_customer: type[OnlineCustomer] = OnlineCustomer
    user: type[User] = User


class _Reader:
    """Hands out a source's numbers one by one, from blocks that grow with use."""

    def __init__(self, source: Source) -> None:
        self._block: Iterator[float] = iter(())
        self.draw = chain.from_iterable(self._blocks(source)).__next__

    def _blocks(self, source: Source) -> Iterator[Iterator[float]]:
        size = 32
        while True:
            values = np.empty(size)
            source.fill(values)
            self._block = iter(array("d", values.tobytes()))  # a quarter of a list's memory
            yield self._block
            size = min(2 * size, 1024)

    @property
    def unread(self) -> int:
        return len(list(copy.copy(self._block)))


class AgentEngine(Engine):
    """Builds the agents of a layout and runs their events in order of time.

    If it is ``unwatched``, no code of the user's looks at the model's agents.
    """

    def __init__(
        self,
        model: Model,
        layout: Layout,
        seed: Seed,
        bounds: Bounds,
        classes: FloorClasses = FloorClasses(),
        unwatched: bool = False,
    ) -> None:
        super().__init__(layout, seed, bounds)
        self.floor = Floor(
            model,
            discount_rate=layout.discount_rate,
            crowd_limit=bounds.crowd,
            retry_limit=bounds.retries,
            records=self.records,
            histograms=self.histograms,
        )
        self.entrances = self.floor.entrances
        self.stations: list[Station] = []
        self.population: Population | None = None
        self._groups: list[Group] = []
        self._routers: dict[Route, Router] = {}
        self._shifts: deque[tuple[float, int, int, int, bool]] = deque()
        self._classes = classes
        self._unregistered: dict[Agent, None] = {}
        if unwatched:
            self._unregistered = bypass_registers(model)
            self.floor.remove = self._unregistered.pop
        self._servers = 0
        self._arrival_readers: dict[int, _Reader] = {}
        self.apply(layout)

    def _advance(self, marks: Floats, first_cohorts: np.ndarray) -> Floats:
        readings = []
        for mark, first_cohort in zip(marks.tolist(), first_cohorts.tolist(), strict=True):
            self.floor.first_cohort = first_cohort
            if not self.overloaded:
                try:
                    self._run(mark)
                except OverloadError:
                    self.overloaded = True
            self.now = now = self.floor.now
            rows = chain(self.entrances, self.stations)
            users = self.population.read(now) if self.population else [0] * len(USER_COUNTERS)
            providers = [0] * len(PROVIDER_COUNTERS)
            counters = chain.from_iterable(row.read(now) for row in rows)  # type: ignore[attr-defined]
            # A list would keep the old numbers alive, and scatter the new ones over memory.
            readings.append(np.fromiter(chain([now], users, providers, counters), np.float64))
        self.floor.bin_durations()
        return np.array(readings, dtype=np.float64)

    def _run(self, until: float) -> None:
        while self._shifts and self._shifts[0][0] < until:
            time, facility, servers, provider, works = self._shifts.popleft()
            self.floor.run(time)
            station = self.stations[facility]
            plan = station.plan
            if (fleet := plan.fleet) is not None:
                members = fleet.members[:provider] + bytes([works]) + fleet.members[provider + 1 :]
                plan = replace(plan, fleet=replace(fleet, members=members))
            station.adopt(plan, station.group, servers, time)
        self.floor.run(until)

    def fleet_totals(self, facility: int) -> tuple[Floats, Floats]:
        servers = self.stations[facility].servers
        return np.array([each.jobs for each in servers], float), np.array(
            [each.fares for each in servers]
        )

    def _set_growth(self, index: int, growth: Growth) -> None:
        self.population = self.population or Population(
            self.entrances[index],
            growth,
            self._classes.user,
            self.user_cohorts,
            self.user_weights,
            self.now,
        )
        self.population.growth, self.population.weights = growth, self.user_weights
        self.population.schedule(self.now)

    def _set_shifts(self, shifts: np.ndarray) -> None:
        self._shifts = deque(shifts.tolist())

    def _continue_trace(self, row: int) -> None:
        observer = self.floor.observer
        observer.trace, observer.traced = self._trace, row
        self.floor.observed = bool(observer.recorded or len(self._trace))

    def _traced(self) -> int:
        return self.floor.observer.traced

    def _on_duty(self) -> tuple[Sequence[int], Sequence[int]]:
        servers = [each for station in self.stations for each in station.servers if each.on_duty]
        return [each.station.index for each in servers], [each.number for each in servers]

    def _add_cohorts(self, rows: int) -> None:
        self.floor.cohorts += map(Cohort, range(len(self.floor.cohorts), rows))

    def _assign_cohorts(self, rows: Sequence[int]) -> None:
        for entrance, row in zip(self.entrances, rows, strict=True):
            entrance.cohort = row

    def _read_cohorts(self) -> Floats:
        rows = list(map(attrgetter(*COHORT_COUNTERS), self.floor.cohorts))
        return np.array(rows, np.float64).reshape(-1, len(COHORT_COUNTERS))

    def _present(self) -> Present:
        agents = self._unregistered or self.floor.model.agents
        customers = [each for each in agents if isinstance(each, Customer)]
        servers = {each.customer: each.number for at in self.stations for each in at.servers}
        firsts = [each.journey or each for each in customers]
        counted = [bool(each.journey or each.entrance.counts_journeys) for each in customers]
        return Present(
            cohort=np.array([each.cohort.row for each in customers], np.intp),
            stream=np.array([each.entrance.index for each in customers], np.intp),
            arrival=np.array([each.arrival for each in customers]),
            start=np.array([each.started for each in customers]),
            customer=np.array([each.number for each in firsts]),
            facility=np.array([-1 if each.orbiting else each.station.index for each in customers]),
            server=np.array([servers.get(each, -1) for each in customers]),
            orbiting=np.array([each.orbiting for each in customers], bool),
            first_cohort=np.where(counted, np.array([each.cohort.row for each in firsts], int), -1),
            first_arrival=np.array([each.arrival for each in firsts]),
        )

    def _make_room(self, layout: Layout, changed: Sequence[int]) -> None:
        self._groups += [Group() for _ in range(len(self._groups), layout.groups)]
        for index in range(len(self.entrances), len(layout.streams)):
            self.entrances.append(Entrance(self.floor, index, layout.streams[index]))
        for index in changed:
            facility = layout.facilities[index]
            if index == len(self.stations):
                self.stations.append(Station(self.floor, index, facility))
            station = self.stations[index]
            while len(station.servers) < facility.most_servers:
                server = self._classes.server(self.floor.model, station, self._servers)
                station.servers.append(server)
                self._servers += 1

    def _set_stream(self, index: int, stream: Stream) -> None:
        entrance = self.entrances[index]
        entrance.plan = stream
        entrance.customer_class = self._classes.own_customer
        if stream.group is not None:
            entrance.group = self._groups[stream.group]
            entrance.customer_class = self._classes.online_customer
        elif stream.facility is not None:
            entrance.station = self.stations[stream.facility]
        elif stream.route is not None:
            self._set_route(entrance, stream.route)
        subclassed = entrance.customer_class not in (OwnCustomer, OnlineCustomer)
        entrance.looks = subclassed or stream.looks
        entrance.price = 0.0 if entrance.looks else stream.price.quote(0, self.now)
        entrance.counts_journeys = stream.counts_journeys
        if stream.facility is not None and (subclassed or stream.sees_queue):
            entrance.station.track()

    def _set_route(self, entrance: Entrance, route: Route) -> None:
        if route not in self._routers:
            self._routers[route] = Router(route, [self.stations[at] for at in route.facilities])
        entrance.router = self._routers[route]
        if entrance.router.shared and entrance.queue is None:
            entrance.queue = SharedQueue(entrance.router, entrance.plan.lane)

    def _set_source(self, index: int, purpose: str, source: Source) -> None:
        setattr(self.entrances[index], f"draw_{purpose}", _Reader(source).draw)

    def _set_arrivals(self, index: int, source: Source) -> None:
        entrance, calendar = self.entrances[index], self.floor.calendar
        if index in self._arrival_readers:
            calendar[:] = [event for event in calendar if event[1] != entrance.rank]
            heapq.heapify(calendar)
        self._arrival_readers[index] = reader = _Reader(source)
        entrance.next_arrival = reader.draw
        entrance.schedule_arrival()

    def _unused_arrivals(self, index: int) -> int:
        return self._arrival_readers[index].unread + 1

    def _set_facility(
        self, index: int, facility: Facility, servers: int, orders: Source | None
    ) -> None:
        station = self.stations[index]
        if orders is not None:
            station.draw_order = _Reader(orders).draw
        group = None if facility.group is None else self._groups[facility.group]
        station.adopt(facility, group, servers, self.now)
