"""The kernel's cache on disk, tried on a small function that stands in for an event loop."""

import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import caching

from market.engines.compiled import cache
from market.engines.compiled.cache import KEPT_FINGERPRINTS, CachedFunction
from market.engines.compiled.engine import warm_up
from policies.layout import Layout

FACTOR = 2


def scale(numbers):
    numbers[0] *= FACTOR


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "FINGERPRINT", "")  # `start` sets it, and this puts it back


def start(factor):
    """Return 7 times the factor as a new process would, and whether the code came from disk.

    Numba freezes a global into the code and does not see it change, as with the kernel's modules.
    """
    globals()["FACTOR"], cache.FINGERPRINT = factor, f"factor-{factor}"
    function, numbers = CachedFunction(scale, "Compiling scale."), np.array([7])
    function(numbers)
    return numbers[0], bool(function.compiled.stats.cache_hits)


def flip_a_bit(content):
    at = content.index(b"_ZN") + 4  # in a symbol of the object code, where unpickling sees nothing
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


def test_code_is_reused_until_its_source_changes_and_each_compilation_is_announced(caplog):
    starts = [start(2), start(2), start(3), start(3)]
    assert starts == [(14, False), (14, True), (21, False), (21, True)]
    assert caplog.messages == ["Compiling scale."] * 2


def test_the_users_own_functions_are_cached_where_they_were(tmp_path):
    start(2)
    assert Path(numba.njit(scale, cache=True).stats.cache_path).parent == tmp_path


def test_of_several_first_runs_at_once_only_one_compiles():
    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(start, [2, 2, 2])) == [(14, False), (14, True), (14, True)]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda content: b""),
        ("*.nbi", lambda content: content[:40]),
        ("*.nbc", lambda content: b""),
        ("*.nbc", lambda content: bytes(len(content))),
        ("*.nbc", flip_a_bit),
        ("checksum", lambda content: b"\xff"),
    ],
)
def test_a_damaged_file_is_replaced(tmp_path, pattern, damage):
    start(2)
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [start(2), start(2)] == [(14, False), (14, True)]


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_full_disk_costs_a_compilation_until_there_is_room(step, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, step, refuse)
        assert [start(2), start(2)] == [(14, False), (14, False)]
    assert "No space left" in caplog.text
    assert [start(2), start(2)] == [(14, False), (14, True)]


def test_with_no_folder_to_write_the_code_runs_and_the_cure_is_named(tmp_path, caplog):
    (tmp_path / "service-market").write_text("a file in the folder's way")
    assert start(2) == (14, False)
    assert "NUMBA_CACHE_DIR" in caplog.text


@pytest.mark.parametrize("locators", [[], [caching.InTreeCacheLocator]])
def test_a_folder_without_the_fingerprint_is_never_used(locators, monkeypatch, caplog):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", locators)
    assert [start(2), start(3)] == [(14, False), (21, False)]
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_only_the_fingerprints_used_last_are_kept(tmp_path):
    home = tmp_path / "service-market"
    for age in range(KEPT_FINGERPRINTS + 2):
        (home / f"old-{age}").mkdir(parents=True)
        os.utime(home / f"old-{age}", (0, 1000 - age))
    start(2)
    newest = {f"old-{age}" for age in range(KEPT_FINGERPRINTS - 1)}
    assert {each.name for each in home.iterdir()} == {"factor-2", *newest}


def test_another_process_finds_the_kernel_on_disk(monkeypatch):
    monkeypatch.undo()
    warm_up(Layout((), ()))
    code = "from market.engines.compiled.engine import Layout, warm_up; warm_up(Layout((), ()))"
    root = Path(__file__).parents[3]
    run = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, check=True)
    assert run.stderr == b""  # where it would say that it compiles
