"""The ``market`` command. Commands import what they need inside, so that help comes at once."""

import atexit
import gc
import io
import os
import sys
from importlib import metadata
from typing import Annotated

import typer

from analytics.errors import InputError
from market.base.interrupts import interruptible
from market.cli import basics, experiments, fit
from market.cli.start import INTERRUPTED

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


for command in (
    basics.demo,
    basics.new,
    basics.solve,
    basics.run,
    basics.reproduce,
    experiments.sweep,
    experiments.stress,
    experiments.optimize,
    experiments.plan,
    fit.fit,
    basics.report,
    basics.app,
):
    app.command()(command)


def main() -> None:
    """Run the command line. Bad input ends in one message and status 2."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # why: see analytics.threads
    gc.set_threshold(10_000)  # look for garbage less often than Python would
    sys.setswitchinterval(0.0005)  # a worker waits until a thread here has read its results
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console that lacks some letters
    try:
        with interruptible():
            app(prog_name="market")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except InputError as error:
        from market.render.terminal import plain

        print(f"Error: {plain(str(error))}", file=sys.stderr)
        sys.exit(2)
    finally:
        atexit.register(gc.freeze)  # or else leaving spends half a second on collecting garbage
