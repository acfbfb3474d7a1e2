"""The result of a search for a better policy."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from analytics.estimation import Estimate
from market.base.units import (
    decision_in_words,
    estimate_in_words,
    figure_of,
    in_units,
    interval_of,
    objective_in_words,
)
from market.base.wording import label, listed, text, unit
from market.render.page import Block, Figure, Page, Table
from market.results import answers
from market.results.result import Result
from market.results.summaries import OptimizeSummary, WorstRegret
from market.scenario.scenario import Scenario, kind_of
from market.schema.document import flatten
from market.simulation.growth_story import launch_in_words

THEORY = "theory's policy"
NO_GAIN = "it shows no gain"
_MOST_CHARTS = 4


def _regret(worst: WorstRegret, worlds: int) -> str:
    failed = worst["overloaded_worlds"]
    overload = f", and overload in {failed} of {worlds} worlds" if failed else ""
    return f"{objective_in_words(worst['where_it_copes'])}{overload}"


def _change(gain: Estimate, objective: str, baseline: str) -> str:
    if gain["ci_high"] < 0:
        cost = Estimate(mean=-gain["mean"], ci_low=-gain["ci_high"], ci_high=-gain["ci_low"])
        return f"it gives up {estimate_in_words(cost)} in {objective} against {baseline}"
    doubt = ", which cannot be told from zero" if gain["ci_low"] <= 0 else ""
    return f"it gains {estimate_in_words(gain)} in {objective} over {baseline}{doubt}"


def _other_keys(summary: OptimizeSummary) -> dict[str, object]:
    """Return the advised settings that are no part of a policy."""
    others = {key: value for key, value in summary["settings"].items() if "policy." not in key}
    return others | {
        key: value
        for key, value in summary.get("kept_settings", {}).items()
        if key.removeprefix("policy.") not in summary["policy"]
    }


def _advice(summary: OptimizeSummary) -> str:
    advice, baseline = summary["instruction"], summary.get("baseline", THEORY)
    if others := _other_keys(summary):
        advice += ", with " + listed([f"{key} = {text(value)}" for key, value in others.items()])
    elif not summary["settings"] and baseline == THEORY:
        advice += ", as theory says"
    return advice


def in_words(summary: OptimizeSummary) -> str:
    """Return what to do, on what ground, and what to beware of."""
    advice = _advice(summary)
    if broken := summary["broken_promises"]:
        unkept = f"No policy that was tried keeps the promise of {text(broken, 3)}."
        told = f"{unkept} {advice}: {_result(summary)}"
    else:
        told = f"{advice}: {_ground(summary)}"
    told += launch_in_words({name: each["mean"] for name, each in summary["metrics"].items()})
    return "; but ".join([told, *filter(None, ["; ".join(summary["caveats"])])]) + "."


def _result(summary: OptimizeSummary) -> str:
    objective = summary["objective"]
    return (
        f"it gives a {label(objective).lower()} of "
        f"{estimate_in_words(summary['metrics'][objective])}"
    )


def _ground(summary: OptimizeSummary) -> str:
    objective, baseline = label(summary["objective"]).lower(), summary["baseline"]
    change = f"on fresh seeds {_change(summary['gain'], objective, baseline)}"
    match summary["ground"]:
        case "none found":
            return (
                f"of the {summary['candidates']} policies tried, none that is stable and keeps "
                "the promises does better, so the gain is zero"
            )
        case "not confirmed":
            first, *rest = summary["rejected"]
            why = first["reason"]
            if why == NO_GAIN:
                why = _change(first["gain"], objective, baseline)
            others = f", and the {len(rest)} next best failed too" if rest else ""
            return f"the search's best was not confirmed on fresh seeds, where {why}{others}"
        case "overload":
            doubt = "may be" if summary["paper_metrics"] else "is"
            return f"{_result(summary)}, while {baseline} {doubt} overloaded"
        case "promises" if not summary["paper_broken_promises"]:
            return f"{baseline} is not shown to keep its promises; {change}"
        case "promises":
            broken = text(summary["paper_broken_promises"], 3)
            return f"{baseline} breaks the promise of {broken}; {change}"
        case "regret" if summary["worst_regret"] and summary["paper_worst_regret"]:
            new = _regret(summary["worst_regret"], summary["worlds"])
            old = _regret(summary["paper_worst_regret"], summary["worlds"])
            worst = f"its worst regret is {new}, against {old} for {baseline}"
            return f"{worst}; if the world is as planned, {change}"
    exact = summary["gain"]["ci_low"] <= 0 and summary["exact_gain"]
    return change + (
        f", and exact theory puts the gain at {objective_in_words(exact)}" if exact else ""
    )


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

    @property
    def _baseline(self) -> str:
        return str(self._summary.get("baseline", THEORY))

    def _page(self) -> Page:
        summary = self._summary
        decisions = [
            {
                "decision": key,
                self._baseline: decision_in_words(key, self.paper_policy.get(key), 6),
                "by simulation": decision_in_words(key, value, 6),
            }
            for key, value in {**summary["policy"], **_other_keys(summary)}.items()
        ]
        blocks: list[Block] = [
            Table.of("Policy", decisions),
            self._confirmation(),
            *self._figures(),
            self._tried(),
            Table.of_pairs("Settings", dict(flatten(self.scenario.to_dict())), brief=False),
        ]
        objective = summary["objective"]
        headlines = {
            label(objective): objective_in_words(summary["metrics"][objective]["mean"]),
            f"Gain over {self._baseline}": objective_in_words(summary["gain"]["mean"]),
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
            answers.of_optimization(self.scenario, summary, _advice(summary)),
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
        columns = {self._baseline: old, "the policy chosen": new}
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
        from analytics.charts.optimization import candidate_chart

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
