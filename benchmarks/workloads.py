"""The work that every tool is given, and the exact answer that it must find."""

from __future__ import annotations

import random
from dataclasses import dataclass

WARM_UP = 0.25  # of the horizon


@dataclass(frozen=True)
class Queue:
    """One server of rate 1 with Poisson classes, the first with priority. It never interrupts."""

    name: str
    rates: tuple[float, ...]

    @property
    def arrival_rate(self) -> float:
        return sum(self.rates)

    @property
    def exact_wait(self) -> float:
        """The first class's mean wait, by Cobham's formula."""
        return self.arrival_rate / (1 - self.rates[0])

    metric = "wait.class 0"

    def scenario(self) -> dict[str, object]:
        streams = [
            {"name": f"class {at}", "arrival_rate": rate, "facility": "desk", "priority": at}
            for at, rate in enumerate(self.rates)
        ]
        desk = {"name": "desk", "discipline": "nonpreemptive" if self.rates[1:] else "fcfs"}
        return {"kind": "marketplace", "market": {"streams": streams, "facilities": [desk]}}


@dataclass(frozen=True)
class Network:
    """Servers with their own customers. Online ones go to a random idle server, or retry."""

    name: str
    servers: int
    own_rate = 5.0
    service_rate = 10.0
    retry_rate = 1.0
    metric = "own_wait"

    @property
    def online_rate(self) -> float:
        return 3.0 * self.servers

    @property
    def arrival_rate(self) -> float:
        return self.online_rate + self.own_rate * self.servers

    @property
    def exact_wait(self) -> float:
        """An own customer's mean wait: utilization over the spare rate."""
        utilization = self.arrival_rate / self.servers / self.service_rate
        return utilization / (self.service_rate - self.own_rate)

    def scenario(self) -> dict[str, object]:
        rates = ("online_rate", "own_rate", "service_rate", "retry_rate")
        money = ("online_price", "own_price", "waiting_cost", "server_cost", "rejection_cost")
        market = {name: getattr(self, name) for name in rates} | dict.fromkeys(money, 1)
        return {
            "kind": "network",
            "market": market,
            "policy": {"servers": self.servers, "payout": 0.5},
        }


RULED_RATE = 1.2  # of arrivals at one server of rate 1, which a rule protects
HIGHEST_VALUE = 10.0


def admits(present: int, limit: int = 10) -> bool:
    """An admission rule, which every tool calls for each customer."""
    return present < limit


def surge(present: int, now: float, base: float = 2.0, slope: float = 0.5) -> float:
    """A price rule, likewise. A customer joins if its value, which is uniform, covers the price."""
    return base + slope * present


class IdleServers:
    """A random choice in constant time, so that no peer is slowed by scanning its servers."""

    def __init__(self, servers: int) -> None:
        self._idle = list(range(servers))
        self._places = dict(enumerate(self._idle))

    def __bool__(self) -> bool:
        return bool(self._idle)

    def choose(self) -> int:
        return random.choice(self._idle)

    def add(self, server: int) -> None:
        self._places[server] = len(self._idle)
        self._idle.append(server)

    def discard(self, server: int) -> None:
        if (place := self._places.pop(server, None)) is not None:
            last = self._idle.pop()
            if last != server:
                self._idle[place], self._places[last] = last, place


WORKLOADS = (
    Queue("M/M/1, load 0.8", (0.8,)),
    Queue("Two priorities, load 0.8", (0.4, 0.4)),
    Network("Retry network, 10 servers", 10),
    Network("Retry network, 1,000 servers", 1000),
)
