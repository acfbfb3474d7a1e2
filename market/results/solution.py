"""The result of solving a scenario."""

from __future__ import annotations

from typing import Any

from market.results.page import Page, Table
from market.results.result import Result
from market.results.wording import label, number, unit
from market.scenario.scenario import Scenario, kind_of


class Planned(Result):
    """A result that has a policy."""

    scenario: Scenario

    @property
    def policy(self) -> dict[str, Any]:
        """The decisions, held and solved."""
        return dict(self._summary["policy"])

    @property
    def details(self) -> dict[str, Any]:
        """What else the solver found."""
        return dict(self._summary["details"])

    def _plan_tables(self) -> list[Table]:
        return [Table.of(title, rows) for title, rows in self._summary["tables"].items() if rows]

    def _details_table(self, brief: bool) -> list[Table]:
        simple = {
            label(key): value
            for key, value in self.details.items()
            if value not in (None, []) and key != "reason" and not _is_nested(value)
        }
        return [Table.of_pairs("Details", simple, brief=brief)] if simple else []


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], dict))


class Solution(Planned):
    """The best policy, and what theory expects of it."""

    _command = "solve"

    @property
    def predictions(self) -> dict[str, float]:
        """Each metric's steady-state value."""
        return dict(self._summary["predictions"])

    @property
    def metrics(self) -> Any:
        """The predictions as a data frame, with the basis of each."""
        import pandas as pd

        columns = {"predicted": self.predictions, "basis": self._summary["basis"]}
        return pd.DataFrame(columns).rename_axis("metric")

    def _page(self) -> Page:
        summary, glossary = self._summary, kind_of(self.scenario).glossary
        other = summary["alternative"]
        rows = [
            {"metric": label(name), "predicted": number(value, 6), "basis": summary["basis"][name]}
            | ({f"by {other}": number(summary["alternatives"].get(name), 6)} if other else {})
            | {"unit": unit(name, glossary)}
            for name, value in self.predictions.items()
        ]
        blocks = [
            Table.of_pairs("Policy", self.policy),
            *(
                [Table.of("Predictions", rows, figures=("predicted", f"by {other}"))]
                if rows
                else []
            ),
            *self._plan_tables(),
            *self._details_table(brief=True),
        ]
        return Page(f"{self.scenario.name}: the plan", self.summary, self.warnings, blocks)
