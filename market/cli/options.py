"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or the name of an example.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Replace a key, as in run.seed=3. Repeatable."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Out = Annotated[
    Path | None,
    typer.Option(
        "--out", "-o", metavar="DIR", help="The run folder; by default a new one under runs/out."
    ),
]
Workers = Annotated[
    int | None, typer.Option("--workers", help="How many cores to use. It changes no figure.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        "--scheduler", metavar="ADDRESS", help="Run on the Dask scheduler at this address."
    ),
]
Check = Annotated[
    bool, typer.Option("--check", help="End with status 1 if an exact prediction differs.")
]
