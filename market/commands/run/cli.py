"""The flags of ``market run``."""

from typing import Annotated

import typer

from market.console.options import (
    Check,
    Json,
    Out,
    ScenarioArgument,
    Settings,
    Workers,
    option,
)


def main(
    scenario: ScenarioArgument,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
    check: Check = False,
    records: Annotated[
        bool, typer.Option("--records", help="Store a row for each customer.")
    ] = False,
    trace: Annotated[
        str | None, option("--trace", "START:END", "Store every event between two times.")
    ] = None,
    workers: Workers = None,
) -> None:
    """Simulate the best policy, and set the figures beside the predictions."""
    from market.commands.run.command import run
    from market.commands.run.sentences import exact_differences
    from market.console import steps
    from market.schema.document import parse_value

    window = [parse_value(each) for each in trace.split(":")] if trace else None
    loaded = steps.scenario_from(scenario, settings, records=records, trace=window)
    result = steps.run_and_store(lambda: run(loaded, workers=workers), out, as_json)
    steps.present(result, as_json, failed=check and bool(exact_differences(result._summary)))
