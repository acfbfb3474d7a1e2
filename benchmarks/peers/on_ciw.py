"""The workloads as Ciw networks."""

from __future__ import annotations

import math
import random

import ciw
from workloads import WARM_UP, Network, Queue

_DISPATCHER, _ORBIT = 1, 2


def _waits(layout: ciw.network.Network, horizon: float, watched: str) -> list[float]:
    simulation = ciw.Simulation(layout)
    simulation.simulate_until_max_time(horizon)
    records = sorted(simulation.get_all_records(), key=lambda each: each.arrival_date)
    return [
        each.waiting_time
        for each in records
        if each.customer_class == watched and each.arrival_date > WARM_UP * horizon
    ]


def queue(work: Queue, horizon: float) -> list[float]:
    """Run one server."""
    names = [f"class {rank}" for rank in range(len(work.rates))]
    layout = ciw.create_network(
        arrival_distributions={
            name: [ciw.dists.Exponential(rate)]
            for name, rate in zip(names, work.rates, strict=True)
        },
        service_distributions={name: [ciw.dists.Exponential(1.0)] for name in names},
        priority_classes={name: rank for rank, name in enumerate(names)},
        number_of_servers=[1],
    )
    return _waits(layout, horizon, names[0])


class _ToIdleServer(ciw.routing.NodeRouting):
    def next_node(self, ind: ciw.Individual) -> ciw.Node:
        nodes = self.simulation.nodes
        idle = [each for each in nodes[_ORBIT + 1 : -1] if not each.number_of_individuals]
        return random.choice(idle) if idle else nodes[_ORBIT]


def network(work: Network, horizon: float) -> list[float]:
    """Run the retry network: a dispatcher that takes no time, an orbit, and a node a server."""
    exponential, count = ciw.dists.Exponential, work.servers
    service = [ciw.dists.Deterministic(0), exponential(work.retry_rate)]
    service += [exponential(work.service_rate)] * count

    def routing() -> ciw.routing.NetworkRouting:
        leave = [ciw.routing.Leave() for _ in range(count)]
        return ciw.routing.NetworkRouting(
            [_ToIdleServer(), ciw.routing.Direct(_DISPATCHER), *leave]
        )

    layout = ciw.create_network(
        arrival_distributions={
            "online": [exponential(work.online_rate), None] + [None] * count,
            "own": [None, None] + [exponential(work.own_rate)] * count,
        },
        service_distributions={"online": service, "own": service},
        routing={"online": routing(), "own": routing()},
        number_of_servers=[math.inf, math.inf] + [1] * count,
    )
    return _waits(layout, horizon, "own")
