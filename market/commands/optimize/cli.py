"""The flags of ``market optimize``."""

from typing import Annotated

import typer

from market.console.options import (
    Confidence,
    Json,
    Ranges,
    Require,
    Resume,
    ScenarioArgument,
    Scheduler,
    Settings,
    Workers,
)


def main(
    scenario: ScenarioArgument,
    robust: Annotated[
        bool, typer.Option("--robust", help="Seek the least worst regret over the stress ranges.")
    ] = False,
    confidence: Confidence = None,
    require: Require = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUES", help="Try these values of a key as well. Repeatable."),
    ] = None,
    ranges: Ranges = None,
    settings: Settings = None,
    out: Resume = None,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Search by simulation for a better policy than theory's."""
    from market.commands.optimize.command import optimize
    from market.console import steps

    result = steps.run_experiment(
        optimize,
        steps.scenario_from(scenario, settings, ranges),
        out,
        robust=robust,
        confidence=confidence,
        require=require or (),
        vary=steps.pairs("--vary", vary, once=True),
        workers=workers,
        scheduler=scheduler,
    )
    steps.present(result, as_json)
