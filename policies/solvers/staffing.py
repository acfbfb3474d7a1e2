"""How many servers one facility should have."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

from analytics.theory import queues
from analytics.theory.queues import Demand, Queue


@dataclass(frozen=True)
class Stakes:
    """What a class costs the operator: for each unit of time present, and for each one lost."""

    holding_cost: float = 0.0
    rejection_cost: float = 0.0
    abandonment_cost: float = 0.0


@dataclass(frozen=True)
class Staffing:
    """A facility whose number of servers is open."""

    queue: Queue
    demands: Sequence[Demand]
    stakes: Sequence[Stakes]
    server_cost: float

    def cost(self, servers: int) -> float:
        """Return the cost per unit of time; infinity if it is unstable, or theory cannot tell."""
        queue = replace(self.queue, servers=servers)
        found = (
            None if queues.overload(queue, self.demands) else queues.evaluate(queue, self.demands)
        )
        if found is None or any(each.present is None for each in found.classes):
            return math.inf
        return self.server_cost * servers + sum(
            stake.holding_cost * (each.present or 0.0)
            + demand.rate
            * (stake.rejection_cost * each.rejected + stake.abandonment_cost * each.abandoned)
            for demand, stake, each in zip(self.demands, self.stakes, found.classes, strict=True)
        )

    def best(self, most: int) -> int | None:
        """Return the cheapest number, going downhill from the load; None if none can be judged."""
        cost = cache(self.cost)
        load = sum(each.rate * each.work for each in self.demands) / self.queue.speeds[-1]
        if not load:
            return 1
        servers = min(math.floor(load * (1 + 1e-9)) + 1, most)
        for step in (1, -1):
            while 1 <= servers + step <= most and cost(servers + step) < cost(servers) * (1 - 1e-9):
                servers += step
        return servers if cost(servers) < math.inf else None
