"""The best decisions for one step of time, by the steady states of its moments."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from analytics.errors import InputError
from market.base import limits
from market.kinds.base import Kind
from market.kinds.variables import DecisionVariable
from market.schema.fields import Variability
from market.schema.promises import Promise
from policies.adaptive.state import Policy
from policies.search import REFUSED, Point, Real, Score, Whole, search

_BUDGET = 40  # points that are scored for each variable
_PARTS = 500  # into which a real capacity is cut, in search of the least that is stable
_OFFSETS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256, 512)


class StepTheory:
    """Scores decisions by each promise's worst miss at any moment, and by the mean objective.

    Args:
        worlds: The market at each of the step's moments.
        policy: What is decided besides the ``variables``.
        promises: The scenario's. One that theory has no figure for counts as kept.
        complete: Adds to a policy what follows from it in a world.
    """

    def __init__(
        self,
        kind: Kind,
        worlds: Sequence[Variability],
        policy: Policy,
        variables: Sequence[DecisionVariable],
        promises: Sequence[Promise],
        complete: Callable[[Variability, Policy], Policy] = lambda _, policy: policy,
    ) -> None:
        self._kind, self._worlds, self._policy = kind, worlds, policy
        self._variables = {each.decision: each for each in variables}
        self._promises, self._complete = promises, complete
        self._scores: dict[tuple[float, ...], Score] = {}

    def score(self, point: Point) -> Score:
        """Return the score, whose objective is minus infinity if theory has none."""
        key = tuple(point[name] for name in self._variables)
        if key not in self._scores:
            scores = [self._at(world, self._policy | point) for world in self._worlds]
            missed = {name for each in scores for name in each.misses}
            self._scores[key] = Score(
                float(np.mean([each.objective for each in scores])),
                max(each.overload for each in scores),
                {name: max(each.misses.get(name, 0.0) for each in scores) for name in missed},
            )
        return self._scores[key]

    def _at(self, world: Variability, policy: Policy) -> Score:
        kind = self._kind
        try:
            policy = self._complete(world, policy)
            forecast = kind.predict(world, policy, quick=True)
        except InputError:
            return REFUSED
        if forecast.unstable:
            return REFUSED
        figures = forecast.figures
        excess = {
            str(at): each.relative_excess(figures[each.metric]) - 1e-7
            for at, each in enumerate((*self._promises, *kind.promises(world, policy)))
            if each.metric in figures
        }
        # Rounded up, so that a search stops where more servers hardly bring a promise nearer.
        misses = {name: math.ceil(1000 * x) / 1000 for name, x in excess.items() if x > 0}
        sign = -1 if kind.minimises(world) else 1
        return Score(sign * figures.get(kind.objective(world), -sign * math.inf), 0.0, misses)

    def best(self, start: Point) -> Point:
        """Return the best decisions near ``start``, or near larger ones if it falls short."""
        decisions = {
            name: Whole(1, each.most) if each.whole else Real(0.0, each.most, precision=1 / 64)
            for name, each in self._variables.items()
        }
        budget, scorer = _BUDGET * len(decisions), partial(map, self.score)
        return search(decisions, scorer, [self._ample(start)], budget, jumps=False).point

    def _ample(self, point: Point) -> Point:
        """Return capacities raised until they keep the promises, or more no longer helps."""
        for _ in range(24):
            score = self.score(point)
            if not (score.overload or score.misses):
                break
            larger = {name: _larger(each, point[name]) for name, each in self._variables.items()}
            # A miss of nearly the whole limit is flat until there are nearly enough servers.
            far = score.overload or 0.9 < max(score.misses.values()) <= 1
            if not (far or self.score(larger).faults < score.faults):
                break
            point = larger
        return point

    def least_stable(self, best: Point, name: str) -> float:
        """Return the least of one capacity that is not overloaded, with the others as they are."""
        whole, top = self._variables[name].whole, best[name]
        values = range(1, top + 1) if whole else np.linspace(top / _PARTS, top, _PARTS).tolist()

        def is_stable(value: float) -> bool:
            return not self.score(best | {name: value}).overload

        if is_stable(values[0]):
            return values[0]
        return values[bisect_left(values, True, hi=len(values) - 1, key=is_stable)]

    def curve(self, best: Point, name: str) -> list[tuple[float, float]]:
        """Return values of one variable that keep the same promises, with their objectives."""
        variable, top = self._variables[name], self.score(best)
        found = {best[name]: top.objective}
        for side in (1, -1):
            for offset in (side * each for each in _OFFSETS):
                value = max(best[name] + offset, 1) if variable.whole else best[name] * 1.01**offset
                value = min(value, variable.most)
                score = self.score(best | {name: value})
                breaks = score.overload or score.misses.keys() - top.misses.keys()
                if breaks or score.objective == -math.inf or value in found:
                    break
                found[value] = score.objective
        return sorted(found.items())


def _larger(variable: DecisionVariable, value: float) -> float:
    if variable.role == "price":
        return value
    return min(variable.cast(1.5 * value + variable.whole), variable.most, limits.SERVERS)
