"""Runs the kernel, refills its random numbers, and reads its results."""

from collections.abc import Sequence
from concurrent.futures import CancelledError

import numpy as np

from analytics.distributions import Floats
from analytics.ledger import COHORT_COUNTERS, reading_width
from analytics.theory.growth import Growth
from market.engines.base import Bounds, Engine, Present
from market.engines.compiled import state
from market.engines.compiled.arrays import Arrays
from market.engines.compiled.arrival_times import CompiledArrivals
from market.engines.compiled.rows import extended, write
from market.engines.compiled.state import NONE, PURPOSES, KernelState, Purpose
from market.engines.compiled.supply import Supply
from market.engines.compiled.versions import (
    LOOPS,
    Version,
    version_for,
    version_for_facility,
    version_for_stream,
)
from market.engines.sources import Seed, Source
from policies.layout import Facility, Layout, Stream

_NO_MARKS = np.empty(0)


class CompiledEngine(Engine):
    """Runs a layout of built-in policies and marked rules on the kernel.

    Attributes:
        version: The version of the event loop in use. A later layout may need a heavier one.
    """

    def __init__(self, layout: Layout, seed: Seed, bounds: Bounds) -> None:
        super().__init__(layout, seed, bounds, CompiledArrivals)
        self.version = version_for(layout)
        self._cancelled = bounds.cancelled
        self._supply = Supply([stream.rate for stream in layout.streams], bounds.horizon)
        self._arrays = Arrays()
        write(
            self._arrays.clock,
            0,
            discount_rate=layout.discount_rate,
            crowd_limit=bounds.crowd,
            retry_limit=bounds.retries,
            recorded=bounds.records,
            observed=bounds.records > 0,
        )
        self.apply(layout)

    def apply(self, layout: Layout) -> None:
        super().apply(layout)
        self._arrays.finish_writing()
        self._advance(_NO_MARKS, _NO_MARKS)

    def _advance(self, marks: Floats, first_cohorts: np.ndarray) -> Floats:
        width = reading_width(len(self._arrays.streams), len(self._arrays.facilities))
        readings = np.empty((len(marks), width))
        marks = np.array(marks, dtype=np.float64)
        first_cohorts = first_cohorts.astype(np.uint32)
        run, clock, arrays = LOOPS[self.version], self._arrays.clock[0], self._state(first_cohorts)
        clock["mark"] = 0
        run(arrays, marks, readings)
        while clock["pause"]:
            if (place := int(clock["failed_rule"])) != NONE:
                raise self._arrays.rules[place].failure(self._arrays.tables[place + 1 :])
            draws = self._supply.draws
            self._supply.refill(clock["exhausted"], float(clock["now"]))
            clock["exhausted"] = clock["pause"] = 0
            if clock["free"] == NONE:
                self._arrays.grow_pool()
                arrays = self._state(first_cohorts)
            elif draws is not self._supply.draws:
                arrays = self._state(first_cohorts)
            if self._cancelled is not None and self._cancelled.is_set():
                raise CancelledError
            run(arrays, marks, readings)
        self.now, self.overloaded = float(clock["now"]), bool(clock["overloaded"])
        return readings

    def _add_cohorts(self, rows: int) -> None:
        if rows > len(cohorts := self._arrays.cohorts):
            self._arrays.cohorts = extended(cohorts, max(rows, 2 * len(cohorts)))

    def _assign_cohorts(self, rows: Sequence[int]) -> None:
        self._arrays.streams["cohort"] = rows

    def _read_cohorts(self) -> Floats:
        return np.column_stack([self._arrays.cohorts[name] for name in COHORT_COUNTERS])

    def _present(self) -> Present:
        arrays = self._arrays
        busy = arrays.servers["customer"] != NONE
        servers = np.full(len(arrays.customers), -1)
        servers[arrays.servers["customer"][busy]] = arrays.server_numbers[busy]
        places = np.flatnonzero(arrays.customers["present"])
        places = places[arrays.customers["number"][places].argsort()]
        here = arrays.customers[places]
        later, nowhere = here["origin"] != NONE, here["orbiting"] | (here["facility"] == NONE)
        counted = later | arrays.streams["counts_journeys"][here["stream"]]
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
        arrays = self._arrays
        slots = [slot for at in arrays.servers_at for slot in at if arrays.servers["on_duty"][slot]]
        return arrays.servers["facility"][slots].tolist(), arrays.server_numbers[slots].tolist()

    def _continue_trace(self, row: int) -> None:
        observed = bool(len(self.records) or len(self._trace))
        write(self._arrays.clock, 0, traced=row, observed=observed)

    def _traced(self) -> int:
        return int(self._arrays.clock[0]["traced"])

    def fleet_totals(self, facility: int) -> tuple[Floats, Floats]:
        totals = self._arrays.providers[self._arrays.servers_at[facility]]
        return totals["jobs"], totals["fares"]

    def _state(self, first_cohorts: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the kernel's argument. It is outdated as soon as an array is lengthened."""
        arrays = self._arrays
        named = KernelState(
            clock=arrays.clock,
            streams=arrays.streams,
            facilities=arrays.facilities,
            servers=arrays.servers,
            customers=arrays.customers,
            chains=arrays.chains,
            sources=self._supply.cursors,
            draws=self._supply.draws,
            exhausted=self._supply.exhausted,
            tables=arrays.tables,
            calendar=arrays.calendar,
            alarms=arrays.alarms,
            available=arrays.available,
            group_sizes=arrays.group_sizes,
            histograms=self.histograms,
            records=np.ndarray(len(self.records), state.CUSTOMER_RECORD, self.records),
            cohorts=arrays.cohorts,
            first_cohorts=first_cohorts,
            routes=arrays.routes.rows,
            route_nodes=arrays.routes.nodes,
            shifts=arrays.shifts,
            server_numbers=arrays.server_numbers,
            providers=arrays.providers,
            population=arrays.population,
            users=arrays.users,
            members=arrays.members,
            user_cohorts=self.user_cohorts,
            user_weights=self.user_weights,
            trace=np.ndarray(len(self._trace), state.EVENT, self._trace),
        )
        return tuple(named)

    def _make_room(self, layout: Layout, changed: Sequence[int]) -> None:
        self._arrays.make_room(layout, changed)
        self._supply.make_room(max(len(layout.streams), len(layout.facilities)))
        if self._arrays.clock[0]["prefetches"]:
            self.version = max(self.version, Version.WITH_OPTIONS)

    def _set_stream(self, index: int, stream: Stream) -> None:
        self.version = max(self.version, version_for_stream(stream))
        self._arrays.write_stream(index, stream, self.layout)

    def _set_facility(
        self, index: int, facility: Facility, servers: int, orders: Source | None
    ) -> None:
        self.version = max(self.version, version_for_facility(facility))
        if orders is not None:
            self._supply.connect(index * PURPOSES + Purpose.ORDER, orders, self.now)
        self._arrays.write_facility(index, facility, servers)

    def _set_growth(self, index: int, growth: Growth) -> None:
        self._arrays.write_growth(index, growth)

    def _set_shifts(self, shifts: np.ndarray) -> None:
        self._arrays.write_shifts(shifts)

    def _set_source(self, index: int, purpose: str, source: Source) -> None:
        self._supply.connect(index * PURPOSES + Purpose[purpose.upper()], source, self.now)

    def _set_arrivals(self, index: int, source: Source) -> None:
        self._supply.connect(index * PURPOSES + Purpose.ARRIVAL, source, self.now)
        self._arrays.streams["changed"][index] = True

    def _unused_arrivals(self, index: int) -> int:
        return self._supply.unread(index * PURPOSES + Purpose.ARRIVAL) + 1


def warm_up(layout: Layout) -> None:
    """Load or compile the event loop that a layout needs, before any run is timed or shared out."""
    if LOOPS[version_for(layout)].compiled is None:
        CompiledEngine(layout, Seed(0), Bounds())
