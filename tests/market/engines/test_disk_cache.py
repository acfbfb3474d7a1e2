import errno
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

from market.engines.compiled.disk_cache import enable_cache
from market.engines.compiled.engine import warm_up
from market.engines.compiled.entry import entry

FACTOR = 2


def scaled(number):
    return FACTOR * number


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def start(factor):
    """Return 7 times the factor as a new process would, and whether the code came from disk.

    Numba freezes a global into the code and does not see it change, as with the kernel's modules.
    """
    globals()["FACTOR"] = factor
    function = numba.njit(scaled)
    enable_cache(function, f"source with the factor {factor}")
    return function(7), bool(function.stats.cache_hits)


def fill_disk(monkeypatch, *methods):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    for method in methods:
        monkeypatch.setattr(caching.IndexDataCacheFile, method, refuse)


def flip_a_bit(content):
    at = content.index(b"_ZN") + 4  # in a symbol of the object code, where unpickling sees nothing
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


def test_code_is_reused_until_its_source_changes():
    assert [start(2), start(2), start(3), start(3)] == [
        (14, False),
        (14, True),
        (21, False),
        (21, True),
    ]


def test_code_that_allocates_memory_also_runs_from_disk_in_a_new_process(tmp_path):
    (tmp_path / "allocating.py").write_text("""
import numba, numpy
from market.engines.compiled.disk_cache import enable_cache
ones = numba.njit(lambda count: numpy.ones(count))
enable_cache(ones, "source")
print(ones(3).sum(), len(ones.stats.cache_hits))
""")
    command = [sys.executable, tmp_path / "allocating.py"]
    twice = [subprocess.check_output(command, text=True) for _ in range(2)]
    assert twice == ["3.0 0\n", "3.0 1\n"]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda content: b""),
        ("*.nbi", lambda content: content[:40]),
        ("*.nbc", lambda content: b""),
        ("*.nbc", lambda content: bytes(len(content))),
        ("*.nbc", flip_a_bit),
    ],
)
def test_a_damaged_file_is_replaced(tmp_path, pattern, damage):
    start(2)
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [start(2), start(2)] == [(14, False), (14, True)]


def test_older_code_left_by_a_failed_save_is_never_run(tmp_path, monkeypatch, caplog):
    start(2)
    next(tmp_path.rglob("*.nbi")).unlink()  # an upgrade outdates the index, and leaves the data
    with monkeypatch.context() as patch:
        fill_disk(patch, "_save_data")
        assert [start(3), start(3)] == [(21, False), (21, False)]
    assert "No space left" in caplog.text
    assert [start(3), start(3)] == [(21, False), (21, True)]


def test_an_empty_index_that_cannot_be_replaced_only_costs_a_compilation(tmp_path, monkeypatch):
    start(2)
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    fill_disk(monkeypatch, "_save_index", "_save_data")
    assert start(2) == (14, False)


def test_with_no_folder_to_write_the_code_runs_and_the_cure_is_named(monkeypatch, caplog):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    assert start(2) == (14, False)
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_another_process_finds_the_kernel_on_disk(monkeypatch):
    monkeypatch.undo()
    warm_up(lambda _: None)
    assert entry().signatures
    code = "from market.engines.compiled.engine import warm_up; warm_up(print)"
    root = Path(__file__).parents[3]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root) == b""
