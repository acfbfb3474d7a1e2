"""Writes a layout into the kernel's arrays, and refills its random numbers as it runs."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import asdict

import numpy as np
from numba.core import event

from analytics.distributions import Floats
from analytics.ledger import COHORT_COUNTERS, reading_width
from analytics.profile import Profile
from analytics.theory.growth import Growth
from market.engines.base import SHIFT, Bounds, Engine, Present
from market.engines.compiled import state
from market.engines.compiled.arrival_times import invert
from market.engines.compiled.entry import entry
from market.engines.compiled.exponentials import CompiledSeed, matches_numpy
from market.engines.compiled.lookahead import PREFETCH_ABOVE
from market.engines.compiled.route_tables import RouteTables
from market.engines.compiled.rows import extended, write
from market.engines.compiled.state import NONE, PURPOSES, KernelState, Purpose
from market.engines.compiled.structures import leaves, tournament
from market.engines.compiled.supply import Supply
from market.engines.sources import Seed, Source
from policies.disciplines import Priority
from policies.layout import Facility, HoldingCost, Layout, Stream
from policies.rules import Joining, Referral

_ONE_LANE = Priority.static([0])
_NO_REFERRAL = Referral((), ())
_ALL_JOIN = Joining(1.0)
_NO_HOLDING = HoldingCost(0.0)
_NO_MORE_SHIFTS = np.array([(math.inf, 0, 0)], SHIFT)
_NO_MARKS = np.empty(0)
_EMPTY_TREE = tournament(np.empty(0))
_FIRST_POOL = 128
_NO_ALARMS = tournament(np.full(_FIRST_POOL, math.inf))


class CompiledEngine(Engine):
    """Runs a layout of built-in policies on the kernel."""

    def __init__(self, layout: Layout, seed: Seed, bounds: Bounds) -> None:
        super().__init__(layout, CompiledSeed(seed.seed, seed.replication), bounds, invert)
        self._cancelled = bounds.cancelled
        self._clock = np.zeros(1, state.CLOCK)
        write(
            self._clock,
            0,
            discount_rate=layout.discount_rate,
            crowd_limit=bounds.crowd,
            retry_limit=bounds.retries,
            recorded=bounds.records,
            observed=bounds.records > 0,
            referred=None,
        )
        self._streams = np.zeros(0, state.STREAM)
        self._facilities = np.zeros(0, state.FACILITY)
        self._servers = np.zeros(0, state.SERVER)
        self._customers = np.zeros(0, state.CUSTOMER)
        self._chains = np.zeros(0, state.CHAIN)
        self._cohorts = np.zeros(0, state.COHORT)
        self._supply = Supply([stream.rate for stream in layout.streams], bounds.horizon)
        self._table: list[float] = []
        self._offsets: dict[tuple[float, ...], int] = {}
        self._tables = np.empty(0)
        self._calendar = self._alarms = _EMPTY_TREE
        self._available = np.zeros((0, 0), np.uint32)
        self._group_sizes = np.zeros(0, np.uint32)
        self._servers_at: list[list[int]] = []
        self._server_numbers = np.zeros(0, np.uint32)
        self._routes = RouteTables(self._offset)
        self._shifts = _NO_MORE_SHIFTS
        self._providers = np.zeros(0, state.PROVIDER)
        self._population = np.zeros(1, state.POPULATION)
        write(self._population, 0, free=None, take_off=math.inf)
        self._users, self._members = np.zeros(0, state.USER), np.zeros(0, state.MEMBER)
        # Which of the kernel's mechanisms have been in use, and at which facilities it tracks work.
        self._extras, self._options = False, bool(layout.discount_rate)
        self._tracked: set[int] = set()
        self._grow_pool()
        self.apply(layout)

    def apply(self, layout: Layout) -> None:
        super().apply(layout)
        self._routes.write(self._facilities)
        if len(self._table) > len(self._tables):
            self._tables = np.array(self._table, dtype=np.float64)
        clock = self._clock[0]
        clock["extras"], clock["options"], clock["changed"] = self._extras, self._options, True
        self._advance(_NO_MARKS, _NO_MARKS)

    def _advance(self, marks: Floats, first_cohorts: np.ndarray) -> Floats:
        width = reading_width(len(self._streams), len(self._facilities))
        readings = np.empty((len(marks), width))
        marks = np.array(marks, dtype=np.float64)
        first_cohorts = first_cohorts.astype(np.uint32)
        run, clock, arrays = entry(), self._clock[0], self._arrays(first_cohorts)
        clock["mark"] = 0
        began = time.perf_counter()
        run(arrays, marks, readings)
        while clock["pause"]:
            draws = self._supply.draws
            self._supply.refill(clock["exhausted"], float(clock["now"]))
            clock["exhausted"] = clock["pause"] = 0
            if clock["free"] == NONE:
                self._grow_pool()
                arrays = self._arrays(first_cohorts)
            elif draws is not self._supply.draws:
                arrays = self._arrays(first_cohorts)
            if self._cancelled is not None and self._cancelled.is_set():
                raise CancelledError
            run(arrays, marks, readings)
        self.unlocked_seconds += time.perf_counter() - began
        self.now, self.overloaded = float(clock["now"]), bool(clock["overloaded"])
        return readings

    def _add_cohorts(self, rows: int) -> None:
        if rows > len(self._cohorts):
            self._cohorts = extended(self._cohorts, max(rows, 2 * len(self._cohorts)))

    def _assign_cohorts(self, rows: Sequence[int]) -> None:
        self._streams["cohort"] = rows

    def _read_cohorts(self) -> Floats:
        return np.column_stack([self._cohorts[name] for name in COHORT_COUNTERS])

    def _present(self) -> Present:
        busy = self._servers["customer"] != NONE
        servers = np.full(len(self._customers), -1)
        servers[self._servers["customer"][busy]] = self._server_numbers[busy]
        places = np.flatnonzero(self._customers["present"])
        places = places[self._customers["number"][places].argsort()]
        here = self._customers[places]
        later, nowhere = here["origin"] != NONE, here["orbiting"] | (here["facility"] == NONE)
        counted = later | self._streams["counts_journeys"][here["stream"]]
        first_cohort = np.where(later, here["first_cohort"], here["cohort"]).astype(np.int64)
        return Present(
            cohort=here["cohort"],
            stream=here["stream"],
            arrival=here["arrival"],
            start=here["started"],
            customer=np.where(later, here["identity"], here["number"]),
            facility=np.where(nowhere, -1, here["facility"].astype(np.int64)),
            server=servers[places],
            orbiting=here["orbiting"],
            first_cohort=np.where(counted, first_cohort, -1),
            first_arrival=np.where(later, here["first_arrival"], here["arrival"]),
        )

    def _on_duty(self) -> tuple[Sequence[int], Sequence[int]]:
        slots = [slot for at in self._servers_at for slot in at if self._servers["on_duty"][slot]]
        return self._servers["facility"][slots].tolist(), self._server_numbers[slots].tolist()

    def _continue_trace(self, row: int) -> None:
        write(self._clock, 0, traced=row, observed=bool(len(self.records) or len(self._trace)))

    def _traced(self) -> int:
        return int(self._clock[0]["traced"])

    def fleet_totals(self, facility: int) -> tuple[Floats, Floats]:
        totals = self._providers[self._servers_at[facility]]
        return totals["jobs"], totals["fares"]

    def _set_growth(self, index: int, growth: Growth) -> None:
        rates = asdict(growth)
        write(self._population, 0, stream=index, to_create=rates.pop("users"), **rates)
        if (had := len(self._users)) < growth.population:  # rows that stay unused take no memory
            users, members = self._users, self._members
            self._users = np.zeros(growth.population, state.USER)
            self._members = np.zeros(growth.population, state.MEMBER)
            self._users[:had], self._members[:had] = users, members
        self._streams["changed"][index] = True

    def _set_shifts(self, shifts: np.ndarray) -> None:
        self._shifts = np.append(shifts, _NO_MORE_SHIFTS)
        self._clock["shift"] = 0

    def _arrays(self, first_cohorts: np.ndarray) -> tuple[np.ndarray, ...]:
        arrays = KernelState(
            clock=self._clock,
            streams=self._streams,
            facilities=self._facilities,
            servers=self._servers,
            customers=self._customers,
            chains=self._chains,
            sources=self._supply.cursors,
            draws=self._supply.draws,
            exhausted=self._supply.exhausted,
            tables=self._tables,
            calendar=self._calendar,
            alarms=self._alarms,
            available=self._available,
            group_sizes=self._group_sizes,
            histograms=self.histograms,
            records=np.ndarray(len(self.records), state.CUSTOMER_RECORD, self.records),
            cohorts=self._cohorts,
            first_cohorts=first_cohorts,
            routes=self._routes.rows,
            route_nodes=self._routes.nodes,
            shifts=self._shifts,
            server_numbers=self._server_numbers,
            providers=self._providers,
            population=self._population,
            users=self._users,
            members=self._members,
            user_cohorts=self.user_cohorts,
            trace=np.ndarray(len(self._trace), state.EVENT, self._trace),
        )
        return arrays[:-2]  # Numba works out a plain tuple's type far faster

    def _grow_pool(self) -> None:
        had = len(self._customers)
        size = max(2 * had, _FIRST_POOL)
        self._customers = extended(self._customers, size)
        self._customers["after"][had:] = [*range(had + 1, size), NONE]
        self._clock["free"] = had
        if not had:
            self._alarms = _NO_ALARMS.copy()
            return
        times, keys = leaves(self._alarms)
        self._alarms = tournament(np.append(times, [math.inf] * (size - len(times))), keys)

    def _make_room(self, layout: Layout, changed: Sequence[int]) -> None:
        servers, streams = len(self._servers), len(self._streams)
        if len(layout.facilities) > len(self._facilities):
            self._add_facilities(layout.facilities)
        self._add_servers(
            [
                index
                for index in changed
                for _ in range(len(self._servers_at[index]), layout.facilities[index].most_servers)
            ]
        )
        self._streams = extended(self._streams, len(layout.streams), route=NONE)
        self._supply.make_room(max(len(layout.streams), len(layout.facilities)))
        if (servers, streams) != (len(self._servers), len(self._streams)):
            arrivals = np.full(len(self._streams), math.inf)
            arrivals[:streams] = leaves(self._calendar)[0][servers : servers + streams]
            self._calendar = tournament(np.append(self._servers["due"], arrivals))
            self._clock["servers"] = len(self._servers)
            self._clock["prefetches"] = len(self._calendar) > PREFETCH_ABOVE
        groups, places = self._available.shape
        if (groups, places) != (layout.groups, len(layout.facilities)):
            available = np.zeros((layout.groups, len(layout.facilities)), np.uint32)
            available[:groups, :places] = self._available
            self._available = available
            self._group_sizes = extended(self._group_sizes, layout.groups)

    def _new_chains(self, count: int) -> int:
        first = len(self._chains)
        self._chains = extended(self._chains, first + count, head=NONE, tail=NONE)
        return first

    def _add_facilities(self, facilities: Sequence[Facility]) -> None:
        had = len(self._facilities)
        lanes = np.array([facility.discipline.lanes for facility in facilities[had:]], np.int64)
        chains = 2 * lanes + 1
        self._facilities = extended(
            self._facilities,
            len(facilities),
            lanes=lanes,
            first_chain=self._new_chains(int(chains.sum())) + chains.cumsum() - chains,
            idle=NONE,
            first_server=NONE,
            group=NONE,
            closed_at=math.inf,
        )
        self._servers_at += [[] for _ in lanes]

    def _add_servers(self, owners: list[int]) -> None:
        """Add a server to each of the facilities ``owners``."""
        if not owners:
            return
        had = len(self._servers)
        self._servers = extended(
            self._servers,
            had + len(owners),
            facility=owners,
            batch=self._new_chains(len(owners)) + np.arange(len(owners)),
            due=math.inf,
            customer=NONE,
            sibling=NONE,
        )
        self._server_numbers = extended(self._server_numbers, len(self._servers))
        self._providers = extended(self._providers, len(self._servers))
        for slot, owner in enumerate(owners, had):
            slots = self._servers_at[owner]
            self._server_numbers[slot] = len(slots)
            if slots:
                self._servers["sibling"][slots[-1]] = slot
            else:
                self._facilities["first_server"][owner] = slot
            slots.append(slot)

    def _offset(self, values: tuple[float, ...]) -> int:
        if values not in self._offsets:
            self._offsets[values] = len(self._table)
            self._table += values
        return self._offsets[values]

    def _set_stream(self, index: int, stream: Stream) -> None:
        onward, joining = stream.onward or _NO_REFERRAL, stream.joining or _ALL_JOIN
        if stream.route and self._streams["route"][index] == NONE:
            rules = (self.layout.facilities[at].discipline for at in stream.facilities)
            route = self._routes.add(stream.route, index, any(each.preemptive for each in rules))
            write(self._streams, index, route=route, queue=self._new_chains(1))
        if stream.route or stream.sees_queue:
            self._tracked.update(tracked := list(stream.facilities))
            self._facilities["tracked"][tracked] = self._facilities["varies"][tracked] = True
        looks, counts_journeys = stream.looks, stream.counts_journeys
        self._extras |= looks or counts_journeys or stream.second_work > 0
        self._options |= stream.joining is not None
        write(
            self._streams,
            index,
            mean_work=stream.work,
            second_work=stream.second_work,
            two_stages=stream.second_work > 0,
            patience=stream.patience,
            impatient=stream.patience != math.inf,
            strategic=stream.joining is not None,
            join_probability=joining.probability,
            price=stream.price.amounts[0],
            looks=looks,
            has_users=stream.growth is not None,
            at_once=stream.route.rule == "shared" if stream.route else stream.group is not None,
            counts_journeys=counts_journeys,
            journey_histogram=stream.journey_histogram,
            prices=self._offset(stream.price.amounts),
            price_count=len(stream.price.amounts),
            least_value=stream.value.least,
            value_scale=stream.value.scale,
            draws_value=stream.value.shape is not None,
            tie_width=stream.value.tie_width,
            weighs=joining.weighs,
            put_off=joining.put_off,
            sees_queue=joining.sees_queue,
            waiting_cost=joining.waiting_cost,
            expected_time=joining.expected_time or 0.0,
            retry_rate=stream.retry_rate,
            deadline=stream.latest,
            deadline_on_wait=stream.deadline_on == "wait",
            histogram=stream.histogram,
            histogram_of_wait=stream.histogram_of == "wait",
            facility=stream.facility,
            group=stream.group,
            lane=stream.lane,
            overflow=stream.overflow,
            onward=self._offset(onward.thresholds + onward.streams),
            onward_count=len(onward.streams),
        )

    def _set_source(self, index: int, purpose: str, source: Source) -> None:
        self._supply.connect(index * PURPOSES + Purpose[purpose.upper()], source, self.now)

    def _set_arrivals(self, index: int, source: Source) -> None:
        self._supply.connect(index * PURPOSES + Purpose.ARRIVAL, source, self.now)
        self._streams["changed"][index] = True

    def _unused_arrivals(self, index: int) -> int:
        return self._supply.unread(index * PURPOSES + Purpose.ARRIVAL) + 1

    def _set_facility(
        self, index: int, facility: Facility, servers: int, orders: Source | None
    ) -> None:
        if orders is not None:
            self._supply.connect(index * PURPOSES + Purpose.ORDER, orders, self.now)
        rule = facility.discipline if isinstance(facility.discipline, Priority) else _ONE_LANE
        holding = facility.holding or _NO_HOLDING
        adjusts = facility.holding is not None or not facility.speeds.constant
        self._extras |= facility.fleet is not None or facility.switching is not None
        self._options |= adjusts or rule.preemptive or len(rule.orders) > 1
        if (fleet := facility.fleet) is not None:
            slots = self._servers_at[index]
            self._servers["member"][slots] = np.frombuffer(
                fleet.members.ljust(len(slots), b"\0"), bool
            )
            write(
                self._facilities,
                index,
                fleet=True,
                pickup=fleet.pickup,
                fleet_reserve=fleet.reserve,
                fleet_queue=fleet.queue,
            )
        write(
            self._facilities,
            index,
            changed=True,
            wanted=servers,
            finishes_queue=facility.finishes_queue,
            next_group=facility.group,
            limit=math.inf if facility.admission is None else facility.admission.limit,
            reserve=1 if facility.reserve is None else facility.reserve.threshold,
            batch=0 if facility.switching is None else facility.switching.batch,
            exact=facility.switching is not None and facility.switching.exact,
            preemptive=rule.preemptive,
            orders=len(rule.orders),
            ranks=self._offset(sum(rule.orders, ())),
            lane_rates=self._offset(rule.rates),
            thresholds=self._offset(rule.thresholds),
            speeds=self._offset(facility.speeds.rates),
            speed_count=len(facility.speeds.rates),
            costs=self._offset(facility.speeds.costs),
            cost_count=len(facility.speeds.costs),
            adjusts=adjusts,
            varies=adjusts or index in self._tracked,
            holding=holding.cost,
            exponent=holding.exponent,
            growth=holding.base,
        )


class _CompileNotice(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._said = say, False

    def on_start(self, _: event.Event) -> None:
        if not self._said:
            self._said = True
            self._say("Compiling the simulation kernel. This happens once, and takes some seconds.")

    def on_end(self, _: event.Event) -> None:
        pass


def warm_up(say: Callable[[str], None]) -> None:
    """Load the kernel, or compile it and ``say`` so."""
    if not entry().signatures:  # type: ignore[attr-defined]
        with event.install_listener("numba:compile", _CompileNotice(say)):
            CompiledEngine(Layout((), ()), Seed(0), Bounds())
            matches_numpy()
            invert(Profile(np.ones_like, np.arange(2.0)), np.zeros(1))
