"""The ``market`` command: it gathers the subcommands, and turns bad input into a message."""

import io
import os
import sys
from importlib import metadata
from typing import Annotated

import typer

from analytics.errors import InputError
from market import registry
from market.base.interrupts import interruptible
from market.cli import utilities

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


for name in registry.COMMANDS:
    app.command(name)(registry.command_line(name))
    if name == "demo":  # the help lists the commands in the order in which a new user needs them
        app.command()(utilities.new)
app.command()(utilities.report)
app.command()(utilities.app)


def main() -> None:
    """Run the command line. Bad input ends in one message and status 2."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # why: see analytics.threads
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console that lacks some letters
    try:
        with interruptible():
            app(prog_name="market")
    except InputError as error:
        from market.render.terminal import plain

        print(f"Error: {plain(str(error))}", file=sys.stderr)
        sys.exit(2)
