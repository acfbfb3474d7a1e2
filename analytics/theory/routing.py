"""Several facilities that serve the same customers, as one Markov chain.

A state is each facility's busy servers and each queue's length. That is Markov if arrivals are
Poisson, work is exponential with one mean, and no facility has to know which of two queues has
waited longer. The chain is infinite, so states are added until hardly any flow leaves them.
"""

import heapq
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import spsolve

from analytics.distributions import Floats
from analytics.theory.queues import ClassFigures, Demand, Queue, QueueFigures

State = tuple[int, ...]

_MOST_STATES, _MOST_ROUNDS, _MOST_FACILITIES = 30_000, 25, 6
_LEAK = 1e-10  # the share of the arrivals that may leave the states that are kept
_NEGLIGIBLE = 1e-15


class Way(NamedTuple):
    """The facilities that a class can use, and the rule by which it takes one."""

    facilities: tuple[int, ...]
    rule: str


@dataclass(frozen=True)
class _Class:
    """Customers who have the same route, rank and patience."""

    way: Way
    rank: int
    patience: float


class _Move(NamedTuple):
    """A transition to another state.

    Attributes:
        kind: The class of the customer who starts service or is refused; -1 if there is none.
        facility: Where that service starts; -1 if the customer is refused.
    """

    state: State
    rate: float
    kind: int = -1
    facility: int = -1


def evaluate(
    queues: Sequence[Queue], ways: Sequence[Way], demands: Sequence[Demand]
) -> QueueFigures | None:
    """Return the steady state of facilities that are stable; None if it is not such a chain."""
    plain = all(
        each.servers and len(each.speeds) == 1 and each.rule in ("fcfs", "nonpreemptive")
        for each in queues
    ) and all(
        each.exponential
        and each.work == demands[0].work
        and each.arrival_scv == 1
        and not each.choice.by_state
        for each in demands
    )
    if not plain or len(queues) > _MOST_FACILITIES:
        return None
    kinds = [_Class(way, each.rank, each.patience) for way, each in zip(ways, demands, strict=True)]
    rates: Counter[_Class] = Counter()
    for kind, each in zip(kinds, demands, strict=True):
        rates[kind] += each.rate  # type: ignore[assignment]
    solved = _solve(tuple(queues), tuple(rates.items()), demands[0].work)
    if solved is None:
        return None
    utilizations, per_customer = solved
    exact = all(each.poisson for each in demands)
    classes = []
    for kind, each in zip(kinds, demands, strict=True):
        queued, service, rejected = per_customer[kind]
        abandoned = queued / kind.patience
        served = 1 - rejected - abandoned
        wait = queued / served if kind.patience == math.inf and served > 0 else None
        sojourn = None if wait is None else wait + service / served
        classes.append(
            ClassFigures(wait, sojourn, each.rate * (queued + service), rejected, abandoned)
        )
    facilities = tuple(QueueFigures(each, (), exact) for each in utilizations)
    return QueueFigures(math.nan, tuple(classes), exact, facilities=facilities)


@lru_cache(maxsize=256)
def _solve(
    queues: tuple[Queue, ...], rates: tuple[tuple[_Class, float], ...], work: float
) -> tuple[list[float], dict[_Class, tuple[float, float, float]]] | None:
    """Return the utilizations, and each class's time queued, time served and share refused.

    The times are means over all its arrivals. The result is None if the chain cannot be solved.
    """
    chain = _Chain(queues, dict(rates), work)
    if not chain.is_markov or (chances := chain.stationary()) is None:
        return None
    means = chances @ np.array(list(chain.numbers))
    service, refused = np.zeros((2, len(rates)))
    for chance, moves in zip(chances.tolist(), chain.moves, strict=True):
        for move in (each for each in moves if each.kind >= 0):
            if move.facility < 0:
                refused[move.kind] += chance * move.rate
            else:
                service[move.kind] += chance * move.rate / chain.service_rates[move.facility]
    per_customer = {
        kind: (
            float(sum(means[line] for line in set(chain.lines[at].values())) / rate),
            float(service[at] / rate),
            float(refused[at] / rate),
        )
        for at, (kind, rate) in enumerate(rates)
    }
    return [float(means[at]) / each.servers for at, each in enumerate(queues)], per_customer


