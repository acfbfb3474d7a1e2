"""The traffic equations of an open queueing network with losses.

A door is where one class of customers enters a node. Its inflow is the external arrival rate, plus
a share of those who were served or lost at other doors:

    inflow[j] = outside[j] + sum over links from i to j of share * (served[i] or lost[i])

What a node serves and loses depends on all its inflows. Nodes are taken from upstream to
downstream, and those that form a loop are solved together by Newton's method. NaN is a flow that
is not known, and so is every flow that depends on one.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analytics.distributions import Floats

Rates = tuple[float, ...]  # one for each door of a node
Sent = tuple[Rates, Rates]  # the served and the lost
# Given a node, its inflows, and whether an overloaded node passes on only what it can serve.
Response = Callable[[str, Rates, bool], Sent]

_NEGLIGIBLE = 1e-100  # a flow that counts as none, so that nothing underflows downstream
_MOST_STEPS = 200
_MOST_HALVINGS = 40
_MOST_GROWTH = 4.0  # of a loop's total flow in one step


class Link(NamedTuple):
    """A share of those who are served at the door ``source``, or lost there, go to ``target``."""

    source: str
    target: str
    share: float = 1.0
    lost: bool = False


@dataclass(frozen=True)
class Routing:
    """Nodes and the links between them. A link may lead to a door that is not among them.

    Attributes:
        doors: Each node's doors.
        outside: What comes to each door from outside.
        linear: The nodes that pass on a fixed share of their inflows, unless they are overloaded.
    """

    doors: Mapping[str, tuple[str, ...]]
    outside: Mapping[str, float]
    links: tuple[Link, ...]
    linear: frozenset[str] = frozenset()

    @cached_property
    def places(self) -> dict[str, tuple[str, int]]:
        """Each door's node, and its place among that node's doors."""
        return {
            door: (node, at) for node, doors in self.doors.items() for at, door in enumerate(doors)
        }

    @cached_property
    def leaving(self) -> dict[str, list[Link]]:
        """The links from each node."""
        found: dict[str, list[Link]] = {node: [] for node in self.doors}
        for link in self.links:
            found[self.places[link.source][0]].append(link)
        return found

    @cached_property
    def after(self) -> dict[str, list[str]]:
        """The nodes to which each node sends customers."""
        return {
            node: [self.places[link.target][0] for link in links if link.target in self.places]
            for node, links in self.leaving.items()
        }

    @cached_property
    def before(self) -> dict[str, list[str]]:
        """The nodes from which each node gets customers."""
        return reverse(self.after)

    @cached_property
    def blocks(self) -> list[list[str]]:
        """The strongly connected components, upstream first, by Kosaraju's algorithm.

        Each is a loop of nodes, or a single node.
        """
        finished: list[str] = []
        seen: set[str] = set()
        stack = [(node, False) for node in self.doors]
        while stack:
            node, done = stack.pop()
            if done:
                finished.append(node)
            elif node not in seen:
                seen.add(node)
                stack += [(node, True), *((each, False) for each in self.after[node])]
        order = {node: -at for at, node in enumerate(finished)}
        blocks = []
        for node in reversed(finished):
            if node in seen:
                blocks.append(sorted(reachable([node], self.before, seen), key=order.__getitem__))
                seen.difference_update(blocks[-1])
        return blocks

    def is_loop(self, block: list[str]) -> bool:
        return len(block) > 1 or block[0] in self.after[block[0]]

    def rates(self, node: str, inflows: Mapping[str, float]) -> Rates:
        return tuple(inflows[door] for door in self.doors[node])

    def carried(self, node: str, sent: Sent) -> Iterable[tuple[str, float]]:
        """Yield the target and the flow of each link from a node."""
        for link in self.leaving[node]:
            flow = link.share * sent[link.lost][self.places[link.source][1]]
            yield link.target, 0.0 if abs(flow) < _NEGLIGIBLE else flow

    def solve(self, respond: Response) -> dict[str, float]:
        """Return what comes to each door."""
        inflows = dict(self.outside)
        for block in self.blocks:
            if self.is_loop(block):
                inflows |= self.solve_loop(block, inflows, respond)
            inside = set(block)
            for node in block:
                if self.leaving[node]:
                    sent = respond(node, self.rates(node, inflows), False)
                    for door, flow in self.carried(node, sent):
                        if door in self.places and self.places[door][0] not in inside:
                            inflows[door] += flow
        return inflows

    def solve_loop(
        self,
        block: list[str],
        entering: Mapping[str, float],
        respond: Response,
        guess: Mapping[str, float] | None = None,
    ) -> dict[str, float]:
        """Return what comes to each door of a loop, given what enters it; NaN if none is found."""
        loop = _Loop(self, block, entering, respond)
        flows = loop.solve(None if guess is None else np.array([guess[d] for d in loop.numbers]))
        return dict(zip(loop.numbers, flows.tolist(), strict=True))


def reverse(neighbours: Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
    """Return a graph with its edges turned round."""
    found: dict[str, list[str]] = {name: [] for name in neighbours}
    for name, others in neighbours.items():
        for other in others:
            found[other].append(name)
    return found


def reachable(
    starts: Iterable[str],
    neighbours: Mapping[str, Iterable[str]],
    within: Collection[str] | None = None,
    most: float = math.inf,
) -> list[str]:
    """Return ``starts`` and what can be reached from them, the nearest first."""
    found = list(starts)
    seen = set(found)
    for name in found:
        for other in neighbours[name]:
            if len(found) >= most:
                return found
            if other not in seen and (within is None or other in within):
                seen.add(other)
                found.append(other)
    return found


def connected_sets(starts: Iterable[str], ties: Iterable[tuple[str, str]]) -> Iterator[list[str]]:
    """Yield once each set of tied nodes that holds one of ``starts``, the nearest to that first."""
    neighbours: defaultdict[str, list[str]] = defaultdict(list)
    for one, other in ties:
        neighbours[one].append(other)
        neighbours[other].append(one)
    seen: set[str] = set()
    for name in starts:
        if name not in seen:
            found = reachable([name], neighbours)
            seen.update(found)
            yield found


class _Loop:
    """The equations of nodes that all lead to each other.

    A loop of linear nodes has linear equations, and their solution is the flow that it would have
    to carry. In any other loop an overloaded node passes on only what it can serve, since the
    equations need have no solution otherwise.
    """

    def __init__(
        self, routing: Routing, nodes: list[str], entering: Mapping[str, float], respond: Response
    ) -> None:
        self.routing, self.respond = routing, respond
        doors = [door for node in nodes for door in routing.doors[node]]
        self.numbers = {door: at for at, door in enumerate(doors)}
        self.columns = {node: [self.numbers[d] for d in routing.doors[node]] for node in nodes}
        self.rows = {
            node: [self.numbers.get(link.target, len(doors)) for link in routing.leaving[node]]
            for node in nodes
        }  # the row after the last takes what leaves the loop
        self.entering = np.array([entering[door] for door in doors])
        self.linear = routing.linear.issuperset(nodes)

    def _carried(self, node: str, rates: Floats) -> Floats:
        sent = self.respond(node, tuple(rates.tolist()), not self.linear)
        return np.array([flow for _, flow in self.routing.carried(node, sent)])

    def _arriving(self, flows: Floats) -> Floats:
        found = np.append(self.entering, 0.0)
        for node, columns in self.columns.items():
            np.add.at(found, self.rows[node], self._carried(node, flows[columns]))
        return found[:-1]

    def _first_flows(self) -> Floats:
        """Return a start for Newton's method, with the right flows at zero or unknown.

        The flows are passed round the loop until no more of them change sign.
        """
        flows = np.append(self.entering, 0.0)
        last = {node: np.zeros(len(rows)) for node, rows in self.rows.items()}
        for _ in range(2 * len(flows)):
            signs = np.sign(flows[:-1])
            for node, columns in self.columns.items():
                carried = self._carried(node, np.maximum(flows[columns], 0.0))
                np.add.at(flows, self.rows[node], carried - last[node])
                last[node] = carried
            if np.array_equal(signs, np.sign(flows[:-1]), equal_nan=True):
                break
        return np.maximum(flows[:-1], 0.0)

    def _slopes(self, flows: Floats) -> Floats:
        """Return the derivative of what arrives at each door by each inflow."""
        slopes = np.zeros((len(flows) + 1, len(flows)))
        for node, columns in self.columns.items():
            rates = flows[columns]
            base = self._carried(node, rates)
            for at in np.flatnonzero(rates > _NEGLIGIBLE):
                moved = rates.copy()
                moved[at] += rates[at] if self.linear else 1e-6 * np.nansum(rates)
                change = (self._carried(node, moved) - base) / (moved[at] - rates[at])
                np.add.at(slopes[:, columns[at]], self.rows[node], change)
        return np.nan_to_num(slopes[:-1])

    def solve(self, guess: Floats | None) -> Floats:
        # A guess is no help if it is unknown, or if next to nothing enters any more.
        usable = guess is not None and self.entering.sum() > 1e-9 * guess.sum()
        flows = guess if guess is not None and usable else self._first_flows()
        known = np.flatnonzero(~np.isnan(flows))
        gap = (self._arriving(flows) - flows)[known]
        # Where nobody is lost yet the equations are singular, and the small excess makes the
        # step a long one in the direction in which the flows grow.
        diagonal = np.eye(len(known)) * (1 + (1e-15 if self.linear else 1e-9))
        for _ in range(_MOST_STEPS):
            total, miss = flows[known].sum(), np.abs(gap).sum()
            if miss <= 1e-11 * self.entering[known].sum() + 1e-14 * total:
                return flows
            step = np.linalg.solve(diagonal - self._slopes(flows)[np.ix_(known, known)], gap)
            length = np.abs(step).sum()
            if length <= 1e-10 * total:
                return flows
            if not self.linear:
                step *= min(1.0, _MOST_GROWTH * (total + miss) / length)
            for _ in range(_MOST_HALVINGS):
                trial = flows.copy()
                trial[known] = np.maximum(flows[known] + step, 0.01 * flows[known])
                trial_gap = (self._arriving(trial) - trial)[known]
                if np.abs(trial_gap).sum() <= miss + 1e-13 * trial[known].sum():
                    break
                step /= 2
            else:
                break
            flows, gap = trial, trial_gap
        return np.full(len(flows), math.nan)
