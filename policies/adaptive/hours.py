"""How providers who choose their hours learn each part of a repeating day or week apart.

A part is too short for one provider's few jobs to say much. So they go by the jobs that it brings
to all of them, and by how many mean to work in it: each of n expects pay(jobs) / n + bonus. Where
nobody gains by joining or leaving, that is the equilibrium of `analytics.theory.platform`.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from analytics.distributions import Floats
from analytics.theory.platform.equilibria import Terms

_AS_STATED = -1  # the row of a calendar's levels


def gap(one: Floats, other: Floats) -> Floats:
    """Return the largest difference along the last axis, as a share of the larger value."""
    shares = np.abs(one - other) / np.maximum(np.maximum(one, other), 1e-300)
    return np.asarray(shares.max(axis=-1, initial=0.0))


def resized(members: np.ndarray, providers: int) -> np.ndarray:
    """Return a copy with an entry for each of so many providers, since their number can move."""
    return np.append(members[:providers], np.zeros(max(providers - len(members), 0), bool))


@dataclass(frozen=True)
class Calendar:
    """A run cut into spells, each of which belongs to one part of the cycle, such as lunch.

    Attributes:
        turns: The times at which one spell ends and the next begins.
        parts: The number of each spell's part. Spells that are alike share one.
        levels: A row for each part, with the values that the repeating changes have in it.
            A last row has them as they are stated, which is what the first providers came for.
        trends: A row for each spell, with the values that the other changes have as it begins.
    """

    turns: Floats
    parts: np.ndarray
    levels: Floats
    trends: Floats


NO_CYCLE = Calendar(np.empty(0), np.zeros(1, int), np.empty((1, 0)), np.empty((1, 0)))


@dataclass(eq=False)
class Part:
    """What providers remember of one part of the cycle.

    Attributes:
        members: Whether each provider works in it; and ``ready``, whether each could when it came.
        trend: Where the market's trends and its number of users stood then.
        seen: The jobs begun, the jobs done, their fares, and the time. Older ones weigh less.
        going_rate: What a member earns in it, as of the last decision.
    """

    members: np.ndarray
    ready: np.ndarray
    trend: Floats
    seen: Floats = field(default_factory=lambda: np.zeros(4))
    going_rate: float | None = None

    def reconsider(
        self, reservations: Floats, terms: Terms, smoothing: float, rng: np.random.Generator
    ) -> None:
        """Let each provider think again with the chance ``smoothing``.

        They decide in turn, so that they do not all rush in or out together: the dearest leave
        first, and the cheapest join first. None acts on less than a standard error of the jobs.
        """
        begun, done, fares, time = self.seen.tolist()
        fare = fares / done if done and terms.prices[1:] else terms.prices[0]
        per_job = terms.pay(1.0, fare) / time
        error = math.sqrt(max(begun, 1.0) / (2 - smoothing))
        members, needed = self.members.copy(), reservations - terms.bonus
        thinks = (rng.random(len(members)) < smoothing) & self.ready
        inside, outside = np.flatnonzero(thinks & members)[::-1], np.flatnonzero(thinks & ~members)
        sharing = members.sum() - np.arange(len(inside))
        members[inside[per_job * (begun + error) / sharing < needed[inside]]] = False
        sharing = members.sum() + 1 + np.arange(len(outside))
        members[outside[per_job * max(begun - error, 0.0) / sharing >= needed[outside]]] = True
        self.members, self.seen = members, (1 - smoothing) * self.seen
        self.going_rate = per_job * begun / max(int(members.sum()), 1) + terms.bonus

    def come_round(self, ready: np.ndarray, reservations: Floats) -> None:
        """Drop those who have quit since it last came, and add the recruits whom it pays."""
        members, was_ready = resized(self.members, len(ready)), resized(self.ready, len(ready))
        if self.going_rate is not None:
            members |= ~was_ready & (reservations <= self.going_rate)
        self.members, self.ready = members & ready, ready


class Hours:
    """The parts of the cycle that providers have worked.

    Attributes:
        present: The part that is under way.
    """

    def __init__(
        self, calendar: Calendar, members: np.ndarray, ready: np.ndarray, users: float
    ) -> None:
        self._calendar, self._spell = calendar, 0
        opening = members, ready, np.append(calendar.trends[0], users)
        self.present = Part(*opening)
        self._parts = {int(calendar.parts[0]): self.present, _AS_STATED: Part(*opening)}

    def turn(self, users: float) -> None:
        """Go on to the next spell.

        A part that is new begins with the providers of the known part that is most like it. So does
        one that was last worked in a market of quite another size, such as last year's summer.
        """
        calendar, self._spell = self._calendar, self._spell + 1
        number, known = int(calendar.parts[self._spell]), list(self._parts)
        self.present.trend = trend = np.append(calendar.trends[self._spell], users)
        unlike = gap(calendar.levels[known], calendar.levels[number])
        outdated = gap(np.array([each.trend for each in self._parts.values()]), trend)
        if (nearest := known[int(np.argmin(unlike + outdated))]) != number:
            like = self._parts[nearest]
            self._parts[number] = Part(like.members, like.ready, trend, going_rate=like.going_rate)
        self.present = self._parts[number]
