"""The steps around a command's work: read its flags, show progress, store, print and exit."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import rich.progress
import typer
from rich.console import Console

from analytics.errors import InputError
from market.base.atomic import missing_folders, remove_if_empty
from market.base.interrupts import INTERRUPTED, interruptible
from market.base.progress import Progress, reporting_to
from market.render.html import is_report
from market.render.page import Page
from market.render.terminal import plain, show
from market.results.folder import DEFAULT_PLACE, REPORT, check_free, fresh_folder, to_json
from market.results.report_file import add_report, report_command, without_reports
from market.results.result import Result
from market.scenario.scenario import Scenario, load
from market.schema.document import parse_setting

AnyResult = TypeVar("AnyResult", bound=Result)


def _console(stderr: bool = False) -> Console:
    """Return a console, which is wide enough for any table when it is not a terminal."""
    terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, highlight=False, emoji=False, width=None if terminal else 160)


def say(line: str) -> None:
    """Print a line as it is: unwrapped, and with any markup in it left as text."""
    _console().print(plain(line), soft_wrap=True)


def pairs(flag: str, texts: list[str] | None, *, once: bool = False) -> dict[str, str]:
    """Return a repeated ``KEY=VALUE`` flag as a dictionary.

    If a key comes twice, its last value counts; with ``once``, that is an error.
    """
    found = {}
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not (equals and key.strip() and value.strip()):
            raise InputError(f"{flag} {text}: write it as KEY=VALUE, with no space around the =.")
        if once and key.strip() in found:
            raise InputError(f"{flag} {key}: it is given twice. Put all its values in one.")
        found[key.strip()] = value
    return found


def scenario_from(
    source: str, settings: list[str] | None, ranges: list[str] | None = None, **more: object
) -> Scenario:
    """Load a scenario with its ``--set`` and ``--range`` flags, and ``more`` keys of ``[run]``."""
    typed = pairs("--set", settings)
    for key, span in pairs("--range", ranges).items():
        if span.count(":") != 1:
            raise InputError(f"--range {key}={span}: write it as LOW:HIGH, as in 8:13.")
        typed[f"stress.ranges.{key}"] = f"[{span.replace(':', ',')}]"
    values = {key: parse_setting(key, value) for key, value in typed.items()}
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
    """Show a progress bar in the block. What is stored there gets its report from `present`."""
    with _progress_bar("Solving"), without_reports():
        yield


@contextmanager
def _progress_bar(task: str) -> Iterator[None]:
    errors = _console(stderr=True)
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
            show(result._shown(), _console())
    except Exception as error:
        fault = f"The tables could not be shown ({type(error).__name__}: {error})."
        show(Page("", result.summary, [*result.warnings, fault]), _console())


def present(result: Result, as_json: bool, *, failed: bool = False) -> None:
    """Print a result and draw its report. Exit with 130 if it was cut short, or 1 if it failed."""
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
        say(f"Report: {report}" if is_report(report) else missing)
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


def run_and_store(work: Callable[[], AnyResult], out: Path | None, as_json: bool) -> AnyResult:
    """Do some work under a progress bar, and store its result in ``out`` or in a new folder."""
    check_free(out)
    with working():
        result = work()
        store(result, out, as_json)
    return result


def run_experiment(
    experiment: Callable[..., AnyResult],
    scenario: Scenario,
    out: Path | None,
    *others: Scenario,
    **options: object,
) -> AnyResult:
    """Run an experiment under a progress bar. It stores itself, in ``out`` or in a new folder."""
    made = missing_folders(DEFAULT_PLACE)
    folder = out or fresh_folder(f"{scenario.name}-{experiment.__name__}")
    try:
        with working():
            return experiment(scenario, *others, out=folder, **options)
    finally:
        if out is None:
            remove_if_empty([folder, *made])  # they are empty if the input was refused
