"""The result of a stress test."""

from typing import Any

import pandas as pd

from market.base.labels import metric_label
from market.base.units import estimate_in_words, figure_of, lasting
from market.base.wording import capital, number, series
from market.commands.stress import clauses, figures
from market.commands.stress.clauses import breach, percent, value_of
from market.commands.stress.figures import SET_TITLES
from market.commands.stress.summary import Chance, MovingStress, MovingWorld, Share, StressSummary
from market.experiments.factors import factor_term
from market.render.page import Block, Heading, Page, Table, folded
from market.results.figures.blocks import settings_table
from market.results.figures.naming import label_with_unit, metric_heading
from market.results.result import Result
from market.scenario.scenario import Scenario, kind_of

_MOST_POINTS = 8
_MOST_PROMISES = 12
_MOST_HEADLINES = 4


def _cell(share: Share) -> str:
    if share["chance"] is None or share["count"] is None:
        return percent(share["chance"])
    told = f"{percent(share['chance'])} ({clauses.margin(share)})"
    return f"{told}; {share['count']} of {share['worlds']}"


class Stress(Result[StressSummary]):
    """How far a plan can be trusted."""

    _command = "stress"
    _json_tables = ("curves", "fan")
    scenario: Scenario

    @property
    def breaking_points(self) -> pd.DataFrame:
        """Where each factor, on its own, first breaks the plan in each way."""
        return self.tables["breaking_points"]

    @property
    def sensitivity(self) -> pd.DataFrame:
        """Each input's Sobol indices, for the regret and for the result itself."""
        rows = [
            {"of": of, **row} for of, rows in self._summary["sensitivity"].items() for row in rows
        ]
        columns = ["of", "factor", "total", "total_margin", "first", "first_margin"]
        return pd.DataFrame(rows, columns=columns)

    def _page(self) -> Page:
        summary, tables, moving = self._summary, self.tables, self._summary.get("moving")
        main: list[Block] = []
        rest: list[Block] = []
        if moving and summary["whole_runs"]:
            rest += _hiring_and_adapting(moving, summary["objective"])
        elif moving:  # an older folder, which has a few chosen runs and perhaps a steady test
            main += _hiring_and_adapting(moving, summary["objective"])
            main += [Heading("In steady state, with the opening plan")] * bool(summary["sets"])
        if summary["sets"]:
            minimises = kind_of(self.scenario).minimises(self.scenario.actual)
            main += [
                self._risks(),
                self._outcomes(),
                *figures.fans(summary, tables["fan"]),
                *figures.failures(summary, tables["fresh_worlds"]),
                *figures.sensitivity(summary),
                self._points(),
            ]
            if curves := figures.curves(summary, tables["curves"], minimises):
                rest += [Heading("One input at a time"), *curves]
            rest += [
                Heading("Regret"),
                self._regrets(),
                *figures.regrets(summary, tables["worlds"]),
            ]
        rest += [
            Heading("The plan, the ranges and the settings"),
            Table.of_policy(summary["policy"]),
        ]
        rest += [self._ranges(), settings_table(self.scenario)]
        title = f"{self.scenario.name}: a stress test"
        return Page(title, self.summary, self.warnings, [*main, *folded(rest)], self._headlines())

    def _headlines(self) -> dict[str, str]:
        """Return the chances that are not zero, the range of the objective, and then the rest."""
        summary, objective = self._summary, self._summary["objective"]
        limit = "worse service" if summary["promises_assumed"] else "a broken promise"
        names: dict[Chance, str] = {
            "chance_of_loss": "a loss",
            "chance_of_running_out": "running out of cash",
            "chance_of_overload": "overload",
            "chance_of_broken_promise": limit,
        }
        found = {
            f"Chance of {name}": percent(summary[x]) for x, name in names.items() if summary[x]
        }
        found = dict(list(found.items())[:2]) or {
            "Chance of failing": percent(summary["chance_of_failure"])
        }
        found[f"Planned {metric_label(objective)}"] = estimate_in_words(
            clauses.planned_result(summary)
        )
        for name in ("users", objective):
            if (spread := summary["outcomes"].get(name)) and None not in (
                spread["p10"],
                spread["p90"],
            ):
                ends = figure_of(name, spread["p10"]), figure_of(name, spread["p90"])
                found[f"{metric_heading(name)}, P10 to P90"] = " to ".join(ends)
        if (moving := summary.get("moving")) and (late := moving["late_hiring"]):
            found["Hiring can be late by"] = lasting(late["tolerated"], "")
        return dict([each for each in found.items() if each[1] != "–"][:_MOST_HEADLINES])

    def _risks(self) -> Table:
        summary, sets = self._summary, self._summary["sets"]
        titles = [SET_TITLES[name] for name in sets] if len(sets) > 1 else ["Share of the worlds"]
        names: dict[Chance, str] = {
            "chance_of_failure": "it fails in any way",
            "chance_of_loss": breach(summary, "loss"),
            "chance_of_running_out": breach(summary, "running_out"),
            "chance_of_overload": breach(summary, "overload"),
            "chance_of_collapse": "it earns next to nothing, or less",
            "chance_of_high_regret": breach(summary, "regret"),
        }
        shares = [
            (name, [each[key] for each in sets.values()])
            for key, name in names.items()
            if summary[key] is not None
        ]
        for at, promise in enumerate(summary["promises"][:_MOST_PROMISES]):
            name = breach(summary, "promise", promise["promise"])
            shares.append((name, [each["promises"][at] for each in sets.values()]))
        for name in summary["audits"]:
            holds = kind_of(self.scenario).audits[name][0]
            shares.append((holds, [each["audits"][name] for each in sets.values()]))
        rows = [
            {"outcome": capital(name)} | dict(zip(titles, map(_cell, found), strict=True))
            for name, found in shares
        ]
        counted = any(each["chance_of_overload"]["count"] is not None for each in sets.values())
        notes = ["The intervals are Wilson's, at 95%."] * counted
        if summary["whole_runs"]:
            notes += [
                "Other policies were tried in the first worlds only, and do not count as failures."
            ] * bool(summary["chance_of_high_regret"] is not None)
        elif summary["chance_of_overload"]:
            notes.append("An overloaded world counts as a high regret and as missing every limit.")
        if summary["promises_assumed"]:
            notes.append("Nothing is promised, so service may be a quarter worse than planned.")
        if summary["chance_of_failure"] and (why := summary["fails_when_reason"]):
            notes.append(f"No joint conditions for failure are given, since {why}.")
        return Table.of("How often it fails", rows, figures=titles, note=" ".join(notes))

    def _outcomes(self) -> Table:
        rows = []
        for name, spread in self._summary["outcomes"].items():
            metric = "cumulative_profit" if name == "cash_needed" else name
            row = {"outcome": "Cash needed" if name == "cash_needed" else label_with_unit(name)}
            for key in ("p10", "p50", "p90"):
                found = spread[key]
                row[key] = "overloaded" if found is None else figure_of(metric, found)
            rows.append(
                row | {"noise": f"± {figure_of(metric, x, 2)}" if (x := spread["noise"]) else "–"}
            )
        note = "One world in ten lies below P10, and one above P90. The noise is the standard "
        note += "error of one world's simulated figure."
        if len(self._summary["sets"]) > 1:
            note += " Customers behave as planned in these worlds."
        return Table.of(
            "The range of outcomes", rows, figures=("p10", "p50", "p90", "noise"), note=note
        )

    def _regrets(self) -> Table:
        summary = self._summary
        regrets: dict[str, Any] = {name: each["regret"] for name, each in summary["sets"].items()}
        names = {"mean": "mean", "median": "median", "p90": "90th percentile", "worst": "worst"}
        rows = [
            {"set": SET_TITLES[name], "worlds": number(found["worlds"])}
            | {title: figure_of(summary["objective"], found[x]) for x, title in names.items()}
            for name, found in regrets.items()
        ]
        note = (
            "What the best policy found for a world would have gained over the plan, in the worlds "
            "in which the plan is stable."
        )
        if reason := summary["regret_reason"]:
            note = f"Regret is not known: {reason}."
        title = f"{label_with_unit(summary['objective'])}, that the plan gives away"
        return Table.of(title, rows, figures=["worlds", *names.values()], note=note)

    def _points(self) -> Table:
        points = clauses.distinct_points(self._summary)
        # Show the nearest, and never leave out the nearest at which everything is lost.
        severe = [each for each in points if each["breach"] not in ("regret", "promise")]
        rows = [
            {
                "input": capital(factor_term(each["factor"]).name),
                "planned": value_of(each["factor"], each["planned"]),
                "breaks at": value_of(each["factor"], each["value"]),
                "change": "" if each["change"] is None else f"{each['change']:+.1%}",
                "then": breach(self._summary, each["breach"], each["promise"]),
            }
            for at, each in enumerate(points)
            if at < _MOST_POINTS or each in severe[:_MOST_POINTS]
        ]
        note = "One input or decision at a time, the nearest first for the width of its range."
        if any(each["factor"] in self._summary["drawn_together"] for each in points):
            note += " A jointly drawn input moves alone here, which it does in no drawn world."
        note += f" The stored files have all {len(points)}." * (len(rows) < len(points))
        return Table.of(
            "Where the plan breaks", rows, figures=("planned", "breaks at", "change"), note=note
        )

    def _ranges(self) -> Table:
        rows = [
            {"input": capital(factor_term(x["factor"]).name)}
            | {"planned": value_of(x["factor"], x["planned"])}
            | {"low": value_of(x["factor"], x["low"]), "high": value_of(x["factor"], x["high"])}
            for x in self._summary["ranges"]
        ]
        drawn = [f"the {factor_term(name).name}" for name in self._summary["drawn_together"]]
        note = f"Drawn together: {series(drawn)}." if drawn else ""
        return Table.of("Ranges", rows, figures=("planned", "low", "high"), note=note, brief=False)


