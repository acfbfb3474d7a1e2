"""An experiment's folder while it is under way: what was asked, and the cases that have ended."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from analytics.errors import InputError
from market.base.atomic import (
    is_draft,
    missing_folders,
    remove_if_empty,
    replace_file,
    sync_folder,
    write_synced,
    writing_to,
)
from market.base.plain_data import strict
from market.base.wording import text
from market.results import folder as folders
from market.results.reading import read, read_json
from market.results.report_file import add_report
from market.results.result import Result
from market.schema.document import flatten

REQUEST, CASES = "experiment.json", "finished.jsonl"


class Journal:
    """Finished cases by key. With a folder, each batch is synced to disk as it ends.

    Args:
        folder: New, empty, or left by the same request.
        request: Everything that the figures depend on, as plain data.
    """

    def __init__(self, folder: Path | None, request: Mapping[str, object]) -> None:
        self.folder = folder
        self.finished: dict[str, Any] = {}
        self._made: list[Path] | None = None  # the folders made for it; None if it is resumed
        if folder is None:
            return
        versions = {name: folders.versions()[name] for name in ("service-market", "numpy")}
        request = strict({"format": folders.FORMAT, **request, "versions": versions})
        with writing_to(folder):
            found = list(folder.iterdir()) if folder.is_dir() else []
            if (folder / REQUEST).is_file():
                _check_same(folder, read_json(folder / REQUEST), request)
                self._recover(folder / CASES)
            else:
                if not (found and all(map(is_draft, found))):
                    folders.check_free(folder)
                self._made = missing_folders(folder)
                replace_file(folder / REQUEST, folders.to_json(request).encode())
                sync_folder(folder.resolve().parent)
            for leftover in filter(is_draft, found):
                leftover.unlink()

    def _recover(self, path: Path) -> None:
        """Read what is whole. A line that a crash cut short is simply run again."""
        if not path.is_file():
            return
        with writing_to(path), path.open("r+b") as file:
            line = b"\n"
            for line in file:
                try:
                    key, outcome = json.loads(line)
                    if not outcome.get("mishap"):
                        self.finished[key] = outcome
                except (ValueError, TypeError, AttributeError):
                    continue
            if not line.endswith(b"\n"):
                file.write(b"\n")

    def add(self, outcomes: Mapping[str, object]) -> None:
        """Keep some outcomes. They pass through JSON either way, so resuming changes nothing."""
        lines = [json.dumps(pair) + "\n" for pair in outcomes.items()]
        if self.folder is not None:
            path = self.folder / CASES
            with writing_to(path):
                is_new = not path.exists()
                write_synced(path, "".join(lines).encode("ascii"), append=True)
                if is_new:
                    sync_folder(self.folder)
        self.finished.update(map(json.loads, lines))

    def stored(self) -> Any:
        """Return the result, if the folder already holds it, and add its report if missing."""
        if self.folder is None or not (self.folder / folders.MANIFEST).is_file():
            return None
        result = read(self.folder)
        add_report(result, self.folder)
        return result

    def withdraw(self) -> None:
        """Remove what this journal has written, unless it has resumed an earlier one."""
        if self.folder is not None and self._made is not None:
            with writing_to(self.folder):
                for name in (CASES, REQUEST):
                    (self.folder / name).unlink(missing_ok=True)
            remove_if_empty(self._made)

    def close(self, result: Result) -> None:
        """Turn the folder into a finished run folder."""
        if self.folder is not None:
            folders.fill_folder(self.folder, folders.contents(result))
            with writing_to(self.folder):
                (self.folder / CASES).unlink(missing_ok=True)
            result.folder = self.folder
            add_report(result, self.folder)


def _check_same(folder: Path, stored: Mapping[str, object], request: Mapping[str, object]) -> None:
    if stored == request:
        return
    before, now = (
        {key.removeprefix("scenario."): value for key, value in flatten(each)}
        for each in (stored, request)
    )
    key = next((key for key in before | now if before.get(key) != now.get(key)), "the order")
    was, stands = ("not set" if key not in each else text(each[key]) for each in (before, now))
    change = f"{key} was {was} and is now {stands}" if was != stands else f"{key} has changed"
    raise InputError(
        f"{folder}: it holds another experiment, so this one cannot resume there: {change}. "
        "Undo the change, or name a new folder with --out."
    )
