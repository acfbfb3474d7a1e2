"""A facility's state during a run: its lanes, its servers and its running costs."""

from __future__ import annotations

import math
from collections import OrderedDict, deque
from typing import TYPE_CHECKING

from agents.floor.entrance import Draw
from agents.floor.group import Group
from agents.floor.state import Floor, counter_reader
from analytics.ledger import FacilityCounters
from policies.disciplines import Priority
from policies.layout import Facility, Stream
from policies.rules import Admission, expected_wait, pickup_time
from policies.scores import HighestScore, Ranking

if TYPE_CHECKING:
    from agents.floor.customer import Customer
    from agents.floor.router import Router, SharedQueue
    from agents.floor.server import Server

_NO_ROOM = Admission(0)
_read_counters = counter_reader(FacilityCounters)


class Station(FacilityCounters):
    """The place where customers wait and servers work. The servers make the decisions.

    Attributes:
        lanes: Its own, and then the queues that it shares with other facilities.
        idle: The free servers, in the order in which they became so.
        admission: The rule in force, which a fleet with no queue sets as its servers come and go.
        wanted: How many servers should be on duty now.
        closed_at: When none were wanted any more; infinity while it is open.
        routers: The routes that list it, each with its place in the list.
        adjusts: Whether its speed or its costs depend on the number present.
        varies: Whether it ``adjusts`` or is ``tracked``, and so must note each entry and exit.
        ranked: Whether it has several lanes of its own.
        mixed: Whether it draws a priority order for each busy period.
        listed: Whether a group or a route must be told of its state.
        work_present: The sum of the mean work of those present, if it is ``tracked``.
        locked_out: Those who came while it was closed. They join the lanes when it opens, and
            until then are not among the ``waiting``.
    """

    # Slots keep attribute access fast, which an instance dictionary this large does not.
    __slots__ = (  # noqa: RUF023
        "floor", "index", "plan", "group", "lanes", "serving", "servers", "idle", "draw_order",
        "order", "mixed", "varies", "speed", "present", "waiting", "busy", "staffed", "available",
        "place", "holding_rate", "speed_cost_rate", "past_costs", "costed_until", "locked_out",
        "wanted", "closed_at", "routers", "shared", "listed", "tracked", "work_present", "ranked",
        "adjusts", "admission", "ranking", "available_since",
    )  # fmt: skip

    draw_order: Draw

    def __init__(self, floor: Floor, index: int, plan: Facility) -> None:
        super().__init__()
        self.floor = floor
        self.index = index
        self.plan = plan
        self.group: Group | None = None
        lanes = range(plan.discipline.lanes)
        self.lanes: list[OrderedDict[Customer, None]] = [OrderedDict() for _ in lanes]
        self.serving: list[dict[Customer, None]] = [{} for _ in lanes if plan.discipline.preemptive]
        self.locked_out: dict[Customer, None] = {}
        self.servers: list[Server] = []
        self.idle: deque[Server] = deque()
        self.admission = plan.admission
        self.ranking = Ranking()
        self.available_since = 0.0
        self.routers: list[tuple[Router, int]] = []
        self.shared: list[SharedQueue] = []
        self.ranked = len(lanes) > 1
        self.mixed = self.adjusts = self.varies = False
        self.available = self.listed = self.tracked = False
        self.wanted, self.closed_at, self.work_present = 0, math.inf, 0.0
        self.order = self.place = self.present = self.waiting = self.busy = self.staffed = 0
        self.speed = self.holding_rate = self.speed_cost_rate = self.costed_until = 0.0
        self.past_costs = (0.0, 0.0, 0.0)  # what `_costs` gave at ``costed_until``

    @property
    def has_room(self) -> bool:
        """Whether it admits one more."""
        return self.admission is None or self.admission.admits(self.present)

    def track(self) -> None:
        """From now on, keep ``work_present`` and the routes up to date, for arrivals to see."""
        self.tracked = self.varies = self.listed = True

    def adopt(self, plan: Facility, group: Group | None, servers: int, now: float) -> None:
        """Run under ``plan`` from now on, and let every free server choose again."""
        if group is not self.group:
            self._set_available(False, now)
        self.plan, self.group, self.wanted = plan, group, servers
        self.admission = plan.admission
        self.closed_at = math.inf if servers else min(self.closed_at, now)
        self.listed = self.tracked or group is not None
        orders = len(plan.discipline.orders) if isinstance(plan.discipline, Priority) else 1
        self.mixed = orders > 1
        self.order = min(self.order, orders - 1)
        self.adjusts = plan.holding is not None or not plan.speeds.constant
        self.varies = self.adjusts or self.tracked
        self.adjust(now)
        if servers:
            for customer in self.locked_out:
                self.lanes[customer.lane][customer] = None
            self.waiting += len(self.locked_out)
            self.locked_out.clear()
        if plan.fleet is None:
            self._staff(now)
        else:
            self._muster(plan.fleet.members, now)
        self.refresh(now)

    def _staff(self, now: float) -> None:
        self.idle.clear()
        for server in self.servers:
            if not server.on_duty and self.staffed < self.wanted:
                server.set_duty(True, now)
            if server.on_duty and server.customer is None:
                server.choose(now)

    def _muster(self, members: bytes, now: float) -> None:
        """Send idle providers who left the fleet off duty, and line up new members last."""
        for _ in range(len(self.idle)):
            self.come_back(self.idle.popleft(), now)
        for server, member in zip(self.servers, members, strict=False):
            if member and not server.on_duty:
                server.set_duty(True, now)
                self.idle.append(server)
        self.dispatch(now)

    def come_back(self, server: Server, now: float) -> None:
        """Let a fleet's free provider line up, or go off duty if it is no member any more."""
        assert self.plan.fleet is not None
        if any(self.plan.fleet.members[server.number : server.number + 1]):
            self.idle.append(server)
        else:
            server.set_duty(False, now)

    def dispatch(self, now: float) -> None:
        """Give jobs to a fleet's idle providers, as far as its reserve allows."""
        fleet, idle = self.plan.fleet, self.idle
        assert fleet is not None
        while len(idle) > fleet.reserve and (
            self.waiting or (self.shared and any(self.open_lanes()))
        ):
            pickup = pickup_time(fleet.pickup, len(idle))
            idle.popleft().be_dispatched(pickup, now)
        if not fleet.queue:
            self.admission = self.plan.admission if len(idle) > fleet.reserve else _NO_ROOM

    def receive(self, customer: Customer, now: float, at_once: bool = False) -> None:
        """Take in a customer who has been admitted; if ``at_once``, past any reserve."""
        plan = self.plan
        if self.mixed and not self.present:
            self.order = plan.discipline.draw_order(self.draw_order())  # type: ignore[union-attr]
        self.present += 1
        if self.varies:
            self._count_in(customer, now)
        customer.station = self
        customer.entered = now
        customer.lane = customer.entrance.plan.lane if self.ranked else 0
        if plan.fleet is not None:
            self.enqueue(customer, now)
            self.dispatch(now)
            if customer.gives_up != math.inf and math.isnan(customer.started):
                customer.set_alarm(math.inf)
        elif self.idle and (at_once or plan.reserve is None):
            self.idle.pop().serve(customer, now)
        else:
            self.enqueue(customer, now, locked_out=not self.wanted)
            if customer.gives_up != math.inf:
                customer.set_alarm(math.inf)
            if self.idle:
                self.idle.pop().choose(now)
            elif self.serving and (victim := self.victim(customer.lane)):
                victim.server.interrupt(now)
        if self.listed:
            self.refresh(now)

    def victim(self, lane: int) -> Customer | None:
        """Return whom an arrival to ``lane`` would interrupt now, if anyone."""
        if not (self.serving and self.wanted):
            return None
        return self.plan.discipline.victim(self.serving, lane * self.ranked, self.order)  # type: ignore[union-attr]

    def open_lanes(self) -> list[OrderedDict[Customer, None]]:
        """Return its lanes, less the shared queues from which it may take nobody now."""
        own = len(self.lanes) - len(self.shared)
        shared = self.lanes[own:] if self.has_room else []
        in_time = (lane for lane in shared if lane and next(iter(lane)).entered < self.closed_at)
        return [*self.lanes[:own], *in_time]

    def highest_scoring(self, rule: HighestScore, now: float) -> Customer:
        """Return whom a score serves next. Of shared queues, only those who came in time count."""
        own, *shared = self.open_lanes()
        first = [self.ranking.first(rule, own, now)] if rule.fixed and own else own
        in_time = [[each for each in lane if each.entered < self.closed_at] for lane in shared]
        return rule.pick([first, *in_time], now, self.order)

    def take_over(self, customer: Customer, now: float) -> None:
        """Take a customer from a shared queue. From now on it belongs to this facility."""
        customer.station.withdraw(customer, now)
        customer.station = self
        customer.lane *= self.ranked
        self.present += 1
        self._count_in(customer, now)

    def _mean_work(self, stream: Stream) -> float:
        return stream.work + (0.0 if self.plan.switching is None else stream.second_work)

    def _count_in(self, customer: Customer, now: float) -> None:
        if self.tracked:
            customer.counted_work = self._mean_work(customer.entrance.plan)
            self.work_present += customer.counted_work
        if self.adjusts:
            self.adjust(now)

    def count_out(self, customer: Customer, now: float) -> None:
        """Update the work present, the speed and the costs, after a customer has left."""
        self.work_present = self.work_present - customer.counted_work if self.present else 0.0
        if self.adjusts:
            self.adjust(now)

    def expected_times(self, stream: Stream) -> tuple[float, float]:
        """Return the wait and the service time that a customer of ``stream`` would expect now."""
        work, speed = self._mean_work(stream), self.plan.speeds.rate(self.present + 1)
        if not self.wanted:
            return math.inf, work / speed
        if self.idle or self.victim(stream.lane):
            return 0.0, work / speed
        ahead, rule = self.present - self.busy, self.plan.discipline
        if self.ranked and isinstance(rule, Priority):
            ranks = rule.orders[self.order]
            behind = [rank > ranks[stream.lane] for rank in ranks]
            ahead -= sum(
                len(lane) for lane, later in zip(self.lanes, behind, strict=False) if later
            )
            ahead += sum(len(each.customers) for each in self.shared if not behind[each.lane])
        else:
            ahead += sum(len(each.customers) for each in self.shared)
        wait = expected_wait(ahead, self.present, self.work_present, work, self.wanted * speed)
        return wait, work / speed

    def enqueue(self, customer: Customer, now: float, locked_out: bool = False) -> None:
        if locked_out:
            self.locked_out[customer] = None
        else:
            self.lanes[customer.lane][customer] = None
            self.waiting += 1
        entrance = customer.entrance
        entrance.in_queue += 1
        entrance.queue_time -= now

    def dequeue(self, customer: Customer, now: float) -> None:
        if self.locked_out and customer in self.locked_out:
            del self.locked_out[customer]
        else:
            del self.lanes[customer.lane][customer]
            self.waiting -= 1
        entrance = customer.entrance
        entrance.in_queue -= 1
        entrance.queue_time += now

    def withdraw(self, customer: Customer, now: float) -> None:
        """Let a waiting customer give up."""
        self.dequeue(customer, now)
        self.present -= 1
        if self.varies:
            self.count_out(customer, now)
        self.refresh(now)

    def refresh(self, now: float) -> None:
        """Update its rank in each route, and whether its group can dispatch a customer to it."""
        for router, place in self.routers:
            router.update(place)
        if self.group is not None:
            has_room = self.admission is None or self.admission.admits(self.present)
            self._set_available(has_room and bool(self.idle), now)

    def _set_available(self, available: bool, now: float) -> None:
        if available == self.available or self.group is None:
            return
        self.available = available
        if available:
            self.available_time -= now
            self.available_since = now
            self.group.add(self)
        else:
            self.available_time += now
            self.group.discard(self)

    def adjust(self, now: float) -> None:
        """Set the speed and the running costs for the number now present."""
        plan = self.plan
        self.past_costs = self._costs(now)
        self.costed_until = now
        self.holding_rate = 0.0 if plan.holding is None else plan.holding.rate(self.present)
        self.speed_cost_rate = plan.speeds.cost(self.present)
        speed = plan.speeds.rate(self.present)
        if speed != self.speed:
            for server in self.servers:
                server.change_speed(self.speed, speed, now)
            self.speed = speed

    def _costs(self, now: float) -> tuple[float, float, float]:
        """Return the holding, speed and discounted costs up to ``now``."""
        floor, span = self.floor, now - self.costed_until
        holding, speed, discounted = self.past_costs
        if floor.discount_rate:
            worth = (floor.discount(self.costed_until) - floor.discount(now)) / floor.discount_rate
            discounted += (self.holding_rate + self.speed_cost_rate) * worth
        return holding + self.holding_rate * span, speed + self.speed_cost_rate * span, discounted

    def read(self, now: float) -> list[float]:
        """Bring the costs up to date, and return the counters in the ledger's order."""
        self.holding_cost, self.speed_cost, self.discounted_cost = self._costs(now)
        return _read_counters(self, now)
