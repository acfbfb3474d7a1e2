"""The few events of one replication that matter, in plain words."""

from collections.abc import Iterator
from itertools import islice
from typing import TypedDict

import numpy as np

from analytics.distributions import Floats
from market.base.labels import decision_label, key_label
from market.base.units import decision_in_words, key_in_words, money, when
from market.base.wording import number
from market.model.core import Decision, ModelCore
from market.schema.changes import Change
from market.simulation.loops.counts import Counts

_MOST_PLANNED, _MOST_DECIDED = 4, 3
_HIRES = {"servers", "posts"}
_TELLING = {*_HIRES, "price", "payout", "capacity", "coalitions"}  # the rest are routine
_LARGE_STEP, _LARGE_HIRE = 0.2, 0.1  # shares of the larger value
_CLEAR_OF_LINE = 1.2  # the factor by which users must pass the tipping line, for that to count
_NEARLY_NONE = 0.1  # of the peak
_A_TRIFLE = 0.002  # of all the money that was earned or lost


class Mark(TypedDict):
    """An event under the time slider, or trouble that lasts ``until`` some time."""

    time: float
    until: float | None
    sort: str
    words: str


def mark(time: float, words: str) -> Mark:
    """Return an event of one moment."""
    return {"time": float(time), "until": None, "sort": "event", "words": words}


def _moves(label: str, before: str, after: str, rises: bool) -> str:
    return f"The {label} {'rises' if rises else 'falls'} from {before} to {after}"


def planned(model: ModelCore) -> list[Mark]:
    """Return the starts and ends of the first few ``[[changes]]`` that do not repeat."""
    changes = (each for each in model.spec.scenario.changes if not each.cycle)
    return list(islice((x for each in changes for x in _of_change(model, each)), _MOST_PLANNED))


def _of_change(model: ModelCore, change: Change) -> Iterator[Mark]:
    label, horizon = key_label(change.key), model.spec.horizon

    def around(start: float, end: float) -> tuple[float, float]:
        times = np.array([start, end]) + np.array([-1e-9, 1e-9]) * horizon
        before, after = model.spec.schedule.curve(change.key, times).tolist()
        return before, after

    def words(value: float) -> str:
        return key_in_words(change.key, int(value) if value.is_integer() else value)

    if change.shape not in ("step", "shock", "table") or change.interpolate:
        end = min(change.last_time if change.last_time > change.start else horizon, horizon)
        before, after = around(change.start, end)
        if before != after:
            aim = f"from {words(before)} to {words(after)} by {when(end)}"
            verb = "rise" if after > before else "fall"
            yield mark(change.start, f"The {label} starts to {verb}, {aim}.")
        return
    times = [change.start + each for each in change.times or [0.0]]
    times += [change.end] if change.end else []
    steps = [(time, *around(time, time)) for time in times if time < horizon]
    for time, before, after in sorted(steps, key=lambda step: -abs(step[2] - step[1]))[:2]:
        until = f", until {when(change.end)}" if change.end and time < change.end else ""
        if before and not after:
            yield mark(time, f"The {label} of {words(before)} ends{until}.")
        elif after != before and not (before and time):
            yield mark(time, f"The {label} is {words(after)}{until}.")
        elif after != before:
            yield mark(
                time, f"{_moves(label, words(before), words(after), after > before)}{until}."
            )


class LargeDecisions:
    """Keeps the largest change of each decision, and the last by hand, from a growing log."""

    def __init__(self) -> None:
        self._read = 0
        self._largest: dict[str, tuple[float, Decision]] = {}
        self._by_hand: Decision | None = None

    def marks(self, log: list[Decision]) -> list[Mark]:
        """Return the few largest of all. Recruitments come first."""
        for each in log[self._read :]:
            if each.agent == "user":
                self._by_hand = each
            elif (size := _size(each)) > self._largest.get(each.decision, (0.0,))[0]:
                self._largest[each.decision] = size, each
        self._read = len(log)
        ranked = sorted(self._largest.values(), key=lambda pair: -pair[0])[:_MOST_DECIDED]
        found = [mark(each.time, _decided(each)) for _, each in ranked]
        if (last := self._by_hand) is not None:
            words = (
                f"{decision_label(last.decision)} to {decision_in_words(last.decision, last.after)}"
            )
            found.append(mark(last.time, f"You set the {words}."))
        return found


