"""The result of simulating a scenario."""

from __future__ import annotations

from typing import Any

import pandas as pd

from market.results.page import Figure, Page, Table
from market.results.solution import Planned
from market.results.wording import interval, label, number
from market.scenario.document import flatten

_COLUMNS = ["mean", "ci_low", "ci_high", "predicted", "basis", "verdict"]


class Run(Planned):
    """Simulated figures beside their predictions."""

    _command = "run"
    _json_tables = ("timeline",)

    @property
    def metrics(self) -> pd.DataFrame:
        """A row for each metric: mean, ci_low, ci_high, predicted, basis and verdict."""
        table = pd.DataFrame.from_dict(self._summary["metrics"], orient="index")[_COLUMNS]
        return table.astype(dict.fromkeys(_COLUMNS[:4], float)).rename_axis("metric")

    @property
    def timeline(self) -> pd.DataFrame:
        """A row for each period: metrics with their bands and predictions, and the decisions."""
        return self.tables["timeline"]

    @property
    def engine(self) -> str:
        """The engine that ran it."""
        return str(self._summary["engine"])

    @property
    def customers(self) -> int:
        """How many customers the figures rest on."""
        return int(self._summary["customers"])

    def _page(self) -> Page:
        summary = self._summary
        blocks = [
            Table.of_pairs("Policy", self.policy),
            self._comparison(),
            *self._percentiles(),
            *self._milestones(),
            *self._plan_tables(),
            *self._figures(),
            *self._details_table(brief=False),
            Table.of_pairs("Customers at the end", summary["counts"], brief=False),
            Table.of_pairs(
                "How it was run",
                {label(key): value for key, value in summary["run"].items()},
                brief=False,
            ),
            Table.of_pairs("Settings", dict(flatten(self.scenario.to_dict())), brief=False),
        ]
        return Page(
            f"{self.scenario.name}: simulation beside theory", self.summary, self.warnings, blocks
        )

    def _comparison(self) -> Table:
        summary, run, rows = self._summary, self._summary["run"], []
        for name in summary["shown"]:
            entry = summary["metrics"][name]
            simulated = {
                "metric": label(name),
                "simulated": number(entry["mean"]),
                "95% interval": interval(entry["ci_low"], entry["ci_high"]),
            }
            rows.append(simulated | _beside(entry))
            if other := entry.get("alternative"):
                blank = dict.fromkeys(simulated, "") | {"metric": f"  by {other['theory']}"}
                rows.append(blank | _beside(other))
        if not any(row["basis"] != "none" or row["verdict"] for row in rows):
            rows = [{key: row[key] for key in list(row)[:3]} for row in rows]
        warm_up = (
            f"a warm-up of {number(run['warm_up'])} (MSER-5)" if run["warm_up"] else "no warm-up"
        )
        note = (
            f"{self.customers:,} simulated customers on the {self.engine} engine, seed {run['seed']}: "
            f"{run['replications']:,} × {number(run['horizon'])} units of time, with {warm_up}. "
            f"{summary['counts']['present']:,} were still present at the end. "
            f"Intervals: {run['method']}."
        )
        title = "Simulation beside theory" if "basis" in rows[0] else "Over the whole run"
        return Table.of(title, rows, figures=("simulated", "95% interval", "predicted"), note=note)

    def _percentiles(self) -> list[Table]:
        rows = [
            {"metric": label(name)}
            | {
                column: number(self._summary["metrics"][key]["mean"])
                for column, key in keys.items()
            }
            for name, keys in self._summary["percentiles"].items()
        ]
        return [Table.of("Percentiles", rows, figures=list(rows[0])[1:])] if rows else []

    def _milestones(self) -> list[Table]:
        story = self._summary.get("story")
        rows = [{"time": each["time"], "event": each["event"]} for each in story or ()]
        return [Table.of("What happened when", rows)] if rows else []

    def _figures(self) -> list[Figure]:
        return []


def _beside(entry: dict[str, Any]) -> dict[str, str]:
    return {
        "predicted": number(entry["predicted"]),
        "basis": entry["basis"],
        "verdict": entry["verdict"] or "",
    }