class _Chain:
    """The states found so far, with their moves.

    Attributes:
        lines: For each class and facility, the place in a state of the queue that it waits in.
    """

    def __init__(self, queues: Sequence[Queue], rates: dict[_Class, float], work: float) -> None:
        self.queues, self.kinds, self.rates = queues, list(rates), list(rates.values())
        self.service_rates = [each.speeds[0] / work for each in queues]
        self.lines: list[dict[int, int]] = []
        size = len(queues)
        for kind in self.kinds:
            apart, facilities = kind.way.rule != "shared", kind.way.facilities
            self.lines.append({each: size + at * apart for at, each in enumerate(facilities)})
            size += len(facilities) if apart else 1
        # The classes that each facility serves, in order of priority.
        self.users = [
            sorted(
                (k for k, own in enumerate(self.lines) if at in own),
                key=lambda k: self.kinds[k].rank,
            )
            for at in range(len(queues))
        ]
        self.is_markov = all(
            len({self.kinds[k].rank * (queue.rule != "fcfs") for k in users}) == len(users)
            for queue, users in zip(queues, self.users, strict=True)
        )
        self.numbers: dict[State, int] = {}
        self.moves: list[list[_Move]] = []
        self._empty = (0,) * size

    def _present(self, state: State, facility: int) -> int:
        own = (k for k in self.users[facility] if self.kinds[k].way.rule != "shared")
        return state[facility] + sum(state[self.lines[k][facility]] for k in own)

    def _arrivals(self, state: State, at: int, present: list[int]) -> Iterator[_Move]:
        way, rate, queues = self.kinds[at].way, self.rates[at], self.queues
        options = list(way.facilities)
        with_room = [each for each in options if present[each] < queues[each].limit]
        if way.rule == "shared":
            free = [each for each in with_room if state[each] < queues[each].servers]
            alike = (k for k, each in enumerate(self.kinds) if each.way == way)
            crowd = sum(state[self.lines[k][options[0]]] for k in alike)
            crowd += sum(present[each] for each in options)
            if not free:
                admitted = crowd < sum(queues[each].limit for each in options)
                longer = _moved(state, self.lines[at][options[0]], 1)
                yield _Move(longer, rate) if admitted else _Move(state, rate, at)
            options = free[:1]
        elif way.rule == "shortest" and with_room:
            crowds = {each: present[each] / queues[each].servers for each in with_room}
            options = [each for each in with_room if crowds[each] == min(crowds.values())]
        for each in options:
            share = rate / len(options)
            if each not in with_room:
                yield _Move(state, share, at)
            elif state[each] < queues[each].servers:
                yield _Move(_moved(state, each, 1), share, at, each)
            else:
                yield _Move(_moved(state, self.lines[at][each], 1), share)

    def _moves(self, state: State) -> Iterator[_Move]:
        present = [self._present(state, at) for at in range(len(self.queues))]
        for at, kind in enumerate(self.kinds):
            yield from self._arrivals(state, at, present)
            for line in set(self.lines[at].values()) if kind.patience < math.inf else ():
                if state[line]:
                    yield _Move(_moved(state, line, -1), state[line] / kind.patience)
        for at, users in enumerate(self.users):
            if rate := state[at] * self.service_rates[at]:
                first = next((k for k in users if state[self.lines[k][at]]), None)
                if first is None:
                    yield _Move(_moved(state, at, -1), rate)
                else:
                    yield _Move(_moved(state, self.lines[first][at], -1), rate, first, at)

    def _extend(self, inflows: dict[State, float]) -> None:
        """Add these states, and then those that they lead to, the busiest first."""
        due = [(-flow, state) for state, flow in inflows.items()]
        heapq.heapify(due)
        least, most = _NEGLIGIBLE * sum(self.rates), 3 * len(self.numbers) + 500
        while due and len(self.numbers) < most:
            flow, state = heapq.heappop(due)
            if -flow > least and state not in self.numbers:
                self.numbers[state] = len(self.numbers)
                self.moves.append(moves := list(self._moves(state)))
                # Those who step back mostly come again, so only the fastest way out sets the scale.
                scale = max(move.rate for move in moves)
                for move in moves:
                    heapq.heappush(due, (flow * 0.9 * move.rate / scale, move.state))

    def stationary(self) -> Floats | None:
        """Return each state's chance; None if that takes too many states."""
        leaks = {self._empty: sum(self.rates)}
        for _ in range(_MOST_ROUNDS):
            self._extend(leaks)
            if (size := len(self.numbers)) > _MOST_STATES:
                return None
            moves = [(at, move) for at, each in enumerate(self.moves) for move in each]
            targets = np.array([self.numbers.get(move.state, -1) for _, move in moves])
            sources, rates = np.array([at for at, _ in moves]), np.array([m.rate for _, m in moves])
            inside = targets >= 0
            flows = np.concatenate([rates[inside], -rates[inside]])
            rows = np.concatenate([targets[inside], sources[inside]])
            balance = csc_array((flows, (rows, np.tile(sources[inside], 2))), (size, size))
            # A trickle of restarts from empty makes the equations regular and changes nothing.
            trickle = 1e-13 * sum(self.rates)
            balance -= trickle * csc_array((np.ones(size), (np.arange(size),) * 2))
            chances = np.abs(spsolve(balance, -trickle * (np.arange(size) == 0)).reshape(size))
            chances /= chances.sum()
            leaks = {}
            for at in np.flatnonzero(~inside).tolist():
                source, move = moves[at]
                leaks[move.state] = leaks.get(move.state, 0.0) + chances[source] * move.rate
            if sum(leaks.values()) < _LEAK * sum(self.rates):
                return chances
        return None


def _moved(state: State, place: int, by: int) -> State:
    return (*state[:place], state[place] + by, *state[place + 1 :])
