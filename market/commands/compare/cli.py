"""The flags of ``market compare``."""

from pathlib import Path
from typing import Annotated

import typer

from market.console.options import (
    Json,
    Ranges,
    Resume,
    Scheduler,
    Settings,
    Workers,
    argument,
    option,
)


def main(
    scenarios: Annotated[
        list[str], argument("SCENARIO...", "Scenario files, or the names of examples.")
    ],
    cases: Annotated[
        Path | None,
        option("--cases", "FILE", "A table of cases, with a column name and a key a column."),
    ] = None,
    stress: Annotated[
        bool, typer.Option("--stress", help="Also run every case in the same stress worlds.")
    ] = False,
    ranges: Ranges = None,
    settings: Settings = None,
    out: Resume = None,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run several plans on the same customers, and say which wins."""
    from analytics.errors import InputError
    from market.commands.compare.command import compare
    from market.console import steps

    if ranges and not stress:
        raise InputError("--range: only the worlds of --stress use it. Add that, or leave it out.")
    first, *others = (steps.scenario_from(each, settings, ranges) for each in scenarios)
    options = {"cases": cases, "stress": stress, "workers": workers, "scheduler": scheduler}
    steps.present(steps.run_experiment(compare, first, out, *others, **options), as_json)
