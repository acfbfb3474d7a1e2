"""How an operator who forecasts keeps its promises, and works off a backlog."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from analytics.ledger import Period

Figures = Mapping[str, float]

_GAIN, _MOST_CUSHION, _LARGEST_MISS = 0.1, 0.5, 0.2


@dataclass(frozen=True)
class Limit:
    """A promise as an operator holds it.

    Attributes:
        observed: The metric's name among a period's, and ``predicted`` among its own theory's.
        miss: Returns by what share of the limit a figure misses it.
    """

    observed: str
    predicted: str
    miss: Callable[[float], float]


@dataclass
class PromiseKeeper:
    """Sets a floor under a number of servers.

    Attributes:
        cushion: The share that is added to the forecast of demand. It grows while promises are
            seen to be missed, which makes up for a theory that is wrong or has no figure.
    """

    limits: Sequence[Limit]
    cushion: float = 0.0

    def observe(self, period: Period) -> None:
        misses = [each.miss(period.metrics[each.observed]) for each in self.limits]
        if seen := [each for each in misses if each == each]:
            miss = min(max(*seen, -_LARGEST_MISS), _LARGEST_MISS)
            self.cushion = min(max(self.cushion + _GAIN * (miss + 0.02), 0.0), _MOST_CUSHION)

    def least(self, figures: Callable[[int], Figures | None], start: int, most: int) -> int:
        """Return the fewest servers from ``start`` up that keep the promises, or come as near.

        ``figures`` gives theory's at a number of servers, or None if that is overloaded.
        """

        def missed(servers: int) -> float:
            if (found := figures(servers)) is None:
                return math.inf
            known = (each for each in self.limits if each.predicted in found)
            return sum(max(each.miss(found[each.predicted]), 0.0) for each in known)

        low = high = start
        step, worst = 1, missed(start)
        while worst > 0 and high < most:
            before, worst = worst, missed(larger := min(high + step, most))
            if before < 0.9 and before - worst < 1e-3 and worst > 0:  # more servers do not help
                return high
            low, high, step = high, larger, 2 * step
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if missed(middle) <= worst else (middle, high)
        return high


def backlog_rate(present: float, usual: float | None, length: float) -> float:
    """Return the demand that would clear in a period those present beyond the ``usual`` number."""
    return max(present - (usual or 0.0) - 3 * (usual or 0.0) ** 0.5, 0.0) / length
