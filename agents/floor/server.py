"""A server: chooses whom to serve, when to switch stage, when to wait and when to go off duty."""

import math
from collections import deque
from heapq import heappush

from mesa.agent import Agent
from mesa.model import Model

from agents.floor.customer import Customer
from agents.floor.station import Station
from analytics.events import HELD, INTERRUPTED, STARTED
from policies.rules import goes_off_duty, switches_stage
from policies.scores import HighestScore


class Server(Agent):
    """One server at a facility.

    Attributes:
        number: Its place among the facility's servers, from 0.
        customer: Whom it is serving, or None.
        batch: Customers who have passed its first stage and await its second.
        second_stage: Whether it is working through that batch.
        jobs: How many it has done in a fleet, and ``fares`` what their customers paid.
    """

    def __init__(self, model: Model, station: Station, rank: int) -> None:
        super().__init__(model)
        self.station = station
        self.rank = rank
        self.number = len(station.servers)
        self.customer: Customer | None = None
        self.batch: deque[Customer] = deque()
        self.second_stage = False
        self.on_duty = False
        self.due = math.inf
        self.jobs, self.fares = 0, 0.0

    def pick(self, now: float) -> Customer:
        """Decide which of the waiting customers is next."""
        station = self.station
        if isinstance(rule := station.plan.discipline, HighestScore):
            return station.highest_scoring(rule, now)
        lanes = station.open_lanes() if station.shared else station.lanes
        return rule.pick(lanes, now, station.order)

    def choose(self, now: float) -> None:
        """Decide what to do with nobody in service."""
        station = self.station
        plan = station.plan
        spare = station.staffed > station.wanted
        has_work = station.waiting > 0 and (
            spare or plan.reserve is None or plan.reserve.starts(station.waiting)
        )
        if station.shared and not has_work:
            has_work = any(station.open_lanes()[plan.discipline.lanes :])
        if self.batch and self._turns_to_batch(spare, has_work):
            customer = self.batch.popleft()
            self._work_on(customer, customer.second_work, now)
            return
        self.second_stage = False
        if spare and goes_off_duty(station.staffed, has_work, plan.finishes_queue):
            self.set_duty(False, now)
        elif has_work:
            self._serve_next(now)
        else:
            station.idle.append(self)

    def _turns_to_batch(self, spare: bool, has_work: bool) -> bool:
        switching = self.station.plan.switching
        assert switching is not None
        switches = switches_stage(len(self.batch), switching.batch, switching.exact, has_work)
        if not self.second_stage and (spare or switches):
            self.second_stage = True
            self.station.switches += 1
        return self.second_stage

    def _serve_next(self, now: float, pickup: float = 0.0) -> None:
        station, customer = self.station, self.pick(now)
        if customer.station is station:
            station.dequeue(customer, now)
        else:
            station.take_over(customer, now)
        self.serve(customer, now, pickup)

    def be_dispatched(self, pickup: float, now: float) -> None:
        """Take the next job of a fleet."""
        self.station.pickup_time += pickup
        self._serve_next(now, pickup)

    def serve(self, customer: Customer, now: float, pickup: float = 0.0) -> None:
        """Start or resume a customer's first, or only, stage."""
        if math.isnan(customer.started):
            customer.begin(now, pickup)
        if self.station.serving:
            self.station.serving[customer.lane][customer] = None
            customer.server = self
        self._work_on(customer, customer.work + pickup * self.station.speed, now)

    def _work_on(self, customer: Customer, work: float, now: float) -> None:
        station = self.station
        self.customer = customer
        station.busy += 1
        station.busy_time -= now
        self.due = due = now + work / station.speed
        floor = station.floor
        heappush(floor.calendar, (due, self.rank, self._finish))
        if floor.observed:
            self._note(STARTED, customer, now)

    def _note(self, event: int, customer: Customer, now: float) -> None:
        if self.station.floor.observed:
            self.station.floor.observer.note(event, customer, now, self.station.index, self.number)

    def _stop_work(self, now: float) -> Customer:
        station, customer = self.station, self.customer
        assert customer is not None
        self.customer = None
        self.due = math.inf
        station.busy -= 1
        station.busy_time += now
        if station.serving and not self.second_stage:
            del station.serving[customer.lane][customer]
        return customer

    def _finish(self, now: float) -> None:
        if now != self.due:
            return
        station = self.station
        customer = self._stop_work(now)
        if station.plan.switching is None or self.second_stage:
            station.completed += 1
            station.present -= 1
            customer.depart(now)
            if station.varies:
                station.count_out(customer, now)
        else:
            self.batch.append(customer)
            self._note(HELD, customer, now)
        if station.plan.fleet is None:
            self.choose(now)
        else:
            self.jobs += 1
            self.fares += customer.price
            station.come_back(self, now)
            station.dispatch(now)
        if station.listed:
            station.refresh(now)

    def interrupt(self, now: float) -> None:
        """Put the customer in service back at the head of its lane, and serve a better one."""
        station = self.station
        remaining = (self.due - now) * station.speed
        customer = self._stop_work(now)
        customer.work = remaining
        self._note(INTERRUPTED, customer, now)
        station.enqueue(customer, now)
        station.lanes[customer.lane].move_to_end(customer, last=False)
        self._serve_next(now)

    def change_speed(self, old: float, new: float, now: float) -> None:
        """Reschedule the current service for a new speed."""
        if self.customer is not None:
            self.due = now + (self.due - now) * old / new
            self.station.floor.set_alarm((self.due, self.rank, self._finish))

    def set_duty(self, on_duty: bool, now: float) -> None:
        change = 1 if on_duty else -1
        self.on_duty = on_duty
        self.station.staffed += change
        self.station.staffed_time -= change * now
        if self.station.floor.observed:
            self.station.floor.observer.note_duty(self, now)
