"""Reading a run folder back into its result."""

import json
import os
from functools import partial, reduce
from operator import getitem
from pathlib import Path
from typing import Any

import pandas as pd

from analytics.errors import InputError
from market import registry
from market.base.messages import blame
from market.base.text import decode, read_bytes
from market.render.html import is_report
from market.results.folder import FILM, FORMAT, MANIFEST, REPORT, SCENARIO, SUMMARY
from market.results.report_file import write_report
from market.results.result import Result
from market.results.upgrade import upgrade
from market.results.upgrade_replay import upgraded_replay
from market.scenario.scenario import load, renamed, units_of


def read_json(path: Path) -> Any:
    """Return a JSON file of a run folder."""
    with blame(str(path)):
        try:
            return json.loads(decode(read_bytes(path, 2**30))[0])
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"it is damaged ({error}). Restore it, or run again.") from None


def read(folder: str | os.PathLike[str]) -> Result:
    """Return the result that is stored in a run folder.

    Raises:
        InputError: If it is no run folder, is damaged, or was written by a newer release.
    """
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
        result = _load(folder, manifest)
        # Use the summary now, so that a missing key is reported as damage. The page is tried only
        # if it was drawn once, since otherwise its failure need not be the folder's fault.
        _ = result.summary, result.warnings
        if (folder / REPORT).exists():
            result._page()
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, OSError, AttributeError) as error:
        raise InputError(
            f"{folder}: it is damaged ({type(error).__name__}: {error}). Restore it, or run again."
        ) from None
    return result


def report(folder: str | os.PathLike[str], *, out: str | os.PathLike[str] | None = None) -> Path:
    """Build a run folder's report again from its tables, and return the report's path.

    Args:
        folder: The folder of any run, sweep, stress test, optimization or plan.
        out: Where to write the page, if not over the folder's own ``report.html``. It replaces
            an earlier report, and no other file.
    """
    path = Path(folder, REPORT) if out is None else Path(out)
    if path.suffix.lower() in (".pdf", ".png", ".svg", ".docx", ".pptx", ".xlsx"):
        raise InputError(f"{path}: the report is HTML. Name it .html, and print it from a browser.")
    if os.path.lexists(path) and not is_report(path):
        raise InputError(
            f"{path}: it exists, and is not a report, so it is not overwritten. Name another file "
            "with --out, or remove it first."
        )
    write_report(read(folder), path)
    return path


def _load(folder: Path, manifest: dict[str, Any]) -> Result:
    result_class = registry.result_class(manifest["command"])
    scenario = manifest["name"] and renamed(load(folder / SCENARIO), manifest["name"])
    tables = {
        table: pd.read_parquet(folder / f"{Path(table).name}.parquet")
        for table in manifest["tables"]
    }
    summary = read_json(folder / SUMMARY)
    upgrade(manifest, summary, tables)
    for *path, last in manifest["infinities"]:  # JSON holds them as text
        holder = reduce(getitem, path, summary)
        holder[last] = float(holder[last])
    result: Result = result_class(scenario, summary, tables)
    if (folder / FILM).is_file():
        result._filming = partial(upgraded_replay, read_json(folder / FILM), units_of(scenario))
    result.folder = folder
    return result
