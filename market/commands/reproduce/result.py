"""The result of reproducing the papers."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from analytics.charts.papers import from_rows
from analytics.charts.plot import Axis, Plot
from market.base.glossary import Glossary
from market.base.wording import capital, interval, number
from market.commands.reproduce.summary import (
    PaperCounts,
    PaperSection,
    ReproduceSummary,
    StoredFigure,
    StoredTable,
)
from market.kinds import find_kind
from market.render.page import Block, Chapter, Figure, Heading, Page, Table
from market.results.result import Result

_VERDICTS = (
    "A figure agrees if it is within the tolerance shown beside it. It is explained if we find in "
    "its place the corrected value, which comes from an independent method, and otherwise it is "
    "missed. The papers' charts are redrawn from their captions, and checked against what the "
    "text says of them. Dots are simulated, with 95% intervals."
)


class Reproduction(Result[ReproduceSummary]):
    """Published figures beside ours, with the papers' charts redrawn and simulated."""

    _command = "reproduce"
    _json_tables = ("checks", "simulations")

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each published figure or statement: theirs, ours, verdict and reason."""
        return self.tables["checks"]

    @property
    def missed(self) -> int:
        """How many published figures were missed without a documented reason."""
        return int((self.checks["verdict"] == "differs").sum())

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints."""
        return {key: value for key, value in super().to_dict().items() if key != "outline"}

    def _page(self) -> Page:
        papers = self._summary["papers"]
        blocks: list[Block] = [self._overview()]
        for paper, counts in papers.items():
            blocks += [
                Chapter(paper.capitalize(), _in_words(counts)),
                Heading("Where we depart from the paper", note=f"{counts['citation']}."),
                self._departures(paper),
            ]
            for study in self._summary["outline"]:
                blocks += self._section(study) if study["paper"] == paper else []
        verdicts = self.checks["verdict"].tolist()
        headlines = {
            "Reproduced": str(verdicts.count("agrees")),
            "Explained": str(verdicts.count("explained")),
            "Missed": str(self.missed),
        }
        if customers := sum(each["customers"] for each in papers.values()):
            headlines["Simulated customers"] = f"{customers:,}"
        subject = "The five papers" if len(papers) > 1 else f"The {next(iter(papers))} paper"
        return Page(f"{subject}, reproduced", self.summary, self.warnings, blocks, headlines)

    def _overview(self) -> Table:
        rows = [
            {
                "paper": paper,
                "reproduced": counts["checks"]["agrees"],
                "explained": counts["checks"]["explained"],
                "missed": counts["checks"]["differs"],
                "charts": counts["charts"],
                "simulated customers": counts["customers"],
            }
            for paper, counts in self._summary["papers"].items()
        ]
        return Table.of("The tally", rows, note=_VERDICTS, brief=False)

    def _departures(self, paper: str) -> Table:
        found = self.checks[(self.checks["paper"] == paper) & (self.checks["verdict"] != "agrees")]
        reasons = found["reason"].replace("", "Missed, with no documented reason.")
        reasons = reasons.mask(reasons.duplicated() & (found["reason"] != ""), "As above.")
        columns = found[["source", "quantity", "published", "ours"]].assign(why=reasons)
        return _table("Errors and differences", columns.to_dict("records"))

    def _section(self, study: PaperSection) -> Iterator[Block]:
        assumed = " ".join(study["assumed"])
        yield Heading(study["study"], note=assumed and f"Our assumptions. {assumed}")
        for block in study["blocks"]:
            yield self._figure(block) if "figure" in block else _stored_table(block)
        checks, runs = (
            table[(table["paper"] == study["paper"]) & (table["study"] == study["study"])]
            for table in (self.checks, self.tables["simulations"])
        )
        yield _table("Published beside ours", [_check(row) for _, row in checks.iterrows()])
        yield _table("Simulation beside theory", [_run(row) for _, row in runs.iterrows()])

    def _figure(self, block: StoredFigure) -> Figure:
        points, x, y = self.tables["points"], Axis(**block["x"]), Axis(**block["y"])

        def draw() -> object:
            series = from_rows(points[points["figure"] == block["figure"]])
            return Plot(series, x, y, block["height"]).draw()

        return Figure(block["figure"], block["title"], draw, block["note"])


def _in_words(counts: PaperCounts) -> str:
    checks, exact = counts["checks"], counts["exact_predictions"]
    return (
        f"{checks['agrees']} reproduced, {checks['explained']} explained, {checks['differs']} "
        f"missed. Exact predictions against {counts['customers']:,} simulated customers: "
        f"{exact['agrees']} agree, {exact['inconclusive']} inconclusive, {exact['differs']} differ."
    )


def _check(row: pd.Series) -> dict[str, str]:
    return {
        "source": row["source"],
        "quantity": row["quantity"],
        "published": row["published"],
        "ours": row["ours"],
        "corrected": row["corrected"],
        "within": number(row["within"], 2) if row["within"] else "",
        "verdict": row["verdict"],
    }


def _run(row: pd.Series) -> dict[str, str]:
    return {
        "case": row["case"],
        "metric": capital(Glossary(find_kind(row["paper"]).glossary).metric(row["metric"]).name),
        "simulated": number(row["mean"]),
        "95% interval": interval(row["ci_low"], row["ci_high"]),
        "predicted": number(row["predicted"]),
        "basis": row["basis"],
        "verdict": row["verdict"] if isinstance(row["verdict"], str) else "",
    }


def _table(title: str, rows: list[dict[str, str]]) -> Table:
    """Return a table of every row, where `Table.of` would cut a long one short."""
    columns = [key.capitalize() for key in rows[0]] if rows else []
    cells = [list(row.values()) for row in rows]
    return _stored_table({"title": title, "columns": columns, "rows": cells, "note": ""})


def _stored_table(block: StoredTable) -> Table:
    rows = tuple(map(tuple, block["rows"]))
    return Table(block["title"], tuple(block["columns"]), rows, note=block["note"], brief=False)
