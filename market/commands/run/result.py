"""The result of simulating a scenario."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from market.base.labels import code, metric_label, metric_unit, promise_in_words
from market.base.units import (
    current_units,
    figure_of,
    interval_of,
    key_in_words,
    lasting,
    money,
    percentage,
    quantity,
    when,
)
from market.base.wording import as_sentence, capital, listed, number, series
from market.commands.run.figures.earnings import earnings_blocks
from market.commands.run.figures.evidence import gap_figures, wait_figures
from market.commands.run.figures.growth import growth_blocks
from market.commands.run.figures.providers import provider_blocks
from market.commands.run.figures.replay import marked_film
from market.commands.run.figures.timelines import Timelines
from market.commands.run.sentences import exact_differences
from market.commands.run.summary import RunSummary
from market.commands.solve.result import Planned
from market.kinds.figures import Subject
from market.render.page import Block, Heading, Page, Replay, Table, folded
from market.results.figures.blocks import settings_table
from market.results.figures.naming import (
    few_metrics,
    label_with_unit,
    leading_metrics,
    metric_heading,
)
from market.scenario.scenario import kind_of
from market.simulation.entries import REFUTED, Comparison, Entry, MissEntry, PromiseEntry
from market.simulation.growth_story import notable_cash

_COLUMNS = ["mean", "ci_low", "ci_high", "predicted", "basis", "verdict"]
_OUTCOMES = {
    "arrived": "Arrived",
    "served": "Served",
    "balked": "Chose not to join",
    "rejected": "Turned away",
    "abandoned": "Gave up",
    "present": "Still present",
}
_HEADLINES = 4
_REPLAY_NOTE = (
    "One simulated replication. Under the slider, dots are events, and red bars overload or a "
    "missed promise. On the map, click a customer or a server for its story."
)


class Run(Planned[RunSummary]):
    """Simulated figures beside their predictions."""

    _command = "run"
    _json_tables = ("timeline",)

    @property
    def metrics(self) -> pd.DataFrame:
        """A row for each metric: mean, ci_low, ci_high, predicted, basis and verdict."""
        table = pd.DataFrame.from_dict(self._summary["metrics"], orient="index")[_COLUMNS]
        return table.astype(dict.fromkeys(_COLUMNS[:4], float)).rename_axis("metric")

    @property
    def timeline(self) -> pd.DataFrame:
        """A row for each period: metrics with their bands and predictions, and the decisions."""
        return self.tables["timeline"]

    @property
    def engine(self) -> str:
        """The engine that ran it."""
        return str(self._summary["engine"])

    @property
    def customers(self) -> int:
        """How many customers the figures rest on."""
        return int(self._summary["customers"])

    def _page(self) -> Page:
        summary = self._summary
        timelines = Timelines(self.scenario, summary, self.tables)
        users, more_on_users = growth_blocks(summary, self.tables)
        providers, more_on_providers = provider_blocks(summary, self.timeline)
        promises = promise_table(summary["promises"])
        leading = few_metrics(self.scenario, summary["shown"], *exact_differences(summary))
        plan = [
            Heading("The plan"),
            self._policy_table(),
            self._comparison(leading),
            *([] if self._moves else self._plan_tables()),
        ]
        replay: list[Block] = [Heading("Watch it"), Replay(self._marked_film, _REPLAY_NOTE)]
        first: list[Block] = [*plan, *promises, *replay]
        if self._moves:
            first = [
                Heading("How it goes"),
                *users,
                *providers,
                *timelines.leading(),
                *promises,
                *replay,
                *plan,
            ]
        rest: list[Block] = [
            self._evidence_heading(),
            *self._evidence(in_full=leading != summary["shown"]),
            Heading("Why this plan"),
            *self._pictures(),
            *(self._plan_tables() if self._moves else []),
            *timelines.blocks(),
            *more_on_users,
            *more_on_providers,
            Heading("How long customers wait"),
            *wait_figures(self.tables["waits"]),
            *self._percentiles(),
            *earnings_blocks(self.tables["payments"]),
            Heading("Settings and method"),
            *self._appendix(),
        ]
        subtitle = "a simulated market that moves" if self._moves else "simulation beside theory"
        title = f"{self.scenario.name}: {subtitle}"
        return Page(title, self.summary, self.warnings, [*first, *folded(rest)], self._headlines())

    def _marked_film(self) -> Mapping[str, object] | None:
        film = self._film
        return film and marked_film(film, self.scenario, self._summary, self.timeline)

    @property
    def _moves(self) -> bool:
        return "final_policy" in self._summary

    def _subject(self) -> Subject:
        plan, summary = super()._subject(), self._summary
        if self._moves:
            return replace(plan, timeline=self.timeline, final_policy=summary["final_policy"])
        return plan if summary["unstable"] else replace(plan, metrics=summary["metrics"])

    def _headlines(self) -> dict[str, str]:
        """Return the objective, and the three figures that bear most on the answer."""
        summary, milestones = self._summary, self._summary.get("milestones", {})
        means = {name: each["mean"] for name, each in summary["metrics"].items()}
        found = self._objective_headline(means[summary["objective"]])
        if cash := summary.get("cash"):
            found["Chance of running out of cash"] = percentage(cash["chance_of_running_out"])
        if event := milestones.get("worst_overload"):
            found["Overloaded from"] = _moment(event["time"])
        if event := milestones.get("promise_broken"):
            found["A promise breaks at"] = _moment(event["time"])
        told, recruits = summary.get("growth"), summary.get("recruitment")
        ends = {"Users": told and told["users"], "Providers": recruits and recruits["ready"]}
        known = {side: x for side, x in ends.items() if isinstance(x, int | float) and x >= 0}
        found |= {f"{side} at the end": number(round(count)) for side, count in known.items()}
        if known and (grown := told or recruits):
            event = milestones["break_even"]
            if needed := notable_cash(grown, event, summary["run"]["horizon"]):
                found["Cash needed"] = money(needed)
                found["Pays back"] = _moment(event["time"]) if event else "Not by the end"
        if not self._moves:
            found |= self._policy_headlines()
        shown = [] if summary["unstable"] else few_metrics(self.scenario, summary["shown"])
        service = leading_metrics(self.scenario, shown)
        for name in (
            each
            for each in service
            if each not in (summary["objective"], "users", "ready_providers")
        ):
            found.setdefault(metric_heading(name), quantity(name, means[name]))
        return dict(list(found.items())[:_HEADLINES])

    def _agreement(self) -> str:
        """Return a sentence on how many predictions agree with the simulation."""
        summary, counts = self._summary, []
        verdicts = Counter[tuple[str, str | None]](
            (better["basis"], better["verdict"])
            for each in summary["metrics"].values()
            for better in [self._better(each)]
        )
        for each in summary.get("period_verdicts", ()):
            verdicts[each["basis"], "agrees"] += each["agrees"]
            verdicts[each["basis"], "differs"] += each["differs"]
        verdicts["approximate", "differs"] += sum(
            each["figures"] for each in summary.get("unpredicted", ()) if each["reason"] == REFUTED
        )
        for basis, called in (("exact", "exact predictions"), ("approximate", "approximations")):
            agree = verdicts[basis, "agrees"]
            if decided := agree + verdicts[basis, "differs"]:
                counts.append(f"{agree:,} of {decided:,} {called} agree")
        if unclear := verdicts["exact", "inconclusive"] + verdicts["approximate", "inconclusive"]:
            counts.append(f"the run cannot tell for {unclear:,}")
        return as_sentence(series(counts)) if counts else ""

    def _better(self, entry: Entry) -> Comparison:
        """Return a metric's comparison with the better of its theories."""
        other = entry.get("alternative")
        return other if other and other["theory"] == kind_of(self.scenario).better_theory else entry

    def _evidence_heading(self) -> Heading:
        if all(each["predicted"] is None for each in self._summary["metrics"].values()):
            return Heading("The figures")
        note = (
            "An exact prediction should agree with the simulation. An approximate one may differ, "
            "and the simulated figure is then the one to rely on."
        )
        return Heading("Did theory hold?", note=f"{self._agreement()} {note}".strip())

    def _evidence(self, *, in_full: bool = True) -> list[Block]:
        shown = {name: self._summary["metrics"][name] for name in self._summary["shown"]}
        tables = [self._comparison(list(shown))] if in_full else []
        return [*gap_figures(shown), *tables, *self._period_verdicts()]

    def _period_verdicts(self) -> list[Table]:
        rows = [
            {key: value for key, value in each.items() if key != "first_difference"}
            | {"metric": metric_heading(each["metric"])}
            | {"first difference": when(first) if (first := each["first_difference"]) else "–"}
            for each in self._summary.get("period_verdicts", ())
        ]
        note = (
            "How many periods have each verdict, and the end of the first that differs. "
            f"{code('period_verdicts.csv')} has them all."
        )
        gaps = [
            {
                "why": as_sentence(x["reason"]),
                "metrics": listed([metric_label(name) for name in x["metrics"]], 3),
                "periods": x["periods"],
                "the first ends": when(x["first"]),
            }
            for x in self._summary.get("unpredicted", ())
        ]
        tables = [Table.of("Period by period", rows, note=note, brief=False)] if rows else []
        if gaps:
            tables.append(Table.of("Periods that lack a prediction", gaps, brief=False))
        return tables

    def _appendix(self) -> list[Table]:
        summary, run, glossary = self._summary, self._summary["run"], current_units().glossary
        facts = {
            capital(glossary.key(f"run.{key}").label): key_in_words(f"run.{key}", value)
            for key, value in run.items()
            if key in ("seed", "horizon", "period", "replications")
        }
        if run["reached"] is not None:
            facts["Length reached"] = lasting(run["reached"], "")
        facts |= {
            "Warm-up": lasting(run["warm_up"], ""),
            "Precision reached": key_in_words("run.precision", run["precision"]),
            "Intervals": run["method"],
        }
        # Metrics that differ only in their stream or facility share a row.
        terms = {
            (term.label, term.meaning): name
            for name in summary["shown"]
            if (term := glossary.metric(name)).meaning
        }
        meanings = [
            {"metric": capital(label), "unit": metric_unit(name), "meaning": meaning}
            for (label, meaning), name in terms.items()
        ]
        counts = {_OUTCOMES[outcome]: total for outcome, total in summary["counts"].items()}
        return [
            Table.of_pairs("How it was run", facts | {"Engine": self.engine}, brief=False),
            Table.of_pairs("Customers at the end", counts, brief=False),
            *self._details_table(brief=False),
            Table.of("What the metrics mean", meanings, brief=False),
            settings_table(self.scenario, "The scenario"),
        ]

    def _comparison(self, names: Sequence[str]) -> Table:
        summary, run, rows = self._summary, self._summary["run"], []
        for name in names:
            entry = summary["metrics"][name]
            simulated = {
                "metric": label_with_unit(name),
                "simulated": figure_of(name, entry["mean"]),
                "95% interval": interval_of(name, entry["ci_low"], entry["ci_high"]),
            }
            rows.append(simulated | _beside(name, entry))
            if other := entry.get("alternative"):
                blank = dict.fromkeys(simulated, "") | {"metric": f"  by {other['theory']}"}
                rows.append(blank | _beside(name, other))
        if not any(row["basis"] != "none" or row["verdict"] for row in rows):
            rows = [{key: row[key] for key in simulated} for row in rows]
        length = run["reached"] or run["horizon"]
        dropped = run["warm_up"]
        warm_up = f"a warm-up of {lasting(dropped, '')} (MSER-5)" if dropped else "no warm-up"
        note = (
            f"{self.customers:,} simulated customers on the {self.engine} engine, seed "
            f"{run['seed']}: {run['replications']:,} × {lasting(length)}, "
            f"with {warm_up}. "
            f"{summary['counts']['present']:,} were still present at the end. "
            f"Intervals: {run['method']}."
        )
        title = "Simulation beside theory" if "basis" in rows[0] else "Over the whole run"
        return Table.of(title, rows, figures=("simulated", "95% interval", "predicted"), note=note)

    def _percentiles(self) -> list[Table]:
        metrics = self._summary["metrics"]
        rows = [
            {"metric": label_with_unit(name)}
            | {column: figure_of(name, metrics[key]["mean"]) for column, key in keys.items()}
            for name, keys in self._summary["percentiles"].items()
        ]
        return [Table.of("Percentiles", rows, figures=list(rows[0])[1:])] if rows else []


