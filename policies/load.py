"""A layout as work and capacity.

A customer is *patient* if it never leaves unserved: it has no patience to run out, and is either
always admitted or tries again. Only patient customers can pile up without bound, and only those
who join however long the queue is. A *place* is a group or a facility, numbered in that order. A
group is a dispatch group or a `Pool`. It has the capacity that its facilities' own customers leave
over.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from policies.layout import Layout, Stream
from policies.mechanisms import (
    can_waste_capacity,
    capacity,
    is_patient,
    room,
    share_admitted,
    shares_joining,
)

Links = tuple[tuple[int, int, float], ...]  # from a stream, to a stream, this share of its arrivals


class Pool(NamedTuple):
    """Facilities that routes list, with all the routed streams that can go nowhere else."""

    facilities: list[int]
    streams: list[int]


def _pools(layout: Layout) -> dict[frozenset[int], Pool]:
    """Return a pool for each route's facilities, and then for those that routes tie together."""
    routed = {
        at: frozenset(each.facilities) for at, each in enumerate(layout.streams) if each.route
    }
    tied: list[frozenset[int]] = []
    for route in dict.fromkeys(routed.values()):
        tied = [*(t for t in tied if not t & route), route.union(*(t for t in tied if t & route))]
    return {
        among: Pool(sorted(among), [at for at, route in routed.items() if route <= among])
        for among in dict.fromkeys([*routed.values(), *tied])
    }


def _least_work(stream: Stream, layout: Layout) -> float:
    """Return a customer's mean work; without the second stage, if a route can avoid that."""
    avoids = stream.route and not all(layout.facilities[at].switching for at in stream.facilities)
    return stream.work if avoids else stream.work + stream.second_work


class Load:
    """What each stream brings and each place can do, under one layout.

    Attributes:
        names: What to call each place.
        groups: How many of the places are groups.
        pools: The pools among them, by place.
        place: Each stream's place.
        group_of: Each place's dispatch group; -1 if it is in none.
        joining: The share of each stream that is admitted however long the queue is.
        most_joining: The largest share of each stream that ever joins.
        all_links: Every link that customers may take.
        sure_links: Those whose flow follows from the arrivals, since all of them are served.
        lossy_links: The others, each with whether the served take it, rather than the lost.
        irregular: Whether each place may be unstable although its load is below its capacity.
    """

    def __init__(self, layout: Layout) -> None:
        streams, facilities = layout.streams, layout.facilities
        pools = _pools(layout)
        numbers = {among: at for at, among in enumerate(pools, layout.groups)}
        self.pools = dict(enumerate(pools.values(), layout.groups))
        self.groups = groups = layout.groups + len(pools)
        self.rates = np.array([0.0 if each.replay else each.rate for each in streams])
        self.is_provider = [each.provider for each in facilities]
        self.profiles = [each.profile for each in streams]
        self.place = np.array(
            [
                each.group
                if each.group is not None
                else numbers[frozenset(each.facilities)]
                if each.route
                else groups + each.facilities[0]
                for each in streams
            ],
            np.intp,
        )
        crowded, self.most_joining = np.reshape(
            [shares_joining(each, layout) for each in streams], (-1, 2)
        ).T
        kept = np.array([share_admitted(each, layout) for each in streams])
        self.joining = crowded * kept
        self.work = np.array([_least_work(each, layout) for each in streams])
        self.patient = np.array([is_patient(each, layout) for each in streams], bool)
        routed = frozenset[int]().union(*pools)
        self._in_group = [
            each.group is not None or at in routed for at, each in enumerate(facilities)
        ]
        self.capacity = np.array([0.0] * groups + list(map(capacity, facilities, self._in_group)))
        self.group_of = np.array(
            [-1] * groups + [-1 if each.group is None else each.group for each in facilities]
        )
        served_by = {self.place[at]: streams[at].name for at in reversed(range(len(streams)))}
        self.names = [f"the group that serves {served_by.get(at)}" for at in range(layout.groups)]
        self.names += [
            "the pool of "
            + ", ".join(facilities[at].name for at in pool.facilities[:4])
            + ", ..." * (len(pool.facilities) > 4)
            for pool in pools.values()
        ]
        self.names += [each.name for each in facilities]
        # The shares of those who decide by the queue are measured, balking included.
        joining = np.where([each.joins_by_state for each in streams], 1.0, self.most_joining)
        sure = self.patient & (kept == 1) & (crowded == self.most_joining)
        onward = [
            (at, to, chance * joining[at])
            for at, each in enumerate(streams)
            if each.onward
            for to, chance in zip(each.onward.streams, each.onward.chances, strict=True)
        ]
        overflow = [
            (at, each.overflow, joining[at])
            for at, each in enumerate(streams)
            if each.overflow is not None and not sure[at]
        ]
        self.sure_links: Links = tuple(link for link in onward if sure[link[0]])
        self.lossy_links = tuple((*link, True) for link in onward if not sure[link[0]])
        self.lossy_links += tuple((*link, False) for link in overflow)
        self.all_links: Links = (*onward, *overflow)
        self.irregular = self._irregular(layout)

    @property
    def has_patient(self) -> np.ndarray:
        """Whether each place has patient customers."""
        found = np.zeros(len(self.capacity), bool)
        found[self.place[self.patient]] = True
        for place, pool in self.pools.items():
            found[place] = self.patient[pool.streams].any()
        return found

    def patient_at(self, place: int) -> list[int]:
        """Return the patient streams whose work counts at a place."""
        here = (
            self.pools[place].streams
            if place in self.pools
            else np.flatnonzero(self.place == place)
        )
        return [int(at) for at in here if self.patient[at]]

    def _irregular(self, layout: Layout) -> np.ndarray:
        wasteful = map(can_waste_capacity, layout.facilities, self._in_group)
        found = np.array([False] * self.groups + list(wasteful))
        uses = Counter(at for each in layout.streams for at in each.facilities)
        for place, pool in self.pools.items():
            members = np.add(pool.facilities, self.groups)
            alone = all(uses[at] == len(pool.streams) for at in pool.facilities)
            if found[members].any() or not (alone and _acts_as_one(layout, pool)):
                found[members] = True
                found[place] = place in self.place  # the queues of a union are those of its routes
        found[self.group_of[found & (self.group_of >= 0)]] = True
        # A replay has no rate, so neither its own place nor any further on has a known load.
        if replays := [at for at, each in enumerate(layout.streams) if each.replay]:
            found[self.place[replays + [to for _, to, _ in self.all_links]]] = True
        # Classes that come round again can starve each other below full load (Lu and Kumar).
        classes = Counter(self.place.tolist())
        sending = {self.place[source] for source, _, _ in self.all_links}
        fed = {self.place[target] for _, target, _ in self.all_links}
        found[[place for place in sending & fed if classes[place] > 1]] = True
        return found


def _acts_as_one(layout: Layout, pool: Pool) -> bool:
    """Return whether a pool that has no other customers is busy throughout while any wait long."""
    listed = [layout.facilities[at] for at in pool.facilities]
    rules = {route.rule for at in pool.streams if (route := layout.streams[at].route)}
    if any(each.switching or each.group is not None for each in listed):
        return False
    if rules == {"shared"}:
        return True
    # Those who have taken a facility stay there, although it closes or the others run empty.
    capacities = {capacity(each, True) for each in listed}
    unlimited = all(room(each) == math.inf for each in listed)
    return unlimited and 0 not in capacities and ("random" not in rules or len(capacities) == 1)
