"""A log of orders, reduced to what it tells of each user."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from analytics.distributions import Floats
from analytics.fitting.arrays import Indices

_FEW_TIES = 0.25  # ties by chance for each order, below which the others can be told from them


@dataclass(frozen=True)
class Orders:
    """Who ordered when, by user and then by time. Time runs from 0 to ``end``.

    Attributes:
        users: Numbers from 0, in the order of the users' first orders.
        times: The start of the step in which each order came.
        step: What the times are rounded down to, such as a day.
    """

    users: Indices
    times: Floats
    step: float
    end: float

    @classmethod
    def of(cls, users: Indices, times: Floats) -> Self:
        """Return the orders, given in any order and at two different times at least."""
        times = times - times.min()
        by_time = np.lexsort([users, times])
        users, times = users[by_time], times[by_time]
        _, first, codes = np.unique(users, return_index=True, return_inverse=True)
        users = np.argsort(np.argsort(first))[codes]
        by_user, step = np.argsort(users, kind="stable"), np.diff(np.unique(times)).min()
        return cls(users[by_user], times[by_user], float(step), float(times[-1] + step))

    def before(self, cut: float) -> Self:
        """Return the log as it stood at a time. Its users keep their numbers."""
        kept = self.times + self.step / 2 < cut
        return replace(self, users=self.users[kept], times=self.times[kept], end=cut)

    def counts(self, edges: Floats, users: float = np.inf) -> Floats:
        """Return the orders between each two edges, by the first so many users."""
        return np.histogram(self.times[self.users < users] + self.step / 2, edges)[0].astype(float)

    @property
    def first_times(self) -> Floats:
        return np.asarray(self.times[np.diff(self.users, prepend=-1) > 0])

    def first_counts(self, edges: Floats) -> Floats:
        """Return the first orders between each two edges. A step across an edge is shared out."""
        times, sizes = np.unique(self.first_times, return_counts=True)
        corners = np.c_[times, times + 0.999 * self.step].ravel()
        so_far = np.c_[sizes.cumsum() - sizes, sizes.cumsum()].ravel()
        return np.diff(np.interp(edges, corners, so_far))


@dataclass(frozen=True)
class Histories:
    """Each user's history. The log's length is the unit of time.

    They are sorted, so that the users' names change nothing, and every n-th is a fair sample.

    Attributes:
        first: When it first ordered.
        last: When it last did.
        repeats: How often it ordered after the first time.
        batch: The orders in the log for each that is counted here.
    """

    first: Floats
    last: Floats
    repeats: Floats
    batch: float

    @classmethod
    def of(cls, orders: Orders) -> Self:
        """Return the histories.

        A user's orders within one step are spread evenly over it. But where such ties are far more
        than chance explains, as with the items of one basket, they count as one.
        """
        users, times = orders.users, orders.times
        starts = np.flatnonzero(np.r_[True, (np.diff(users) > 0) | (np.diff(times) > 0)])
        sizes, users, times = np.diff(starts, append=len(users)), users[starts], times[starts]
        first = np.flatnonzero(np.diff(users, prepend=-1))
        last = np.r_[first[1:], len(users)] - 1
        by_chance = _ties_by_chance(last - first + 1, (times[last] - times[first]) / orders.step)
        if 2 * by_chance < min(sizes.sum() - len(sizes), 2 * _FEW_TIES * len(sizes)):
            sizes = np.ones_like(sizes)
        found = cls(
            (times[first] + orders.step / (sizes[first] + 1)) / orders.end,
            (times[last] + orders.step * sizes[last] / (sizes[last] + 1)) / orders.end,
            np.add.reduceat(sizes, first) - 1.0,
            float(len(orders.users) / sizes.sum()),
        )
        return found[np.lexsort([found.last, found.repeats, found.first])]

    def __getitem__(self, users: slice | Indices) -> Self:
        return type(self)(self.first[users], self.last[users], self.repeats[users], self.batch)

    def __len__(self) -> int:
        return len(self.first)


def _ties_by_chance(busy_steps: Indices, steps_apart: Floats) -> float:
    """Return how many orders of Poisson processes would share a step with an earlier one."""
    repeats = busy_steps > 1
    busy = (busy_steps[repeats] - 1) / (steps_apart[repeats] + 1)
    return float((busy_steps[repeats] * (-np.log1p(-busy.clip(max=0.999)) / busy - 1)).sum())
