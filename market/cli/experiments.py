"""The commands that run a scenario many times."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from analytics.errors import InputError
from market.base.atomic import check_new, missing_folders, remove_if_empty
from market.cli.options import Check, Json, ScenarioArgument, Scheduler, Settings, Workers, option

if TYPE_CHECKING:
    from market.results.result import Result
    from market.scenario.scenario import Scenario

Finding = TypeVar("Finding", bound="Result")
Resume = Annotated[
    Path | None, option("--out -o", "DIR", "The run folder. The same command resumes there.")
]
Require = Annotated[
    list[str] | None,
    option("--require", "LIMIT", 'A promise to keep, as in "own_wait<=0.3". Repeatable.'),
]
Ranges = Annotated[
    list[str] | None,
    option("--range", "KEY=LOW:HIGH", "The range in which a key of [market] may lie. Repeatable."),
]


def _run_experiment(
    experiment: Callable[..., Finding], scenario: "Scenario", out: Path | None, **options: object
) -> Finding:
    """Run an experiment under a progress bar, in ``out`` or else in a new folder."""
    from market.cli import console
    from market.results.folder import DEFAULT_PLACE, fresh_folder

    made = missing_folders(DEFAULT_PLACE)
    folder = out or fresh_folder(f"{scenario.name}-{experiment.__name__}")
    try:
        with console.working():
            return experiment(scenario, out=folder, **options)
    finally:
        if out is None:
            remove_if_empty([folder, *made])  # as they are if the input was refused


def _with_ranges(scenario: str, settings: list[str] | None, ranges: list[str] | None) -> "Scenario":
    from market.cli import console

    more = []
    for key, span in console.pairs("--range", ranges).items():
        if span.count(":") != 1:
            raise InputError(f"--range {key}={span}: write it as LOW:HIGH, as in 8:13.")
        more.append(f"stress.ranges.{key}=[{span.replace(':', ',')}]")
    return console.scenario_from(scenario, [*(settings or ()), *more])


def sweep(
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
    from market.cli import console
    from market.commands.sweep.command import sweep

    result = _run_experiment(
        sweep,
        console.scenario_from(scenario, settings),
        out,
        vary=console.pairs("--vary", vary, once=True),
        cases=cases,
        design=design,
        samples=samples,
        workers=workers,
        scheduler=scheduler,
    )
    console.present(result, as_json, failed=check and bool(result._summary["differing"]))


def stress(
    scenario: ScenarioArgument,
    ranges: Ranges = None,
    settings: Settings = None,
    out: Resume = None,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Hold the planned policy, vary the market's parameters, and find what breaks it."""
    from market.cli import console
    from market.commands.stress.command import stress

    loaded = _with_ranges(scenario, settings, ranges)
    result = _run_experiment(stress, loaded, out, workers=workers, scheduler=scheduler)
    console.present(result, as_json)


def optimize(
    scenario: ScenarioArgument,
    robust: Annotated[
        bool, typer.Option("--robust", help="Seek the least worst regret over the stress ranges.")
    ] = False,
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
    from market.cli import console
    from market.commands.optimize.command import optimize

    result = _run_experiment(
        optimize,
        _with_ranges(scenario, settings, ranges),
        out,
        robust=robust,
        require=require or (),
        vary=console.pairs("--vary", vary, once=True),
        workers=workers,
        scheduler=scheduler,
    )
    console.present(result, as_json)


def plan(
    scenario: ScenarioArgument,
    output: Annotated[
        Path | None, option("--output -o", "FILE", "Write the scenario with the plan in it.")
    ] = None,
    step: Annotated[
        float | None, option("--step", "TIME", "How long each decision holds; by default a period.")
    ] = None,
    require: Require = None,
    settings: Settings = None,
    out: Annotated[
        Path | None, option("--out", "DIR", "The run folder. The same command resumes there.")
    ] = None,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Plan servers, capacity and prices over time, keeping every promise in every period."""
    from market.cli import console
    from market.commands.plan.command import plan

    loaded = console.scenario_from(scenario, settings)
    if output:
        check_new(output)
    options = {"workers": workers, "scheduler": scheduler}
    result = _run_experiment(plan, loaded, out, step=step, require=require or (), **options)
    try:
        if output:
            result.write(output)
    finally:
        console.present(result, as_json)