def _hiring_and_adapting(moving: MovingStress, objective: str) -> list[Block]:
    """Return the runs with late hiring, and those with the other operator."""
    name, late, why = metric_heading(objective), moving["late_hiring"], moving["no_comparison"]
    other = "a fixed policy" if moving["adapts"] else "an operator who forecasts"

    def row(world: MovingWorld, compared: bool) -> dict[str, object]:
        found: dict[str, object] = {
            "if": clauses.moving_world(world),
            name: estimate_in_words(world["result"]),
            "what goes wrong": "; ".join(world["trouble"]) or "–",
        }
        if compared:
            found["gain from adapting"] = estimate_in_words(world["saving"])
            found[f"with {other}"] = "; ".join(world["other_trouble"]) or "–"
        return found

    note = f"Each row is {moving['replications']:,} simulated replications, with 95% intervals."
    if why:
        note += " An operator has nothing to decide, as when servers are free or keep hours."
    right = (name, "gain from adapting")
    return [
        Heading(
            "Hiring and adapting" if len(moving["worlds"]) == 1 else "While it moves", note=note
        ),
        Table.of("The whole run", [row(x, not why) for x in moving["worlds"]], figures=right),
        Table.of(
            "If hiring is late",
            [row(x, False) for x in late["tried"]] if late else [],
            figures=right,
        ),
    ]