def _size(decision: Decision) -> float:
    """Return the servers that it adds or takes, or else its relative size; 0 if that is small."""
    before, after, words = decision.before, decision.after, decision.decision.split(".")
    if decision.agent == "schedule" or _TELLING.isdisjoint(words):
        return 0.0
    if not (isinstance(before, int | float) and isinstance(after, int | float)):
        return 0.0
    step, larger = abs(after - before), max(abs(before), abs(after))
    if _HIRES.intersection(words):
        return step if step >= max(_LARGE_HIRE * larger, 2) else 0.0
    return step / larger if _LARGE_STEP * larger <= step < np.inf else 0.0


def _decided(decision: Decision) -> str:
    key, before, after = decision.decision, decision.before, decision.after
    assert isinstance(before, int | float) and isinstance(after, int | float)
    values = decision_in_words(key, before), decision_in_words(key, after)
    hires = _HIRES.intersection(key.split("."))
    why = f", as {decision.why.split(': ', 1)[-1]}" if hires else ""
    return f"{_moves(decision_label(key), *values, after > before)}{why}."


def _last_turn(holds: np.ndarray) -> int | None:
    """Return the place from which something holds to the end, if it did not hold before."""
    return int(np.flatnonzero(~holds)[-1]) + 1 if holds[-1] and not holds.all() else None


def of_users(model: ModelCore, counts: Counts) -> Iterator[Mark]:
    """Yield when users take off, and when they or else the customers are nearly all gone."""
    times, growth = counts.times, model.growth
    if growth:
        level, many = counts["users"], growth.take_off_users
        if level[0] < many <= level.max():
            yield mark(times[(level >= many).argmax()], f"It takes off, with {many:,} users.")
        gone = f"Users have dwindled to a tenth of their peak of {number(int(level.max()))}."
    else:
        level = counts.rate(counts["arrived"] - counts["balked"])
        gone = "Customers have all but stopped joining."
    at = _last_turn(level < _NEARLY_NONE * np.maximum.accumulate(level))
    if at is not None and (growth or model.adapt.joiners == "learn"):
        yield mark(times[at], gone)


def of_tipping(counts: Counts, levels: Floats, terms: list[str]) -> Iterator[Mark]:
    """Yield the last time at which users clearly cross the tipping line upward, and downward."""
    users, side, crossed = counts["users"], 0, dict[int, int]()
    for at, (count, level) in enumerate(zip(users.tolist(), levels.tolist(), strict=True)):
        now = (count > _CLEAR_OF_LINE * level) - (count < level / _CLEAR_OF_LINE)
        if now and side == -now:
            beyond = (now * (users - levels))[: at + 1] > 0
            crossed[now] = _last_turn(beyond) or at
        side = now or side
    for direction, at in crossed.items():
        rest = f" {terms[at]}".rstrip()
        words = f"It falls below the tipping point: by theory, users now dwindle{rest}."
        if direction > 0:
            words = f"It passes the tipping point: by theory, it now goes on growing{rest}."
        yield mark(counts.times[at], words)


def of_providers(counts: Counts) -> Iterator[Mark]:
    """Yield the largest rise and fall in the providers at work, from one time to the next."""
    level = counts["at_work"].astype(int)
    steps = np.diff(level, prepend=level[0])
    large = abs(steps) >= np.maximum(_LARGE_STEP * np.maximum(level, level - steps), 3)
    for sign in (1, -1):
        if (sizes := sign * steps * large).max() > 0:
            at = int(sizes.argmax())
            before, after = (f"{each:,}" for each in level[at - 1 : at + 1])
            words = _moves("number of providers", before, after, sign > 0)
            yield mark(counts.times[at], f"{words}.")


def of_money(counts: Counts, cash: float | None) -> Iterator[Mark]:
    """Yield when a market that lost money runs out of it, starts to earn it, and wins it back."""
    times, profit = counts.times, counts["profit"]
    worst = -float(profit.min())
    if cash is not None and worst > cash:
        yield mark(times[(-profit > cash).argmax()], f"Its cash of {money(cash)} runs out.")
    if worst <= _A_TRIFLE * np.ptp(profit) or times[profit.argmin()] < counts.window:
        return  # wages run before the first customer pays, and that alone is no story
    if profit[-1] > -0.9 * worst:
        words = f"It breaks even, having lost {money(worst)} so far."
        yield mark(times[profit.argmin()], words)
    if (at := _last_turn(profit > 0)) is not None:
        yield mark(times[at], "It pays back: all that it lost has been earned again.")
