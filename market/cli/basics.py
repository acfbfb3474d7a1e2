"""The commands other than the experiments and ``fit``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from market.cli.options import (
    Check,
    Json,
    Out,
    ScenarioArgument,
    Settings,
    Workers,
    argument,
    option,
)
from market.kinds import KINDS, PAPER_KINDS


def demo(
    out: Out = None, as_json: Json = False, check: Check = False, workers: Workers = None
) -> None:
    """Run the five example markets and a launch, and write one report."""
    from market.cli import console
    from market.commands.demo.command import demo
    from market.results.folder import check_free
    from market.simulation.comparison import with_verdict

    check_free(out)
    with console.working():
        result = demo(workers=workers)
        console.store(result, out, as_json)
    runs = result._summary["runs"].values()
    differs = any(with_verdict(each["metrics"], "differs", "exact") for each in runs)
    console.present(result, as_json, failed=check and differs)


def new(
    kind: Annotated[str, argument("KIND", f"One of: {', '.join(KINDS)}.")],
    out: Annotated[Path | None, option("--out -o", "FILE", "Write it to this new file.")] = None,
    as_json: Json = False,
) -> None:
    """Print a commented scenario to start from."""
    from market.results.folder import to_json
    from market.scenario.template import new

    text = new(kind, out=out)
    if as_json:
        sys.stdout.write(to_json({"scenario": text, "file": out and str(out)}))
    else:
        sys.stdout.write(text if out is None else f"Wrote {out}. Next: market run {out}\n")


def solve(
    scenario: ScenarioArgument,
    settings: Settings = None,
    out: Annotated[
        Path | None, option("--out -o", "DIR", "Store the plan in this new folder.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find the best policy and predict what it does, without simulating."""
    from market.cli import console
    from market.commands.solve.command import solve

    result = solve(console.scenario_from(scenario, settings))
    if out is not None:
        with console.working():
            console.store(result, out, as_json)
    console.present(result, as_json)


def run(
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
    from market.cli import console
    from market.commands.run.command import run
    from market.commands.run.sentences import exact_differences
    from market.results.folder import check_free
    from market.schema.document import parse_value

    window = [parse_value(each) for each in trace.split(":")] if trace else None
    loaded = console.scenario_from(scenario, settings, records=records, trace=window)
    check_free(out)
    with console.working():
        result = run(loaded, workers=workers)
        console.store(result, out, as_json)
    console.present(result, as_json, failed=check and bool(exact_differences(result._summary)))


def report(
    folder: Annotated[Path, argument("DIR", "A run folder.")],
    out: Annotated[
        Path | None, option("--out -o", "FILE", "Write the page here, not in the folder.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Build a run folder's report again."""
    from market.results.folder import report, to_json

    path = report(folder, out=out).resolve()
    sys.stdout.write(to_json({"report": str(path)}) if as_json else f"Report: {path}\n")


def reproduce(
    paper: Annotated[
        str | None, argument("PAPER", f"One of: {', '.join(PAPER_KINDS)}. By default all.")
    ] = None,
    out: Out = None,
    as_json: Json = False,
    workers: Workers = None,
) -> None:
    """Recompute the papers' tables and figures, and simulate them.

    The status is 1 if a published figure is missed without a documented reason.
    """
    from market.cli import console
    from market.results.folder import check_free

    check_free(out)
    with console.working():
        from market.commands.reproduce.command import reproduce

        result = reproduce(paper, workers=workers)
        console.store(result, out, as_json)
    console.present(result, as_json, failed=result.missed > 0)


def app(
    scenario: Annotated[
        str, argument("SCENARIO", "The scenario file or example to open with.")
    ] = "network",
    port: Annotated[
        int | None, option("--port", "N", "The port; by default the first free from 8501.")
    ] = None,
) -> None:
    """Watch a market move, in a dashboard that only this computer can reach."""
    from market.dashboard.launch import app

    app(scenario, port=port)
