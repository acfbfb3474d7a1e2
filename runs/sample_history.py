"""Simulate the sample history: ``python -m runs.sample_history > runs/sample-history.csv``.

It is a year and a half of a service that grows by word of mouth, by week, as the product's own
``[growth]`` runs it.
"""

from collections.abc import Mapping

import pandas as pd

import market

GROWTH = {
    "population": 20_000,
    "users": 150,
    "visit_rate": 0.05,
    "marketing": 0.00005,
    "word_of_mouth": 0.009,
    "churn": 0.003,
}
WEEKS = 78


def simulate(growth: Mapping[str, float], weeks: int, seed: int = 1) -> pd.DataFrame:
    """Return the orders, users and sign-ups of each week of one replication. Rates are per day."""
    scenario = {
        "kind": "marketplace",
        "market": {
            "streams": [{"name": "orders", "facility": "service"}],
            "facilities": [{"name": "service", "servers": 50, "service_rate": 500}],
        },
        "growth": dict(growth),
        "run": {"horizon": 7 * weeks, "period": 7, "engine": "compiled"},
    }
    model, rows = market.MarketModel(scenario, rng=seed), []
    for monday in pd.date_range("2024-07-01", periods=weeks, freq="7D"):
        model.step()
        rates = model.last_period.metrics
        won = rates["new_users.marketing"] + rates["new_users.word_of_mouth"]
        rows.append((monday, round(7 * rates["throughput.orders"]), model.users, round(7 * won)))
    return pd.DataFrame(rows, columns=["week", "orders", "users", "signups"])


def sample() -> str:
    """Return the sample history as CSV."""
    rows = simulate(GROWTH, WEEKS).to_csv(index=False, lineterminator="\n")
    return f"# Simulated. This is no real company's history.\n{rows}"


if __name__ == "__main__":
    print(sample(), end="")
