"""What `policies.search` chooses among, and how it compares: decisions and scores."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

Item = TypeVar("Item")


class Score(NamedTuple):
    """How good a point is: first the least overload, then the least missed, then the objective.

    Attributes:
        objective: What is maximised.
        overload: 0 if the market is stable, and otherwise larger the further it is from that.
        misses: For each promise that is missed, by what share of its limit.
    """

    objective: float = 0.0
    overload: float = 0.0
    misses: Mapping[str, float] = {}

    @property
    def faults(self) -> tuple[float, float]:
        """The overload and the sum of the misses, rounded so that noise does not count."""
        if not (self.overload or self.misses):
            return 0.0, 0.0
        return float(f"{self.overload:.7g}"), float(f"{sum(self.misses.values()):.5g}")

    @property
    def rank(self) -> tuple[float, float, float]:
        """What sorts scores, the best first."""
        return *self.faults, -self.objective

    def beats(self, other: Score) -> bool:
        """Return whether it is better by more than rounding error."""
        if (own := self.faults) != (others := other.faults):
            return own < others
        tied = math.isclose(self.objective, other.objective, rel_tol=1e-9)
        return self.objective > other.objective and not tied


REFUSED = Score(-math.inf, math.inf)  # of a point that is not allowed, or cannot be judged


def best_of(items: Iterable[Item], score: Callable[[Item], Score] = attrgetter("score")) -> Item:
    """Return the item with the best score; of equally good ones, the first."""
    best, *others = items
    for each in others:
        best = each if score(each).beats(score(best)) else best
    return best


@dataclass(frozen=True)
class Real:
    """A decision that is a real number.

    Attributes:
        step: The first step. By default it is an eighth of the value, or of the range at 0.
        precision: The last step, as a share of the first.
        scan: Into how many equal parts to cut the range, in order to look for other peaks.
    """

    low: float = 0.0
    high: float = math.inf
    step: float | None = None
    precision: float = 1e-4
    scan: int = 0

    def first_step(self, value: float) -> float:
        width = self.high - self.low
        return self.step or abs(value) / 8 or (width / 8 if width < math.inf else 1.0)

    def moved(self, value: float, by: float) -> float:
        # Rounded, so that a step there and back returns to a point that is already scored.
        return min(max(float(f"{value + by:.13g}"), self.low), self.high)


@dataclass(frozen=True)
class Whole:
    """A decision that is a whole number.

    Attributes:
        step: The first step. By default it is half the square root of the value.
        scan: Into how many equal parts to cut the range, in order to look for other peaks.
    """

    low: int = 0
    high: float = math.inf
    step: int | None = None
    scan: int = 0

    def first_step(self, value: float) -> float:
        return self.step or max(math.sqrt(abs(value)) / 2, 1.0)

    def moved(self, value: float, by: float) -> int:
        by = math.copysign(max(round(abs(by)), 1), by) if by else 0
        return int(min(max(value + by, self.low), self.high))


@dataclass(frozen=True)
class Options:
    """A decision that takes one of some values, which have no order.

    With no values, only the starts and the caller's moves set it.
    """

    values: Sequence[Any] = ()


Decision = Real | Whole | Options
