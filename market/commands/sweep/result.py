"""The result of a sweep."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from analytics.charts.sweep import response_chart
from analytics.ledger import qualified
from market.base.labels import key_label, metric_label
from market.base.plain_data import strict
from market.base.units import current_units, figure_of, interval_of, key_in_words, quantity
from market.base.wording import text
from market.commands.sweep.summary import SweepSummary
from market.render.page import Block, Figure, Page, Table
from market.results.figures.blocks import settings_table
from market.results.figures.naming import key_headings, label_with_unit, metric_heading, scaled_axis
from market.results.result import Result
from market.scenario.scenario import Scenario
from market.schema.document import as_typed

# An entry's fields, and the suffixes of their columns.
_SUFFIXES = {
    "ci_low": "low",
    "ci_high": "high",
    "predicted": "predicted",
    "basis": "basis",
    "verdict": "verdict",
}
_MOST_CHARTS = 8
_MOST_LINES = 8


def _columns(metric: str) -> dict[str, str]:
    return {"mean": metric} | {field: qualified(metric, end) for field, end in _SUFFIXES.items()}


def _column(values: Sequence[object]) -> pd.Series:
    """Return numbers as numbers, and anything else as text."""
    known = [each for each in values if each is not None]
    if all(type(each) in (int, float) for each in known):
        whole = all(type(each) is int and abs(each) < 2**62 for each in values)
        return pd.Series(values, dtype="int64" if whole else float)
    return pd.Series([None if each is None else text(each, 10**6) for each in values], dtype="str")


def _is_exact_as_float(value: object) -> bool:
    return type(value) is float or (type(value) is int and abs(value) <= 2**53)


def _settings(values: list[object]) -> list[object]:
    """Return a key's values in a form that ``--cases`` reads back exactly: numbers, or TOML."""
    if all(_is_exact_as_float(each) for each in values if each is not None):
        return values
    return [each if each is None or isinstance(each, str) else as_typed(each) for each in values]


def case_table(
    summary: SweepSummary,
    names: Sequence[str],
    outcomes: Sequence[Mapping[str, object]],
    policies: Sequence[Mapping[str, object]],
    metrics: Sequence[Mapping[str, Mapping[str, object]]],
) -> pd.DataFrame:
    """Return a row for each case: its settings, how it ended, its policy and its metrics."""
    columns: dict[str, Sequence[object]] = {"case": range(1, len(outcomes) + 1)}
    if any(names):
        columns["name"] = names
    for key in summary["keys"]:
        columns[key] = _settings([case.get(key) for case in summary["settings"]])
    for name in ("status", "reason", "broken_promises", "customers"):
        columns[name] = [each.get(name) for each in outcomes]
    for key in dict.fromkeys(key for each in policies for key in each):
        columns.setdefault(f"policy.{key}", [each.get(key) for each in policies])
    for metric in summary["metric_names"]:
        entries = [each.get(metric, {}) for each in metrics]
        predicted = any(each.get("predicted") is not None for each in entries)
        for field, column in _columns(metric).items():
            if predicted or field in ("mean", "ci_low", "ci_high"):
                columns[column] = [each.get(field) for each in entries]
    return pd.DataFrame({name: _column(list(values)) for name, values in columns.items()})


