"""A customer: joins or balks, tries for a place, retries or gives up, and departs."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from mesa.agent import Agent
from mesa.model import Model

from agents.floor.journey import Journey
from agents.floor.state import ALARM_RANK, OverloadError
from analytics.events import ADMITTED, ARRIVED, MOVED, REFUSED
from analytics.ledger import ABANDONED, BALKED, REJECTED, SERVED
from policies.rules import is_worth_joining

if TYPE_CHECKING:
    from agents.floor.entrance import Entrance
    from agents.floor.router import SharedQueue
    from agents.floor.server import Server
    from agents.floor.station import Station
    from agents.floor.user import Visitor


class Customer(Agent):
    """One visit to the market. It is a member of the model until the visit ends.

    Everything random about it is drawn on arrival, whatever then happens, so that two policies
    meet the same customers.

    Attributes:
        arrival: When this visit began.
        queue_seen: How many it found present then, those in service included; -1 if dispatched.
        price: What it was quoted then, and pays if it is served.
        value: What service is worth to it.
        entered: When a facility admitted it.
        started: When its service first began; NaN until then.
        work: The work that remained when it last left a queue or was interrupted.
        attempts: How often it has tried for a place.
        cohort: The counters of those who arrived in the same period.
        journey: Its first visit, if this is a later one.
        user: The user whose visit it is, until that one has been told how it went.
        counted_work: What it adds to its facility's ``work_present``.
        would_pay: Whether only the wait keeps it away, if it balks.
        ranked: Whether it is in its facility's `Ranking`.
    """

    station: Station | SharedQueue
    journey: Journey | None = None
    user: Visitor | None = None
    server: Server
    lane: int
    entered = started = math.nan
    due = gives_up = math.inf
    second_work = value = counted_work = 0.0
    queue_seen = -1
    attempts = 0
    orbiting = would_pay = ranked = False

    def __init__(self, model: Model, entrance: Entrance, now: float) -> None:
        Agent.__init__(self, model)
        floor, plan = entrance.floor, entrance.plan
        self.entrance = entrance
        self.arrival = now
        self.cohort = floor.cohorts[floor.first_cohort + entrance.cohort]
        self.number = number = floor.customers
        floor.customers = number + 1
        self.price = entrance.price
        self.work = entrance.draw_work() * plan.work
        if plan.second_work:
            self.second_work = entrance.draw_second_work() * plan.second_work
        if plan.patience != math.inf:
            self.gives_up = now + entrance.draw_patience() * plan.patience
        entrance.work += self.work + self.second_work

    @property
    def stream(self) -> str:
        """The name of its stream."""
        return self.entrance.plan.name

    @property
    def identity(self) -> int:
        """The number that it keeps from visit to visit."""
        return self.number if self.journey is None else self.journey.number

    def joins(self, now: float) -> bool:
        """Decide whether to come in at all."""
        plan = self.entrance.plan
        if (joining := plan.joining) is None:
            return True
        uniform = self.entrance.draw_joining()
        if not (uniform < joining.probability and joining.weighs):
            self.would_pay = joining.put_off
            return uniform < joining.probability
        surplus, tie_width = self.value - self.price, plan.value.tie_width
        self.would_pay = is_worth_joining(surplus, joining.probability, tie_width, uniform)
        if joining.waiting_cost:
            time = self.expected_time() if joining.sees_queue else joining.expected_time
            surplus -= joining.waiting_cost * (time or 0.0)
        return is_worth_joining(surplus, joining.probability, tie_width, uniform)

    def expected_time(self) -> float:
        """Return the time in the system that it expects on arrival, from those who are present."""
        return math.nan

    def look(self) -> None:
        """See where it would queue, and how many are there."""

    def find_station(self, now: float) -> Station | SharedQueue | None:
        """Return the facility or the shared queue that admits it now, if any."""
        raise NotImplementedError

    def enter(self, station: Station | SharedQueue, now: float) -> None:
        """Take the place that was found."""
        raise NotImplementedError

    def arrive(
        self, now: float, journey: Journey | None = None, user: Visitor | None = None
    ) -> None:
        entrance = self.entrance
        floor = entrance.floor
        floor.present += 1
        entrance.system_time -= now
        self.journey, self.user = journey, user
        if entrance.looks or floor.observed:
            self._get_quote(now)
        if self.joins(now):
            self._attempt(now)
        else:
            entrance.balked += 1
            self.cohort.balked += 1
            if self.would_pay:
                self._tell_user(True, now)
            self._leave(BALKED, now)

    def _get_quote(self, now: float) -> None:
        entrance = self.entrance
        value = entrance.plan.value
        self.value = value.least
        if value.shape is not None:
            self.value += value.scale * entrance.draw_value()
        self.look()
        self.price = entrance.plan.price.quote(max(self.queue_seen, 0), now)
        if entrance.floor.observed:
            entrance.floor.observer.note(ARRIVED if self.journey is None else MOVED, self, now)

    def _attempt(self, now: float) -> None:
        entrance = self.entrance
        floor = entrance.floor
        self.attempts += 1
        station = self.find_station(now)
        if floor.observed:
            event, facility = (REFUSED, -1) if station is None else (ADMITTED, station.index)
            floor.observer.note(event, self, now, facility)
        if station is None:
            self._be_refused(now)
            return
        entrance.admitted += 1
        self.cohort.admitted += 1
        if self.orbiting:
            entrance.retried += 1
            self._leave_orbit(now)
        if floor.discount_rate:
            entrance.discounted_admitted += floor.discount(now)
        self.enter(station, now)

    def _be_refused(self, now: float) -> None:
        entrance = self.entrance
        entrance.refused += 1
        self.cohort.refused += 1
        self._tell_user(True, now)
        if entrance.plan.retry_rate:
            if not self.orbiting:
                self.orbiting = True
                entrance.in_orbit += 1
                entrance.orbit_time -= now
            self.set_alarm(now + entrance.draw_retry() / entrance.plan.retry_rate)
            return
        if self.orbiting:
            self._leave_orbit(now)
        entrance.rejected += 1
        self.cohort.rejected += 1
        self._leave(REJECTED, now)

    def _tell_user(self, bad: bool, now: float) -> None:
        if self.user is not None:
            (user, uniform), self.user = self.user, None
            user.population.tell(user, uniform, self, bad, now)

    def set_alarm(self, time: float) -> None:
        """Wake at ``time``, or when patience runs out if that is sooner."""
        self.due = due = min(time, self.gives_up)
        self.entrance.floor.set_alarm((due, ALARM_RANK + self.number, self._wake))

    def _wake(self, now: float) -> None:
        if now != self.due:
            return
        self.due = math.inf
        if now >= self.gives_up:
            self._abandon(now)
            return
        floor = self.entrance.floor
        floor.retries += 1
        self._attempt(now)
        if floor.retries > floor.retry_limit:
            raise OverloadError

    def _abandon(self, now: float) -> None:
        if self.orbiting:
            self._leave_orbit(now)
        else:
            self.station.withdraw(self, now)
            if self.entrance.floor.discount_rate:
                self.entrance.discounted_admitted -= self.entrance.floor.discount(now)
        self.entrance.abandoned += 1
        self.cohort.abandoned += 1
        self._leave(ABANDONED, now)

    def _leave_orbit(self, now: float) -> None:
        self.orbiting = False
        self.entrance.in_orbit -= 1
        self.entrance.orbit_time += now

    def begin(self, now: float, pickup: float = 0.0) -> None:
        """Start service for the first time, after any pickup. It no longer gives up."""
        self.started = start = now + pickup
        self.due = math.inf
        entrance, cohort, wait = self.entrance, self.cohort, start - self.arrival
        floor, plan = entrance.floor, entrance.plan
        entrance.started += 1
        cohort.started += 1
        entrance.wait += wait
        cohort.wait += wait
        if plan.deadline_on == "wait" and wait <= plan.latest:
            entrance.on_time += 1
            cohort.on_time += 1
        elif plan.deadline_on == "wait":
            self._tell_user(True, now)
        if plan.histogram is not None and plan.histogram_of == "wait":
            floor.durations[plan.histogram].append(wait)

    def depart(self, now: float) -> None:
        """Leave, served."""
        entrance, cohort, sojourn = self.entrance, self.cohort, now - self.arrival
        plan = entrance.plan
        entrance.served += 1
        cohort.served += 1
        entrance.sojourn += sojourn
        cohort.sojourn += sojourn
        if plan.deadline_on == "sojourn" and sojourn <= plan.latest:
            entrance.on_time += 1
            cohort.on_time += 1
        if plan.histogram_of == "sojourn" and plan.histogram is not None:
            entrance.floor.durations[plan.histogram].append(sojourn)
        if entrance.floor.discount_rate:
            entrance.discounted_served += entrance.floor.discount(now)
        if price := self.price:
            entrance.paid += price
            cohort.paid += price
        if self.value:
            entrance.value += self.value
            cohort.value += self.value
        self._leave(SERVED, now)

    def _leave(self, outcome: int, now: float) -> None:
        entrance = self.entrance
        floor = entrance.floor
        floor.present -= 1
        entrance.system_time += now
        self.cohort.system_time += now - self.arrival
        if floor.observed:
            floor.observer.note(outcome, self, now)
        if entrance.counts_journeys or self.journey is not None:
            self._go_on(outcome, now)
        floor.remove(self)

    def _go_on(self, outcome: int, now: float) -> None:
        """Follow a link, or else end the journey. One who balks at once has begun none."""
        entrance, plan, stream = self.entrance, self.entrance.plan, None
        if outcome in (REJECTED, ABANDONED):
            stream = plan.overflow
        elif outcome == SERVED and plan.onward is not None:
            stream = plan.onward.choose(entrance.draw_onward())
        late = plan.deadline_on == "sojourn" and now - self.arrival > plan.latest
        if (bad := outcome == ABANDONED or late) or stream is None:
            self._tell_user(bad, now)
        if outcome == BALKED and self.journey is None:
            return
        journey = self.journey or Journey(self.number, entrance, self.cohort, self.arrival)
        if stream is None:
            journey.end(outcome == SERVED, now)
        else:
            entrance.floor.refer(stream, journey, self.user, now)
