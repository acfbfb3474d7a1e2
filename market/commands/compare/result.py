"""The result of a comparison."""

from collections.abc import Iterator, Sequence
from itertools import cycle

import pandas as pd

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import GREY, PALETTE
from analytics.charts.timeline import TIME_AXIS, thinned
from market.base.labels import metric_label, metric_unit
from market.base.units import (
    estimate_in_words,
    figure_of,
    key_in_words,
    objective_in_words,
    percentage,
)
from market.base.wording import as_sentence, capital, series
from market.commands.compare.sentences import chances, median_and_bad_case, safest
from market.commands.compare.summary import CaseEntry, CompareSummary
from market.experiments.factors import factor_term
from market.render.page import Block, Figure, Heading, Page, Table, folded
from market.results.figures.naming import key_headings, label_with_unit, metric_axis, metric_heading
from market.results.result import Result
from market.scenario.scenario import Scenario

_MOST_PATHS, _MOST_INPUTS = 6, 12
_MOST_COLUMNS = len(PALETTE)  # cases, in a table that has a column for each and in a chart of paths


class Comparison(Result[CompareSummary]):
    """Named cases, run on the same customers."""

    _command = "compare"
    scenario: Scenario

    @property
    def best(self) -> str | None:
        """The name of the case that wins; None if none is shown to."""
        return self._summary["best"]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each case: its gain over the first, and each metric, with their intervals."""
        return self.tables["cases"]

    @property
    def _cases(self) -> list[CaseEntry]:
        return self._summary["cases"]

    @property
    def _coloured(self) -> list[tuple[CaseEntry, str]]:
        return list(zip(self._cases, cycle(PALETTE)))

    def _page(self) -> Page:
        stressed = "worlds" in self._summary
        blocks: list[Block] = list(self._under_stress()) if stressed else []
        note = "Every case meets the same customers, so gains are paired. Intervals are 95%."
        blocks += [Heading("If all goes as planned" if stressed else "Side by side", note=note)]
        blocks += [self._results(), *self._gains(), *self._paths()]
        blocks += [Heading("What each case is"), *self._descriptions()]
        rest = [Heading("Every figure"), *self._metrics(), *self._percentiles()]
        names = [each["name"] for each in self._cases]
        title = (
            f"{names[0]} against {names[1]}" if len(names) == 2 else f"{len(names)} plans compared"
        )
        return Page(title, self.summary, self.warnings, [*blocks, *folded(rest)], self._headlines())

    def _headlines(self) -> dict[str, str]:
        summary, objective = self._summary, self._summary["objective"]
        found = {"Winner": self.best or "None shown"}
        winner = next((each for each in self._cases if each["name"] == self.best), None)
        if winner and "worlds" in summary:
            found["Worlds in which it is best"] = percentage(winner["share_best"])
            median = median_and_bad_case(summary, winner)[0]
            found[f"Its median {metric_label(objective)}"] = objective_in_words(median)
        elif winner:
            mean = winner["metrics"][objective]["mean"]
            found[f"Its {metric_label(objective)}"] = objective_in_words(mean)
        if "worlds" in summary and (safe := safest(summary)):
            found["Safest"] = safe["name"]
        return found

    def _results(self) -> Table:
        objective, first = self._summary["objective"], self._cases[0]
        growth = [x for x in ("users", "cumulative_profit") if x in first["metrics"]]
        gain, rows = "Gain over the first", []
        for case in self._cases:
            means = {name: each["mean"] for name, each in case["metrics"].items()}
            row = {"Case": case["name"]}
            row |= {label_with_unit(x): figure_of(x, means.get(x)) for x in (objective, *growth)}
            row[gain] = "–" if case is first else estimate_in_words(case["gain"])
            if any(each["trouble"] for each in self._cases):
                row["What goes wrong"] = " ".join(map(as_sentence, case["trouble"][:2])) or "–"
            rows.append(row)
        figures = [*map(label_with_unit, (objective, *growth)), gain]
        return Table.of("The cases", rows, figures=figures)

    def _gains(self) -> Iterator[Figure]:
        gains = [(x["name"], gain, hue) for x, hue in self._coloured if (gain := x["gain"])]
        if len(gains) < 2:
            return
        marks = [Series("", "marker", [0.0], colour=GREY)]
        for name, gain, colour in gains:
            marks.append(Series("", "span", [gain["ci_low"]], [name], colour, [gain["ci_high"]]))
            marks.append(Series("", "dot", [gain["mean"]], [name], colour))
        objective = self._summary["objective"]
        plot = Plot(marks, Axis(metric_axis(objective)), [name for name, _, _ in gains])
        title = f"Gain in {metric_label(objective)} over the first case"
        yield Figure("gains", title, plot.draw, "Further right is better.")

    def _paths(self) -> Iterator[Figure]:
        paths, many = self.tables["paths"], len(self._cases) > _MOST_COLUMNS
        note = f"The first {_MOST_COLUMNS} cases. " * many + "Bands are 95% intervals."
        for metric in paths["metric"].unique()[:_MOST_PATHS]:
            lines = []
            for case, colour in self._coloured[:_MOST_COLUMNS]:
                own = paths[(paths["metric"] == metric) & (paths["name"] == case["name"])]
                path = thinned(own[["time", "mean", "low", "high"]])
                lines.append(Series("", "band", path["time"], path["low"], colour, path["high"]))
                lines.append(Series(case["name"], "line", path["time"], path["mean"], colour))
            plot = Plot(lines, TIME_AXIS, Axis(metric_axis(metric)))
            yield Figure(f"path-{metric}", f"{metric_heading(metric)} over time", plot.draw, note)

    def _under_stress(self) -> Iterator[Block]:
        summary, objective = self._summary, self._summary["objective"]
        inputs = series(
            [f"the {factor_term(name).name}" for name in summary["factors"]], _MOST_INPUTS
        )
        yield Heading(f"In {summary['worlds']:,} worlds", note=f"Each is a draw of {inputs}.")
        rows = []
        for case in self._cases:
            median, bad = median_and_bad_case(summary, case)
            rows.append(
                {
                    "Case": case["name"],
                    "Best in": percentage(case["share_best"]),
                    "Median": _or_overloaded(objective, median),
                    "Bad case": _or_overloaded(objective, bad),
                    "Mean regret": figure_of(objective, case["mean_regret"]),
                }
                | {
                    capital(way): "–" if chance is None else percentage(chance)
                    for way, chance in chances(case).items()
                    if any(chances(each)[way] for each in self._cases)
                }
            )
        note = (
            "One world in ten is worse than the bad case. Regret is how far a case is behind the "
            "best one of each world. A case with no fault is better than any that has one."
        )
        title = f"{label_with_unit(objective)}, and shares of the worlds"
        yield Table.of(title, rows, figures=list(rows[0])[1:], note=note)
        yield self._wins()
        yield from self._trade()
        for metric in dict.fromkeys(name for each in self._cases for name in each["outcomes"]):
            yield from self._range(metric)

    def _wins(self) -> Figure:
        bars = [
            Series(
                "",
                "bar",
                [0.0],
                [x["name"]],
                hue,
                [share],
                labels=[percentage(share)],
                side="right",
            )
            for x, hue in self._coloured
            for share in [x["share_best"]]
        ]
        axis = Axis("Share of the worlds", (0.0, 1.15))
        plot = Plot(bars, axis, [each["name"] for each in self._cases])
        return Figure("wins", "How often each case is the best", plot.draw)

    def _trade(self) -> Iterator[Figure]:
        points = [
            (case["name"], colour, median, bad)
            for case, colour in self._coloured
            for median, bad in [median_and_bad_case(self._summary, case)]
            if median is not None and bad is not None
        ]
        if len(points) < 2:
            return
        unit = metric_unit(self._summary["objective"])
        across, up = (f"{name} ({unit})" if unit else name for name in ("Bad case", "Median"))
        corner = "bottom left" if self._summary["minimises"] else "top right"
        note = f"The {corner} is best."
        if len(points) < len(self._cases):
            note += " A case that is overloaded in its bad case is left out."
        _, _, medians, bads = zip(*points, strict=True)
        dots = [Series(name, "dot", [bad], [median], hue) for name, hue, median, bad in points]
        plot = Plot(dots, Axis(across, _padded(bads)), Axis(up, _padded(medians)))
        yield Figure("trade", "The median against the bad case", plot.draw, note)

    def _range(self, metric: str) -> Iterator[Figure]:
        marks = []
        for case, colour in self._coloured:
            found, row = case["outcomes"].get(metric, {}), [case["name"]]
            if known := [each for each in found.values() if each is not None]:
                marks.append(Series("", "span", [min(known)], row, colour, [max(known)]))
                marks.append(Series("", "dot", [found["p50"]], row, colour))
        if marks:
            plot = Plot(
                marks, Axis(metric_axis(_read_as(metric))), [each["name"] for each in self._cases]
            )
            note = "The dot is the median, and the line holds eight worlds in ten."
            if any(None in each["outcomes"].get(metric, {}).values() for each in self._cases):
                note += " Where it ends at the dot, the worlds beyond include overloaded ones."
            yield Figure(
                f"range-{metric}", f"{metric_heading(metric)} over the worlds", plot.draw, note
            )

    def _descriptions(self) -> Iterator[Table]:
        if any(each["instruction"] for each in self._cases):
            rows = [{"Case": x["name"], "Plan": x["instruction"] or "–"} for x in self._cases]
            yield Table.of("What each case does", rows)
        # The other headings of a change already say which key it moves.
        headings = key_headings(x for x in self._cases[0]["settings"] if not x.endswith(".key"))
        yield from self._by_case(
            "Where they differ",
            {
                heading: [key_in_words(key, each["settings"][key], 6) for each in self._cases]
                for key, heading in headings.items()
            },
        )

    def _metrics(self) -> Iterator[Table]:
        others = self._cases[1:]
        names = dict.fromkeys(name for each in self._cases for name in each["differences"])
        yield from self._by_case(
            "Each figure",
            {
                metric_heading(x): [
                    estimate_in_words(each["metrics"].get(x), x) for each in self._cases
                ]
                for x in names or [self._summary["objective"]]
            },
        )
        yield from self._by_case(
            "Paired differences from the first case",
            {
                metric_heading(x): [
                    "–",
                    *(estimate_in_words(each["differences"].get(x), x) for each in others),
                ]
                for x in names
            },
        )

    def _percentiles(self) -> Iterator[Table]:
        rows = [
            {"Figure": label_with_unit(metric), "Case": case["name"]}
            | {level.upper(): _or_overloaded(metric, value) for level, value in found.items()}
            for case in self._cases
            for metric, found in case.get("outcomes", {}).items()
        ]
        if rows:
            rows.sort(key=lambda row: row["Figure"])
            yield Table.of("Percentiles over the worlds", rows, figures=["P10", "P50", "P90"])

    def _by_case(self, title: str, rows: dict[str, list[str]]) -> Iterator[Table]:
        """Yield a table with a column for each case, unless it would have no rows."""
        names = tuple(each["name"] for each in self._cases[:_MOST_COLUMNS])
        note = f"The first {_MOST_COLUMNS} cases." * (len(self._cases) > _MOST_COLUMNS)
        cells = tuple((heading, *row[:_MOST_COLUMNS]) for heading, row in rows.items())
        if cells:
            yield Table(title, ("", *names), cells, frozenset(names), note)


def _or_overloaded(metric: str, value: float | None) -> str:
    return "overloaded" if value is None else figure_of(_read_as(metric), value)


def _read_as(outcome: str) -> str:
    """Return the metric whose unit an outcome has. The cash that is needed is no metric itself."""
    return "cumulative_profit" if outcome == "cash_needed" else outcome


def _padded(values: Sequence[float]) -> tuple[float, float]:
    """Return the ends of an axis that keeps some points off its edges."""
    room = 0.15 * ((max(values) - min(values)) or abs(values[0]) or 1.0)
    return min(values) - room, max(values) + room