class Sweep(Result[SweepSummary]):
    """One row for each case."""

    _command = "sweep"
    scenario: Scenario

    @property
    def table(self) -> pd.DataFrame:
        """Settings, status, policy, and each metric with its interval, prediction and verdict."""
        return self.tables["cases"]

    def to_dict(self) -> dict[str, Any]:
        summary = super().to_dict()
        columns = {metric: _columns(metric) for metric in summary.pop("metric_names")}
        rows = [
            {
                "name": row.get("name") or None,
                "settings": settings,
                **{
                    name: row[name] for name in ("status", "reason", "customers", "broken_promises")
                },
                "policy": {
                    key.removeprefix("policy."): row[key]
                    for key in row
                    if key.startswith("policy.")
                },
                "metrics": {} if pd.isna(row["customers"]) else _entries(row, columns),
            }
            for settings, row in zip(
                summary.pop("settings"), self.table.to_dict("records"), strict=True
            )
        ]
        return summary | {"rows": strict(rows)}

    def _page(self) -> Page:
        summary = self._summary
        blocks: list[Block] = [
            *self._figures(),
            self._case_rows(),
            settings_table(self.scenario),
        ]
        counts = {f"Cases {status}": f"{count:,}" for status, count in summary["counts"].items()}
        objective = summary["objective"]
        if objective in self.table:
            figures = self.table.loc[self.table["status"] == "ok", objective].astype(float)
            for end, figure in (("Lowest", figures.min()), ("Highest", figures.max())):
                counts[f"{end} {metric_label(objective)}"] = quantity(objective, float(figure))
        return Page(f"{self.scenario.name}: a sweep", self.summary, self.warnings, blocks, counts)

    def _case_rows(self) -> Table:
        objective, keys = self._summary["objective"], self._summary["keys"]
        columns, headings, rows = _columns(objective), key_headings(keys), []
        growth = self.scenario.growth
        launch = ["users", "cumulative_profit", *["take_off"] * bool(growth and growth.take_off)]
        launch = [name for name in launch if name in self.table]
        for row in self.table.astype(object).where(self.table.notna(), None).to_dict("records"):
            entry = {field: row.get(column) for field, column in columns.items()}
            sound = row["status"] == "ok"
            rows.append(
                {"case": row.get("name") or row["case"]}
                | {headings[key]: key_in_words(key, row[key], 6) for key in keys}
                | {
                    label_with_unit(objective): figure_of(
                        objective, entry["mean"] if sound else None
                    ),
                    "95% interval": interval_of(objective, entry["ci_low"], entry["ci_high"])
                    if sound
                    else "–",
                    **{label_with_unit(name): figure_of(name, row[name]) for name in launch},
                    "predicted": figure_of(objective, entry["predicted"]),
                    "basis": entry["basis"] or "none",
                    "verdict": (entry["verdict"] or "") if sound else row["status"],
                    "note": row["reason"] or "",
                }
            )
        figures = [headings[key] for key in keys if self.table[key].dtype.kind in "if"]
        figures += [*map(label_with_unit, (objective, *launch)), "95% interval", "predicted"]
        return Table.of("Cases", rows, figures=figures)

    def _figures(self) -> Iterator[Figure]:
        """Draw lines for a grid of one or two keys, and otherwise dots against each key."""
        summary, sound = self._summary, self.table[self.table["status"] == "ok"]
        keys = [key for key in summary["keys"] if sound[key].nunique() > 1] or summary["keys"][:1]
        keys.sort(key=lambda key: (sound[key].dtype.kind not in "if", -sound[key].nunique()))
        metrics = [
            name
            for name in dict.fromkeys([summary["objective"], *summary["shown"]])
            if name in sound and sound[name].notna().any()
        ]
        if len(keys) == 1 or (len(keys) == 2 and sound[keys[1]].nunique() <= _MOST_LINES):
            views = [(metric, keys, True) for metric in metrics]
        else:
            views = [(metric, [key], False) for metric in metrics for key in keys]
        note = "Dots are simulated, with 95% intervals; theory is dashed, or a cross."
        for metric, axes, joined in views[:_MOST_CHARTS]:
            title = f"{metric_heading(metric)} against {key_label(axes[0])}"
            yield Figure(f"{metric} by {axes[0]}", title, _chart(sound, metric, axes, joined), note)


def _chart(sound: pd.DataFrame, metric: str, keys: list[str], joined: bool) -> Callable[[], object]:
    """Return what draws a metric against the first key, with a series for each of the second's."""
    glossary, values = current_units().glossary, sound[keys[0]]
    across, x_scale = scaled_axis(glossary.key(keys[0]), values)
    up, y_scale = scaled_axis(glossary.metric(metric), sound[metric])
    if values.dtype.kind not in "if":
        values = values.map(partial(key_in_words, keys[0]), na_action="ignore")
    elif x_scale != 1:
        values = values * x_scale
    points = pd.DataFrame({"case": sound["case"], "x": values, "series": ""})
    if keys[1:]:
        name = key_label(keys[1])  # after the value, since a legend cuts long entries short
        points["series"] = [
            f"{key_in_words(keys[1], each, 6)} ({name})" for each in sound[keys[1]].tolist()
        ]
    for field in ("mean", "ci_low", "ci_high", "predicted"):
        points[field] = y_scale * sound.get(_columns(metric)[field], math.nan)
    return partial(response_chart, points, across, up, joined=joined)


def _entries(
    row: Mapping[str, object], columns: Mapping[str, Mapping[str, str]]
) -> dict[str, object]:
    blank = {"basis": "none", "verdict": "unstable" if row["status"] == "unstable" else None}
    return {
        metric: {field: row.get(column, blank.get(field)) for field, column in fields.items()}
        for metric, fields in columns.items()
    }
