"""The result of solving a scenario."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from market.base.glossary import Term, undeclared
from market.base.labels import decision_label
from market.base.units import decision_in_words, figure_of, quantity, with_unit
from market.base.wording import capital, listed
from market.commands.solve.sentences import answer
from market.commands.solve.summary import PlanSummary, SolveSummary
from market.kinds.figures import Subject, pictures_of
from market.render.page import Block, Figure, Heading, Page, Table
from market.results.figures.blocks import settings_table
from market.results.figures.naming import label_with_unit, metric_heading
from market.results.result import Result
from market.scenario.scenario import Scenario, kind_of
from market.schema.document import flatten

Stored = TypeVar("Stored", bound=PlanSummary, covariant=True)
_NUMBERS = (int, float)


class Planned(Result[Stored]):
    """What the results of ``solve`` and ``run`` share: a policy, and the tables that show it."""

    scenario: Scenario

    @property
    def policy(self) -> dict[str, Any]:
        """The decisions: those that the scenario gives, and those that were solved."""
        return dict(self._summary["policy"])

    @property
    def details(self) -> dict[str, Any]:
        """What else the solver found."""
        return dict(self._summary["details"])

    def _subject(self) -> Subject:
        scenario = self.scenario
        return Subject(scenario.actual, scenario.market, scenario.policy, self.policy, self.details)

    def _pictures(self) -> list[Figure]:
        return pictures_of(self.scenario.kind, self._subject())

    def _objective_headline(self, figure: float | None) -> dict[str, str]:
        if self._summary["unstable"]:
            return {"Steady state": "None"}
        name = self._summary["objective"]
        return {} if figure is None else {metric_heading(name): quantity(name, figure)}

    def _policy_headlines(self) -> dict[str, str]:
        """Return the first two decisions that are numbers, for the top of the page."""
        named = [
            (capital(decision_label(key)), decision_in_words(key, value))
            for key, value in self.policy.items()
            if type(value) in (int, float)
        ]
        return dict(named[:2])

    def _policy_table(self) -> Table:
        given = flatten(self.scenario.policy.model_dump(exclude_none=True))
        fixed = [decision_label(key) for key, _ in given]
        note = f"Fixed by the scenario: {listed(fixed)}. The rest is solved." if fixed else ""
        return replace(Table.of_policy(self.policy), note=note)

    def _plan_tables(self) -> list[Table]:
        return [
            Table.of(
                title,
                [self._in_words(row) for row in rows],
                figures=[
                    self._term(key).label for key, x in rows[0].items() if type(x) in _NUMBERS
                ],
            )
            for title, rows in self._summary["tables"].items()
            if rows
        ]

    def _term(self, detail: str) -> Term:
        return kind_of(self.scenario).details.get(detail) or undeclared(detail)

    def _in_words(self, details: Mapping[str, object]) -> dict[str, str]:
        """Return the details of a plan, or a row of one of its tables, with labels and units."""
        terms = {key: self._term(key) for key in details}
        return {capital(term.label): with_unit(term, details[key]) for key, term in terms.items()}

    def _details_table(self, brief: bool) -> list[Table]:
        simple = {
            key: value
            for key, value in self.details.items()
            if value not in (None, []) and key != "reason" and not _is_nested(value)
        }
        return [Table.of_pairs("Details", self._in_words(simple), brief=brief)] if simple else []


def _is_nested(value: object) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], dict))


class Solution(Planned[SolveSummary]):
    """The best policy, and what theory expects of it."""

    _command = "solve"

    @property
    def predictions(self) -> dict[str, float]:
        """Each metric's steady-state value."""
        return dict(self._summary["predictions"])

    @property
    def metrics(self) -> pd.DataFrame:
        """The predictions as a data frame, with the basis of each."""
        columns = {"predicted": self.predictions, "basis": self._summary["basis"]}
        return pd.DataFrame(columns).rename_axis("metric")

    def _page(self) -> Page:
        summary = self._summary
        other = summary["alternative"]
        rows = [
            {
                "metric": label_with_unit(name),
                "predicted": figure_of(name, value, 6),
                "basis": summary["basis"][name],
            }
            | (
                {f"by {other}": figure_of(name, summary["alternatives"].get(name), 6)}
                if other
                else {}
            )
            for name, value in self.predictions.items()
        ]
        predicted = Table.of("Predictions", rows, figures=("predicted", f"by {other}"))
        blocks: list[Block] = [
            Heading("The plan"),
            self._policy_table(),
            *self._pictures(),
            Heading("What theory expects"),
            predicted,
            *self._plan_tables(),
            Heading("Details and settings"),
            *self._details_table(brief=True),
            settings_table(self.scenario, "The scenario"),
        ]
        better = summary["alternatives"] if other == kind_of(self.scenario).better_theory else {}
        value = (self.predictions | dict(better)).get(summary["objective"])
        headlines = self._objective_headline(value)
        headlines |= self._policy_headlines()
        title = f"{self.scenario.name}: the plan"
        return Page(
            title,
            self.summary,
            self.warnings,
            blocks,
            headlines,
            answer(self.scenario, summary, value),
        )
