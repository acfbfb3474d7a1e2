"""The flags of ``market sweep``."""

from pathlib import Path
from typing import Annotated

import typer

from market.console.options import (
    Check,
    Json,
    Resume,
    ScenarioArgument,
    Scheduler,
    Settings,
    Workers,
)


def main(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="Values as 6,7,8, or LOW:HIGH:POINTS, or LOW:HIGH for a design. Repeatable.",
        ),
    ] = None,
    cases: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of cases, with a key a column.")
    ] = None,
    design: Annotated[str, typer.Option(help="grid, lhs (Latin hypercube) or sobol.")] = "grid",
    samples: Annotated[
        int | None, typer.Option(help="How many cases lhs or sobol draws; 64 by default.")
    ] = None,
    settings: Settings = None,
    out: Resume = None,
    as_json: Json = False,
    check: Check = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a scenario under many settings, and give a row for each."""
    from market.commands.sweep.command import sweep
    from market.console import steps

    result = steps.run_experiment(
        sweep,
        steps.scenario_from(scenario, settings),
        out,
        vary=steps.pairs("--vary", vary, once=True),
        cases=cases,
        design=design,
        samples=samples,
        workers=workers,
        scheduler=scheduler,
    )
    steps.present(result, as_json, failed=check and bool(result._summary["differing"]))
