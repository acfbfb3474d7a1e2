"""How often the 95% intervals hold the exact value, and how often a right prediction "differs"."""

from __future__ import annotations

import pandas as pd

import market

SEEDS = 400
CUSTOMERS = {"network": 80, "pooling": 60, "tandem": 1, "admission": 10, "surplus": 9}  # per time
EACH_REPLICATION = 25_000


def main() -> None:
    """Print a row for each kind."""
    print(
        "| Kind | Exact metrics | Covered | Lowest | Highest | Runs that differ |\n"
        + "|---" * 6
        + "|"
    )
    for kind, rate in CUSTOMERS.items():
        scenario = market.load(kind, {"run.horizon": EACH_REPLICATION / rate})
        rows = market.sweep(scenario, {"run.seed": range(1, SEEDS + 1)}).to_dict()["rows"]
        exact = pd.DataFrame(
            {"seed": row["settings"]["run.seed"], "metric": name} | entry
            for row in rows
            for name, entry in row["metrics"].items()
            if entry["basis"] == "exact"
        )
        exact["covered"] = exact["predicted"].between(exact["ci_low"], exact["ci_high"])
        shares = exact.groupby("metric")["covered"].mean()
        print(
            f"| {kind} | {len(shares)} | {shares.mean():.1%} | {shares.min():.1%} | "
            f"{shares.max():.1%} | "
            f"{exact[exact['verdict'] == 'differs']['seed'].nunique()} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
