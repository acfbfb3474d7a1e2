"""Run folders: writing one whole, and reading it back."""

from __future__ import annotations

import io
import itertools
import json
import os
import platform
import re
import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from functools import partial, reduce
from importlib import metadata
from operator import getitem
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import tomli_w

from analytics.errors import InputError
from market.base.atomic import (
    check_writable,
    draft,
    replace_file,
    sync_folder,
    write_synced,
    writing_to,
)
from market.base.interrupts import interruptible
from market.base.messages import blame
from market.base.plain_data import Place, compact_json, infinities, strict
from market.base.progress import current_progress
from market.base.text import decode, read_bytes
from market.scenario.scenario import load, renamed
from market.schema.document import NAME_KEYS

if TYPE_CHECKING:
    import pandas as pd

    from market.results.result import Result

FORMAT = 1
MANIFEST, SUMMARY = "manifest.json", "summary.json"
SCENARIO, REPORT, FILM = "scenario.toml", "report.html", "replay.json"
DEFAULT_PLACE = Path("runs", "out")

_ADDS_REPORTS = ContextVar("adds_reports", default=True)
_PACKAGES = ("service-market", "mesa", "numba", "numpy", "scipy", "pandas")
_RESULTS = {
    "solve": "Solution",
    "run": "Run",
    "demo": "Demo",
    "sweep": "Sweep",
    "stress": "Stress",
    "optimize": "Optimization",
    "plan": "PlanOverTime",
    "reproduce": "Reproduction",
    "fit": "Fit",
}


def versions() -> dict[str, str | None]:
    """Return the versions of everything that a figure depends on."""

    def version(package: str) -> str | None:
        try:
            return metadata.version(package)
        except metadata.PackageNotFoundError:
            return None

    return {"python": platform.python_version()} | {each: version(each) for each in _PACKAGES}


def to_json(value: object) -> str:
    """Return strict JSON."""
    return json.dumps(strict(value), indent=2, allow_nan=False) + "\n"


def check_free(folder: Path | None) -> None:
    """Refuse, before any work is done, a folder that holds something or cannot be written."""
    place = folder or DEFAULT_PLACE / "new"
    with writing_to(place):
        if folder and folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(
                f"{folder}: it exists already, and results are never overwritten. "
                "Name a new folder with --out."
            )
    check_writable(place.resolve())


def fresh_folder(name: str) -> Path:
    """Create an empty folder under ``runs/out``, named after the scenario and the time."""
    stem = f"{re.sub(r'[^A-Za-z0-9_-]+', '-', name)[:60].strip('-')}-{datetime.now():%Y%m%d-%H%M%S}"
    with writing_to(DEFAULT_PLACE):
        DEFAULT_PLACE.mkdir(parents=True, exist_ok=True)
        for attempt in itertools.count(1):
            folder = DEFAULT_PLACE / (stem if attempt == 1 else f"{stem}-{attempt}")
            try:
                folder.mkdir()
            except FileExistsError:
                continue
            return folder
    raise AssertionError


def _to_parquet(table: pd.DataFrame) -> bytes:
    """Return what ``table.to_parquet`` does, without threads, which cost more than they save."""
    import pyarrow as pa
    import pyarrow.parquet

    file = io.BytesIO()
    pyarrow.parquet.write_table(pa.Table.from_pandas(table, preserve_index=False, nthreads=1), file)
    return file.getvalue()


def contents(result: Result) -> dict[str, bytes]:
    """Return every file of a result's folder by name, but for the report. The manifest is last."""
    from market.base.spreadsheet import to_csv

    scenario = result.scenario
    files = {SUMMARY: to_json(result._summary).encode()}
    if scenario is not None:
        files[SCENARIO] = tomli_w.dumps(scenario.to_dict()).encode()
    for name, table in result.tables.items():
        files[f"{name}.parquet"] = _to_parquet(table)
        files[f"{name}.csv"] = to_csv(table)
    manifest = {
        "format": FORMAT,
        "command": result._command,
        "name": scenario and scenario.name,
        "seed": scenario and scenario.run.seed,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions(),
        "tables": list(result.tables),
        "infinities": list(infinities(result._summary)),
    }
    if film := result._film:
        files[FILM] = compact_json(film)
    return files | {MANIFEST: to_json(manifest).encode()}


def write_folder(result: Result, folder: Path | None) -> Path:
    """Write a result beside its place, and then move it there in one step."""
    check_free(folder)
    files = contents(result)
    name = result.scenario.name if result.scenario else result._command
    with draft((folder or DEFAULT_PLACE / name).resolve()) as beside:
        beside.mkdir()
        for file, content in files.items():
            write_synced(beside / file, content)
        sync_folder(beside)
        folder = folder or fresh_folder(name)
        target = folder.resolve()
        if target == Path.cwd() or os.path.ismount(target):  # it cannot be replaced, only filled
            fill_folder(target, files)
            return folder
        if target.exists():
            shutil.copymode(target, beside)
            target.rmdir()  # this and the renaming both fail if another run got there first
        beside.rename(target)
        sync_folder(target.parent)
    return folder


