"""The result of solving a scenario."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from market.base.units import decision_in_words, figure_of, in_units, suffix_of
from market.base.wording import label, listed, unit
from market.commands.solve.sentences import answer
from market.commands.solve.summary import PlanSummary, SolveSummary
from market.kinds.figures import Subject, pictures_of
from market.render.page import Block, Figure, Heading, Page, Table
from market.results.figures.blocks import settings_table
from market.results.figures.naming import plain_key
from market.results.result import Result
from market.scenario.scenario import Scenario, glossary_of, kind_of

Stored = TypeVar("Stored", bound=PlanSummary, covariant=True)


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
        units = unit(name, kind_of(self.scenario).glossary)
        called = f"{label(name)}{suffix_of(name) or f' ({in_units(units)})'}"
        return {} if figure is None else {called: figure_of(name, figure)}

    def _policy_headlines(self) -> dict[str, str]:
        """Return the first two decisions that are numbers, for the top of the page."""
        named = [
            (plain_key(key), decision_in_words(key, value))
            for key, value in self.policy.items()
            if type(value) in (int, float)
        ]
        return {name[0].upper() + name[1:]: value for name, value in named[:2]}

    def _policy_table(self) -> Table:
        held = list(self.scenario.policy.model_dump(exclude_none=True))
        note = f"Held by the scenario: {listed(held)}. The rest is solved." if held else ""
        return replace(Table.of_policy(self.policy), note=note)

    def _plan_tables(self) -> list[Table]:
        return [Table.of(title, rows) for title, rows in self._summary["tables"].items() if rows]

    def _details_table(self, brief: bool) -> list[Table]:
        simple = {
            label(key): value
            for key, value in self.details.items()
            if value not in (None, []) and key != "reason" and not _is_nested(value)
        }
        return [Table.of_pairs("Details", simple, brief=brief)] if simple else []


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
        summary, glossary = self._summary, glossary_of(self.scenario)
        other = summary["alternative"]
        rows = [
            {
                "metric": label(name),
                "predicted": figure_of(name, value, 6),
                "basis": summary["basis"][name],
            }
            | (
                {f"by {other}": figure_of(name, summary["alternatives"].get(name), 6)}
                if other
                else {}
            )
            | {"unit": in_units(glossary.metric(name).unit)}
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