def promise_table(promises: Sequence[PromiseEntry]) -> list[Table]:
    """Return a table of each promise's outcome; or no table, if there are no promises."""
    rows = []
    for each in promises:
        outcome = "not settled" if each["status"] == "unclear" else each["status"]
        row = {"promise": capital(promise_in_words(each["promise"])), "outcome": outcome}
        row["figure"] = figure_of(each["metric"], each["figure"])
        if "periods_missed" in each:
            row["periods missed"] = number(each["periods_missed"])
            row["worst period"] = _worst_period(each["metric"], each["worst_period"])
        rows.append(row)
    note = (
        "A promise is kept or broken if exact theory or the whole 95% interval says so, not "
        "settled if an interval reaches across its limit, and unknown if there is no figure."
    )
    figures = ("figure", "periods missed")
    return [Table.of("Promises", rows, figures=figures, note=note)] if rows else []


def _moment(time: float) -> str:
    return when(time, "").partition(" (")[0].capitalize()


def _worst_period(metric: str, miss: MissEntry | None) -> str:
    return f"{figure_of(metric, miss['figure'])} from {when(miss['time'])}" if miss else "–"


def _beside(metric: str, entry: Comparison) -> dict[str, str]:
    return {
        "predicted": figure_of(metric, entry["predicted"]),
        "basis": entry["basis"],
        "verdict": entry["verdict"] or "",
    }
