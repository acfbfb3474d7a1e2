"""How an operator staffs to keep its promises, and recognises a backlog."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from analytics.distributions import Floats
from analytics.ledger import Period

Figures = Mapping[str, float]

_GAIN, _MOST_CUSHION, _LARGEST_MISS = 0.1, 0.5, 0.2


@dataclass(frozen=True)
class Limit:
    """A promise that an operator must keep.

    Attributes:
        observed: The metric's name in a period's metrics.
        predicted: Its name in the figures of the operator's theory.
        miss: Returns by what share of the limit a figure misses it; below 0 if it keeps it.
    """

    observed: str
    predicted: str
    miss: Callable[[float], float]


@dataclass
class PromiseKeeper:
    """Finds the fewest servers that keep the ``limits``. With none, it has no effect.

    Attributes:
        cushion: The share that is added to the forecast of demand. It grows while promises are
            seen to be missed, which makes up for a theory that is wrong or has no figure.
        waived: The limits that, by theory, no number of servers keeps. Nothing is bought for them.
    """

    limits: Sequence[Limit]
    cushion: float = 0.0
    waived: list[Limit] = field(default_factory=list)

    def observe(self, period: Period) -> None:
        """Raise the cushion if a promise was missed in the period, and otherwise lower it."""
        if not period.start:  # the first period starts empty, and nothing has been waived yet
            return
        sought = [each for each in self.limits if each not in self.waived]
        misses = [each.miss(period.metrics[each.observed]) for each in sought]
        if seen := [each for each in misses if not math.isnan(each)]:
            miss = min(max(*seen, -_LARGEST_MISS), _LARGEST_MISS)
            self.cushion = min(max(self.cushion + _GAIN * (miss + 0.02), 0.0), _MOST_CUSHION)

    def least(
        self, figures: Callable[[int], Figures | None], start: int, load: float, most: int
    ) -> int:
        """Return the fewest servers from ``start`` up that keep the promises that can be kept.

        Args:
            figures: Gives theory's at a number of servers, or None if that is overloaded.
            start: The number that earns most.
            load: How many servers the demand would keep busy.
            most: How many there can be. If that is too few, it is the answer.
        """

        def missed(servers: int) -> list[Limit]:
            if (found := figures(servers)) is None:
                return list(self.limits)
            known = (each for each in self.limits if each.predicted in found)
            return [each for each in known if each.miss(found[each.predicted]) > 0]

        def enough(servers: int) -> bool:
            return all(each in self.waived for each in missed(servers))

        self.waived = []
        if enough(start):
            return start
        ample = 2 * max(start, math.ceil(load)) + 20
        if ample < most and figures(ample) is not None:
            self.waived = missed(ample)
            self.cushion *= len(self.waived) < len(self.limits)
        return bisect_left(range(min(ample, most)), True, start, key=enough)


def backlog(present: ArrayLike, usual: ArrayLike) -> Floats:
    """Return how many are present beyond the ``usual`` mean and three standard deviations."""
    return np.maximum(np.subtract(present, usual) - 3 * np.sqrt(usual), 0.0)
