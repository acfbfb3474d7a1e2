"""A result's main figures as one long table, with a row for each metric of each case or period."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from analytics.ledger import qualified

_FIGURES = ["metric", "value", "ci_low", "ci_high", "predicted"]
_TEXTS = ("reason", "broken_promises")  # which are read as numbers if they are empty
# The suffixes of a metric's further columns in a wide table, and their names in a long one.
_SUFFIXES = {
    "low": "ci_low",
    "high": "ci_high",
    "predicted": "predicted",
    "basis": "basis",
    "verdict": "verdict",
}


def tidy_table(result: Any) -> pd.DataFrame:
    """Return the columns that say what a row is about, then `_FIGURES`, then any verdicts."""
    table = _long(result).rename(columns={"mean": "value"}).reset_index(drop=True)
    last = [*_FIGURES, *(name for name in ("basis", "verdict") if name in table)]
    table = table.reindex(columns=[*(name for name in table if name not in last), *last])
    return table.astype(dict.fromkeys(_FIGURES[1:], float))


def _long(result: Any) -> pd.DataFrame:
    summary, tables = result._summary, result.tables
    match result._command:
        case "solve":
            return result.metrics.reset_index().assign(mean=lambda table: table["predicted"])
        case "run" | "plan":
            return _melted(tables["timeline"], ["time"])
        case "demo":
            runs = {kind: _long(run) for kind, run in result.runs.items()}
            return pd.concat(runs, names=["kind"]).reset_index("kind")
        case "sweep":
            return _melted(tables["cases"], ["case", *summary["keys"]])
        case "compare":
            return _melted(tables["cases"], [])
        case "stress":
            names = {"result": summary["objective"], "value": "market.value"}
            factors = [names.get(each["factor"], each["factor"]) for each in summary["ranges"]]
            worlds = _numbered(tables["worlds"].rename(columns=names), "world")
            return _melted(worlds, ["world", *factors])
        case "optimize":
            return _numbered(tables["candidates"], "candidate").assign(metric=summary["objective"])
        case "fit":
            names = {"figure": "metric", "estimate": "value"}
            return result.estimates.reset_index().rename(columns=names)
        case _:
            return tables["simulations"]


def _numbered(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name=name)).reset_index()


def _melted(wide: pd.DataFrame, labels: Collection[str]) -> pd.DataFrame:
    """Return a row for each number of a table. ``labels`` and columns of text are repeated."""
    numbers = [name for name in wide.select_dtypes("number") if name not in (*labels, *_TEXTS)]
    groups = {
        name: {name: "value"} | {qualified(name, end): own for end, own in _SUFFIXES.items()}
        for name in numbers
    }
    further = {column for name, group in groups.items() for column in group if column != name}
    kept = [name for name in wide if name not in groups and name not in further]
    parts = [
        wide.filter([*kept, *group]).rename(columns=group).assign(metric=name)
        for name, group in groups.items()
        if name not in further
    ]
    return pd.concat(parts or [wide]).sort_index(kind="stable")
