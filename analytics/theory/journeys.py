"""The share of journeys that are completed, and their mean time, from the figures of each visit.

With h the chance that one who comes to a stream is served to the end, and g the expectation of its
time until then (0 for one who is not), a visit that ends in either of two ways gives

    h = sum over the ways of chance * next(h)
    g = sum over the ways of chance * (time * next(h) + next(g))

where next() is the mean over the links. That takes a visit's time and outcome to be independent of
the later ones. In a network with product form the means are exact.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analytics.theory.flows import reachable, reverse
from analytics.verdicts import Prediction


@dataclass(frozen=True)
class Visit:
    """What becomes of those who come to a stream. NaN is a time that is not known.

    Attributes:
        joined: The share who do not balk, of whom ``served`` is the share who are served.
        time_lost: The mean stay of those who are not.
        exact: Whether these figures are.
    """

    joined: float
    served: float
    sojourn: float
    time_lost: float
    onward: Mapping[str, float]
    overflow: str | None
    exact: bool

    @property
    def loses(self) -> bool:
        return self.served < 1 - 1e-12

    @property
    def targets(self) -> list[str]:
        lost = [self.overflow] if self.overflow and self.loses else []
        return [name for name, share in self.onward.items() if share] + lost


def predict(visits: Mapping[str, Visit]) -> dict[str, tuple[Prediction, Prediction | None]]:
    """Return, by stream, the share of journeys that are completed and their mean time.

    A stream is left out if its journeys can reach one that is not among ``visits``.
    """
    after = {name: each.targets for name, each in visits.items()}
    unknown = {target for targets in after.values() for target in targets} - set(visits)
    before = reverse(after | {name: [] for name in unknown})

    def leading_to(names: set[str]) -> set[str]:
        return set(reachable(names, before))

    known = visits.keys() - leading_to(unknown)
    linked = {
        name: at
        for at, name in enumerate(n for n in visits if n in known and (after[n] or before[n]))
    }
    untimed = leading_to({name for name, each in visits.items() if _lacks_time(each)})
    inexact = leading_to({name for name, each in visits.items() if not each.exact})
    # Whether one is lost, or balks further on, can depend on how long the earlier visits took.
    lossy = leading_to({n for n, v in visits.items() if v.loses or (v.joined < 1 and before[n])})
    completed, spent = _solve({name: visits[name] for name in linked}, linked)
    found = {}
    for name in (name for name in visits if name in known):
        share, time = visits[name].served, visits[name].sojourn
        if after[name]:
            share = completed[linked[name]]
            time = spent[linked[name]] / share if share > 0 and name not in untimed else math.nan
        rough = name in inexact or (name in lossy and bool(after[name]))
        found[name] = (
            Prediction(min(share, 1.0), "approximate" if name in inexact else "exact"),
            None if math.isnan(time) else Prediction(time, "approximate" if rough else "exact"),
        )
    return found


def _lacks_time(visit: Visit) -> bool:
    overflows = visit.overflow is not None and visit.loses
    return math.isnan(visit.sojourn + (visit.time_lost if overflows else 0.0))


def _solve(
    visits: Mapping[str, Visit], numbers: Mapping[str, int]
) -> tuple[list[float], list[float]]:
    """Return h and g for those who have joined each stream."""
    size = len(visits)
    onward, overflow = np.zeros((2, size, size))
    ends, sojourn, time_lost = np.zeros((3, size))
    for at, visit in enumerate(visits.values()):
        for name in (name for name, share in visit.onward.items() if share):
            onward[at, numbers[name]] = visit.served * visit.onward[name] * visits[name].joined
        if visit.overflow and visit.loses:
            joined = visits[visit.overflow].joined
            overflow[at, numbers[visit.overflow]] = (1 - visit.served) * joined
        ends[at] = visit.served * max(1 - sum(visit.onward.values()), 0.0)
        sojourn[at], time_lost[at] = np.nan_to_num([visit.sojourn, visit.time_lost])
    equations = np.eye(size) * (1 + 1e-15) - onward - overflow
    completed = np.linalg.solve(equations, ends)
    times = sojourn * (ends + onward @ completed) + time_lost * (overflow @ completed)
    return completed.tolist(), np.linalg.solve(equations, times).tolist()


class Rating(NamedTuple):
    """Of those who come to a stream: the share whose visit is bad, and the share served well."""

    bad: float
    served_well: float
    onward: Mapping[str, float]


def bad_shares(ratings: Mapping[str, Rating]) -> dict[str, float]:
    """Return, by stream, the chance that some visit of a journey is bad.

    A stream is left out if its journeys can reach one that is not among ``ratings``.
    """
    after = {
        name: [to for to, share in each.onward.items() if share] for name, each in ratings.items()
    }
    unknown = {target for targets in after.values() for target in targets} - set(ratings)
    unknown = set(reachable(unknown, reverse(after | {name: [] for name in unknown})))
    found = {name: each.bad for name, each in ratings.items() if name not in unknown}
    numbers = {name: at for at, name in enumerate(name for name in found if after[name])}
    equations, at_once = np.eye(len(numbers)) * (1 + 1e-15), np.array([found[n] for n in numbers])
    for name, at in numbers.items():
        for target in after[name]:
            share = ratings[name].served_well * ratings[name].onward[target]
            if target in numbers:
                equations[at, numbers[target]] -= share
            else:
                at_once[at] += share * found[target]
    return found | dict(zip(numbers, np.linalg.solve(equations, at_once).tolist(), strict=True))
