"""How far one factor can move, all else as planned, before the plan breaks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from analytics.errors import InputError
from market.experiments.batches import Outcome, failure
from market.experiments.factors import Factor
from market.experiments.study import Study, judge, situation
from market.experiments.trial import by_theory
from market.scenario.scenario import kind_of

_LADDER = (1.02, 1.05, 1.1, 1.35, 1.6, 2.0, 3.0, 5.0)  # multiples of the planned value
_STRIDES = (0.25, 0.5, 2.0, 4.0)  # multiples of the range, for a factor that starts at its end
_FARTHEST_OVERLOAD = 100.0
_CLOSE = 0.01
_CLOSE_BY_THEORY = 2e-4


def breaches(study: Study, outcome: Outcome) -> set[str]:
    """Return the ways in which the plan fails in a world."""
    if outcome["status"] != "ok":
        return set()
    earns = not kind_of(study.world).minimises(study.world.actual)
    checks = {
        "regret": outcome["loss"] > study.world.stress.tolerance,
        "promise": bool(outcome["broken"]),
        "collapse": earns and outcome["result"] < 0.01 * study.size,
    }
    checks |= {name: holds is False for name, holds in outcome["audit"].items()}
    return {name for name, failed in checks.items() if failed}


def ladder(factor: Factor, upward: bool) -> list[float]:
    """Return the values to try on one side, nearest first."""
    planned, end = factor.planned, factor.high if upward else factor.low
    if factor.effect == "switch":
        return [1.0] * upward
    if factor.effect in ("scale", "decision"):
        values = [planned * (step if upward else 1 / step) for step in _LADDER]
    else:
        values = [planned + (end - planned) * stride for stride in _STRIDES]
    values.append(end)
    if isinstance(planned, int):
        values = [round(each) for each in (*values, planned + (1 if upward else -1))]
    beyond = {
        each for each in values if each >= 0 and (each > planned if upward else each < planned)
    }
    return sorted(beyond, reverse=not upward)


class _Walk:
    """One factor on one side."""

    def __init__(self, study: Study, factor: Factor) -> None:
        self.study, self.factor = study, factor
        self.seen: dict[float, Outcome] = {}

    def at(self, value: float) -> Outcome:
        if value not in self.seen:
            try:
                self.seen[value] = judge(self.study, {self.factor.name: value})
            except InputError as error:
                self.seen[value] = failure(str(error))
        return self.seen[value]

    def overloaded(self, value: float) -> bool:
        try:
            return bool(by_theory(*situation(self.study, {self.factor.name: value}))[0].unstable)
        except InputError:
            return False

    def edge(self, fails: Callable[[float], bool], good: float, bad: float, close: float) -> float:
        """Return the first failing value, by bisection."""
        whole = isinstance(self.factor.planned, int)
        for _ in range(0 if self.factor.effect == "switch" else 20):
            middle = (good + bad) // 2 if whole else (good + bad) / 2
            if middle in (good, bad) or abs(bad - good) <= close * max(
                abs(bad), self.factor.high / 10
            ):
                break
            good, bad = (good, middle) if fails(middle) else (middle, bad)
        return bad

    def first(self, breach: str, values: list[float]) -> float | None:
        """Return where a breach first shows among the values that were seen. Overload is one."""

        def fails(value: float) -> bool:
            outcome = self.at(value)
            return breach in breaches(self.study, outcome) or outcome["status"] == "unstable"

        for good, bad in zip([self.factor.planned, *values], values, strict=False):
            if breach in breaches(self.study, self.at(bad)) or (
                fails(bad) and breach in ("regret", "promise")
            ):
                close = _CLOSE / 5 if self.at(bad).get("basis") == "exact" else _CLOSE
                edge = self.edge(fails, good, bad, close)
                return edge if self.at(edge)["status"] == "ok" else None
        return None


def walk(study: Study, case: dict[str, Any]) -> Outcome:
    """Move a factor away from its planned value, and return the curve and its breaking points.

    The case gives the ``factor``, whether to go ``upward``, the breaches that the plan has
    ``already``, and whether to be ``thorough``. If not, only overload is looked for.
    """
    factor = next(each for each in study.factors if each.name == case["factor"])
    path, values = _Walk(study, factor), ladder(factor, case["upward"])
    taken: list[float] = []
    found: set[str] = set()
    for value in values if case["thorough"] else ():
        taken.append(value)
        found |= breaches(study, path.at(value))
        past = not factor.low < value < factor.high
        if path.at(value)["status"] != "ok" or (
            past and "regret" in found and factor.effect != "decision"
        ):
            break
    if taken and path.at(taken[-1])["status"] == "unstable":
        found |= {"regret", "promise"}
    points = {each: path.first(each, taken) for each in sorted(found - set(case["already"]))}
    if factor.effect == "scale":
        values.append(factor.planned * _FARTHEST_OVERLOAD ** (1 if case["upward"] else -1))
    for good, bad in zip([factor.planned, *values], values, strict=False):
        if path.overloaded(bad):
            points["overload"] = path.edge(path.overloaded, good, bad, _CLOSE_BY_THEORY)
            break
    return {
        "status": "ok",
        "curve": [{"value": value} | path.seen[value] for value in sorted(path.seen)],
        "points": {name: value for name, value in points.items() if value is not None},
    }
