"""The flags of ``market plan``."""

from pathlib import Path
from typing import Annotated

from analytics.errors import InputError
from market.base.atomic import check_new
from market.console.options import (
    Confidence,
    Json,
    Ranges,
    Require,
    ScenarioArgument,
    Scheduler,
    Settings,
    Workers,
    option,
)


def main(
    scenario: ScenarioArgument,
    output: Annotated[
        Path | None, option("--output -o", "FILE", "Write the scenario with the plan in it.")
    ] = None,
    step: Annotated[
        float | None, option("--step", "TIME", "How long each decision holds; by default a period.")
    ] = None,
    confidence: Confidence = None,
    require: Require = None,
    ranges: Ranges = None,
    settings: Settings = None,
    out: Annotated[
        Path | None, option("--out", "DIR", "The run folder. The same command resumes there.")
    ] = None,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Plan servers, prices and marketing over time, keeping every promise in every period."""
    from market.commands.plan.command import plan
    from market.console import steps

    if ranges and confidence is None:
        raise InputError(
            "--range: only the worlds of --confidence use it. Add that, or leave it out."
        )
    loaded = steps.scenario_from(scenario, settings, ranges)
    if output:
        check_new(output)
    options = {"confidence": confidence, "workers": workers, "scheduler": scheduler}
    result = steps.run_experiment(plan, loaded, out, step=step, require=require or (), **options)
    try:
        if output:
            result.write(output)
    finally:
        steps.present(result, as_json)
