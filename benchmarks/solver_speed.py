"""The processor time of `market.solve` on the largest cases that it is meant for."""

from __future__ import annotations

import time

import numpy as np

import market


def pool(
    firms: int, discipline: str, allocation: str, *, limits: bool = False
) -> dict[str, object]:
    """Return firms drawn at random, with limits on their mean delays if asked."""
    draws = np.random.default_rng(1).uniform((5, 0.1, 0.02), (30, 10, 0.3), (firms, 3)).tolist()
    tables = [
        {"name": f"firm{number}", "arrival_rate": rate, "delay_cost": cost}
        | ({"max_mean_delay": limit} if limits else {})
        for number, (rate, cost, limit) in enumerate(draws)
    ]
    world = {"capacity_cost": 50, "discipline": discipline, "firms": tables}
    world["service_level"] = "mean_delay" if limits else "none"
    return {"kind": "pooling", "market": world, "policy": {"allocation": allocation}}


def facilities(count: int, *, chain: bool, patience: float | None = None) -> dict[str, object]:
    """Return facilities with open sizes, each with its own customers or one after another."""
    streams = [
        {"name": f"s{at}", "facility": f"f{at}", "work": 1 + at % 7 / 10, "holding_cost": 1}
        | ({"patience": patience} if patience else {})
        | ({"arrival_rate": 6} if at == 0 or not chain else {})
        | ({"onward": {f"s{at + 1}": 1}} if chain and at < count - 1 else {})
        for at in range(count)
    ]
    for stream in streams[-1:] if chain else streams:
        stream["price"] = 20 * count if chain else 20
    rows = [{"name": f"f{at}", "servers": "best", "server_cost": 1} for at in range(count)]
    return {"kind": "marketplace", "market": {"streams": streams, "facilities": rows}}


def staffing_cases() -> dict[str, object]:
    """Return the marketplaces by name, loaded so that only solving is timed."""
    layouts: dict[str, dict[str, object]] = {
        "apart": {"chain": False, "patience": 2},
        "in a chain": {"chain": True},
        "in a chain, with patience": {"chain": True, "patience": 2},
    }
    return {
        f"The best servers for {count:,} facilities {name}": market.load(facilities(count, **keys))
        for name, keys in layouts.items()
        for count in (300, 1000)
    }


def cases() -> dict[str, object]:
    """Return the scenarios by name."""
    costly = {"market.value": 100, "market.switching_cost": 100}
    found: dict[str, object] = {
        "Tandem over both regimes, value 100, switching cost 100": market.load("tandem", costly)
    }
    for discipline in ("preemptive", "nonpreemptive"):
        for rule in ("shapley", "nucleolus"):
            name = f"12 firms with delay limits, `{discipline}`: `{rule}` and its core check"
            found[name] = pool(12, discipline, rule, limits=True)
    return found | {
        "1,000 firms, `fcfs`: the paper's shares": pool(1000, "fcfs", "paper"),
        "24 firms, `preemptive`: `shapley`, sampled": pool(24, "preemptive", "shapley"),
        "15 firms: `nucleolus`, refused": pool(15, "fcfs", "nucleolus"),
    }


def main() -> None:
    """Print the table."""
    for example in ("tandem", "pooling"):  # so that importing is left out
        market.solve(example)
    print("| Case | Processor time |\n|---|---|")
    for name, scenario in (cases() | staffing_cases()).items():
        start = time.process_time()
        try:
            market.solve(scenario)
        except market.InputError:
            if not name.endswith("refused"):
                raise
        print(f"| {name} | {time.process_time() - start:.2f} s |", flush=True)


if __name__ == "__main__":
    main()
