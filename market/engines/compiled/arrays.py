"""The kernel's arrays for one replication, and how a layout is written into them."""

import math
from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from analytics.theory.growth import Growth
from market.engines.base import SHIFT
from market.engines.compiled import state
from market.engines.compiled.lookahead import PREFETCH_ABOVE
from market.engines.compiled.route_tables import RouteTables
from market.engines.compiled.rows import extended, write
from market.engines.compiled.state import NONE
from market.engines.compiled.structures import leaves, tournament
from market.engines.own_rules.bound import BoundRule
from policies.disciplines import Priority
from policies.layout import Facility, HoldingCost, Layout, Stream
from policies.rules import Admission, Joining, Prices, Referral
from policies.scores import HighestScore

_ONE_LANE = Priority.static([0])
_NO_REFERRAL = Referral((), ())
_ALL_JOIN = Joining(1.0)
_NO_HOLDING = HoldingCost(0.0)
_NO_MORE_SHIFTS = np.array([(math.inf, 0, 0, 0, False)], SHIFT)
_FIRST_POOL = 128  # customers


class Arrays:
    """Holds the arrays of a `KernelState` that describe the floor, and lengthens them as needed.

    Attributes:
        servers_at: For each facility, the rows of its servers.
        rules: The user's rules, by their places in the tables.
    """

    def __init__(self) -> None:
        self.clock = np.zeros(1, state.CLOCK)
        write(self.clock, 0, referred=None, failed_rule=None)
        self.streams = np.zeros(0, state.STREAM)
        self.facilities = np.zeros(0, state.FACILITY)
        self.servers = np.zeros(0, state.SERVER)
        self.customers = np.zeros(0, state.CUSTOMER)
        self.chains = np.zeros(0, state.CHAIN)
        self.cohorts = np.zeros(0, state.COHORT)
        self._table: list[float] = []
        self._offsets: dict[tuple[float, ...], int] = {}
        self.tables = np.empty(0)
        self.rules: dict[int, BoundRule] = {}
        self.calendar = self.alarms = tournament(np.empty(0))
        self.available = np.zeros((0, 0), np.uint32)
        self.group_sizes = np.zeros(0, np.uint32)
        self.servers_at: list[list[int]] = []
        self.server_numbers = np.zeros(0, np.uint32)
        self.routes = RouteTables(self._offset)
        self.shifts = _NO_MORE_SHIFTS
        self.providers = np.zeros(0, state.PROVIDER)
        self.population = np.zeros(1, state.POPULATION)
        write(self.population, 0, free=None, take_off=math.inf)
        self.users, self.members = np.zeros(0, state.USER), np.zeros(0, state.MEMBER)
        self._tracked: set[int] = set()  # the facilities whose queue arrivals choose or judge by
        self.grow_pool()

    def finish_writing(self) -> None:
        """Complete the tables, and have the kernel take up the rows that were written."""
        self.routes.write(self.facilities)
        if len(self._table) > len(self.tables):
            self.tables = np.array(self._table, dtype=np.float64)
        self.clock["changed"] = True

    def grow_pool(self) -> None:
        """Double the rows for customers. The free rows form a linked list."""
        had = len(self.customers)
        size = max(2 * had, _FIRST_POOL)
        self.customers = extended(self.customers, size)
        self.customers["after"][had:] = [*range(had + 1, size), NONE]
        self.clock["free"] = had
        times, keys = leaves(self.alarms)
        self.alarms = tournament(np.append(times, [math.inf] * (size - len(times))), keys)

    def make_room(self, layout: Layout, changed: Sequence[int]) -> None:
        """Add the new streams, facilities and groups, and the servers that ``changed`` lack."""
        servers, streams = len(self.servers), len(self.streams)
        if len(layout.facilities) > len(self.facilities):
            self._add_facilities(layout.facilities)
        self._add_servers(
            [
                index
                for index in changed
                for _ in range(len(self.servers_at[index]), layout.facilities[index].most_servers)
            ]
        )
        self.streams = extended(self.streams, len(layout.streams), route=NONE)
        if (servers, streams) != (len(self.servers), len(self.streams)):
            arrivals = np.full(len(self.streams), math.inf)
            arrivals[:streams] = leaves(self.calendar)[0][servers : servers + streams]
            self.calendar = tournament(np.append(self.servers["due"], arrivals))
            self.clock["servers"] = len(self.servers)
            self.clock["prefetches"] = len(self.servers) + len(self.streams) > PREFETCH_ABOVE
        groups, places = self.available.shape
        if (groups, places) != (layout.groups, len(layout.facilities)):
            available = np.zeros((layout.groups, len(layout.facilities)), np.uint32)
            available[:groups, :places] = self.available
            self.available = available
            self.group_sizes = extended(self.group_sizes, layout.groups)

    def _new_chains(self, count: int) -> int:
        """Add so many empty lists of customers, and return the row of the first."""
        first = len(self.chains)
        self.chains = extended(self.chains, first + count, head=NONE, tail=NONE)
        return first

    def _add_facilities(self, facilities: Sequence[Facility]) -> None:
        had = len(self.facilities)
        lanes = np.array([facility.discipline.lanes for facility in facilities[had:]], np.int64)
        chains = 2 * lanes + 1
        self.facilities = extended(
            self.facilities,
            len(facilities),
            lanes=lanes,
            first_chain=self._new_chains(int(chains.sum())) + chains.cumsum() - chains,
            idle=NONE,
            best=NONE,
            first_server=NONE,
            group=NONE,
            closed_at=math.inf,
        )
        self.servers_at += [[] for _ in lanes]

    def _add_servers(self, owners: list[int]) -> None:
        """Add a server to each of the facilities ``owners``."""
        if not owners:
            return
        had = len(self.servers)
        self.servers = extended(
            self.servers,
            had + len(owners),
            facility=owners,
            batch=self._new_chains(len(owners)) + np.arange(len(owners)),
            due=math.inf,
            customer=NONE,
            sibling=NONE,
        )
        self.server_numbers = extended(self.server_numbers, len(self.servers))
        self.providers = extended(self.providers, len(self.servers))
        for slot, owner in enumerate(owners, had):
            slots = self.servers_at[owner]
            self.server_numbers[slot] = len(slots)
            if slots:
                self.servers["sibling"][slots[-1]] = slot
            else:
                self.facilities["first_server"][owner] = slot
            slots.append(slot)

    def _offset(self, values: tuple[float, ...]) -> int:
        """Return where ``values`` begin in the tables, adding them if they are new."""
        if values not in self._offsets:
            self._offsets[values] = len(self._table)
            self._table += values
        return self._offsets[values]

    def _place_of(self, policy: object) -> int | None:
        """Return where the user's rule that a policy calls is in the tables; None if built in."""
        if (rule := getattr(policy, "function", None)) is None:
            return None
        place = self._offset(rule.entry)
        self.rules[place] = rule
        return place

    def write_stream(self, index: int, stream: Stream, layout: Layout) -> None:
        """Write the settings of one of the layout's streams. Its counters stay."""
        onward, joining = stream.onward or _NO_REFERRAL, stream.joining or _ALL_JOIN
        prices = stream.price.amounts if isinstance(stream.price, Prices) else (0.0,)
        if stream.route and self.streams["route"][index] == NONE:
            rules = (layout.facilities[at].discipline for at in stream.facilities)
            route = self.routes.add(stream.route, index, any(each.preemptive for each in rules))
            write(self.streams, index, route=route, queue=self._new_chains(1))
        if stream.route or stream.sees_queue:
            self._tracked.update(tracked := list(stream.facilities))
            self.facilities["tracked"][tracked] = self.facilities["varies"][tracked] = True
        write(
            self.streams,
            index,
            mean_work=stream.work,
            second_work=stream.second_work,
            two_stages=stream.second_work > 0,
            patience=stream.patience,
            impatient=stream.patience != math.inf,
            strategic=stream.joining is not None,
            join_probability=joining.probability,
            price=prices[0],
            price_rule=self._place_of(stream.price),
            dispatch_rule=self._place_of(stream.dispatch),
            looks=stream.looks,
            has_users=stream.growth is not None,
            at_once=stream.route.rule == "shared" if stream.route else stream.group is not None,
            counts_journeys=stream.counts_journeys,
            journey_histogram=stream.journey_histogram,
            prices=self._offset(prices),
            price_count=len(prices),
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

    def write_facility(self, index: int, facility: Facility, servers: int) -> None:
        """Write a facility's settings, with the number of servers wanted now."""
        admission, discipline = facility.admission, facility.discipline
        rule = discipline if isinstance(discipline, Priority) else _ONE_LANE
        holding = facility.holding or _NO_HOLDING
        adjusts = facility.holding is not None or not facility.speeds.constant
        if (fleet := facility.fleet) is not None:
            slots = self.servers_at[index]
            self.servers["member"][slots] = np.frombuffer(
                fleet.members.ljust(len(slots), b"\0"), bool
            )
            write(
                self.facilities,
                index,
                fleet=True,
                pickup=fleet.pickup,
                fleet_reserve=fleet.reserve,
                fleet_queue=fleet.queue,
            )
        write(
            self.facilities,
            index,
            changed=True,
            wanted=servers,
            finishes_queue=facility.finishes_queue,
            next_group=facility.group,
            limit=admission.limit if isinstance(admission, Admission) else math.inf,
            admission_rule=self._place_of(admission),
            score_rule=self._place_of(discipline),
            fixed_scores=isinstance(discipline, HighestScore) and discipline.fixed,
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

    def write_growth(self, index: int, growth: Growth) -> None:
        """Write the rates of a stream's users, and make room for the whole population."""
        rates = {each.name: getattr(growth, each.name) for each in fields(growth)}
        rates["users_differ"] = rates.pop("differences") is not None
        write(self.population, 0, stream=index, to_create=rates.pop("users"), **rates)
        if (had := len(self.users)) < growth.population:  # rows that stay unused take no memory
            users, members = self.users, self.members
            self.users = np.zeros(growth.population, state.USER)
            self.members = np.zeros(growth.population, state.MEMBER)
            self.users[:had], self.members[:had] = users, members
        self.streams["changed"][index] = True

    def write_shifts(self, shifts: np.ndarray) -> None:
        """Replace the shifts to come. The kernel knows a fleet's provider by its server's slot."""
        self.shifts = np.concatenate([shifts, _NO_MORE_SHIFTS], dtype=SHIFT)
        for fleet in np.flatnonzero(self.facilities["fleet"]).tolist():
            own = np.flatnonzero(shifts["facility"] == fleet)
            slots = self.servers_at[fleet]
            self.shifts["provider"][own] = [
                slots[each] for each in shifts["provider"][own].tolist()
            ]
        self.clock["shift"] = 0
