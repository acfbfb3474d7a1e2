"""What every command does around its work: read settings, show progress, print, and exit."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import rich.progress
import typer
from rich.console import Console

from analytics.errors import InputError
from market.base.interrupts import interruptible
from market.base.progress import Progress, reporting_to
from market.cli.start import INTERRUPTED
from market.render.html import is_report
from market.render.page import Page
from market.render.terminal import plain, show
from market.results.folder import REPORT, add_report, report_command, to_json, without_reports
from market.scenario.scenario import Scenario, load
from market.schema.document import parse_setting

if TYPE_CHECKING:
    from market.results.result import Result


def console(stderr: bool = False) -> Console:
    """Return a console, which is wide enough for any table when it is not a terminal."""
    terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, highlight=False, emoji=False, width=None if terminal else 160)


def pairs(flag: str, texts: list[str] | None, *, once: bool = False) -> dict[str, str]:
    """Return repeated ``KEY=VALUE`` options. A key's last holds, unless it may come ``once``."""
    found = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not (equals and key.strip() and value.strip()):
            raise InputError(f"{flag} {text}: write it as KEY=VALUE, with no space around the =.")
        if once and key.strip() in found:
            raise InputError(f"{flag} {key}: it is given twice. Put all its values in one.")
        found[key.strip()] = value
    return found


def scenario_from(source: str, settings: list[str] | None, **more: object) -> Scenario:
    """Return a scenario with its ``--set`` options, and then the ``[run]`` keys in ``more``."""
    values = {key: parse_setting(key, value) for key, value in pairs("--set", settings).items()}
    return load(source, values | {f"run.{key}": value for key, value in more.items() if value})


class _Bar(Progress):
    def __init__(self, bar: rich.progress.Progress, task: str) -> None:
        self._bar = bar
        self._task = bar.add_task(task, total=None)

    def begin(self, task: str, total: int) -> None:
        self._bar.reset(self._task, description=task, total=total)

    def advance(self, steps: int = 1) -> None:
        self._bar.advance(self._task, steps)

    def note(self, message: str) -> None:
        self._bar.console.print(plain(message), soft_wrap=True)


@contextmanager
def working() -> Iterator[None]:
    """Show progress while the block runs, and leave the reports of what it stores to `present`."""
    with _progress_bar("Solving"), without_reports():
        yield


@contextmanager
def _progress_bar(task: str) -> Iterator[None]:
    errors = console(stderr=True)
    columns = (
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeRemainingColumn(),
    )
    bar = rich.progress.Progress(
        *columns,
        console=errors,
        transient=True,
        redirect_stdout=False,
        disable=not errors.is_terminal,
    )
    with bar, reporting_to(_Bar(bar, task)):
        yield


def _print(result: Result, as_json: bool) -> None:
    """Print a result. If its tables cannot be laid out, its summary still comes."""
    if as_json:
        sys.stdout.write(to_json(result.to_dict()))
        return
    try:
        with interruptible():
            show(result._shown(), console())
    except Exception as error:
        fault = f"The tables could not be shown ({type(error).__name__}: {error})."
        show(Page("", result.summary, [*result.warnings, fault]), console())


def present(result: Result, as_json: bool, *, failed: bool = False) -> None:
    """Print a result, then draw its report, and leave with the status that it calls for."""
    try:
        _print(result, as_json)
        sys.stdout.flush()  # so that it is out, whatever drawing does to this process
    finally:  # even if whoever reads the output has gone
        if result.folder is not None:
            with _progress_bar("Drawing the report"):
                add_report(result, result.folder)
    if result.folder is not None and not as_json:
        report = (result.folder / REPORT).resolve()
        missing = f"Stored without a report. To build it: {report_command(result.folder)}"
        console().print(
            plain(f"Report: {report}" if is_report(report) else missing), soft_wrap=True
        )
    if result._summary.get("interrupted"):
        raise typer.Exit(INTERRUPTED)
    if failed or result._summary.get("crashed_cases"):
        raise typer.Exit(1)


def store(result: Result, out: Path | None, as_json: bool) -> None:
    """Save a result. If that fails, print it first, so that the work is not lost."""
    try:
        result.save(out)
    except Exception:
        _print(result, as_json)
        raise
