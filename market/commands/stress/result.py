"""The result of a stress test."""

from functools import partial
from typing import cast

import pandas as pd

from analytics.charts import stress as charts
from analytics.charts.stress import curve_chart
from market.base.units import money, objective_in_words
from market.base.wording import label, number, unit
from market.commands.stress import moving_page
from market.commands.stress import sentences as words
from market.commands.stress.summary import (
    BreakingPoint,
    Chance,
    MovingOnlySummary,
    Share,
    StressSummary,
)
from market.render.page import Block, Figure, Heading, Page, Table
from market.results.figures.blocks import settings_table
from market.results.result import Result
from market.scenario.scenario import Scenario, kind_of

_MOST_CURVES = 8
_MOST_POINTS = 16
_MOST_PROMISES = 12
_SET_TITLES = {
    "as_planned": "Behaviour as planned",
    "behaviour_off": "Behaviour also off",
    "all": "All worlds",
}


def _percent(chance: float | None) -> str:
    return "–" if chance is None else f"{chance:.0%}"


def _cell(share: Share) -> str:
    if share["chance"] is None or share["count"] is None:
        return _percent(share["chance"])
    return f"{words.chance(share)}; {share['count']} of {share['worlds']}"


class Stress(Result[StressSummary]):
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
            {"of": of, **row}
            for of, rows in self._summary.get("sensitivity", {}).items()
            for row in rows
        ]
        columns = ["of", "factor", "total", "total_margin", "first", "first_margin"]
        return pd.DataFrame(rows, columns=columns)

    def _page(self) -> Page:
        summary, moving = self._summary, self._summary.get("moving")
        blocks: list[Block] = []
        headlines: dict[str, str] = {}
        if moving:
            blocks += moving_page.blocks(moving, summary["objective"])
            headlines |= moving_page.headlines(moving)
        if "planned" in summary:  # it was tested in steady state
            if moving:
                blocks.append(Heading("At rest, with the opening plan held"))
            blocks += [
                Table.of_policy(summary["policy"]),
                self._risks(),
                self._regrets(),
                *self._overview(),
                self._indices(),
                self._points(),
                *self._curves(),
                Table.of("Ranges", summary["ranges"], brief=False),
                settings_table(self.scenario),
            ]
            headlines |= self._headlines()
        title, lead = f"{self.scenario.name}: a stress test", words.answer(self.scenario, summary)
        return Page(title, self.summary, self.warnings, blocks, headlines, lead)

    def _headlines(self) -> dict[str, str]:
        """Return the main figures in steady state. Each names the set in which it is worse."""
        summary = self._summary
        planned, regret = summary["planned"]["result"], summary["regret"]["mean"]
        limit = "missed assumed limit" if summary["promises_assumed"] else "broken promise"

        def in_set(key: str) -> str:
            name = summary["worse_set"].get(key)
            return f" ({_SET_TITLES[name].lower()})" if name else ""

        headlines = {
            f"Planned {label(summary['objective']).lower()}": objective_in_words(planned),
            f"Mean regret{in_set('regret')}": objective_in_words(regret),
        }
        risks: dict[Chance, str] = {
            "chance_of_broken_promise": f"a {limit}",
            "chance_of_overload": "overload",
        }
        for key, name in risks.items():
            headlines[f"Chance of {name}{in_set(key)}"] = _percent(summary[key])
        return headlines

    def _risks(self) -> Table:
        summary, sets = self._summary, self._summary["sets"]
        assumed = summary["promises_assumed"]
        titles = [_SET_TITLES[name] for name in sets]

        def row(outcome: str, shares: list[Share]) -> dict[str, str]:
            return {"outcome": outcome} | dict(zip(titles, map(_cell, shares), strict=True))

        names: dict[Chance, str] = {
            "chance_of_failure": "Fails in any way below",
            "chance_of_overload": "Overloaded",
            "chance_of_collapse": "Stable, but earns nothing",
            "chance_of_high_regret": f"Regret above {summary['tolerance']:.0%} of the result",
        }
        rows = []
        for key, name in names.items():
            if summary[key] is not None:
                rows.append(row(name, [each[key] for each in sets.values()]))
        for at, promise in enumerate(summary["promises"][:_MOST_PROMISES]):
            name = f"{'Misses the assumed' if assumed else 'Breaks'} {promise['promise']}"
            shares: list[Share] = [each["promises"][at] for each in sets.values()]
            rows.append(row(name, shares))
        for name in summary["audits"]:
            title = kind_of(self.scenario).audits[name][0].capitalize()
            shares = [each["audits"][name] for each in sets.values()]
            rows.append(row(title, shares))
        if summary["not_judged"]:
            counts = {_SET_TITLES[of]: str(each["not_judged"]) for of, each in sets.items()}
            rows.append({"outcome": "Worlds that could not be judged"} | counts)
        note = "Shares of worlds in which the inputs are drawn evenly from their ranges"
        counted = any(each["chance_of_overload"]["count"] is not None for each in sets.values())
        note += ", with Wilson's 95% intervals and the counts." if counted else "."
        note += " An overloaded world counts as a high regret and as missing every limit."
        if assumed:
            note += (
                " The scenario has no [[promises]], so a limit is assumed: service at most a "
                "quarter worse than planned."
            )
        return Table.of("With everything off at once", rows, figures=titles, note=note)

    def _regrets(self) -> Table:
        summary = self._summary
        regrets = {name: each["regret"] for name, each in summary["sets"].items()}
        rows = [
            {
                "set": _SET_TITLES[name],
                "worlds": number(each["worlds"]),
                "mean": money(each["mean"]),
                "median": money(each["median"]),
                "90th percentile": money(each["p90"]),
                "worst": money(each["worst"]),
            }
            for name, each in regrets.items()
        ]
        note = (
            "What the best policy found for a world would have gained over the plan, in the worlds "
            "in which the plan is stable."
        )
        if reason := summary["regret_reason"]:
            note = f"Regret is not known: {reason}."
        return Table.of("Regret", rows, figures=[key for key in rows[0] if key != "set"], note=note)

    def _indices(self) -> Table:
        rows = [
            {
                "input": each["factor"],
                "total index": f"{each['total']:.2f} ± {each['total_margin']:.2f}",
                "on its own": f"{each['first']:.2f} ± {each['first_margin']:.2f}",
            }
            for each in words.leading_indices(self._summary)
        ]
        of = "regret" if self._summary["sensitivity"]["regret"] else "result"
        note = f"Sobol indices: each input's share of the variance of the {of}, with 95% margins."
        return Table.of(
            "Which inputs matter most", rows, figures=("total index", "on its own"), note=note
        )

    def _points(self) -> Table:
        points = self._summary["breaking_points"]
        # Show the nearest, and never leave out a point at which everything is lost.
        severe = [each for each in points if each["breach"] in ("overload", "collapse")]
        rows = [
            {
                "factor": each["factor"],
                "planned": number(each["planned"]),
                "breaks at": number(each["value"]),
                "change": words.change(each),
                "how": words.breach(self._summary, each["breach"], each["promise"]),
            }
            for at, each in enumerate(points)
            if at < _MOST_POINTS or each in severe[:_MOST_POINTS]
        ]
        note = "One factor at a time, nearest first for the width of its range. "
        note += f"breaking_points.csv has all {len(points)}."
        return Table.of(
            "Where the plan breaks", rows, figures=("planned", "breaks at", "change"), note=note
        )

    def _overview(self) -> list[Figure]:
        figures: list[Figure] = []
        for name, group in reversed(list(self.tables["worlds"].groupby("set", sort=False))):
            if group["regret"].notna().any():
                tolerance = self._summary["tolerance"]
                figure = Figure(
                    f"regret {name}" if figures else "regret",
                    f"How much the plan gives away: {_SET_TITLES[name].lower()}",
                    partial(charts.loss_chart, group["loss"], group["status"], tolerance),
                    "The dashed line is the tolerance.",
                )
                figures.insert(0, figure)
        if leading := words.leading_indices(self._summary):
            draw = partial(charts.index_chart, pd.DataFrame(leading))
            figures.append(Figure("sensitivity", "What the risk comes from", draw))
        return figures

    def _curves(self) -> list[Figure]:
        summary, curves = self._summary, self.tables["curves"]
        objective = summary["objective"]
        title = f"{label(objective)} ({unit(objective, kind_of(self.scenario).glossary)})"
        sign = -1 if kind_of(self.scenario).minimises(self.scenario.actual) else 1
        ranges = sorted(summary["ranges"], key=words.is_input)
        overloads = [each for each in summary["breaking_points"] if each["breach"] == "overload"]
        figures, note = [], "The stated range is shaded."
        for span in ranges:
            name = span["factor"]
            curve = curves[(curves["factor"] == name) & (curves["status"] == "ok")]
            if len(curve) > 2:
                curve = curve.assign(best=curve["result"] + sign * curve["regret"])
                edges = [each["value"] for each in overloads if each["factor"] == name]
                draw = partial(curve_chart, curve, span, edges, title)
                figures.append(Figure(f"curve {name}", f"If {name} is off", draw, note))
        return figures[:_MOST_CURVES]


def moving_only(scenario: Scenario, summary: MovingOnlySummary) -> Stress:
    """Return the result of a test with no part in steady state. Its tables are empty."""
    tables = {name: pd.DataFrame() for name in ("worlds", "curves")}
    tables["breaking_points"] = pd.DataFrame(columns=list(BreakingPoint.__annotations__))
    return Stress(scenario, cast("StressSummary", summary), tables)
