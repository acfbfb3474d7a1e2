"""A layout as work and capacity.

A customer is *patient* if it never leaves unserved: it has no patience to run out, and is either
always admitted or tries again. Only patient customers can pile up without bound, and only those
who join however long the queue is. A *place* is a group or a facility, numbered in that order. A
group is a dispatch group or a `Pool`. It has the capacity that its facilities' own customers leave
over.
"""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from policies.layout import Facility, Layout, Stream
from policies.rules import Admission, Prices

Links = tuple[tuple[int, int, float], ...]  # from a stream, to a stream, this share of its arrivals


def is_patient(stream: Stream, layout: Layout) -> bool:
    """Return whether a stream's joiners never leave unserved."""
    put_off = stream.sees_queue and not _waits_unseen(stream, layout)
    return stream.patience == math.inf and not put_off and _share_never_lost(stream, layout) > 0


def can_be_refused(stream: Stream, layout: Layout) -> bool:
    """Return whether a stream's customers can be turned away, if only to try again."""
    return _share_never_lost(replace(stream, retry_rate=0.0), layout) < 1


def _waits_unseen(stream: Stream, layout: Layout) -> bool:
    """Return whether customers can pile up outside a full facility, where no newcomer sees them."""
    limited = (_limit(layout.facilities[at]) != math.inf for at in stream.facilities)
    return stream.retry_rate > 0 and any(limited)


def _share_never_lost(stream: Stream, layout: Layout) -> float:
    """Return the share of a stream that is always admitted, or tries again."""
    if stream.retry_rate:
        return 1.0
    listed = [layout.facilities[at] for at in stream.facilities]
    if not (stream.route and stream.route.rule == "random"):
        return float(any(not _limit(each) < math.inf for each in listed))
    listed = [each for each in listed if each.servers] or listed
    return sum(not _limit(each) < math.inf for each in listed) / len(listed)


def _joining(stream: Stream, layout: Layout) -> tuple[float, float]:
    """Return the share who surely join when very many wait, and the most who ever do."""
    if (joining := stream.joining) is None or not joining.weighs:
        return (joining.probability,) * 2 if joining else (1.0, 1.0)
    prices = stream.price.amounts if isinstance(stream.price, Prices) else (0.0,)
    cost = joining.waiting_cost and joining.waiting_cost * (joining.expected_time or 0.0)
    last = max(prices) if _waits_unseen(stream, layout) else prices[-1]
    crowded, most = stream.value.share_above([last + cost, min(prices) + cost]).tolist()
    return joining.probability * crowded * (not stream.sees_queue), joining.probability * most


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


def _limit(facility: Facility) -> float:
    """Return how many customers a facility holds; NaN under a user's own rule."""
    if facility.fleet is not None and not facility.fleet.queue:
        return max(facility.servers - facility.fleet.reserve, 0)
    if facility.admission is None:
        return math.inf
    return facility.admission.limit if isinstance(facility.admission, Admission) else math.nan


def _capacity(facility: Facility, in_group: bool) -> float:
    """Return the work that a facility does per unit of time when it is full."""
    limit, rates = _limit(facility), facility.speeds.rates
    if (fleet := facility.fleet) is not None:  # for jobs of unit work, with the longest pickup
        job = 1 / rates[-1] + fleet.pickup / math.sqrt(fleet.reserve + 1)
        return max(facility.servers - fleet.reserve, 0) / job
    if math.isnan(limit) or in_group:
        speed = max(rates)
    else:
        speed = rates[-1] if limit == math.inf else facility.speeds.rate(math.ceil(limit))
    return float(math.ceil(limit) if limit < facility.servers else facility.servers) * speed


def _can_waste_capacity(facility: Facility, in_group: bool) -> bool:
    """Return whether a facility may do less than `_capacity` although customers wait."""
    limit = _limit(facility)
    may_stall = limit < math.inf and bool(facility.reserve or facility.switching)
    shifts_speed = in_group and len(facility.speeds.rates) > 1
    return math.isnan(limit) or may_stall or shifts_speed


class Load:
    """What each stream brings and each place can do, under one layout.

    Attributes:
        names: What to call each place.
        pools: By place.
        joining: The share of each stream that counts as patient work, and ``most_joining`` as any.
        sure_links: Those that patient customers take, and ``all_links`` those that any may.
        lossy_links: The others, each with whether it is taken by the served, and not the lost.
        irregular: The places whose stability does not follow from their load.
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
            [_joining(each, layout) for each in streams], (-1, 2)
        ).T
        kept = np.array([_share_never_lost(each, layout) for each in streams])
        self.joining = crowded * kept
        one_stage = [
            each.route and not all(facilities[at].switching for at in each.facilities)
            for each in streams
        ]
        self.work = np.array(
            [
                each.work + each.second_work * (not short)
                for each, short in zip(streams, one_stage, strict=True)
            ]
        )
        self.patient = np.array([is_patient(each, layout) for each in streams], bool)
        routed = frozenset[int]().union(*pools)
        self._in_group = [
            each.group is not None or at in routed for at, each in enumerate(facilities)
        ]
        self.capacity = np.array([0.0] * groups + list(map(_capacity, facilities, self._in_group)))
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
        wasteful = map(_can_waste_capacity, layout.facilities, self._in_group)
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
    capacities = {_capacity(each, True) for each in listed}
    unlimited = all(_limit(each) == math.inf for each in listed)
    return unlimited and 0 not in capacities and ("random" not in rules or len(capacities) == 1)
