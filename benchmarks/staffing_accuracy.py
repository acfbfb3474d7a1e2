"""How often `servers = "best"` misses the optimum that enumeration finds on small networks.

Both plans are judged by the same theory. The enumeration, to be quick, picks its plan as if an
overflow had no bursts. The arguments are the number of networks and the seed.
"""

from __future__ import annotations

import itertools
import math
import sys

import numpy as np

import market
from market.kinds.marketplace import forecast
from market.kinds.marketplace.schema import Market
from market.kinds.marketplace.staff import network_of, open_facilities

MOST_SERVERS = {2: 24, 3: 11, 4: 6}  # that are tried at each facility, by how many are open


def random_network(rng: np.random.Generator) -> dict[str, object]:
    """Return two to five facilities with referrals, overflow, loops and shared queues."""
    count = int(rng.integers(2, 6))
    chosen = rng.permutation(count)[: rng.integers(2, min(count, 4) + 1)].tolist()
    load = MOST_SERVERS[len(chosen)] * rng.uniform(0.1, 0.45)
    streams, facilities, loops = [], [], rng.random() < 0.3
    for at in range(count):
        facility: dict[str, object] = {"name": f"f{at}", "server_cost": rng.uniform(0.3, 2)}
        facility["servers"] = "best" if at in chosen else int(load * rng.uniform(0.4, 1.5)) + 1
        stream: dict[str, object] = {
            "name": f"s{at}",
            "facility": f"f{at}",
            "work": rng.uniform(0.5, 1.3),
            "price": rng.uniform(0, 12) * (at == count - 1 or rng.random() < 0.3),
            "holding_cost": rng.uniform(0, 1) * (rng.random() < 0.5),
            "abandonment_cost": rng.uniform(0, 2) * (rng.random() < 0.3),
        }
        loss = rng.choice(["patience", "room", "none"], p=[0.6, 0.2, 0.2])
        if loss == "patience":
            stream["patience"] = 10 ** rng.uniform(-1, 0.7)
        elif loss == "room":
            facility["admit_below"] = int(load * rng.uniform(1, 2)) + 2
        if rng.random() < 0.15:
            facility |= {"service_rate": [0.8, 1.0, 1.2], "speed_costs": [0, 0.2, 0.5, 1.5]}
        if at == 0 or rng.random() < 0.2:
            stream["arrival_rate"] = load * (1 if at == 0 else rng.uniform(0.1, 0.5))
        if at:
            sender = streams[-1] if rng.random() < 0.6 else streams[rng.integers(len(streams))]
            spare = 1 - sum(sender.get("onward", {}).values())
            if "overflow" not in sender and (spare < 0.1 or rng.random() < 0.3):
                sender["overflow"] = stream["name"]
            else:
                share = max(spare, 0) * rng.choice([1, rng.uniform(0.3, 1)])
                sender.setdefault("onward", {})[stream["name"]] = share
        if at and rng.random() < 0.15:
            own = {"name": f"t{at}", "arrival_rate": 0.2 * load, "price": rng.uniform(0, 8)}
            streams.append(stream | own)
        streams.append(stream)
        facilities.append(facility)
    if loops:
        streams[-1]["onward"] = {f"s{rng.integers(count)}": rng.uniform(0.1, 0.6)}
    return {"kind": "marketplace", "market": {"streams": streams, "facilities": facilities}}


def profit(world: Market, policy: dict[str, object]) -> float:
    """Return theory's profit, which is minus infinity for an overloaded plan."""
    return forecast.predict(world, policy, quick=True).figures.get("profit", -math.inf)


def enumerated(world: Market) -> dict[str, int]:
    """Return the best of all the plans within ``MOST_SERVERS``."""
    names, network = open_facilities(world, {}), network_of(world, {})
    best, top, last = {}, -math.inf, None
    for sizes in itertools.product(range(1, MOST_SERVERS[len(names)] + 1), repeat=len(names)):
        for name, size in zip(names, sizes, strict=True):
            network.stations[name].servers = size
        last = network.staffed({}, last if last and last.inflows else None)
        if not best or (not last.score.overload and last.score.objective > top):
            best = {f"servers.{name}": size for name, size in zip(names, sizes, strict=True)}
            top = -math.inf if last.score.overload else last.score.objective
    return best


def shortfall(scenario: dict[str, object]) -> float | None:
    """Return the profit that the search misses, as a share of the best plan's cost of servers."""
    world = market.load(scenario).market
    best = enumerated(world)
    if profit(world, best) == -math.inf:
        return None
    cost = sum(
        row.server_cost * best.get(f"servers.{row.name}", row.servers) for row in world.facilities
    )
    return (profit(world, best) - profit(world, market.solve(scenario).policy)) / cost


def main(networks: int = 200, seed: int = 1) -> None:
    """Print each miss, and their number."""
    rng, gaps = np.random.default_rng(seed), []
    for number in range(networks):
        if (gap := shortfall(random_network(rng))) is not None:
            gaps.append(gap)
            if gap > 1e-7:
                print(f"Network {number}: short by {gap:.2%} of the cost of servers", flush=True)
    misses = sum(gap > 1e-7 for gap in gaps)
    print(f"{len(gaps)} networks with a stable plan, {misses} missed, at worst by {max(gaps):.2%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
