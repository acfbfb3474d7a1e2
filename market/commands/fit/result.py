"""The result of fitting a log."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, cast

import pandas as pd

from analytics.charts import log as charts
from market.base.glossary import undeclared
from market.base.units import Units
from market.base.wording import capital, interval, number
from market.commands.fit.check_page import check_blocks, model_blocks
from market.commands.fit.growth.page import growth_estimates, growth_page
from market.commands.fit.growth.summary import GrowthSummary
from market.commands.fit.left_out import left_out_blocks
from market.commands.fit.sentences import known, length_in_words, rate_in_words
from market.commands.fit.summary import FitSummary, LogFigures
from market.readers.units import SECONDS_IN, WEEKDAYS
from market.render.page import Block, Figure, Heading, Page, Table
from market.results.result import Result

_Estimated = Literal[
    "arrival_rate",
    "open_arrival_rate",
    "arrival_scv",
    "service_mean",
    "service_scv",
    "observed_wait",
    "patience_mean",
]
_Wait = Literal["observed_wait", "replay_wait", "theory_wait", "adjusted_theory_wait"]
_MAIN: list[_Estimated] = ["open_arrival_rate", "service_mean", "observed_wait", "patience_mean"]
_ESTIMATES: dict[_Estimated, str] = {
    "arrival_rate": "Arrival rate",
    "open_arrival_rate": "Arrival rate while open",
    "arrival_scv": "Burstiness (SCV of the gaps)",
    "service_mean": "Mean service",
    "service_scv": "SCV of service",
    "observed_wait": "Mean wait of the served",
    "patience_mean": "Mean patience",
}
_WAITS: dict[_Wait, tuple[str, str]] = {
    "observed_wait": ("Observed", "the log's own"),
    "replay_wait": ("Replayed", "the logged arrivals and services, first come first served"),
    "theory_wait": ("Theory", "steady Poisson arrivals and exponential times (Erlang C or A)"),
    "adjusted_theory_wait": ("Adjusted theory", "with the fitted variability (Allen–Cunneen)"),
}


class Fit(Result[FitSummary]):
    """What a log says of its market. Its ``scenario`` is the fitted one, and runs as it is."""

    _command = "fit"

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each class and figure: estimate, ci_low and ci_high.

        For a fit of growth, a row for each key of ``[growth]``.
        """
        if self._growth:
            return growth_estimates(self._growth)
        rows = {
            (name, key): (figures[key], *figures["intervals"][key])
            for name, figures in self._summary["classes"].items()
            for key in _ESTIMATES
        }
        index = pd.MultiIndex.from_tuples(rows, names=["class", "figure"])
        return pd.DataFrame(list(rows.values()), index, ["estimate", "ci_low", "ci_high"], float)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        names = ("hours", "weekdays", "roster", "check_hours", "backtest_hours")
        profiles: dict[str, object] = {
            name: self.tables[name].to_dict("records") if name in self.tables else []
            for name in (() if self._growth else names)
        }
        return super().to_dict() | profiles

    def to_toml(self) -> str:
        """Return the scenario with its comments."""
        return str(self._summary["scenario"])

    @property
    def _growth(self) -> GrowthSummary | None:
        """The summary, if it is that of a fit of growth."""
        return cast(GrowthSummary, self._summary) if "growth" in self._summary else None

    def _page(self) -> Page:
        if self._growth:
            return growth_page(self._growth, self.tables)
        summary = self._summary
        blocks = [
            *check_blocks(summary, self.tables),
            Heading("What the log shows"),
            self._estimate_table(),
            *self._class_tables(),
            *[Table.of("The papers' assumptions", summary["assumptions"], brief=False)]
            * bool(summary["assumptions"]),
            *model_blocks(summary, self.tables),
            *self._wait_blocks(),
            Heading("Arrivals", folded=True),
            *self._arrival_figures(),
            *self._customer_figures(),
            Heading("How the log was read"),
            *self._reading_tables(),
        ]
        headlines = {
            "Rows used": f"{summary['rows_used']:,}",
            "Arrivals": rate_in_words(
                summary["open_arrival_rate"], self._unit, summary.get("interval", 0.0)
            ),
        } | {
            _ESTIMATES[key]: length_in_words(summary[key], self._unit)
            for key in _MAIN[1:]
            if known(summary[key])
        }
        return Page(
            f"{summary['log']}: a fitted log",
            self.summary,
            self.warnings,
            blocks,
            headlines,
        )

    def _units(self) -> Units:
        """Return the scenario's units. Backticks in the log's own names stay text too."""
        units, names = super()._units(), [self._summary["log"], *self._summary["columns"].values()]
        return replace(units, own_backticks=units.own_backticks or "`" in str(names))

    @property
    def _unit(self) -> str:
        return str(self._summary["time_unit"])

    @property
    def _since(self) -> tuple[str, float]:
        """The unit for a time axis, and its length: the largest of which the log spans three."""
        lengths = {name: seconds / SECONDS_IN[self._unit] for name, seconds in SECONDS_IN.items()}
        fitting = [each for each in lengths.items() if 3 * each[1] <= self._summary["span"]]
        return max([(self._unit, 1.0), *fitting], key=lambda each: each[1])

    def _estimate_table(self) -> Table:
        summary = self._summary
        always_open = summary["open_arrival_rate"] == summary["arrival_rate"]
        rows = [
            {
                "figure": _ESTIMATES[key],
                "estimate": number(summary[key]),
                "95% interval": interval(*summary["intervals"][key]),
            }
            for key in _ESTIMATES
            if known(summary[key]) and not (always_open and key == "open_arrival_rate")
        ]
        note = (
            f"Times are in {self._unit}, and rates per {self._unit[:-1]}. The SCV is the variance "
            "over the squared mean: 1 for Poisson arrivals and for exponential times."
        )
        return Table.of("All customers", rows, figures=("estimate", "95% interval"), note=note)

    def _class_tables(self) -> list[Table]:
        classes = self._summary["classes"]
        keys = [key for key in _MAIN if known(self._summary[key])]
        rows = [
            {"class": name, "rows": figures["rows_used"]}
            | {_ESTIMATES[key]: _with_interval(figures, key) for key in keys}
            | {"distribution of service": figures["service_shape"] or "–"}
            for name, figures in classes.items()
        ]
        figures = [_ESTIMATES[key] for key in keys]
        note = f"Times are in {self._unit}, and rates per {self._unit[:-1]}."
        return [Table.of("By class", rows, figures=figures, note=note)] if len(classes) > 1 else []

    def _wait_blocks(self) -> Iterator[Block]:
        summary, tables, unit = self._summary, self.tables, self._unit
        if "waits" not in tables:
            return
        yield Heading("Waits")
        if known(summary["replay_wait"]):
            waits = {_WAITS[key]: summary[key] for key in _WAITS if known(summary[key])}
            rows = [
                {
                    "wait": name,
                    "mean": "unbounded" if math.isinf(mean) else length_in_words(mean, unit),
                    "from": how,
                }
                for (name, how), mean in waits.items()
            ]
            note = f"Servers: {summary['servers']:,}, at a load of {summary['utilization']:.0%}."
            yield Table.of(
                "Observed, replayed and theoretical waits", rows, figures=["mean"], note=note
            )
            means = {name: mean for (name, _), mean in waits.items() if math.isfinite(mean)}
            plot = charts.mean_wait_plot(means, list(map(number, means.values())), unit)
            yield Figure("mean_waits", "The mean wait", plot.draw)
        plot = charts.wait_share_plot(tables["waits"], unit)
        yield Figure("waits", "How long the served waited", plot.draw)
        plot = charts.wait_course_plot(tables["course"], unit, self._since)
        gaps = tables["course"].isna().any(axis=None)
        note = "A gap is a stretch in which no customer came and was served." if gaps else ""
        yield Figure("wait_course", "Waits through the log", plot.draw, note)

    def _arrival_figures(self) -> Iterator[Figure]:
        tables, unit, note = self.tables, self._unit, "While open, with 95% intervals."
        plot = charts.course_plot(tables["course"], unit, self._since)
        yield Figure("arrivals", "Arrivals through the log", plot.draw)
        if "hours" in tables and tables["hours"]["hour"].nunique() > 2:
            yield Figure("hours", "By hour", charts.hour_plot(tables["hours"], unit).draw, note)
        if "weekdays" in tables and tables["weekdays"]["weekday"].nunique() > 1:
            plot = charts.weekday_plot(tables["weekdays"], WEEKDAYS, unit)
            yield Figure("weekdays", "By weekday", plot.draw, note)

    def _customer_figures(self) -> Iterator[Block]:
        tables, unit = self.tables, self._unit
        if "service" in tables:
            yield Heading(
                "Service and patience" if "patience" in tables else "Service", folded=True
            )
            plot = charts.service_plot(tables["service"], unit)
            note = "Each curve has its class's mean."
            yield Figure("service", "The length of service", plot.draw, note)
        if "patience" in tables:
            plot = charts.patience_plot(tables["patience"], unit)
            note = "Kaplan and Meier's estimate, which allows for those who were served first."
            yield Figure("patience", "Patience", plot.draw, note)

    def _reading_tables(self) -> list[Table]:
        summary = self._summary
        counts = {
            capital(undeclared(fate).label): count
            for fate, count in summary["counts"].items()
            if count
        }
        counts.pop("Left out", None)
        columns = {
            capital(undeclared(role).label): name for role, name in summary["columns"].items()
        }
        return [
            Table.of_pairs("Columns", columns),
            *([Table.of("Outcomes", summary["outcomes"])] if summary.get("outcomes") else []),
            Table.of_pairs("Customers" if "interval" in summary else "Rows used", counts),
            *left_out_blocks(summary["left_out"]),
        ]


def _with_interval(figures: LogFigures, key: _Estimated) -> str:
    low, high = figures["intervals"][key]
    ends = f" ({number(low, 3)} to {number(high, 3)})" if known(low) else ""
    return number(figures[key], 3) + ends
