"""Writing so that a failure leaves either everything or nothing, and harms no earlier file."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from analytics.errors import InputError


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a full disk or an unwritable place into a message."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(
            f"{path}: it cannot be written ({cause}). Free some space, or choose another place."
        ) from None


@contextmanager
def draft(path: Path) -> Iterator[Path]:
    """Yield an unused hidden path beside ``path``, and remove whatever is left there."""
    beside = path.parent / f".draft-{secrets.token_hex(6)}"
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield beside
        finally:
            if beside.is_dir():
                shutil.rmtree(beside, ignore_errors=True)
            else:
                beside.unlink(missing_ok=True)


def replace_file(path: Path, content: bytes) -> None:
    """Write a file, over any that is there."""
    with draft(path) as beside:
        beside.write_bytes(content)
        beside.replace(path)


def create_file(path: Path, content: bytes) -> None:
    """Write a file that must not exist yet."""
    if os.path.lexists(path):
        raise InputError(f"{path}: it exists already. Choose another name, or remove it first.")
    replace_file(path, content)