def fill_folder(folder: Path, files: dict[str, bytes]) -> None:
    """Add files to a folder that exists. It counts as a result once the manifest is there.

    A file that is there already must be the very same, as after a crash in an earlier attempt.
    """
    for name, content in files.items():
        path = folder / name
        with writing_to(path):
            if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == content):
                raise InputError(
                    f"{path}: the result needs that name, and files are never overwritten. "
                    "Move it elsewhere."
                )
    for name, content in files.items():
        replace_file(folder / name, content)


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
    """Give a stored result its report, if it has none. A failure is told, and not raised."""
    if not _ADDS_REPORTS.get() or os.path.lexists(folder / REPORT):
        return
    try:
        _write_report(result, folder / REPORT)
    except InputError as error:
        current_progress().note(
            f"{error} The result itself is stored. To build its report: {report_command(folder)}"
        )


def _write_report(result: Result, path: Path) -> None:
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


def read_json(path: Path) -> Any:
    """Return a JSON file of a run folder."""
    with blame(str(path)):
        try:
            return json.loads(decode(read_bytes(path, 2**30))[0])
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"it is damaged ({error}). Restore it, or run again.") from None


def _read_summary(folder: Path, manifest: dict[str, Any]) -> Any:
    """Return a folder's summary, in which JSON has each infinite number as text."""
    summary = read_json(folder / SUMMARY)
    places = manifest["infinities"] if "infinities" in manifest else list(_like_infinity(summary))
    for *path, last in places:
        holder = reduce(getitem, path, summary)
        holder[last] = float(holder[last])
    return summary


def _like_infinity(value: object, path: Place = ()) -> Iterator[Place]:
    """Guess where the infinities are, in a folder whose manifest does not list them."""
    if isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _like_infinity(item, (*path, step))
    elif value in ("inf", "-inf") and isinstance(path[-1], str) and path[-1] not in NAME_KEYS:
        yield path


def read(folder: str | os.PathLike[str]) -> Result:
    """Return the result that is stored in a run folder.

    Raises:
        InputError: If it is no run folder, is damaged, or was written by a newer release.
    """
    import pandas as pd

    folder = Path(folder)
    if not os.path.isfile(folder / MANIFEST):  # noqa: PTH113  # Path raises for too long a name
        raise InputError(
            f"{folder}: there is no {MANIFEST} in it, so it is not a finished run folder. Name one."
        )
    manifest = read_json(folder / MANIFEST)
    try:
        if manifest["format"] > FORMAT:
            raise InputError(
                f"{folder}: it is in format {manifest['format']}, and this release reads up to "
                f"{FORMAT}. Upgrade the program."
            )
        command = manifest["command"]
        result_class = resolve_name(f"market.commands.{command}.result:{_RESULTS[command]}")
        scenario = manifest["name"] and renamed(load(folder / SCENARIO), manifest["name"])
        tables = {
            table: pd.read_parquet(folder / f"{Path(table).name}.parquet")
            for table in manifest["tables"]
        }
        summary = _read_summary(folder, manifest)
        result: Result = result_class(scenario, summary, tables)
        if (folder / FILM).is_file():
            result._filming = partial(dict, read_json(folder / FILM))
        # These fail if the summary lacks anything. A page that was never drawn proves no damage.
        _ = result.summary, result.warnings
        if (folder / REPORT).exists():
            result._page()
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, OSError, AttributeError) as error:
        raise InputError(
            f"{folder}: it is damaged ({type(error).__name__}: {error}). Restore it, or run again."
        ) from None
    result.folder = folder
    return result


def report(folder: str | os.PathLike[str], *, out: str | os.PathLike[str] | None = None) -> Path:
    """Build a run folder's report again from its tables, and return the report's path.

    Args:
        folder: The folder of any run, sweep, stress test, optimization or plan.
        out: Where to write the page, if not over the folder's own ``report.html``. It replaces
            an earlier report, and no other file.
    """
    from market.render.html import is_report

    path = Path(folder, REPORT) if out is None else Path(out)
    if path.suffix.lower() in (".pdf", ".png", ".svg", ".docx", ".pptx", ".xlsx"):
        raise InputError(f"{path}: the report is HTML. Name it .html, and print it from a browser.")
    if os.path.lexists(path) and not is_report(path):
        raise InputError(
            f"{path}: it exists, and is not a report, so it is not overwritten. Name another file "
            "with --out, or remove it first."
        )
    _write_report(read(folder), path)
    return path
