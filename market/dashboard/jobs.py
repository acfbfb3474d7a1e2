"""The dashboard's long work, in a process of its own so that it can be cancelled at any moment."""

import contextlib
import functools
import json
import os
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Mapping
from pathlib import Path

from market.dashboard.launch import python_command
from market.results.reading import read
from market.results.result import Result


@functools.cache
def _scratch() -> Path:
    return Path(tempfile.mkdtemp(prefix="market-"))


def remove_scratch() -> None:
    """Remove the folders of all jobs."""
    if _scratch.cache_info().currsize:
        shutil.rmtree(_scratch(), ignore_errors=True)


class Job:
    """One command. It begins at once.

    Attributes:
        task: What it is doing, of which ``done`` of ``total`` steps are over.
        state: running, done, failed or cancelled.
        answer: Its findings in short, or why it failed.
        result: What it found, if that is a result with a report.
    """

    def __init__(
        self, command: str, request: Mapping[str, object], file: tuple[str, bytes] | None = None
    ) -> None:
        self.command, self.task, self.done, self.total = command, "Starting", 0, 0
        self.state, self.answer = "running", ""
        self.result: Result | None = None
        self.folder = Path(tempfile.mkdtemp(dir=_scratch()))
        if file:
            (self.folder / "log").mkdir()
            name = "".join(x if x.isalnum() or x in " .-" else "_" for x in file[0][-80:])
            (path := self.folder / "log" / (name.strip(". ") or "log")).write_bytes(file[1])
            request = {**request, "log": path.name}
        self._process = subprocess.Popen(
            python_command("market.cli.dashboard_job", "work()"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=self.folder / "log" if file else self.folder,
            text=True,
            start_new_session=True,
        )
        order = {"command": command, "out": str(self.folder / "result"), **request}
        self._listener = threading.Thread(target=self._listen, args=[order], daemon=True)
        self._listener.start()

    def _listen(self, order: Mapping[str, object]) -> None:
        with self._process as process, contextlib.suppress(OSError):
            assert process.stdin is not None and process.stdout is not None
            print(json.dumps(order), file=process.stdin, flush=True)
            for line in process.stdout:
                news = json.loads(line)
                if news.get("state") == "done" and (self.folder / "result").exists():
                    self.result = read(self.folder / "result")
                if self.state == "running":
                    vars(self).update(news)
                if "state" in news:
                    break
        if self.state == "running":
            self.state, self.answer = "failed", "It stopped unexpectedly. The terminal may say why."

    def cancel(self) -> None:
        """Stop it and its workers."""
        if self.state == "running":
            self.state, self.answer = "cancelled", "It was cancelled."
            end_with_workers(self._process.pid)

    def discard(self) -> None:
        """Stop it, and remove its files."""
        self.cancel()
        shutil.rmtree(self.folder, ignore_errors=True)


def end_with_workers(process: int) -> None:
    """End a process that leads a session of its own, and all that it has started."""
    with contextlib.suppress(OSError):
        if os.name == "posix":
            os.killpg(process, signal.SIGTERM)
        else:
            subprocess.run(
                ["taskkill", "/F", "/T", "/PID", str(process)], capture_output=True, check=False
            )
