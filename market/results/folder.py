"""Writing a run folder, so that it is either complete or absent, and never overwrites anything."""

from __future__ import annotations

import itertools
import json
import os
import platform
import re
import shutil
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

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
from market.base.plain_data import compact_json, infinities, strict
from market.base.spreadsheet import to_csv

if TYPE_CHECKING:
    from market.results.result import Result

FORMAT = 1
MANIFEST, SUMMARY = "manifest.json", "summary.json"
SCENARIO, REPORT, FILM = "scenario.toml", "report.html", "replay.json"
DEFAULT_PLACE = Path("runs", "out")

_PACKAGES = ("service-market", "mesa", "numba", "numpy", "scipy", "pandas")


def versions() -> dict[str, str | None]:
    """Return the versions of everything that a figure depends on."""

    def version(package: str) -> str | None:
        try:
            return metadata.version(package)
        except metadata.PackageNotFoundError:
            return None

    return {"python": platform.python_version()} | {each: version(each) for each in _PACKAGES}


def to_json(value: object) -> str:
    """Return indented JSON, with infinity as text and NaN as null."""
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


def contents(result: Result) -> dict[str, bytes]:
    """Return the files of a result's folder by name, except the report. The manifest is last."""
    scenario = result.scenario
    files = {SUMMARY: to_json(result._summary).encode()}
    if scenario is not None:
        files[SCENARIO] = tomli_w.dumps(scenario.to_dict()).encode()
    for name, table in result.tables.items():
        files[f"{name}.parquet"] = table.to_parquet(index=False)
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
    """Write a result into a draft folder, rename that to ``folder``, and return where it is."""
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
