"""The number of servers over time that best explains who was served and who had to wait."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytics.distributions import Floats
from analytics.fitting.pattern import Pattern, slots_of

Counts = NDArray[np.intp]


class ServerBounds(NamedTuple):
    """What a log proves about the number of servers, as bounds at single moments.

    Attributes:
        starts: When services began. There were then ``at_least`` so many servers.
        delays: When customers came who had to wait. There were then ``at_most`` so many.
        prompt: For each start, whether it came with no wait, so that the place was surely open.
    """

    starts: Floats
    at_least: Counts
    delays: Floats
    at_most: Counts
    prompt: NDArray[np.bool_]

    def since(self, origin: float) -> "ServerBounds":
        """Return the same bounds with time 0 at ``origin``."""
        return self._replace(starts=self.starts - origin, delays=self.delays - origin)


def under_way(starts: Floats, ends: Floats, times: Floats) -> Counts:
    """Return how many intervals have started and not yet ended at each of ``times``."""
    times = times + 1e-12 * np.abs(ends).max(initial=0)  # one may begin as another ends
    begun, ended = (np.sort(each).searchsorted(times, "right") for each in (starts, ends))
    return np.asarray(begun - ended)


def most_at_once(starts: Floats, lengths: Floats) -> int:
    """Return the greatest number of services that were under way together."""
    return int(under_way(starts, starts + lengths, starts).max(initial=0))


def fit_roster(seen: ServerBounds, cycle: float, slots: int) -> tuple[float, Pattern]:
    """Return the least cost of a roster that repeats each ``cycle``, and that roster.

    The cost is the number of bounds that it violates, plus a penalty for each change of level, as
    in minimum description length. The Viterbi algorithm finds it. Ties go to fewer servers.
    """
    levels = int(seen.at_least.max(initial=1)) + 1
    starts, delays = (slots_of(each, cycle, slots) for each in (seen.starts, seen.delays))
    least, most = (
        np.bincount(at * levels + bound.clip(0, levels - 1), minlength=slots * levels)
        .reshape(slots, levels)
        .cumsum(axis=1)
        for at, bound in ((starts, seen.at_least), (delays, seen.at_most))
    )
    costs = least[:, -1:] - least + np.arange(levels) * (0.1 / (levels * slots))
    costs[:, 1:] += most[:, :-1]
    costs[starts[seen.prompt] if slots > 1 else 0, 0] = math.inf
    penalty = 1 + math.log(slots) / 2
    for slot in range(1, slots):
        costs[slot] += np.minimum(costs[slot - 1], costs[slot - 1].min() + penalty)
    servers = np.empty(slots)
    level = int(costs[-1].argmin())
    for slot in reversed(range(slots)):
        if costs[slot, level] > costs[slot].min() + penalty:
            level = int(costs[slot].argmin())
        servers[slot] = level
    return float(costs[-1].min() + penalty * (servers[0] != servers[-1])), Pattern(servers, cycle)


def best_roster(seen: ServerBounds, grids: list[tuple[float, int]]) -> Pattern:
    """Return the best roster: a constant one, or one on a (cycle, number of slots) in ``grids``."""
    rosters = [fit_roster(seen, *each) for each in [(1.0, 1), *grids]]
    different = [rosters[0], *(each for each in rosters if each[1].varies)]
    return min(different, key=lambda each: each[0])[1]
