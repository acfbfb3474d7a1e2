"""A run's charts over time: parameters, the agents' decisions, and metrics."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import PURPLE
from analytics.charts.timeline import (
    HEIGHT,
    MOST_POINTS,
    TIME_AXIS,
    decision_timeline,
    metric_timeline,
    stride,
)
from analytics.distributions import Floats
from market.base.labels import code, decision_label, key_label, key_unit, place_label
from market.base.units import decision_in_words, when
from market.commands.run.summary import RunSummary
from market.model.schedule import ParameterSchedule
from market.render.page import Block, Figure, Heading, Table
from market.results.figures.blocks import one_metric
from market.results.figures.naming import key_axis, leading_metrics, metric_axis, metric_heading
from market.scenario.scenario import Scenario, kind_of
from market.schema.growth import GLOSSARY
from market.schema.promises import Promise
from market.schema.recruitment import GLOSSARY as PROVIDERS_GLOSSARY
from market.simulation.timeline import decision_column
from policies.adaptive.state import Policy

Row = dict[str, Any]  # a row of the table of decisions

_STEADY_METRICS, _MOVING_METRICS, _MOST_CHANGES, _MOST_DECISIONS = 4, 8, 2, 6
_LOG_ROWS = 60


class Timelines:
    """The part of a run's page that is about time."""

    def __init__(
        self, scenario: Scenario, summary: RunSummary, tables: Mapping[str, pd.DataFrame]
    ) -> None:
        self._scenario, self._summary, self._kind = scenario, summary, kind_of(scenario)
        self._timeline = tables["timeline"]
        self._moves = "decisions" in tables
        log = tables.get("decisions", pd.DataFrame(columns=["replication", "decision"]))
        first = log[log["replication"] == 1].drop(columns="replication")
        self._log: list[Row] = first.to_dict("records")
        self._counts = Counter(row["decision"] for row in self._log)
        self._schedule = ParameterSchedule(scenario, summary["run"]["horizon"])

    def leading(self) -> list[Figure]:
        """Return the charts of the objective and the promises, with which a moving run opens."""
        return list(self._metrics(leading=True))

    def blocks(self) -> list[Block]:
        """Return a heading, the milestones, the charts and the log."""
        events = self._summary.get("story", ())
        story = [{"time": when(each["time"], ""), "event": each["event"]} for each in events]
        return [
            Heading("More over time" if self._moves else "Over time", note=self._method()),
            *([Table.of("What happened when", story)] if story else []),
            *self._changes(),
            *self._decisions(),
            *self._metrics(leading=False),
            *self._log_table(),
        ]

    def _method(self) -> str:
        replications, step = self._summary["run"]["replications"], stride(len(self._timeline))
        words = [f"Lines are means over {replications:,} replications." if replications > 1 else ""]
        if step > 1:
            words.append(f"Each point, and its band, is the mean of {step:,} periods.")
        if "still_waiting" in self._timeline:
            words.append("Waits and service belong to the period in which the customer arrived.")
        if methods := {each["method"] for each in self._summary.get("period_verdicts", ())}:
            named = sorted({method for each in methods for method in each.split(", ")})
            words.append(f"Predictions are by {' or by '.join(f'the {each}' for each in named)}.")
        elif self._moves:
            words.append("A prediction is the steady state of that moment's market and policy.")
        if self._log:
            words.append("Triangles mark decisions in the first replication.")
        return " ".join(words).strip()

    def _changes(self) -> Iterator[Figure]:
        keys = dict.fromkeys(change.key for change in self._scenario.changes)
        times = np.linspace(0, self._summary["run"]["horizon"], 2 * MOST_POINTS)
        for key in [each for each in keys if not each.startswith("policy.")][:_MOST_CHANGES]:
            values = self._schedule.curve(key, times)
            curve = Series("Set by the scenario", "line", times, values, PURPLE)
            plot = Plot([curve], TIME_AXIS, Axis(key_axis(key), zero=True), HEIGHT)
            yield Figure(f"change-{key}", f"What moves: {key_label(key)}", plot.draw)

    def _decisions(self) -> Iterator[Figure]:
        table, metrics = self._timeline, self._summary["metrics"]
        columns = {key: decision_column(key, metrics) for key in self._summary["policy"]}
        paths = {key: table[name].to_numpy() for key, name in columns.items() if name in table}
        swings = {key: _swing(path) for key, path in paths.items()}
        moved = sorted((key for key in swings if swings[key] > 1e-9), key=lambda key: -swings[key])
        for key in moved[:_MOST_DECISIONS]:
            values = np.append(paths[key], paths[key][-1])
            frame = pd.DataFrame({"time": np.append(0.0, table["time"]), "value": values})
            marks = _marks([row for row in self._log if row["decision"] == key])
            plot = decision_timeline(frame, key_axis(f"policy.{key}"), marks)
            yield Figure(f"decision-{key}", f"What is decided: {decision_label(key)}", plot.draw)

    @cached_property
    def _promises(self) -> list[Promise]:
        """Return the promises that are the same at both ends of the run."""
        summary = self._summary
        first = self._kind.promises(self._scenario.actual, Policy(summary["policy"]))
        world = self._schedule.world(self._schedule.in_force(summary["run"]["horizon"])[0])
        final = Policy(summary.get("final_policy", summary["policy"]))
        last = set(self._kind.promises(world, final))
        return [*self._scenario.promises, *(each for each in first if each in last)]

    def _metrics(self, *, leading: bool) -> Iterator[Figure]:
        table, promises, shown = self._timeline, self._promises, self._summary["shown"]
        seen = [name for name in shown if np.isfinite(table[name]).any()]
        names = leading_metrics(self._scenario, seen)
        charted = {*GLOSSARY} if self._scenario.growth else set()  # in a section of their own
        charted |= (
            {*PROVIDERS_GLOSSARY, "active_providers"} if self._scenario.recruitment else set()
        )
        names = [n for n in names if n not in charted - {each.metric for each in promises}]
        # Decisions that are made nearly every period would hide the few that stand out.
        rare = [row for row in self._log if self._counts[row["decision"]] < len(table) / 4]
        marks = _marks(rare or self._log)
        names = names[: _MOVING_METRICS if self._moves else _STEADY_METRICS]
        broken = [x["metric"] for x in self._summary["promises"] if x["status"] == "broken"]
        names += [each for each in dict.fromkeys(broken[:2]) if each in seen and each not in names]
        first = {self._summary["objective"], *broken, *(x.metric for x in self._scenario.promises)}
        for name in (each for each in names if (self._moves and each in first) == leading):
            plot = metric_timeline(
                one_metric(table, name),
                metric_axis(name),
                promised=[each.limit for each in promises if each.metric == name],
                decisions=marks,
            )
            yield Figure(f"timeline-{name}", metric_heading(name), plot.draw)

    def _log_table(self) -> list[Table]:
        """Return the first replication's decisions. A long log is thinned evenly for each key."""
        log, note = self._log, "From the first replication."
        if len(log) > _LOG_ROWS:
            room = max(_LOG_ROWS // len(self._counts), 1)
            turns = {key: cycle(range(-(-count // room))) for key, count in self._counts.items()}
            log = [row for row in log if next(turns[row["decision"]]) == 0][:_LOG_ROWS]
            note += f" These are {len(log)} of its {len(self._log):,}; "
            note += f"{code('decisions.csv')} has them all."
        rows = list(map(_in_words, log))
        return [Table.of("Who decided what, and why", rows, note=note, brief=False)] if log else []


def _swing(values: Floats) -> float:
    """Return a decision's range over the run, as a share of its largest absolute value."""
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite) / np.abs(finite).max()) if finite.any() else 0.0


def _in_words(row: Row) -> dict[str, str]:
    """Return an entry of the log as it is read."""
    name = row["decision"]
    return {
        "time": when(row["time"], ""),
        "who": place_label(row["agent"]),
        "decision": decision_label(name),
        "before": _logged(name, row["before"]),
        "after": _logged(name, row["after"]),
        "why": row["why"],
    }


def _logged(decision: str, stored: str) -> str:
    """Return a value that the log holds as text, with its unit if it is made of numbers."""
    entries = [each.rpartition(" ") for each in str(stored).split(", ")]
    try:
        numbers = [float(figure.replace(",", "")) for _, _, figure in entries]
    except ValueError:
        return decision_in_words(decision, stored)
    names = [name for name, _, _ in entries]
    if not (numbers[1:] or names[0]):
        return decision_in_words(decision, numbers[0])
    if not key_unit(f"policy.{decision}"):  # such as a list of firms, whose names end in digits
        return stored
    named = dict(zip(names, numbers, strict=True))
    return decision_in_words(decision, named if names[0] else numbers)


def _marks(log: list[Row]) -> list[tuple[float, str]]:
    note = "{who}: {decision} set to {after} ({why})"
    return [(row["time"], note.format_map(_in_words(row))) for row in log]
