"""The workloads as SimPy processes."""

from __future__ import annotations

import random
from collections.abc import Callable, Generator

import simpy
from workloads import HIGHEST_VALUE, RULED_RATE, WARM_UP, IdleServers, Network, Queue, admits, surge

Process = Generator[simpy.Event, object, None]


def source(
    env: simpy.Environment, rate: float, customer: Callable[..., Process], *args: object
) -> Process:
    """Start a customer after each exponential gap."""
    while True:
        yield env.timeout(random.expovariate(rate))
        env.process(customer(*args))


def queue(work: Queue, horizon: float) -> list[float]:
    """Run one server."""
    env, waits, ranked = simpy.Environment(), [], len(work.rates) > 1
    desk = simpy.PriorityResource(env) if ranked else simpy.Resource(env)

    def customer(rank: int) -> Process:
        arrival = env.now
        with desk.request(rank) if ranked else desk.request() as request:
            yield request
            if not rank and arrival > WARM_UP * horizon:
                waits.append(env.now - arrival)
            yield env.timeout(random.expovariate(1.0))

    for rank, rate in enumerate(work.rates):
        env.process(source(env, rate, customer, rank))
    env.run(horizon)
    return waits


def ruled_queue(rule: str, horizon: float) -> list[float]:
    """Run one server under the ``admission`` or the ``price`` rule."""
    env, waits = simpy.Environment(), []
    desk = simpy.Resource(env)

    def customer() -> Process:
        arrival, present = env.now, desk.count + len(desk.queue)
        if rule == "admission" and not admits(present):
            return
        if rule == "price" and random.uniform(0, HIGHEST_VALUE) < surge(present, arrival):
            return
        with desk.request() as request:
            yield request
            waits.append(env.now - arrival)
            yield env.timeout(random.expovariate(1.0))

    env.process(source(env, RULED_RATE, customer))
    env.run(horizon)
    return waits


def separate_queues(count: int, horizon: float) -> None:
    """Run so many servers at load 0.8, each customer going to one at random."""
    env = simpy.Environment()
    desks = [simpy.Resource(env) for _ in range(count)]

    def customer() -> Process:
        with random.choice(desks).request() as request:
            yield request
            yield env.timeout(random.expovariate(1.0))

    env.process(source(env, 0.8 * count, customer))
    env.run(horizon)


def network(work: Network, horizon: float) -> list[float]:
    """Run the retry network."""
    env, waits, idle = simpy.Environment(), [], IdleServers(work.servers)
    servers = [simpy.Resource(env) for _ in range(work.servers)]

    def visit(number: int, own: bool) -> Process:
        arrival, server = env.now, servers[number]
        idle.discard(number)
        with server.request() as request:
            yield request
            if own and arrival > WARM_UP * horizon:
                waits.append(env.now - arrival)
            yield env.timeout(random.expovariate(work.service_rate))
            if not server.queue:
                idle.add(number)

    def online() -> Process:
        while not idle:
            yield env.timeout(random.expovariate(work.retry_rate))
        yield from visit(idle.choose(), False)

    env.process(source(env, work.online_rate, online))
    for number in range(work.servers):
        env.process(source(env, work.own_rate, visit, number, True))
    env.run(horizon)
    return waits
