"""The network's retry-aware service level against simulation. It fails if an error passes 10%."""

from __future__ import annotations

import argparse
import sys
from itertools import product

import pandas as pd

import market
from analytics.theory.network.retrial import paper_access, retry_access
from market.base import workers

SERVERS = (2, 3, 5, 10, 20, 50)
UTILIZATIONS = (0.5, 0.75, 0.9)
OWN_SHARES = (0.0, 0.5, 0.8, 0.95)  # of the load
RETRY_RATES = (0.01, 0.1, 1, 10)  # the service rate is 1
ALLOWED, MARGIN = 0.10, 0.02
FIRST_CUSTOMERS, MOST_CUSTOMERS = 5e5, 6e7
THEORIES = {
    "prediction": "Retry-aware prediction",
    "approximation": "Its approximation alone, as used for sizing",
    "paper": "The paper's formula",
}


def measure(servers: int, utilization: float, own_share: float, retry: float) -> dict[str, object]:
    """Simulate until the service level's 95% interval is within `MARGIN`, and return the errors."""
    case = {
        "online_rate": round(servers * utilization * (1 - own_share), 9),
        "own_rate": round(utilization * own_share, 9),
        "retry_rate": retry,
    }
    settings = {f"market.{key}": value for key, value in case.items()}
    settings |= {"market.service_rate": 1, "policy.servers": servers, "run.replications": 1}
    load = servers * utilization
    horizon = max(FIRST_CUSTOMERS / load, 1000 / retry)  # the orbit fills at the retry rate
    while True:
        scenario = market.load(
            "network", settings | {"run.horizon": horizon, "run.period": horizon}
        )
        level = market.run(scenario, workers=1).metrics.loc["service_level"]
        margin = (level["ci_high"] - level["ci_low"]) / 2 / level["mean"]
        if margin <= MARGIN or horizon * load >= 0.99 * MOST_CUSTOMERS:
            break
        horizon = min(1.5 * horizon * (margin / MARGIN) ** 2, MOST_CUSTOMERS / load)
    world = scenario.market.theory
    found = (
        retry_access(world, servers),
        retry_access(world, servers, fast=True),
        paper_access(world, servers),
    )
    errors = [abs(each.service_level / level["mean"] - 1) for each in found]
    return {
        "servers": servers,
        **case,
        "margin": margin,
        **dict(zip(THEORIES, errors, strict=True)),
    }


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=workers.cores())
    count = parser.parse_args().workers
    cases = list(product(SERVERS, UTILIZATIONS, OWN_SHARES, RETRY_RATES))
    table = pd.DataFrame(workers.processes(count).map(measure, *zip(*cases, strict=True)))
    print(f"{len(table)} cases. The widest 95% interval is ±{table['margin'].max():.1%}.\n")
    print("| Service level by | Mean error | Worst error | Worst case |\n" + "|---" * 4 + "|")
    for column, name in THEORIES.items():
        worst = table.loc[table[column].idxmax()]
        print(
            f"| {name} | {table[column].mean():.1%} | {worst[column]:.1%} | {worst['servers']:.0f} "
            f"servers, own rate {worst['own_rate']:g}, online rate {worst['online_rate']:g}, retry "
            f"rate {worst['retry_rate']:g} (simulated to ±{worst['margin']:.1%}) |"
        )
    sys.exit(int(table[["prediction", "approximation"]].max(axis=None) > ALLOWED))


if __name__ == "__main__":
    main()
