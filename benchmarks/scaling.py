"""What an event costs with 10, 1,000 and 10,000 servers."""

from __future__ import annotations

import time

from workloads import Network

import market

EVENTS = {"compiled": 4e7, "agents": 6e5}


def pool(servers: int) -> dict[str, object]:
    """Return one queue for all the servers, at load 0.8, with customers who may give up."""
    stream = {"name": "all", "arrival_rate": 8 * servers, "facility": "pool", "patience": 10}
    facility = {"name": "pool", "service_rate": 10, "servers": servers}
    return {"kind": "marketplace", "market": {"streams": [stream], "facilities": [facility]}}


def network(servers: int) -> dict[str, object]:
    """Return a queue and a stream for each server, and dispatch among them."""
    return Network("", servers).scenario()


def seconds(scenario: dict[str, object], engine: str, horizon: float) -> tuple[float, float]:
    """Return the processor time of a run, and its events: arrivals, completions and retries."""
    run = {"engine": engine, "horizon": horizon, "period": horizon, "replications": 1}
    start = time.process_time()
    result = market.run(scenario | {"run": run}, workers=1)
    spent, means = time.process_time() - start, result.metrics["mean"]
    online = scenario["market"].get("online_rate", 0) * horizon
    return spent, 2 * result.customers + online * (1 / means.get("service_level", 1) - 1)


def event_cost(scenario: dict[str, object], engine: str, servers: int) -> float:
    """Return seconds an event, from two run lengths, so that setting up is left out."""
    horizon = EVENTS[engine] / 2 / (8 * servers)
    short, long = (
        min(seconds(scenario, engine, horizon * share) for _ in range(2)) for share in (0.25, 1.25)
    )
    return (long[0] - short[0]) / (long[1] - short[1])


def main() -> None:
    """Print the table."""
    print("| Layout | Engine | 10 servers | 1,000 | 10,000 | 10,000 over 10 |\n" + "|---" * 6 + "|")
    for engine in EVENTS:
        for layout in (pool, network):
            costs = [event_cost(layout(servers), engine, servers) for servers in (10, 1000, 10_000)]
            cells = " | ".join(f"{cost * 1e9:,.0f} ns" for cost in costs)
            print(
                f"| {layout.__name__} | {engine} | {cells} | {costs[2] / costs[0]:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
