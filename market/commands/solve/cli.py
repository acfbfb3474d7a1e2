"""The flags of ``market solve``."""

from pathlib import Path
from typing import Annotated

from market.console.options import (
    Json,
    ScenarioArgument,
    Settings,
    option,
)


def main(
    scenario: ScenarioArgument,
    settings: Settings = None,
    out: Annotated[
        Path | None, option("--out -o", "DIR", "Store the plan in this new folder.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find the best policy and predict what it does, without simulating."""
    from market.commands.solve.command import solve
    from market.console import steps

    result = solve(steps.scenario_from(scenario, settings))
    if out is not None:
        with steps.working():
            steps.store(result, out, as_json)
    steps.present(result, as_json)
