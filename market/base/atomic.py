"""Atomic writes: a failure leaves no partial file, and harms no earlier one."""

import errno
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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


def missing_folders(folder: Path) -> list[Path]:
    """Return the folders that making ``folder`` would create, innermost first."""
    return [each for each in (folder, *folder.parents) if not os.path.lexists(each)]


def remove_if_empty(folders: list[Path]) -> None:
    """Remove each folder in turn, unless it holds something."""
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def is_draft(path: Path) -> bool:
    """Return whether a file is a temporary one from `draft`, which only a crash leaves behind."""
    return bool(re.fullmatch(r"\.draft-[0-9a-f]{12}", path.name)) and path.is_file()


@contextmanager
def draft(path: Path) -> Iterator[Path]:
    """Yield an unused hidden path beside ``path``, and remove whatever is left there.

    Folders that were made for it are removed too, if they are still empty.
    """
    beside = path.parent / f".draft-{secrets.token_hex(6)}"
    with writing_to(path):
        made = missing_folders(path.parent)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield beside
        finally:
            if beside.is_dir():
                shutil.rmtree(beside, ignore_errors=True)
            else:
                beside.unlink(missing_ok=True)
            remove_if_empty(made)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync
            raise


def sync_folder(folder: Path) -> None:
    """Wait until the names in a folder are on disk, where the system allows that."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # as always on Windows
        return
    try:
        _sync(descriptor)
    finally:
        os.close(descriptor)


def write_synced(path: Path, content: bytes, *, append: bool = False) -> None:
    """Write a file or add to it, and wait until its content is on disk."""
    with path.open("ab" if append else "wb") as file:
        file.write(content)
        file.flush()
        _sync(file.fileno())


def replace_file(path: Path, content: bytes) -> None:
    """Write a file, over any that is there. After a power cut it is the old one or the new."""
    with draft(path) as beside:
        write_synced(beside, content)
        beside.replace(path)
        sync_folder(path.parent)


def check_new(path: Path) -> None:
    """Refuse a file that exists or cannot be written, and leave no trace."""
    if os.path.lexists(path):
        raise InputError(f"{path}: it exists already. Choose another name, or remove it first.")
    check_writable(path)


def check_writable(path: Path) -> None:
    """Refuse a place at which nothing can be created, and leave no trace."""
    made = missing_folders(path) or [path]
    with draft(made[-1]) as probe:
        probe.joinpath(*(each.name for each in reversed(made))).mkdir(parents=True, exist_ok=True)


def create_file(path: Path, content: bytes) -> None:
    """Write a file that must not exist yet."""
    check_new(path)
    replace_file(path, content)
