"""The workloads as Mesa agents on Mesa's own event scheduler."""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Callable

import mesa
from workloads import WARM_UP, IdleServers, Network, Queue


class _Model(mesa.Model):
    """Mesa 3.5 has the scheduler in the model, and 3.3 in an experimental simulator."""

    def __init__(self, horizon: float) -> None:
        super().__init__(rng=0)
        self.horizon = horizon
        self.waits: list[float] = []
        self.clock = self
        if not hasattr(self, "schedule_event"):
            from mesa.experimental.devs import DEVSimulator

            self.clock = DEVSimulator()
            self.clock.setup(self)

    def after(self, rate: float, action: Callable[[], None]) -> None:
        if self.clock is self:
            self.schedule_event(action, after=random.expovariate(rate))
        else:
            self.clock.schedule_event_relative(action, random.expovariate(rate))

    def finish(self) -> list[float]:
        self.clock.run_until(self.horizon)
        return self.waits


class _Customer(mesa.Agent):
    def __init__(self, model: _Model, watched: bool) -> None:
        super().__init__(model)
        self.arrival = model.clock.time
        self.watched = watched and self.arrival > WARM_UP * model.horizon


class _Server(mesa.Agent):
    def __init__(
        self, model: _Model, number: int, rate: float, lanes: int, idle: IdleServers
    ) -> None:
        super().__init__(model)
        self.number, self.rate, self.idle = number, rate, idle
        self.lanes: list[deque[_Customer]] = [deque() for _ in range(lanes)]
        self.customer: _Customer | None = None

    def receive(self, customer: _Customer, lane: int = 0) -> None:
        self.lanes[lane].append(customer)
        if self.customer is None:
            self.idle.discard(self.number)
            self.serve_next()

    def serve_next(self) -> None:
        if self.customer is not None:
            self.customer.remove()
        self.customer = next((lane.popleft() for lane in self.lanes if lane), None)
        if self.customer is None:
            self.idle.add(self.number)
            return
        if self.customer.watched:
            self.model.waits.append(self.model.clock.time - self.customer.arrival)
        self.model.after(self.rate, self.serve_next)


class _Source(mesa.Agent):
    def __init__(self, model: _Model, rate: float, bring: Callable[[], None]) -> None:
        super().__init__(model)
        self.rate, self.bring = rate, bring
        model.after(rate, self.arrive)

    def arrive(self) -> None:
        self.bring()
        self.model.after(self.rate, self.arrive)


class _Online(_Customer):
    def attempt(self) -> None:
        model = self.model
        if model.idle:
            model.servers[model.idle.choose()].receive(self)
        else:
            model.after(Network.retry_rate, self.attempt)


def queue(work: Queue, horizon: float) -> list[float]:
    """Run one server."""
    model = _Model(horizon)
    server = _Server(model, 0, 1.0, len(work.rates), IdleServers(1))
    for rank, rate in enumerate(work.rates):
        _Source(model, rate, lambda rank=rank: server.receive(_Customer(model, not rank), rank))
    return model.finish()


def network(work: Network, horizon: float) -> list[float]:
    """Run the retry network."""
    model = _Model(horizon)
    model.idle = IdleServers(work.servers)
    model.servers = [
        _Server(model, at, work.service_rate, 1, model.idle) for at in range(work.servers)
    ]
    _Source(model, work.online_rate, lambda: _Online(model, False).attempt())
    for server in model.servers:
        _Source(model, work.own_rate, lambda server=server: server.receive(_Customer(model, True)))
    return model.finish()
