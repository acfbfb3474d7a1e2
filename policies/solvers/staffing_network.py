"""Profit of a queueing network for given numbers of servers. ``staffing`` optimizes it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from analytics.theory.flows import Rates, Routing, Sent
from policies.search import REFUSED, Score

Sizes = dict[str, int]
Values = Mapping[str, float]  # what one more customer at each door earns, there and downstream


class Outcome(NamedTuple):
    """A station's steady state. Its profit is minus infinity at a size that cannot be judged."""

    sent: Sent
    score: Score


class Station(Protocol):
    """A node of the network."""

    @property
    def servers(self) -> int | None:
        """Its number of servers; None if that is to be chosen."""

    def load(self, rates: Rates) -> float:
        """Return how many servers these inflows would keep busy."""

    def sends(self, rates: Rates, servers: int, capped: bool) -> Sent:
        """Return the served and the lost; if ``capped``, no more served than it has room for."""

    def outcome(self, rates: Rates, servers: int) -> Outcome:
        """Return its steady state."""


@dataclass(frozen=True)
class Staffing:
    """Numbers of servers, with the flows that they lead to and what they earn.

    It has no flows if they could not be balanced.
    """

    sizes: Sizes
    inflows: dict[str, float]
    sent: dict[str, Sent]
    score: Score


def _peak(score: Callable[[int], Score], start: int, most: int) -> int:
    """Return the peak of one station's profit nearest to ``start``, by steps that double."""
    best, top, step = start, score(start), 1
    while step:
        for size in (min(best + step, most), max(best - step, 1)):
            if size != best and (found := score(size)).beats(top):
                best, top, step = size, found, 2 * step
                break
        else:
            step //= 2
    return best


