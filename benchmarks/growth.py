"""A platform with a million users and 10,000 providers: speed against SimPy's M/M/1, and memory.

It runs with users who are alike, and with users who each have their own visit rate and churn.
"""

import resource
import time
from typing import Any

from speed import measure
from workloads import WORKLOADS

import market

SCENARIO = {
    "kind": "platform",
    "market": {
        "request_rate": 12_000,
        "value": {"shape": "uniform", "low": 0, "high": 4},
        "providers": 10_000,
        "reservation": 0,
        "service_rate": 1,
        "queue": False,
    },
    "policy": {"price": 1, "payout": 0.7},
    "growth": {
        "population": 2_000_000,
        "users": 1_000_000,
        "visit_rate": 0.012,
        "marketing": 2e-5,
        "word_of_mouth": 5e-4,
        "churn": 1e-4,
        "churn_after_bad": 0.2,
        "return_rate": 1e-4,
    },
    "run": {"horizon": 2500, "replications": 1},
}
DIFFERENCES = {
    name: {"shape": "gamma", "mean": SCENARIO["growth"][name], "scv": 2}
    for name in ("visit_rate", "churn")
}


def speed_of(users: str, scenario: dict[str, Any]) -> float:
    """Print and return the customers that one run handles in a second."""
    start = time.process_time()
    result = market.run(scenario, workers=1)
    speed = result.customers / (time.process_time() - start)
    fewest = result.timeline["users"].min()
    print(f"At least {fewest:,.0f} users {users}: {result.customers:,} customers, {speed:,.0f}/s")
    return speed


if __name__ == "__main__":
    market.run(SCENARIO | {"run": {"horizon": 1, "period": 1, "replications": 1}}, workers=1)
    for _ in range(3):
        simpy, _ = measure("SimPy", WORKLOADS[0])
        alike = speed_of("who are alike", SCENARIO)
        differ = speed_of("who differ", SCENARIO | {"growth": SCENARIO["growth"] | DIFFERENCES})
        print(f"Alike: {alike / simpy:.0f}× SimPy. Differing: {differ / alike:.2f}× as fast.")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f} MB")
