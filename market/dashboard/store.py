"""Visitors' work on disk: a JSON file for each token, which only the user can read."""

import re
import secrets
from pathlib import Path

import typer

from market.base.atomic import replace_file, writing_to

MOST_FILES = 32
_TOKEN = re.compile(r"[0-9a-f]{16}")


def usual_folder() -> Path:
    """Return the place for the work, in the user's own folder for applications."""
    return Path(typer.get_app_dir("service-market"), "dashboard")


def new_token() -> str:
    """Return a name for a piece of work. Whoever knows it can open that work."""
    return secrets.token_hex(8)


def stored(folder: Path) -> dict[str, Path]:
    """Return each stored file by its token, the newest first."""
    files = (each for each in folder.glob("*.json") if _TOKEN.fullmatch(each.stem))
    return {each.stem: each for each in sorted(files, key=lambda x: -x.stat().st_mtime_ns)}


def save(folder: Path, token: str, text: str) -> None:
    """Store a piece of work, and remove the oldest if there are too many.

    Raises:
        InputError: If it cannot be written.
    """
    path = folder / f"{token}.json"
    with writing_to(path):
        folder.mkdir(0o700, parents=True, exist_ok=True)
        replace_file(path, text.encode())
        path.chmod(0o600)
        for old in list(stored(folder).values())[MOST_FILES:]:
            old.unlink(missing_ok=True)
