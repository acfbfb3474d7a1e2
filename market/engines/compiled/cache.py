"""Compiles the kernel's entry points on first use, and keeps them in Numba's cache on disk.

Numba notices changes to one source file only, and runs whatever a damaged cache file holds. So the
cache folder is named by a fingerprint of all the kernel's source, and its files have a checksum.
"""

import hashlib
import os
import shutil
import threading
from collections.abc import Callable, Iterable
from pathlib import Path

import numba
from locket import lock_file

from analytics import events, histogram, ledger
from analytics.theory import growth
from market.base.progress import current_progress
from market.engines.compiled.numba_internals import (
    Dispatcher,
    cache_home,
    entry_point,
    set_up_compiler,
    when_compiling,
)
from policies import rules, user_rules

KEPT_FINGERPRINTS = 5  # the most recently used; older folders are deleted


def _digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


_MODULES = events, growth, histogram, ledger, rules, user_rules  # that the kernel takes from
_SOURCES = sorted(Path(__file__).parent.glob("*.py")) + [Path(str(x.__file__)) for x in _MODULES]
FINGERPRINT = _digest(_SOURCES)[:16]  # taken on import, as an upgrade may change the files later


class CachedFunction:
    """A function that is loaded from the cache, or else compiled, when it is first called.

    Args:
        function: Its name must be unique in the kernel, and its argument types always the same.
        notice: What to tell the user if it has to be compiled.
    """

    def __init__(self, function: Callable[..., None], notice: str = "") -> None:
        self._function, self._notice = function, notice
        self._loading = threading.Lock()
        self.compiled: Dispatcher | None = None

    def __call__(self, *arguments: object) -> None:
        with self._loading:
            if self.compiled is None:
                with when_compiling(self._function, self._announce):
                    self.compiled = self._load(tuple(map(numba.typeof, arguments)))
        self.compiled(*arguments)

    def _announce(self) -> None:
        if self._notice:
            current_progress().note(self._notice)

    def _load(self, types: tuple[object, ...]) -> Dispatcher:
        """Return the compiled function. Of several processes, one compiles and the others wait."""
        home = cache_home() / "service-market" / FINGERPRINT
        folder, compiled = home / self._function.__name__, None
        set_up_compiler()  # before the lock, so that worker processes do it side by side
        try:
            _make_current(home)
            with lock_file(f"{folder}.lock"):
                checksum = folder / "checksum"
                if not (checksum.exists() and checksum.read_bytes() == _checksum_of(folder)):
                    _empty(folder)
                compiled = entry_point(self._function, folder)
                compiled.compile(types)
                if compiled.stats.cache_misses:
                    checksum.write_bytes(_checksum_of(folder))
        except OSError as error:
            current_progress().note(
                f"The compiled kernel cannot be saved ({error}), so each run compiles it again. "
                "Free some space, or set NUMBA_CACHE_DIR to another folder."
            )
        if compiled is None or not compiled.signatures:
            compiled = entry_point(self._function)
            compiled.compile(types)
        return compiled


def _make_current(home: Path) -> None:
    """Create this fingerprint's folder, mark it as just used, and delete the stalest others."""
    home.mkdir(parents=True, exist_ok=True)
    os.utime(home)
    for stale in sorted(home.parent.iterdir(), key=os.path.getmtime)[:-KEPT_FINGERPRINTS]:
        shutil.rmtree(stale, ignore_errors=True)


def _checksum_of(folder: Path) -> bytes:
    """Return the checksum of Numba's index and code files in a folder."""
    return _digest(sorted(folder.rglob("*.nb[ic]"))).encode()


def _empty(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()  # fails if damaged files could not be deleted
