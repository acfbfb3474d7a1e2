import errno
import os
import sys

import pytest

import market
from market.base.atomic import replace_file
from market.experiments.journal import Journal

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="folders cannot be synced")


def state(status):
    return status.st_ino, status.st_size


@pytest.fixture
def synced(monkeypatch):
    """The number and size of each file or folder, at each sync."""
    seen = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: seen.append(state(os.fstat(descriptor))))
    return seen


def test_a_file_is_synced_before_it_replaces_the_old_one_and_its_folder_after(
    tmp_path, monkeypatch
):
    path, seen = tmp_path / "file", []
    path.write_bytes(b"old")
    monkeypatch.setattr(
        os, "fsync", lambda each: seen.append((state(os.fstat(each)), path.read_bytes()))
    )
    replace_file(path, b"newer")
    assert seen == [(state(path.stat()), b"old"), (state(tmp_path.stat()), b"newer")]


def test_all_of_a_run_folder_is_synced(tmp_path, synced):
    folder = market.solve("network").save(tmp_path / "plan")
    assert {state(each.stat()) for each in folder.iterdir()} <= set(synced)
    assert {folder.stat().st_ino, tmp_path.stat().st_ino} <= {number for number, _ in synced}


def test_the_journal_syncs_once_for_each_batch(tmp_path, synced):
    journal = Journal(tmp_path, {})
    journal.add({"first": {"status": "ok"}})
    synced.clear()
    journal.add({str(case): {"status": "ok"} for case in range(50)})
    assert synced == [state((tmp_path / "finished.jsonl").stat())]


def test_only_a_file_system_that_cannot_sync_is_excused(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(code, "")

    monkeypatch.setattr(os, "fsync", fail)
    code = errno.EINVAL
    replace_file(tmp_path / "file", b"kept")
    code = errno.ENOSPC
    with pytest.raises(market.InputError, match="No space left"):
        replace_file(tmp_path / "file", b"lost")
    assert (tmp_path / "file").read_bytes() == b"kept"
