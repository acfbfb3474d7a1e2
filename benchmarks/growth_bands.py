"""How often the 80% band of ``fit --growth`` holds the unseen orders of a simulated history."""

from __future__ import annotations

import pandas as pd

from analytics.threads import one_thread
from market.commands.fit.growth.history import History
from market.commands.fit.growth.history_columns import find_history_columns
from market.commands.fit.growth.history_rows import read_rows
from market.commands.fit.growth.judging import judge
from market.commands.fit.growth.summary import GrowthBacktest
from market.commands.fit.request import Request
from market.readers.typed import read_frame
from runs.sample_history import simulate

SEEDS, WEEKS, HOLDOUT = 100, 40, 0.25
KEYS = ("population", "users", "visit_rate", "marketing", "word_of_mouth", "churn", "return_rate")
BUSINESSES = {  # they take the seeds in turn
    "Still exponential": (50_000, 100, 0.1, 0.00002, 0.012, 0.004, 0.005),
    "At its fastest": (20_000, 200, 0.1, 0.0002, 0.018, 0.004, 0.002),
    "Past its peak": (5_000, 50, 0.05, 0.0003, 0.025, 0.003, 0),
    "Levelling off": (2_000, 20, 0.1, 0.001, 0.05, 0.01, 0.02),
}
COLUMNS = {"orders": ["week", "orders"], "all three": ["week", "orders", "users", "signups"]}


def backtest(history: pd.DataFrame) -> GrowthBacktest:
    """Return the ``backtest`` of `market.fit`, without the time that its second fit takes."""
    request, table = Request(time_unit="days"), read_frame(history, lambda head: list(history))
    rows = read_rows(table, find_history_columns(table, request), request)
    with one_thread():
        return judge(History(rows).backtest(HOLDOUT), HOLDOUT, dated=True)


def main() -> None:
    """Print a row for each choice of columns: over all seeds, and then for each business."""
    rows = []
    for seed in range(1, SEEDS + 1):
        name = list(BUSINESSES)[seed % len(BUSINESSES)]
        history = simulate(dict(zip(KEYS, BUSINESSES[name], strict=True)), WEEKS, seed)
        for given, columns in COLUMNS.items():
            rows.append({"given": given, "business": name, **backtest(history[columns])})
    found = pd.DataFrame(rows)
    found["error"] = (found["predicted_count"] / found["observed_count"] - 1).abs()
    print(
        "| Given | Business | Seeds | Covered | Median error | Beats naive |\n" + "|---" * 6 + "|"
    )
    both = pd.concat([found.assign(business="All"), found])
    for (given, name), each in both.groupby(["given", "business"], sort=False):
        print(
            f"| {given} | {name} | {len(each)} | {each['within_band'].mean():.0%} | "
            f"{each['error'].median():.1%} | {each['beats_naive'].mean():.0%} |"
        )


if __name__ == "__main__":
    main()
