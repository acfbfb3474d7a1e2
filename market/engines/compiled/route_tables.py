"""Writes a layout's routes into the kernel's arrays."""

from collections.abc import Callable

import numpy as np

from market.engines.compiled import state
from market.engines.compiled.rows import extended
from policies.rules import ROUTINGS, Route


class RouteTables:
    """A row and a tree for each route. The kernel itself fills in the trees.

    Args:
        offset: Stores a list in the kernel's tables, and returns where it begins.
    """

    def __init__(self, offset: Callable[[tuple[float, ...]], int]) -> None:
        self.rows = np.zeros(0, state.ROUTE)
        self.nodes = np.zeros(0, state.ROUTE_NODE)
        self._offset = offset
        self._numbers: dict[Route, int] = {}
        self._places: dict[int, list[int]] = {}  # by facility: a route, its place in it, ...
        self._shared: dict[int, list[int]] = {}  # by facility: streams
        self._unwritten: set[int] = set()

    def add(self, route: Route, stream: int, interrupts: bool) -> int:
        """Note that a new stream takes a route, and return the route's number."""
        if route not in self._numbers:
            number = self._numbers[route] = len(self.rows)
            leaves = 1 << (len(route.facilities) - 1).bit_length()
            self.rows = extended(
                self.rows,
                number + 1,
                rule=ROUTINGS[route.rule],
                facilities=self._offset(route.facilities),
                count=len(route.facilities),
                first_node=len(self.nodes),
                leaves=leaves,
                interrupts=interrupts,
            )
            self.nodes = extended(self.nodes, len(self.nodes) + 2 * leaves, rank=state.NO_RANK)
            for place, facility in enumerate(route.facilities):
                self._places.setdefault(facility, []).extend((number, place))
        for facility in route.facilities if route.rule == "shared" else ():
            self._shared.setdefault(facility, []).append(stream)
        self._unwritten.update(route.facilities)
        return self._numbers[route]

    def write(self, facilities: np.ndarray) -> None:
        """Give the facilities' rows their lists of routes and of shared queues."""
        for at in self._unwritten:
            places, shared, row = self._places[at], self._shared.get(at, []), facilities[at]
            row["routes"], row["route_count"] = self._offset(tuple(places)), len(places) // 2
            row["shared"], row["shared_count"] = self._offset(tuple(shared)), len(shared)
        self._unwritten.clear()