@dataclass(frozen=True)
class Network:
    """Stations and the links between them.

    Attributes:
        most: The most servers that a station can have.
        exits: What a customer earns at each door beyond the network to which a link leads.
    """

    stations: Mapping[str, Station]
    routing: Routing
    most: int
    exits: Values = field(default_factory=dict)

    @cached_property
    def coupled(self) -> dict[str, None]:
        """The stations whose size is to be chosen and changes others' inflows, upstream first.

        Any other station can be sized alone, once its inflows are known.
        """
        routing = self.routing
        return dict.fromkeys(
            name
            for block in routing.blocks
            for name in block
            if self.stations[name].servers is None
            and name not in routing.linear
            and routing.after[name]
        )

    def part(
        self,
        names: Iterable[str],
        around: Staffing | None = None,
        values: Values | None = None,
        cut: Collection[str] = (),
    ) -> Network:
        """Return some of the stations as a network.

        The others send them what they do in ``around``, and those who go on to the others earn
        ``values``. So do those who go to a door in ``cut``, though it is within the part.
        """
        routing, stations = self.routing, {name: self.stations[name] for name in names}
        doors = {name: routing.doors[name] for name in stations}
        outside = {door: routing.outside[door] for each in doors.values() for door in each}
        if around:
            senders = dict.fromkeys(each for name in stations for each in routing.before[name])
            for name in (each for each in senders if each not in stations):
                for door, flow in routing.carried(name, around.sent[name]):
                    if door in outside:
                        outside[door] += flow
        links, exits = [], {}
        for link in (link for name in stations for link in routing.leaving[name]):
            if link.target in cut or link.target not in outside:
                worth = (values or {}).get(link.target, 0.0)
                # Under a name that no door has, the link leads out of the part.
                link = link._replace(target=f"{link.target}\0")
                exits[link.target] = worth
            links.append(link)
        linear = routing.linear.intersection(stations)
        return Network(stations, Routing(doors, outside, tuple(links), linear), self.most, exits)

    def worth(self, name: str, rates: Rates, servers: int, values: Values) -> Score:
        """Return a station's profit, with ``values`` for those whom it sends on."""
        sent, score = self.stations[name].outcome(rates, servers)
        carried = self.routing.carried(name, sent)
        later = sum(values[door] * flow for door, flow in carried if door in values)
        return Score(score.objective + later, score.overload)

    def best_size(self, name: str, rates: Rates, values: Values, start: int | None = None) -> int:
        """Return the size at which a station is worth most, near ``start`` if that is given."""
        score = partial(self.worth, name, rates, values=values)
        if start is not None:
            return _peak(score, start, self.most)
        enough = min(math.floor(self.stations[name].load(rates) * (1 + 1e-9)) + 1, self.most)
        best = _peak(score, enough, self.most)
        if best == 1 or name in self.routing.linear:
            return best
        few = _peak(score, 1, best)  # a station that loses customers may do best with few
        return few if score(few).beats(score(best)) else best

    def staffed(
        self,
        sizes: Sizes,
        near: Staffing | None = None,
        values: Values | None = None,
        keep: str | None = None,
    ) -> Staffing:
        """Return the steady state with the coupled stations at ``sizes`` and the rest at best.

        Args:
            sizes: The coupled stations' sizes.
            near: A similar staffing, from which the searches start.
            values: If given, each coupled station takes its best size by these, as the flows
                reach it.
            keep: A station that keeps its size all the same.
        """
        routing, inflows = self.routing, dict(self.routing.outside)
        sizes, sent = {name: sizes[name] for name in self.coupled}, {}
        guess = near.inflows if near else None
        profit = overload = 0.0

        def respond(name: str, rates: Rates, capped: bool) -> Sent:
            return self.stations[name].sends(rates, self._size(name, sizes), capped)

        for block in routing.blocks:
            found, loop = inflows, routing.is_loop(block)
            if loop:
                found = routing.solve_loop(block, inflows, respond, guess)
            if values is not None and _all_known(routing, block, found):
                resized = {
                    name: self.best_size(name, routing.rates(name, found), values, sizes[name])
                    for name in block
                    if name in self.coupled and name != keep
                }
                sizes |= resized
                if loop and resized:
                    found = routing.solve_loop(block, inflows, respond, found)
            if not _all_known(routing, block, found):
                return Staffing(sizes, {}, {}, REFUSED)
            for name, rates in [(name, routing.rates(name, found)) for name in block]:
                if self.stations[name].servers is None and name not in sizes:
                    sizes[name] = self.best_size(
                        name, rates, self.exits, self._start(name, rates, near)
                    )
                size = self._size(name, sizes)
                score = self.worth(name, rates, size, self.exits)
                profit, overload = profit + score.objective, overload + score.overload
                sent[name] = self.stations[name].outcome(rates, size).sent
                for door, flow in routing.carried(name, sent[name]):
                    inflows[door] = inflows.get(door, 0.0) + flow
            inflows |= found if loop else {}
        return Staffing(sizes, inflows, sent, Score(profit, overload))

    def _start(self, name: str, rates: Rates, near: Staffing | None) -> int | None:
        """Return where to start searching a station's size; None if ``near`` does not have it.

        That is its size in ``near``, shifted by the change in its load, or in the part that it
        served.
        """
        size = near.sizes.get(name) if near else None
        if not (size and near and near.inflows):
            return size
        station = self.stations[name]
        before, now = station.load(self.routing.rates(name, near.inflows)), station.load(rates)
        return min(max(round(size + (now - before) * size / max(size, before)), 1), self.most)

    def _size(self, name: str, sizes: Sizes) -> int:
        fixed = self.stations[name].servers
        return sizes.get(name, self.most) if fixed is None else fixed

    def values(self, staffing: Staffing, restaffed: bool) -> dict[str, float]:
        """Return what one more customer at each door earns, working from downstream up.

        That is what it adds to the station's profit, and the value of what the station then sends
        on. If ``restaffed``, an open station first takes its best size, and may add a server.
        """
        routing, values = self.routing, dict(self.exits)
        for block in reversed(routing.blocks):
            doors = [door for name in block for door in routing.doors[name]]
            numbers = {door: at for at, door in enumerate(doors)}
            gains, system = np.zeros(len(doors)), np.eye(len(doors)) * (1 + 1e-9)
            for name in block:
                rates = routing.rates(name, staffing.inflows)
                size = self._size(name, staffing.sizes)
                if restaffed and name in self.coupled and not routing.is_loop(block):
                    size = self.best_size(name, rates, values, size)
                for at, door in enumerate(routing.doors[name]):
                    gains[numbers[door]], sent = self._margin(name, rates, size, at, restaffed)
                    for target, flow in routing.carried(name, sent):
                        if target in numbers:
                            system[numbers[door], numbers[target]] -= flow
                        else:
                            gains[numbers[door]] += values[target] * flow
            values |= zip(doors, np.linalg.solve(system, gains).tolist(), strict=True)
        return values

    def _margin(
        self, name: str, rates: Rates, size: int, at: int, restaffed: bool
    ) -> tuple[float, Sent]:
        """Return the profit, and the served and lost, that one more customer at a door adds."""
        station = self.stations[name]
        before, step = station.outcome(rates, size), 1e-5 * (sum(rates) or 1e-3)
        if restaffed and station.servers is None:
            unit = tuple(float(each == at) for each in range(len(rates)))
            step, size = 1 / (station.load(unit) or 1.0), size + 1
        after = station.outcome((*rates[:at], rates[at] + step, *rates[at + 1 :]), size)
        gain = (after.score.objective - before.score.objective) / step
        served, lost = (
            tuple((new - old) / step for new, old in zip(news, olds, strict=True))
            for news, olds in zip(after.sent, before.sent, strict=True)
        )
        if sum(served) > 1:  # or a loop could multiply a customer without end
            served = tuple(each / sum(served) for each in served)
        comparable = bool(after.score.overload) == bool(before.score.overload)
        return gain if comparable and math.isfinite(gain) else 0.0, (served, lost)


def _all_known(routing: Routing, block: list[str], inflows: Mapping[str, float]) -> bool:
    return all(flow >= 0 for name in block for flow in routing.rates(name, inflows))
