"""The flags of ``market stress``."""

from market.console.options import (
    Json,
    Ranges,
    Resume,
    ScenarioArgument,
    Scheduler,
    Settings,
    Workers,
)


def main(
    scenario: ScenarioArgument,
    ranges: Ranges = None,
    settings: Settings = None,
    out: Resume = None,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Hold the planned policy, vary the market's parameters, and find what breaks it."""
    from market.commands.stress.command import stress
    from market.console import steps

    loaded = steps.scenario_from(scenario, settings, ranges)
    result = steps.run_experiment(stress, loaded, out, workers=workers, scheduler=scheduler)
    steps.present(result, as_json)
