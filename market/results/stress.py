"""The result of a stress test."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from market.results.page import Block, Figure, Page, Table
from market.results.result import Result
from market.results.wording import label, number, unit
from market.scenario.document import flatten
from market.scenario.scenario import Scenario, kind_of

_BREACHES = {
    "regret": "regret passes the tolerance",
    "promise": "a promise breaks",
    "overload": "the market is overloaded",
    "collapse": "nothing is earned",
    "in_core": "the shares leave the core",
    "providers_stay": "the payout no longer keeps providers",
}
_AUDITS = {"in_core": "the shares stay in the core", "providers_stay": "the payout keeps providers"}
_MOST_CURVES = 8
_MOST_POINTS = 16


def _change(point: Mapping[str, Any]) -> str:
    return "" if point["change"] is None else f"{point['change']:+.1%}"


def _leading(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    return list(summary["sensitivity"]["regret"] or summary["sensitivity"]["result"])


def in_words(summary: Mapping[str, Any]) -> str:
    """Return what a stress test found, in a few sentences."""
    regret, objective = summary["regret"], label(summary["objective"]).lower()
    clauses = [
        f"{summary['instruction']}. In {summary['worlds']} bent worlds that plan is overloaded in "
        f"{summary['chance_of_overload']:.0%} and breaks a service promise in "
        f"{summary['chance_of_broken_promise']:.0%}"
    ]
    if summary["chance_of_overload"] < 1:
        clauses.append(
            f"where it copes, its regret averages {number(regret['mean'])} (median "
            f"{number(regret['median'])}), against a planned "
            f"{objective} of {number(summary['planned']['result'])}"
        )
    clauses += [
        f"{_AUDITS[name]} in {each['chance']:.0%}" for name, each in summary["audits"].items()
    ]
    told = "; ".join(clauses) + "."
    names = {each["factor"] for each in summary["ranges"]}
    for first in [each for each in _leading(summary) if each["factor"] in names][:1]:
        doubt = "seems to be" if first["total_margin"] > first["total"] / 2 else "is"
        told += f" The input that matters most {doubt} {first['factor']}."
    for cliff in summary["cliffs"][:1]:
        sides = ("high", "low") if cliff["change"] > 0 else ("low", "high")
        return (
            f"{told} There is a cliff: with {cliff['factor']} {abs(cliff['change']):.1%} too "
            f"{sides[0]} nothing is earned, while as much too {sides[1]} loses "
            f"{cliff['opposite_loss']:.1%}."
        )
    for point in summary["breaking_points"]:
        if point["breach"] in ("regret", "overload", "collapse") and not point["factor"].startswith(
            "policy."
        ):
            change = f" ({_change(point)})" if point["change"] else ""
            where = f"{point['factor']} = {number(point['value'])}{change}"
            return f"{told} At {where}, {_BREACHES[point['breach']]}."
    return told


class Stress(Result):
    """How far a plan can be trusted."""

    _command = "stress"
    _json_tables = ("curves",)
    scenario: Scenario

    @property
    def breaking_points(self) -> pd.DataFrame:
        """Where each factor, on its own, first breaks the plan in each way."""
        return self.tables["breaking_points"]

    @property
    def sensitivity(self) -> pd.DataFrame:
        """Each input's Sobol indices, for the regret and for the result itself."""
        rows = [
            {"of": of} | row for of, rows in self._summary["sensitivity"].items() for row in rows
        ]
        columns = ["of", "factor", "total", "total_margin", "first", "first_margin"]
        return pd.DataFrame(rows, columns=columns)

    def _page(self) -> Page:
        summary = self._summary
        blocks: list[Block] = [
            Table.of_pairs("Policy", summary["policy"]),
            self._risks(),
            *self._overview(),
            self._indices(),
            self._points(),
            *self._curves(),
            Table.of("Ranges", summary["ranges"], brief=False),
            Table.of_pairs("Settings", dict(flatten(self.scenario.to_dict())), brief=False),
        ]
        headlines = {
            f"Planned {label(summary['objective']).lower()}": number(summary["planned"]["result"]),
            "Mean regret": number(summary["regret"]["mean"]),
            "Chance of a broken promise": f"{summary['chance_of_broken_promise']:.0%}",
            "Chance of overload": f"{summary['chance_of_overload']:.0%}",
        }
        return Page(
            f"{self.scenario.name}: a stress test", self.summary, self.warnings, blocks, headlines
        )

    def _risks(self) -> Table:
        summary = self._summary
        chances = {
            "Overloaded": summary["chance_of_overload"],
            f"Regret above {summary['tolerance']:.0%} of the result, or overloaded": summary[
                "chance_of_high_regret"
            ],
            **{
                f"Breaks {each['promise']}": each["chance_broken"]
                for each in summary["promises"][:12]
            },
            **{
                _AUDITS[name].capitalize(): each["chance"]
                for name, each in summary["audits"].items()
            },
        }
        regret = {name: number(value) for name, value in summary["regret"].items()}
        note = (
            f"Every input is drawn evenly from its range, in {summary['worlds']} worlds. Regret is "
            "what theory's best policy for a world would have gained on the same customers: median "
            f"{regret['median']}, 90th percentile {regret['p90']}, worst {regret['worst']}."
        )
        if summary["promises_assumed"]:
            note += " With no [[promises]] given, service may be a quarter worse than planned."
        rows = [
            {"outcome": name, "share of worlds": f"{chance:.0%}"}
            for name, chance in chances.items()
        ]
        return Table.of(
            "With everything off at once", rows, figures=("share of worlds",), note=note
        )

    def _indices(self) -> Table:
        rows = [
            {
                "input": each["factor"],
                "total index": f"{each['total']:.2f} ± {each['total_margin']:.2f}",
                "on its own": f"{each['first']:.2f} ± {each['first_margin']:.2f}",
            }
            for each in _leading(self._summary)
        ]
        of = "regret" if self._summary["sensitivity"]["regret"] else "result"
        note = f"Sobol indices: each input's share of the variance of the {of}, with 95% margins."
        return Table.of(
            "Which inputs matter most", rows, figures=("total index", "on its own"), note=note
        )

    def _points(self) -> Table:
        points = self._summary["breaking_points"]
        # Show the nearest, and never leave out a point at which everything is lost.
        grave = [each for each in points if each["breach"] in ("overload", "collapse")][
            :_MOST_POINTS
        ]
        rows = [
            {
                "factor": each["factor"],
                "planned": number(each["planned"]),
                "breaks at": number(each["value"]),
                "change": _change(each),
                "how": _BREACHES[each["breach"]],
            }
            for at, each in enumerate(points)
            if at < _MOST_POINTS or each in grave
        ]
        note = "One factor at a time, nearest first for the width of its range. "
        note += f"breaking_points.csv has all {len(points)}."
        return Table.of(
            "Where the plan breaks", rows, figures=("planned", "breaks at", "change"), note=note
        )

    def _overview(self) -> list[Figure]:
        from analytics.charts import stress as charts

        worlds = self.tables["worlds"]
        figures = [
            Figure(
                "regret",
                "How much the plan gives away",
                partial(
                    charts.loss_chart, worlds["loss"], worlds["status"], self._summary["tolerance"]
                ),
                "The dashed line is the tolerance.",
            )
        ]
        if leading := _leading(self._summary):
            draw = partial(charts.index_chart, pd.DataFrame(leading))
            figures.append(Figure("sensitivity", "What the risk comes from", draw))
        return figures

    def _curves(self) -> list[Figure]:
        from analytics.charts.stress import curve_chart

        summary, curves = self._summary, self.tables["curves"]
        objective = summary["objective"]
        title = f"{label(objective)} ({unit(objective, kind_of(self.scenario).glossary)})"
        sign = -1 if kind_of(self.scenario).minimises(self.scenario.actual) else 1
        ranges = sorted(
            summary["ranges"], key=lambda each: not each["factor"].startswith("policy.")
        )
        figures = []
        for span in ranges:
            name = span["factor"]
            curve = curves[(curves["factor"] == name) & (curves["status"] == "ok")]
            if len(curve) > 2:
                curve = curve.assign(best=curve["result"] + sign * curve["regret"])
                edges = [
                    each["value"]
                    for each in summary["breaking_points"]
                    if (each["factor"], each["breach"]) == (name, "overload")
                ]
                draw = partial(curve_chart, curve, span, edges, title)
                figures.append(
                    Figure(
                        f"curve {name}", f"If {name} is off", draw, "The stated range is shaded."
                    )
                )
        return figures[:_MOST_CURVES]
