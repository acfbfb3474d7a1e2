"""The steady state of a station at which customers weigh value against price and time."""

import math
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
from scipy.optimize import brentq

from analytics.distributions import Floats
from analytics.theory.queues import FEWEST_JOINERS, Demand, QueueFigures

# A station's theory. It gives None if it has none, or if the station is overloaded.
Theory = Callable[[Sequence[Demand]], QueueFigures | None]

_MOST_ROUNDS = {1: 40, 2: 6, 3: 2}  # of turns, by how many groups of classes take one together
_EMPTY = np.zeros(1, np.intp), np.zeros(1)
_CROWD = np.array([np.iinfo(np.intp).max]), np.array([math.inf])


def in_a_crowd(demands: Sequence[Demand]) -> list[Demand]:
    """Return the demands that remain however long the queue grows, which decide stability."""
    return [
        replace(each, rate=each.rate * each.choice.share_in_a_crowd())
        if each.choice.weighs
        else each
        for each in demands
    ]


def at_the_last_price(demands: Sequence[Demand]) -> list[Demand]:
    """Return the demands with a very long queue, for the classes whose joining depends on it.

    They then pay the last price of their list. Those who do not see the queue still count the time
    that they expect.
    """
    return [
        replace(each, rate=each.rate * each.choice.joiners(*_CROWD)[0].item())
        if each.choice.by_state
        else each
        for each in demands
    ]


def evaluate(
    theory: Theory, demands: Sequence[Demand], queues: Sequence[object]
) -> QueueFigures | None:
    """Return the steady state, with those who do not see the queue in equilibrium.

    Args:
        theory: The steady state for given arrivals.
        demands: The potential customers.
        queues: For each demand, a label that is equal for those who have the same mean wait.
    """
    groups: dict[object, list[int]] = {}
    for at, each in enumerate(demands):
        if each.choice.settles and each.rate:
            # Those whose price depends on the queue join it at other lengths than the rest.
            groups.setdefault(at if each.choice.by_state else (queues[at],), []).append(at)
    if not groups:
        return _with_balking(theory, demands)
    return _Equilibrium(theory, demands, list(groups.values())).solve()


def _with_balking(theory: Theory, demands: Sequence[Demand]) -> QueueFigures | None:
    """Return the steady state after removing those who balk without looking at the queue."""
    if not any(each.choice.weighs or each.choice.value.mean for each in demands):
        return theory(demands)
    blind = [None if each.choice.by_state else each.choice.joiners(*_EMPTY) for each in demands]
    shares = [1.0 if each is None else max(float(each[0][0]), FEWEST_JOINERS) for each in blind]
    found = theory([each.thinned(share) for each, share in zip(demands, shares, strict=True)])
    if found is None:
        return None
    classes = (
        each if joiners is None else replace(each, joined=share, value=float(joiners[1][0]) / share)
        for each, joiners, share in zip(found.classes, blind, shares, strict=True)
    )
    return replace(found, classes=tuple(classes))


class _Equilibrium:
    """Finds expected times that equal the mean sojourns which they bring about.

    A longer expected time means fewer joiners and so a shorter sojourn. Given the others' times, a
    group's is therefore the root of a rising function. First the groups take turns, which is quick
    if they affect each other little. If that does not settle, they take turns in twos and then
    threes, by nested roots: for each time that is tried for one, the others find their equilibrium.
    """

    def __init__(self, theory: Theory, demands: Sequence[Demand], groups: list[list[int]]) -> None:
        self._theory, self._demands, self._groups = theory, demands, groups
        self._times = {at: math.inf for group in groups for at in group}
        self._sojourns: dict[int, float] = {}  # the latest that theory gave

    def solve(self) -> QueueFigures | None:
        if self._figures() is None:
            return None
        found = next(filter(self._is_settled, map(self._settle, self._turns())), None)
        if found is None:
            return None
        classes = (
            replace(each, expected_time=self._times.get(at))
            for at, each in enumerate(found.classes)
        )
        return replace(found, classes=tuple(classes))

    def _turns(self) -> Iterator[Sequence[list[int]]]:
        """Yield the groups that are to be settled together, turn by turn."""
        for together, rounds in _MOST_ROUNDS.items():
            for _ in range(min(rounds, 1 + len(self._groups) ** 2 // 2)):
                yield from combinations(self._groups, together)

    def _figures(self) -> QueueFigures | None:
        """Return the steady state at the times now expected, if it has all their sojourns."""
        demands = list(self._demands)
        for at, time in self._times.items():
            choice = replace(demands[at].choice, expected_time=time)
            demands[at] = replace(demands[at], choice=choice)
        found = _with_balking(self._theory, demands)
        if found is None or any(found.classes[at].sojourn is None for at in self._times):
            return None
        self._sojourns = {at: found.classes[at].sojourn or 0.0 for at in self._times}
        return found

    def _is_settled(self, found: QueueFigures | None) -> bool:
        """Return whether every expected time equals the mean sojourn that it brings about."""
        return found is not None and all(
            math.isclose(time, found.classes[at].sojourn or 0.0, rel_tol=1e-6)
            for at, time in self._times.items()
        )

    def _settle(self, groups: Sequence[list[int]]) -> QueueFigures | None:
        """Set the times of some groups, given the others'. Within a group they keep their gaps."""
        if not groups:
            return self._figures()
        group, *later = groups
        quickest = min(group, key=self._sojourns.__getitem__)
        gaps = {at: self._sojourns[at] - self._sojourns[quickest] for at in group}

        @cache
        def state_at(time: float) -> tuple[QueueFigures | None, dict[int, float]]:
            self._times |= {at: time + gap for at, gap in gaps.items()}
            return self._settle(later), dict(self._times)

        def excess(time: float) -> float:
            found = state_at(time)[0] if time else None
            share = time / ((found and found.classes[quickest].sojourn) or math.inf) - 1
            # An outer root cannot be as precise as the inner ones on which it rests.
            return 0.0 if abs(share) < (1e-7 if later else 1e-9) else share

        steps = [self._demands[at].choice.turning_times() - gap for at, gap in gaps.items()]
        root = _rising_root(excess, np.unique(np.concatenate(steps)), self._sojourns[quickest])
        found, times = state_at(root)
        self._times = dict(times)
        return found


def _rising_root(excess: Callable[[float], float], corners: Floats, guess: float) -> float:
    """Return the positive root of a rising function that is smooth between its ``corners``."""
    edges = [0.0, *corners[corners > 0].tolist(), math.inf]
    above = bisect(edges, 0.0, 1, len(edges) - 1, key=excess)
    low, high = edges[above - 1], edges[above]
    if high == math.inf:
        high = max(guess, 2 * low)
        while excess(high) < 0:
            if high > 1e100:
                return high
            low, high = high, 4 * high
    return float(brentq(excess, low, high, xtol=1e-12 * (high - low), maxiter=2000))
