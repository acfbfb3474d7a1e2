"""Reproducing the papers: running their studies, and gathering what they found."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import cast

import pandas as pd

from analytics.charts.papers import POINT_COLUMNS
from analytics.errors import InputError
from market.base.messages import suggest
from market.base.progress import Progress, current_progress, reporting_to
from market.base.scheduler import LocalWorkers, ordered
from market.base.workers import check_workers, cores
from market.commands.reproduce.catalogue import PAPERS
from market.commands.reproduce.result import Reproduction
from market.commands.reproduce.study import Study
from market.commands.reproduce.summary import ReproduceSummary
from market.results.folder import check_free

Rows = Sequence[Mapping[str, object]]

_SIMULATED = ["paper", "study", "case", "metric", "mean", "ci_low", "ci_high", "predicted"]


def reproduce(
    paper: str | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
) -> Reproduction:
    """Recompute the papers' tables and figures, simulate them, and compare with what was published.

    Args:
        paper: ``network``, ``pooling``, ``tandem``, ``admission`` or ``surplus``; by default all.
        out: A new folder in which to store the result.
        workers: How many cores to use; by default all. It changes no figure.

    Raises:
        InputError: If there is no such paper, or the folder cannot be written.
    """
    papers = _chosen(paper)
    check_workers(workers)
    if out is not None:
        check_free(Path(out))
    tasks = [(name, title) for name in papers for title in PAPERS[name].studies]
    progress, studies = current_progress(), list[Study]()
    progress.begin("Reproducing " + ("the papers" if paper is None else papers[0]), len(tasks))

    def take(study: Study) -> bool:
        studies.append(study)
        progress.advance()
        return True

    LocalWorkers(workers or cores()).work_off(ordered(_run_study, tasks, take))
    result = _gather(papers, studies)
    if out is not None:
        result.save(out)
    return result


def _chosen(paper: str | None) -> list[str]:
    if paper is None:
        return list(PAPERS)
    name = str(paper).strip().lower()
    if name not in PAPERS:
        raise InputError(f'paper: there is no paper "{paper}". {suggest(name, list(PAPERS))}')
    return [name]


def _run_study(task: tuple[str, str]) -> Study:
    paper, title = task
    study = Study(paper, title)
    with reporting_to(Progress()):  # the bar counts studies, not each one's replications
        PAPERS[paper].studies[title](study)
    return study


def _gather(papers: list[str], studies: list[Study]) -> Reproduction:
    def place(study: Study) -> dict[str, str]:
        return {"paper": study.paper, "study": study.title}

    checks = [place(study) | check.row() for study in studies for check in study.checks]
    runs = [place(study) | row for study in studies for row in study.simulations]
    points = pd.DataFrame([row for study in studies for row in study.points], columns=POINT_COLUMNS)
    counts_by_paper = {name: _count_verdicts(name, studies, checks, runs) for name in papers}
    summary = {
        "summary": _sentence(checks),
        "warnings": _warnings(checks, runs),
        "papers": counts_by_paper,
        "outline": [
            place(study) | {"assumed": study.assumed, "blocks": study.blocks} for study in studies
        ],
    }
    tables = {
        "checks": pd.DataFrame(checks),
        "simulations": pd.DataFrame(runs, columns=[*_SIMULATED, "basis", "verdict"]),
        "points": points.astype(dict.fromkeys(("x", "y", "end"), float)),
    }
    return Reproduction(None, cast(ReproduceSummary, summary), tables)


def _count_verdicts(
    paper: str, studies: list[Study], checks: Rows, runs: Rows
) -> dict[str, object]:
    own = [study for study in studies if study.paper == paper]
    published = Counter(row["verdict"] for row in checks if row["paper"] == paper)
    exact = Counter(
        row["verdict"] for row in runs if row["paper"] == paper and row["basis"] == "exact"
    )
    return {
        "citation": PAPERS[paper].citation,
        "checks": {verdict: published[verdict] for verdict in ("agrees", "explained", "differs")},
        "exact_predictions": {
            verdict: exact[verdict] for verdict in ("agrees", "inconclusive", "differs")
        },
        "charts": sum("figure" in block for study in own for block in study.blocks),
        "customers": sum(study.customers for study in own),
    }


def _sentence(checks: Rows) -> str:
    counts = Counter(row["verdict"] for row in checks)
    missed = counts["differs"]
    return (
        f"Of {counts.total()} published figures and statements, {counts['agrees']} are reproduced, "
        f"{counts['explained']} differ for a documented reason, and {missed or 'none'} "
        f"{'are' if missed > 1 else 'is'} missed."
    )


def _warnings(checks: Rows, runs: Rows) -> list[str]:
    missed = [
        f"Missed in the {row['paper']} paper, {row['source']}: {row['quantity']}. It has "
        f"{row['published']}, and we find {row['ours']}."
        for row in checks
        if row["verdict"] == "differs"
    ]
    return missed + [
        f"The simulated {row['metric']} differs from exact theory ({row['paper']}, {row['case']})."
        for row in runs
        if (row["basis"], row["verdict"]) == ("exact", "differs")
    ]
