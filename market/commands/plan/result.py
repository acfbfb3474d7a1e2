"""The result of planning over time."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import GREEN, PURPLE, SIMULATED
from analytics.charts.timeline import HEIGHT, TIME_AXIS, decision_timeline, metric_timeline, thinned
from analytics.estimation import Estimate
from market.base.atomic import create_file
from market.base.labels import code, decision_label, place_label
from market.base.units import (
    decision_in_words,
    estimate_in_words,
    objective_in_words,
    percentage,
    when,
)
from market.base.wording import capital
from market.commands.plan.summary import PlanOverTimeSummary
from market.commands.run.result import promise_table
from market.render.page import Block, Figure, Heading, Page, Table
from market.results.figures.blocks import one_metric, settings_table
from market.results.figures.naming import key_axis, metric_axis, metric_heading
from market.results.result import Result
from market.scenario.scenario import Scenario, load, renamed, with_code_of

_MOST_CHARTS = 6
_HEADER = (
    "# With a plan over time: its opening is in the policy, and the rest in the last changes.\n"
)


class PlanOverTime(Result[PlanOverTimeSummary]):
    """Decisions for each step of time, and their results on seeds that the search never saw."""

    _command = "plan"
    _json_tables = ("schedule",)
    scenario: Scenario

    @property
    def schedule(self) -> pd.DataFrame:
        """A row for each step: its start and end, each decision, and when to order recruits."""
        return self.tables["schedule"]

    @property
    def planned_scenario(self) -> Scenario:
        """The scenario with the plan in it, which `run` and `stress` take as it is."""
        planned = with_code_of(load(self._summary["planned_scenario"]), self.scenario)
        return renamed(planned, f"{self.scenario.name}-planned")

    @property
    def gain(self) -> Estimate | None:
        """By how much it beats the best constant policy: mean, ci_low and ci_high."""
        return self._summary["constant"]["gain"]

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the scenario with the plan in it to a new file."""
        text = _HEADER + tomli_w.dumps(self._summary["planned_scenario"])
        create_file(Path(path), text.encode())

    def _page(self) -> Page:
        summary, schedule = self._summary, self.schedule
        decisions = list(summary["decisions"])
        changes = schedule[(schedule[decisions].diff() != 0).any(axis=1)].drop(columns="end")
        note = f"A row for each change. {code('schedule.csv')} has every step."
        rows = [_step(row, decisions) for row in changes.to_dict("records")]
        method = (
            f"Simulated: {summary['replications']:,} replications from seed "
            f"{summary['seeds']['confirmation']}, which the search did not see, with 95% intervals."
        )
        blocks: list[Block] = [
            Heading("The schedule"),
            *self._decisions(),
            Table.of("When to change what", rows, note=note, brief=len(rows) <= 30),
            Heading("On fresh seeds", note=method),
            *promise_table(summary["promises"]),
            self._comparison(),
            Heading("Period by period", folded=True),
            *self._capacity(),
            *self._by_period(),
            *self._against_constant(),
            Heading("Settings", folded=True),
            settings_table(self.scenario, "The scenario"),
        ]
        headlines = {
            metric_heading(summary["objective"]): objective_in_words(summary["result"]["mean"])
        }
        if self.gain:
            headlines["Gain over the best constant policy"] = objective_in_words(self.gain["mean"])
        if promises := summary["promises"]:
            kept = sum(each["status"] == "kept" for each in promises)
            headlines["Promises kept in every period"] = f"{kept} of {len(promises)}"
        if confidence := summary.get("confidence"):
            headlines["Worlds in which it keeps them"] = percentage(confidence["kept"])
        else:
            headlines["Changes"] = f"{len(changes) - 1:,}"
        title = f"{self.scenario.name}: a plan over time"
        return Page(title, self.summary, self.warnings, blocks, headlines)

    def _decisions(self) -> Iterator[Figure]:
        schedule = self.schedule
        for key in list(self._summary["decisions"])[:_MOST_CHARTS]:
            times, values = [0.0, *schedule["end"]], schedule[key].tolist()
            frame = pd.DataFrame({"time": times, "value": [*values, values[-1]]})
            plot = decision_timeline(frame, key_axis(f"policy.{key}"))
            yield Figure(f"decision-{key}", f"What is decided: {decision_label(key)}", plot.draw)

    def _capacity(self) -> Iterator[Figure]:
        for place, rows in self.tables["capacity"].groupby("place", sort=False):
            frame = thinned(rows.drop(columns="place"))
            series = [
                Series("Demand", "line", frame["time"], frame["demand"], PURPLE),
                Series("Capacity", "line", frame["time"], frame["capacity"], GREEN),
            ]
            plot = Plot(series, TIME_AXIS, Axis("Work per unit of time", zero=True), HEIGHT)
            title = f"Demand against capacity: {place_label(place)}"
            yield Figure(f"capacity-{place}", title, plot.draw)

    def _by_period(self) -> Iterator[Figure]:
        table, promised = self.tables["timeline"], self._summary["promises"]
        names = dict.fromkeys(["users", "ready_providers", *(each["metric"] for each in promised)])
        for name in [each for each in names if each in table][:_MOST_CHARTS]:
            plot = metric_timeline(
                one_metric(table, name),
                metric_axis(name),
                promised=[each.limit for each in self.scenario.promises if each.metric == name],
            )
            yield Figure(f"timeline-{name}", f"{metric_heading(name)}, by period", plot.draw)

    def _comparison(self) -> Table:
        summary, objective = self._summary, metric_heading(self._summary["objective"])
        others = {
            "The best constant policy": summary["constant"],
            "The operator": summary["operator"],
        }
        rows: list[tuple[str, Estimate | None, Estimate | None, list[str]]] = [
            ("The plan", summary["result"], None, summary["trouble"])
        ]
        rows += [(name, x["result"], x["gain"], x["trouble"]) for name, x in others.items() if x]
        records = [
            {
                "policy": name,
                objective: estimate_in_words(result),
                "the plan's gain": estimate_in_words(gain),
                "what goes wrong": "; ".join(trouble) or "–",
            }
            for name, result, gain, trouble in rows
        ]
        figures = (objective, "the plan's gain")
        return Table.of("The plan against others, on the same customers", records, figures=figures)

    def _against_constant(self) -> Iterator[Figure]:
        if "constant" not in self.tables:
            return
        name = self._summary["objective"]
        series = [
            Series(called, "line", frame["time"], frame[name], colour)
            for called, table, colour in (
                ("The plan", "timeline", SIMULATED),
                ("Constant", "constant", PURPLE),
            )
            for frame in [thinned(self.tables[table])]
        ]
        plot = Plot(series, TIME_AXIS, Axis(metric_axis(name)), HEIGHT)
        yield Figure(
            "against-constant",
            f"{metric_heading(name)}, against the best constant policy",
            plot.draw,
        )


def _step(row: Mapping[str, Any], decisions: Sequence[str]) -> dict[str, str]:
    """Return a row of the schedule in words."""
    step = {"from": when(row["start"], "")}
    step |= {capital(decision_label(key)): decision_in_words(key, row[key], 6) for key in decisions}
    if "order_by" in row:
        step["order by"] = when(row["order_by"], "") if pd.notna(row["order_by"]) else "–"
    return step
