"""The choice among several facilities, and the queue that they can share."""

from __future__ import annotations

import math
from collections import OrderedDict
from typing import TYPE_CHECKING

from policies.layout import Stream
from policies.rules import ENDLESS_ROOM, ROUTINGS, Admission, Route, route_rank

if TYPE_CHECKING:
    from agents.floor.customer import Customer
    from agents.floor.station import Station


class Router:
    """Finds a route's best facility without looking at each.

    The facilities are the leaves of a binary tree. A node holds the lowest rank below it, and how
    many facilities tie for that.

    Attributes:
        present: How many are at the facilities, or wait for whichever is free first.
        limit: The sum of the facilities' admission limits.
    """

    def __init__(self, route: Route, stations: list[Station]) -> None:
        self._rule, self.stations = ROUTINGS[route.rule], stations
        self.shared = route.rule == "shared"
        self.present = self.limit = 0
        self._counted = [(0, 0)] * len(stations)  # what each adds to those two
        self._interrupting = [each for each in stations if each.serving]
        self._leaves = 1 << (len(stations) - 1).bit_length()
        self._nodes = [(math.inf, 0)] * (2 * self._leaves)
        for place, station in enumerate(stations):
            station.routers.append((self, place))
            station.track()
            self.update(place)

    def update(self, place: int) -> None:
        """Rank one facility anew, and its ancestors as far up as they change."""
        station, nodes, node = self.stations[place], self._nodes, self._leaves + place
        present, has_room, admission = station.present, station.has_room, station.admission
        limit = ENDLESS_ROOM if has_room else present  # all that is known of a user's own rule
        if isinstance(admission, Admission):
            limit = int(min(admission.limit, ENDLESS_ROOM))
        self.present += present - self._counted[place][0]
        self.limit += limit - self._counted[place][1]
        self._counted[place] = present, limit
        best = (
            route_rank(self._rule, place, present, station.wanted, bool(station.idle), has_room),
            1,
        )
        while node and nodes[node] != best:
            nodes[node], other = best, nodes[node ^ 1]
            best = (best[0], best[1] + other[1]) if best[0] == other[0] else min(best, other)
            node >>= 1

    def choose(self, uniform: float) -> Station | None:
        """Return one of the facilities of the lowest rank; None if none has a rank."""
        nodes, node = self._nodes, 1
        best, ties = nodes[1]
        if best == math.inf:
            return None
        skipped = int(uniform * ties)
        while node < self._leaves:
            node *= 2
            rank, on_the_left = nodes[node]
            if rank != best:
                node += 1
            elif skipped >= on_the_left:
                skipped -= on_the_left
                node += 1
        return self.stations[node - self._leaves]

    def taker(self, lane: int) -> Station | None:
        """Return the first facility with a free server, or else one that ``lane`` can pre-empt."""
        return self.choose(0.0) or next(
            (each for each in self._interrupting if each.has_room and each.victim(lane)), None
        )

    def expected_time(self, stream: Stream) -> float:
        """Return the time in the system of one who waits for whichever facility is free first."""
        rate = service = 0.0
        for station in self.stations:
            wait, own = station.expected_times(stream)
            if wait > 0:
                rate += 1 / wait
                service += own / wait
        return (1 + service) / rate if rate else math.inf


class SharedQueue:
    """A stream's customers who wait for any facility of its route. Each has it as a lane."""

    index = -1  # it is at no facility

    def __init__(self, router: Router, lane: int) -> None:
        self.router, self.lane = router, lane
        self.customers: OrderedDict[Customer, None] = OrderedDict()
        for station in router.stations:
            station.shared.append(self)
            station.lanes.append(self.customers)

    def receive(self, customer: Customer, now: float, at_once: bool = False) -> None:
        """Let a customer wait."""
        customer.station, customer.entered, customer.lane = self, now, self.lane
        self.customers[customer] = None
        self.router.present += 1
        customer.entrance.in_queue += 1
        customer.entrance.queue_time -= now
        if customer.gives_up != math.inf:
            customer.set_alarm(math.inf)

    def withdraw(self, customer: Customer, now: float) -> None:
        """Let a customer go, to a server or for good."""
        del self.customers[customer]
        self.router.present -= 1
        customer.entrance.in_queue -= 1
        customer.entrance.queue_time += now
