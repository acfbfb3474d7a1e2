"""A run folder's ``report.html``. It is drawn last, so that a failure costs no result."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

from analytics.errors import InputError
from market.base.atomic import replace_file
from market.base.interrupts import interruptible
from market.base.progress import current_progress
from market.results.folder import REPORT

if TYPE_CHECKING:
    from market.results.result import Result

_ADDS_REPORTS = ContextVar("adds_reports", default=True)


def report_command(folder: Path) -> str:
    """Return the command that builds a folder's report."""
    quoted = shlex.quote(str(folder)) if os.name == "posix" else f'"{folder}"'
    return f"market report {quoted}"


@contextmanager
def without_reports() -> Iterator[None]:
    """Store results in the block with no report. The command line draws it after printing."""
    token = _ADDS_REPORTS.set(False)
    try:
        yield
    finally:
        _ADDS_REPORTS.reset(token)


def add_report(result: Result, folder: Path) -> None:
    """Give a stored result its report, if it has none. A failure only gives a warning."""
    if not _ADDS_REPORTS.get() or os.path.lexists(folder / REPORT):
        return
    try:
        write_report(result, folder / REPORT)
    except InputError as error:
        current_progress().note(
            f"{error} The result itself is stored. To build its report: {report_command(folder)}"
        )


def write_report(result: Result, path: Path) -> None:
    """Draw a result's report into a file. Any failure is raised as an `InputError`."""
    try:
        with interruptible():
            page = result.to_html().encode()
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a library's Rust code is not an Exception
        raise InputError(
            f"{path}: the report could not be drawn ({type(error).__name__}: {error}). "
            "Lift any limit on memory, or try: pip install --upgrade altair vl-convert-python."
        ) from error
    replace_file(path, page)
