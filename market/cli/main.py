"""The ``market`` command. Commands import what they need inside, so that help comes at once."""

import io
import sys
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from analytics.errors import InputError
from market.cli.options import Check, Json, Out, ScenarioArgument, Settings, Workers

app = typer.Typer(
    help="Solve a service marketplace by queueing theory, simulate it, and compare the two.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(metadata.version("service-market"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Out = None, as_json: Json = False, check: Check = False, workers: Workers = None
) -> None:
    """Run the five example markets, and write one report."""
    from market.cli import console
    from market.files.folder import check_free
    from market.showcase import demo
    from market.simulation.comparison import with_verdict

    check_free(out)
    with console.working():
        result = demo(workers=workers)
        console.store(result, out, as_json)
    runs = result._summary["runs"].values()
    differs = any(with_verdict(each["metrics"], "differs", "exact") for each in runs)
    console.present(result, as_json, failed=check and differs)


@app.command()
def new(
    kind: Annotated[
        str,
        typer.Argument(
            metavar="KIND", help="network, pooling, tandem, admission, surplus or marketplace."
        ),
    ],
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Write it to this new file.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Print a commented scenario to start from."""
    from market.files.folder import to_json
    from market.scenario.template import new

    text = new(kind, out=out)
    if as_json:
        sys.stdout.write(to_json({"scenario": text, "file": out and str(out)}))
    else:
        sys.stdout.write(text if out is None else f"Wrote {out}. Next: market run {out}\n")


@app.command()
def solve(
    scenario: ScenarioArgument,
    settings: Settings = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="DIR", help="Store the plan in this new folder."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Find the best policy and predict what it does, without simulating."""
    from market.cli import console
    from market.planning import solve

    result = solve(console.scenario_from(scenario, settings))
    if out is not None:
        console.store(result, out, as_json)
    console.present(result, as_json)


@app.command()
def run(
    scenario: ScenarioArgument,
    settings: Settings = None,
    out: Out = None,
    as_json: Json = False,
    check: Check = False,
    records: Annotated[
        bool, typer.Option("--records", help="Store a row for each customer.")
    ] = False,
    workers: Workers = None,
) -> None:
    """Simulate the best policy, and set the figures beside the predictions."""
    from market.cli import console
    from market.files.folder import check_free

    loaded = console.scenario_from(scenario, settings, records=records)
    check_free(out)
    with console.working():
        from market.simulation.comparison import with_verdict
        from market.simulation.running import run

        result = run(loaded, workers=workers)
        console.store(result, out, as_json)
    differs = with_verdict(result._summary["metrics"], "differs", "exact")
    console.present(result, as_json, failed=check and bool(differs))


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="Write the page here, not in the folder."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Build a run folder's report again."""
    from market.files.folder import report, to_json

    path = report(folder, out=out).resolve()
    sys.stdout.write(to_json({"report": str(path)}) if as_json else f"Report: {path}\n")


def main() -> None:
    """Run the command line. Bad input ends in one message and status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console that lacks some letters
    try:
        app(prog_name="market")
    except InputError as error:
        from market.pages.terminal import plain

        print(f"Error: {plain(str(error))}", file=sys.stderr)
        sys.exit(2)
