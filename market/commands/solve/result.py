"""The result of solving a scenario."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from market.base.glossary import Term, undeclared
from market.base.labels import decision_label, key_label
from market.base.units import decision_in_words, figure_of, quantity, with_unit
from market.base.wording import capital, number
from market.commands.solve.summary import PlanSummary, SolveSummary
from market.kinds.figures import Subject, pictures_of
from market.model.own_code import overruled
from market.render.page import Block, Figure, Heading, Page, Table, folded
from market.results.actions import courses_in_words
from market.results.decisions import is_ordered
from market.results.figures.blocks import settings_table
from market.results.figures.naming import few_metrics, label_with_unit, metric_heading
from market.results.result import Result
from market.scenario.scenario import Scenario, decision_of, grows, kind_of, moves, parameters_of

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

    @property
    def _outside_theory(self) -> bool:
        return any(each.role != "Strategist" for each in self.scenario.rules)

    def _pictures(self) -> list[Figure]:
        """Return the kind's pictures of its theory; none if the user's rules make them untrue."""
        return [] if self._outside_theory else pictures_of(self.scenario.kind, self._subject())

    def _objective_headline(self, figure: float | None, premise: str = "") -> dict[str, str]:
        if self._summary["unstable"]:
            return {"Steady state": "None"}
        name = self._summary["objective"]
        return {} if figure is None else {metric_heading(name) + premise: quantity(name, figure)}

    def _policy_in_effect(self) -> dict[str, Any]:
        idle = overruled(self.scenario)
        return {key: value for key, value in self.policy.items() if key not in idle}

    def _policy_headlines(self) -> dict[str, str]:
        """Return the first two decisions that are numbers and have no planned change."""
        planned = {decision_of(each.key) for each in self.scenario.changes}
        named = [
            (capital(decision_label(key)), decision_in_words(key, value))
            for key, value in self._policy_in_effect().items()
            if value and type(value) in _NUMBERS and is_ordered(key) and key not in planned
        ]
        return dict(named[:2])

    def _policy_table(self) -> Table:
        """Return the decisions at the start; and of one that is planned to change, its course."""
        rows = {row[0]: row[1] for row in Table.of_policy(self._policy_in_effect()).rows}
        rows |= {
            capital(key_label(key)): number(x) for key, x in parameters_of(self.scenario).items()
        }
        for key, told in courses_in_words(self.scenario).items():
            rows[capital(key_label(key))] = told
        return Table.of_pairs("Policy at the start" if moves(self.scenario) else "Policy", rows)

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
            if rows and not self._outside_theory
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

    def _prediction_table(self, title: str, names: Sequence[str]) -> Table:
        summary = self._summary
        other = summary["alternative"]
        rows = [
            {
                "metric": label_with_unit(name),
                "predicted": figure_of(name, summary["predictions"][name], 6),
                "basis": summary["basis"][name],
            }
            | (
                {f"by {other}": figure_of(name, summary["alternatives"].get(name), 6)}
                if other
                else {}
            )
            for name in names
        ]
        return Table.of(title, rows, figures=("predicted", f"by {other}"))

    def _page(self) -> Page:
        summary, names = self._summary, list(self.predictions)
        leading = few_metrics(self.scenario, names)
        rest: list[Block] = [
            Heading("All that theory expects"),
            self._prediction_table("All predictions", names * (leading != names)),
            Heading("Details and settings"),
            *self._details_table(brief=True),
            settings_table(self.scenario, "The scenario"),
        ]
        blocks: list[Block] = [
            Heading("The plan"),
            self._policy_table(),
            self._prediction_table("Predictions", leading),
            *self._plan_tables(),
            *self._pictures(),
            *folded(rest),
        ]
        trusted = summary["alternative"] == kind_of(self.scenario).better_theory
        value = (self.predictions | (summary["alternatives"] if trusted else {})).get(
            summary["objective"]
        )
        premise = " if nothing moved" * bool(self.scenario.changes or grows(self.scenario))
        headlines = self._objective_headline(value, premise) | self._policy_headlines()
        title = f"{self.scenario.name}: the plan"
        return Page(title, self.summary, self.warnings, blocks, headlines)
