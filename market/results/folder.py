"""Run folders: writing one whole, and reading it back."""

from __future__ import annotations

import io
import itertools
import json
import os
import platform
import re
import shlex
from datetime import UTC, datetime
from functools import partial
from importlib import metadata
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import tomli_w

from analytics.errors import InputError
from market.base.atomic import draft, replace_file, sync_folder, write_synced, writing_to
from market.base.messages import blame
from market.base.plain_data import compact_json, strict
from market.base.progress import current_progress
from market.base.text import decode, read_bytes
from market.scenario.scenario import load, renamed

if TYPE_CHECKING:
    import pandas as pd

    from market.results.result import Result

FORMAT = 1
MANIFEST, SUMMARY = "manifest.json", "summary.json"
SCENARIO, REPORT, FILM = "scenario.toml", "report.html", "replay.json"
DEFAULT_PLACE = Path("runs", "out")

_PACKAGES = ("service-market", "mesa", "numba", "numpy", "scipy", "pandas")
_RESULTS = {
    "solve": "solution:Solution",
    "run": "run:Run",
    "demo": "demo:Demo",
    "sweep": "sweep:Sweep",
    "stress": "stress:Stress",
    "optimize": "optimization:Optimization",
    "plan": "plan:PlanOverTime",
    "reproduce": "reproduction:Reproduction",
    "fit": "fit:Fit",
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
    with draft(place.resolve()) as probe:
        probe.mkdir()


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
    }
    if film := result._film:  # last, since a worker may still be making it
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
            target.rmdir()  # this and the renaming both fail if another run got there first
        beside.rename(target)
        sync_folder(target.parent)
    return folder


def fill_folder(folder: Path, files: dict[str, bytes]) -> None:
    """Write files into a folder that exists. It counts as a result once the manifest is there."""
    for name, content in files.items():
        replace_file(folder / name, content)


def report_command(folder: Path) -> str:
    """Return the command that builds a folder's report."""
    quoted = shlex.quote(str(folder)) if os.name == "posix" else f'"{folder}"'
    return f"market report {quoted}"


def add_report(result: Result, folder: Path) -> None:
    """Write the report of a result that is already stored. A failure is told, and not raised."""
    try:
        _write_report(result, folder / REPORT)
    except InputError as error:
        current_progress().note(
            f"{error} The result itself is stored. To build its report: {report_command(folder)}"
        )


def _write_report(result: Result, path: Path) -> None:
    try:
        page = result.to_html().encode()
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in vl-convert's Rust code is not an Exception
        raise InputError(
            f"{path}: the report could not be drawn ({type(error).__name__}: {error}). "
            "If a library is at fault, try: pip install --upgrade altair vl-convert-python."
        ) from error
    replace_file(path, page)


def read_json(path: Path) -> Any:
    """Return a JSON file of a run folder."""
    with blame(str(path)):
        try:
            return json.loads(decode(read_bytes(path, 2**30))[0])
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"it is damaged ({error}). Restore it, or run again.") from None


def _with_infinities(value: object, key: str = "") -> object:
    """Undo `strict` for infinity, except where a user's name could be meant."""
    if isinstance(value, dict):
        return {name: _with_infinities(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [item if isinstance(item, str) else _with_infinities(item) for item in value]
    infinite = value in ("inf", "-inf") and key not in ("firm", "name")
    return float(str(value)) if infinite else value


def read(folder: str | os.PathLike[str]) -> Result:
    """Return the result that is stored in a run folder.

    Raises:
        InputError: If it is no run folder, is damaged, or was written by a newer release.
    """
    import pandas as pd

    folder = Path(folder)
    if not (folder / MANIFEST).is_file():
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
        result_class = resolve_name(f"market.results.{_RESULTS[manifest['command']]}")
        scenario = manifest["name"] and renamed(load(folder / SCENARIO), manifest["name"])
        tables = {
            table: pd.read_parquet(folder / f"{Path(table).name}.parquet")
            for table in manifest["tables"]
        }
        summary = _with_infinities(read_json(folder / SUMMARY))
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
        out: Where to write the page, if not over the folder's own ``report.html``.
    """
    path = Path(folder, REPORT) if out is None else Path(out)
    if path.suffix.lower() in (".pdf", ".png", ".svg", ".docx", ".pptx", ".xlsx"):
        raise InputError(f"{path}: the report is HTML. Name it .html, and print it from a browser.")
    _write_report(read(folder), path)
    return path
