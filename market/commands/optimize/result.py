"""The result of a search for a better policy."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from analytics.charts.optimization import candidate_chart
from analytics.estimation import Estimate
from market.base.glossary import Term
from market.base.labels import key_label
from market.base.units import (
    current_units,
    estimate_in_words,
    figure_of,
    interval_of,
    key_in_words,
    objective_in_words,
    percentage,
)
from market.base.wording import capital
from market.commands.optimize.sentences import other_settings
from market.commands.optimize.summary import OptimizeSummary
from market.model.own_code import overruled
from market.render.page import Block, Figure, Heading, Page, Table
from market.results.actions import courses_in_words
from market.results.figures.blocks import settings_table
from market.results.figures.naming import (
    few_metrics,
    key_headings,
    label_with_unit,
    metric_heading,
    scaled_axis,
)
from market.results.result import Result
from market.scenario.scenario import Scenario, load, parameters_of
from market.schema.document import get_key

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
    def settings(self) -> dict[str, Any]:
        """What the search chose, with all your rules' parameters, as settings for `load`."""
        return {**parameters_of(self.scenario), **self._summary["settings"]}

    @property
    def gain(self) -> Estimate:
        """By how much the first beats the second on fresh seeds: mean, ci_low and ci_high."""
        return self._summary["gain"].copy()

    def _page(self) -> Page:
        summary, idle = self._summary, overruled(self.scenario)
        chosen = {f"policy.{name}": x for name, x in self.policy.items() if name not in idle}
        before = {f"policy.{name}": value for name, value in self.paper_policy.items()}
        before |= parameters_of(self.scenario)
        planned = courses_in_words(self.scenario)
        changes = {key: x for key, x in summary["settings"].items() if key == "changes"}
        advised = courses_in_words(load(self.scenario, changes))
        stated = self.scenario.to_dict()
        decisions = [
            {
                "decision": capital(key_label(key)),
                summary["baseline"]: key_in_words(key, before.get(key), 6),
                "by simulation": key_in_words(key, value, 6),
            }
            for key, value in (chosen | other_settings(summary)).items()
            if key not in planned
        ]
        decisions += [
            {
                "decision": capital(key_label(key)),
                summary["baseline"]: planned.get(key) or key_in_words(key, get_key(stated, key), 6),
                "by simulation": told,
            }
            for key, told in advised.items()
        ]
        shown = summary["shown"]
        leading = few_metrics(self.scenario, shown)
        blocks: list[Block] = [
            Table.of("Policy", decisions),
            self._confirmation("On fresh seeds", leading),
            *self._figures(),
            Heading("Every figure, and every policy tried", folded=True),
            self._confirmation("All figures on fresh seeds", shown * (leading != shown)),
            self._tried(),
            Heading("Settings", folded=True),
            settings_table(self.scenario, "The scenario"),
        ]
        objective = summary["objective"]
        headlines = {
            metric_heading(objective): objective_in_words(summary["metrics"][objective]["mean"]),
            f"Gain over {summary['baseline']}": objective_in_words(summary["gain"]["mean"]),
            "Policies tried": str(summary["candidates"]),
        }
        if worst := summary["worst_regret"]:
            headlines["Worst regret"] = objective_in_words(worst["where_it_copes"])
        if confidence := summary.get("confidence"):
            del headlines["Policies tried"]
            headlines["Worlds in which it keeps its promises"] = percentage(confidence["kept"])
        title = f"{self.scenario.name}: the search for a better policy"
        return Page(title, self.summary, self.warnings, blocks, headlines)

    def _tried(self) -> Table:
        name, tried, rows = self._summary["objective"], self.tables["candidates"], []
        headings = key_headings(key for key in tried if "." in key)
        for each in tried.to_dict("records"):
            row = {"role": each["role"]}
            row |= {heading: key_in_words(key, each[key], 6) for key, heading in headings.items()}
            row[label_with_unit(name)] = figure_of(name, each["mean"])
            row["95% interval"] = interval_of(name, each["ci_low"], each["ci_high"])
            if "worst_regret" in each:
                row["worst regret"] = figure_of(name, each["worst_regret"])
            rows.append(row | {"keeps promises": each["keeps_promises"], "reason": each["reason"]})
        figures = [heading for key, heading in headings.items() if tried[key].dtype.kind in "if"]
        figures += [label_with_unit(name), "95% interval", "worst regret"]
        return Table.of("Policies tried", rows, figures=figures, brief=False)

    def _confirmation(self, title: str, names: Sequence[str]) -> Table:
        summary = self._summary
        old, new = summary["paper_metrics"], summary["metrics"]
        columns = {summary["baseline"]: old, "the policy chosen": new}
        rows = [
            {"metric": metric_heading(name)}
            | {
                column: estimate_in_words(found.get(name), name)
                for column, found in columns.items()
            }
            for name in names
        ]
        note = (
            f"Simulated on the same customers from seed {summary['seeds']['confirmation']}, which "
            "the search did not see, with 95% intervals."
        )
        return Table.of(title, rows, figures=list(columns), note=note)

    def _figures(self) -> Iterator[Figure]:
        tried, objective = self.tables["candidates"], self._summary["objective"]
        tried = tried[tried["status"] == "ok"]
        glossary = current_units().glossary
        term = glossary.metric(objective)
        if self._summary["robust"]:
            term, worst = Term("worst regret, if not overloaded", term.unit), tried["worst_regret"]
            tried = tried.assign(mean=worst, ci_low=worst, ci_high=worst)
        title, scale = scaled_axis(term, tried["mean"])
        tried = tried.assign(**{x: scale * tried[x] for x in ("mean", "ci_low", "ci_high")})
        # A list of speeds is too long to label an axis, so the table alone has it.
        keys = [
            key for key in tried if "." in key and not any("," in str(each) for each in tried[key])
        ]
        keys = sorted(keys, key=lambda key: -tried[key].nunique())[:_MOST_CHARTS]
        for key in keys:
            if tried[key].nunique() > 1 or key == keys[0]:
                across, scale = scaled_axis(glossary.key(key), tried[key])
                worded = tried[key].map(partial(key_in_words, key))
                x = scale * tried[key] if tried[key].dtype.kind in "if" else worded
                draw = partial(candidate_chart, tried.assign(x=x), across, title)
                yield Figure(f"tried by {key}", f"The policies tried, by {key_label(key)}", draw)
