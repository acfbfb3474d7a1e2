"""A facility's state during a run: its lanes, its servers and its running costs."""

from __future__ import annotations

import math
from collections import OrderedDict
from typing import TYPE_CHECKING

from agents.floor.entrance import Draw
from agents.floor.group import Group
from agents.floor.state import Floor, counter_reader
from analytics.ledger import FacilityCounters
from policies.disciplines import Priority
from policies.layout import Facility

if TYPE_CHECKING:
    from agents.floor.customer import Customer
    from agents.floor.server import Server

_read_counters = counter_reader(FacilityCounters)


class Station(FacilityCounters):
    """The place where customers wait and servers work. The servers make the decisions.

    Attributes:
        locked_out: Those who came while it was closed. They join the lanes when it opens, and
            until then are not among the ``waiting``.
    """

    # Slots keep attribute access fast, which an instance dictionary this large does not.
    __slots__ = (  # noqa: RUF023
        "floor", "index", "plan", "group", "lanes", "serving", "servers", "idle", "draw_order",
        "order", "mixed", "varies", "speed", "present", "waiting", "busy", "staffed", "available",
        "place", "holding_rate", "speed_cost_rate", "past_costs", "costed_until", "locked_out",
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
        self.idle: list[Server] = []
        self.mixed = self.varies = self.available = False
        self.order = self.place = self.present = self.waiting = self.busy = self.staffed = 0
        self.speed = self.holding_rate = self.speed_cost_rate = self.costed_until = 0.0
        self.past_costs = (0.0, 0.0, 0.0)  # what `_costs` gave at ``costed_until``

    def adopt(self, plan: Facility, group: Group | None, now: float) -> None:
        """Run under ``plan`` from now on, and let every free server choose again."""
        if group is not self.group:
            self._set_available(False, now)
        self.plan, self.group = plan, group
        orders = len(plan.discipline.orders) if isinstance(plan.discipline, Priority) else 1
        self.mixed = orders > 1
        self.order = min(self.order, orders - 1)
        self.varies = plan.holding is not None or not plan.speeds.constant
        self.adjust(now)
        if plan.servers:
            for customer in self.locked_out:
                self.lanes[customer.lane][customer] = None
            self.waiting += len(self.locked_out)
            self.locked_out.clear()
        self.idle.clear()
        for server in self.servers:
            if not server.on_duty and self.staffed < plan.servers:
                server.set_duty(True, now)
            if server.on_duty and server.customer is None:
                server.choose(now)
        self.refresh(now)

    def receive(self, customer: Customer, now: float, dispatched: bool = False) -> None:
        """Take in a customer who has been admitted."""
        plan = self.plan
        if self.mixed and not self.present:
            self.order = plan.discipline.draw_order(self.draw_order())  # type: ignore[union-attr]
        self.present += 1
        if self.varies:
            self.adjust(now)
        customer.station = self
        customer.entered = now
        customer.lane = customer.entrance.plan.lane if len(self.lanes) > 1 else 0
        if dispatched:
            self.dispatched += 1
            self.idle.pop().serve(customer, now)
        elif self.idle and plan.reserve is None:
            self.idle.pop().serve(customer, now)
        else:
            self.enqueue(customer, now, locked_out=not plan.servers)
            if customer.gives_up != math.inf:
                customer.set_alarm(math.inf)
            if self.idle:
                self.idle.pop().choose(now)
            elif self.serving and plan.servers:
                victim = plan.discipline.victim(self.serving, customer.lane, self.order)  # type: ignore[union-attr]
                if victim is not None:
                    victim.server.interrupt(now)
        if self.group is not None:
            self.refresh(now)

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
            self.adjust(now)
        self.refresh(now)

    def refresh(self, now: float) -> None:
        """Tell the group whether a dispatched customer could start here now."""
        if self.group is not None:
            admission = self.plan.admission
            has_room = admission is None or admission.admits(self.present)
            self._set_available(has_room and bool(self.idle), now)

    def _set_available(self, available: bool, now: float) -> None:
        if available == self.available or self.group is None:
            return
        self.available = available
        if available:
            self.available_time -= now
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
