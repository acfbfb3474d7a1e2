"""The process that runs one command for the dashboard.

It reads its order as a line of JSON, and prints its progress and its answer as lines of JSON.
"""

import json
import os
import sys
import threading
from typing import Any, TextIO

from analytics.errors import InputError
from market import registry
from market.base.progress import Progress, reporting_to
from market.dashboard.jobs import end_with_workers
from market.results.result import Result
from market.scenario.scenario import load, renamed


class _News(Progress):
    def __init__(self, channel: TextIO) -> None:
        self._channel, self._done = channel, 0

    def send(self, **news: object) -> None:
        print(json.dumps(news), file=self._channel, flush=True)

    def begin(self, task: str, total: int) -> None:
        self._done = 0
        self.send(task=task, done=0, total=total)

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        self.send(done=self._done)

    def note(self, message: str) -> None:
        self.send(task=message)


def _carry_out(order: dict[str, Any]) -> str:
    """Do the work, store its result, and return its answer in short."""
    command = registry.public(order["command"])
    if "log" in order:
        result: Result = command(f"./{order['log']}", **order["flags"])
    else:
        scenarios = (renamed(load(each), order["name"]) for each in order["documents"])
        result = command(*scenarios, **order["flags"])
    result.save(order["out"])
    return result._shown().lead or result.summary


def _end_with_the_dashboard() -> None:
    os.read(sys.stdin.fileno(), 1)  # which returns when the dashboard has gone, or has its answer
    end_with_workers(os.getpid())


def work() -> None:
    """Carry out the order. Anything else that is printed goes to standard error."""
    news = _News(os.fdopen(os.dup(1), "w"))
    os.dup2(2, 1)
    order = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_the_dashboard, daemon=True).start()
    try:
        with reporting_to(news):
            answer = _carry_out(order)
    except InputError as error:
        news.send(answer=str(error), state="failed")
    else:
        news.send(answer=answer, state="done")
