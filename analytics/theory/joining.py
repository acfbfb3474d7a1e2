"""The steady state of a station at which customers weigh value against price and time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from analytics.roots import find_root
from analytics.theory.queues import FEWEST_JOINERS, ClassFigures, Demand, QueueFigures

# A station's theory. It gives None if it has none, or if the station is overloaded.
Theory = Callable[[Sequence[Demand]], QueueFigures | None]

_MOST_ROUNDS = 60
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
    """Return what remains in a crowd of those who join by the state, at the time they expect."""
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
            groups.setdefault(queues[at], []).append(at)
    if not groups:
        return _with_balking(theory, demands)
    return _Equilibrium(theory, demands, list(groups.values())).solve()


def _with_balking(theory: Theory, demands: Sequence[Demand]) -> QueueFigures | None:
    """Take out those who balk whatever the queue, and add each class's price and value."""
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

    A longer expected time means fewer joiners and so a shorter sojourn. Each group's is therefore
    the one root of a monotone function, and the groups take turns until none moves.

    Classes whose price depends on the queue join it at different lengths, so the gaps between a
    group's times move too. A time goes a smaller part of the way each time that it overshoots.
    """

    def __init__(self, theory: Theory, demands: Sequence[Demand], groups: list[list[int]]) -> None:
        self._theory, self._demands, self._groups = theory, demands, groups
        self._times = {at: math.inf for group in groups for at in group}
        self._errors, self._step = dict.fromkeys(self._times, 0.0), 1.0

    def _figures(self) -> QueueFigures | None:
        demands = list(self._demands)
        for at, time in self._times.items():
            choice = replace(demands[at].choice, expected_time=time)
            demands[at] = replace(demands[at], choice=choice)
        return _with_balking(self._theory, demands)

    def solve(self) -> QueueFigures | None:
        for _ in range(_MOST_ROUNDS):
            for group in self._groups:
                found = self._figures()
                if found is None or None in (found.classes[at].sojourn for at in group):
                    return None
                self._settle(group, found.classes)
            if (found := self._figures()) is None:
                return None
            classes = list(found.classes)
            if all(
                math.isclose(t, classes[at].sojourn or 0, rel_tol=1e-6)
                for at, t in self._times.items()
            ):
                for at, time in self._times.items():
                    classes[at] = replace(classes[at], expected_time=time)
                return replace(found, classes=tuple(classes))
        return None

    def _damped(self, at: int, sojourn: float) -> float:
        """Return the time to aim for, on the way from the one expected to the real ``sojourn``."""
        if self._times[at] == math.inf or not self._demands[at].choice.by_state:
            return sojourn
        before, error = self._errors[at], sojourn - self._times[at]
        if before * error < 0 and abs(error) > max(abs(before) / 2, 1e-6 * sojourn):
            self._step /= 2
        self._errors[at] = error
        return self._times[at] + self._step * error

    def _settle(self, group: list[int], classes: Sequence[ClassFigures]) -> None:
        """Set a group's times together, keeping the gaps between them."""
        sojourns = {at: self._damped(at, classes[at].sojourn or 0.0) for at in group}
        quickest = min(group, key=sojourns.__getitem__)

        def excess(time: float) -> float:
            self._times |= {at: time + (sojourns[at] - sojourns[quickest]) for at in group}
            found = self._figures()
            return time / ((found and found.classes[quickest].sojourn) or math.inf) - 1

        high = sojourns[quickest]
        while excess(high) < 0 and high < 1e100:
            high *= 4
        if high < 1e100:
            excess(find_root(excess, 0.0, high, xtol=1e-300, rtol=1e-15))
