"""The kernel's one entry from Python, and its cache on disk."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

from analytics import histogram, ledger
from analytics.distributions import Floats
from market.engines.compiled.loop import advance
from market.engines.compiled.state import Floor


def _fingerprint() -> str:
    """Return a digest of all the source that goes into the kernel.

    Numba watches only the entry's own file for changes, but it also keys its cache on the
    entry's closure.
    """
    paths = sorted(Path(__file__).parent.glob("*.py"))
    paths += [Path(histogram.__file__), Path(ledger.__file__)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


@cache
def entry() -> Callable[..., Any]:
    """Return the kernel, which takes the floor's arrays as a plain tuple.

    It is cached beside its source or, where that is read-only, in the user's cache folder.
    """
    fingerprint = int(_fingerprint()[:12], 16)

    def run(arrays: tuple[Any, ...], marks: Floats, readings: Floats) -> int:
        advance(Floor(*arrays), marks, readings)
        return fingerprint

    options = {"_nrt": False, "nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    try:
        return numba.njit(run, cache=True, **options)
    except RuntimeError:  # no folder at all can be written
        return numba.njit(run, **options)
