"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer


def option(flags: str, metavar: str, meaning: str) -> object:
    """Declare an option. Its ``flags`` are separated by spaces."""
    return typer.Option(*flags.split(), metavar=metavar, help=meaning)


def argument(metavar: str, meaning: str) -> object:
    """Declare a positional argument."""
    return typer.Argument(metavar=metavar, help=meaning)


ScenarioArgument = Annotated[
    str, argument("SCENARIO", "A scenario file, or the name of an example.")
]
Settings = Annotated[
    list[str] | None, option("--set", "KEY=VALUE", "Replace a key, as in run.seed=3. Repeatable.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Out = Annotated[
    Path | None, option("--out -o", "DIR", "The run folder; by default a new one under runs/out.")
]
Workers = Annotated[
    int | None, typer.Option("--workers", help="How many cores to use. It changes no figure.")
]
Scheduler = Annotated[
    str | None, option("--scheduler", "ADDRESS", "Run on the Dask scheduler at this address.")
]
Check = Annotated[
    bool, typer.Option("--check", help="End with status 1 if an exact prediction differs.")
]
Resume = Annotated[
    Path | None, option("--out -o", "DIR", "The run folder. The same command resumes there.")
]
Require = Annotated[
    list[str] | None,
    option("--require", "LIMIT", 'A promise to keep, as in "own_wait<=0.3". Repeatable.'),
]
Confidence = Annotated[
    float | None,
    option("--confidence", "SHARE", "Keep the promises in this share of the stress worlds."),
]
Ranges = Annotated[
    list[str] | None,
    option("--range", "KEY=LOW:HIGH", "The range in which any numeric key may lie. Repeatable."),
]
