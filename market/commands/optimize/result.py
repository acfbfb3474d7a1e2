"""The result of a search for a better policy."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from analytics.charts.optimization import candidate_chart
from analytics.estimation import Estimate
from market.base.units import (
    decision_in_words,
    estimate_in_words,
    figure_of,
    in_units,
    interval_of,
    objective_in_words,
)
from market.base.wording import label, unit
from market.commands.optimize.sentences import answer, other_settings
from market.commands.optimize.summary import OptimizeSummary
from market.render.page import Block, Figure, Page, Table
from market.results.figures.blocks import settings_table
from market.results.result import Result
from market.scenario.scenario import Scenario, kind_of

_MOST_CHARTS = 4


class Optimization(Result[OptimizeSummary]):
    """The best policy that simulation found, beside theory's."""

    _command = "optimize"
    scenario: Scenario

    @property
    def policy(self) -> dict[str, Any]:
        """What to do. It is theory's policy unless another was confirmed."""
        return dict(self._summary["policy"])

    @property
    def paper_policy(self) -> dict[str, Any]:
        """What theory says to do."""
        return dict(self._summary["paper_policy"])

    @property
    def gain(self) -> Estimate:
        """By how much the first beats the second on fresh seeds: mean, ci_low and ci_high."""
        return self._summary["gain"].copy()

    def _page(self) -> Page:
        summary = self._summary
        decisions = [
            {
                "decision": key,
                summary["baseline"]: decision_in_words(key, self.paper_policy.get(key), 6),
                "by simulation": decision_in_words(key, value, 6),
            }
            for key, value in {**summary["policy"], **other_settings(summary)}.items()
        ]
        blocks: list[Block] = [
            Table.of("Policy", decisions),
            self._confirmation(),
            *self._figures(),
            self._tried(),
            settings_table(self.scenario),
        ]
        objective = summary["objective"]
        headlines = {
            label(objective): objective_in_words(summary["metrics"][objective]["mean"]),
            f"Gain over {summary['baseline']}": objective_in_words(summary["gain"]["mean"]),
            "Policies tried": str(summary["candidates"]),
        }
        if worst := summary["worst_regret"]:
            headlines["Worst regret"] = objective_in_words(worst["where_it_copes"])
        title = f"{self.scenario.name}: the search for a better policy"
        return Page(
            title,
            self.summary,
            self.warnings,
            blocks,
            headlines,
            answer(self.scenario, summary),
        )

    def _tried(self) -> Table:
        objective = label(self._summary["objective"])
        rows = [
            {key: value for key, value in row.items() if key == "role" or "." in key}
            | {
                objective: figure_of(self._summary["objective"], row["mean"]),
                "95% interval": interval_of(
                    self._summary["objective"], row["ci_low"], row["ci_high"]
                ),
            }
            | {key: row[key] for key in ("worst_regret", "keeps_promises", "reason") if key in row}
            for row in self.tables["candidates"].to_dict("records")
        ]
        return Table.of("Policies tried", rows, figures=(objective, "95% interval"), brief=False)

    def _confirmation(self) -> Table:
        summary = self._summary
        old, new = summary["paper_metrics"], summary["metrics"]
        columns = {summary["baseline"]: old, "the policy chosen": new}
        rows = [
            {"metric": label(name)}
            | {
                column: estimate_in_words(found.get(name), name)
                for column, found in columns.items()
            }
            for name in summary["shown"]
        ]
        note = (
            f"Simulated on the same customers from seed {summary['seeds']['confirmation']}, which "
            "the search did not see, with 95% intervals."
        )
        return Table.of("On fresh seeds", rows, figures=list(columns), note=note)

    def _figures(self) -> Iterator[Figure]:
        tried, objective = self.tables["candidates"], self._summary["objective"]
        tried = tried[tried["status"] == "ok"]
        title = f"{label(objective)} ({in_units(unit(objective, kind_of(self.scenario).glossary))})"
        if self._summary["robust"]:
            title, worst = "Worst regret, where none is overloaded", tried["worst_regret"]
            tried = tried.assign(mean=worst, ci_low=worst, ci_high=worst)
        # A list of speeds is too long to label an axis, so the table alone has it.
        keys = [
            key for key in tried if "." in key and not any("," in str(each) for each in tried[key])
        ]
        keys = sorted(keys, key=lambda key: -tried[key].nunique())[:_MOST_CHARTS]
        for key in keys:
            if tried[key].nunique() > 1 or key == keys[0]:
                draw = partial(candidate_chart, tried, key, title)
                yield Figure(f"tried by {key}", f"The policies tried, by {key}", draw)
