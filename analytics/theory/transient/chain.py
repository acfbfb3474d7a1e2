"""The forward equations: the distribution of the numbers busy and waiting, over time."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import ODEintWarning, odeint

from analytics.distributions import Floats

NEGLIGIBLE = 1e-9  # a probability
_MOST_STATES = 30_000
_NODES, _WEIGHTS = legendre.leggauss(4)
_FIT_NODES = (legendre.leggauss(6)[0] + 1) / 2
_FIT = np.linalg.inv(np.vander(_FIT_NODES))


class TooLargeError(Exception):
    """The equations would take too long, or too much memory."""


@dataclass
class Budget:
    """The work and memory that are left: operations on one state, and numbers that are held."""

    work: float = 3e9  # some seconds
    memory: float = 3e7

    def check(self, numbers: int) -> None:
        if numbers > self.memory:
            raise TooLargeError

    def spend(self, states: int, times: float) -> None:
        self.work -= (states + 1000) * times
        if self.work < 0:
            raise TooLargeError


@dataclass(frozen=True)
class Arrivals:
    """One Poisson stream.

    Attributes:
        rate: By time. It must be smooth within a stretch.
        joining: The share who join, by the number present and the time in the system that they
            expect.
    """

    rate: Callable[[Floats], Floats]
    joining: Callable[[np.ndarray, Floats], Floats]
    deadline: float = math.inf


@dataclass(frozen=True)
class Stretch:
    """A span of time in which only the rates of arrival change.

    Attributes:
        service_rates: Each server's, with 1, 2, ... present. The last holds on.
        limit: The most who may be present.
        variability: The mean of the squared coefficients of variation of gaps and work. Unless it
            is 1 the chain is an approximation: while all servers are busy, the rates up and down
            both change by one amount, so that the queue keeps its drift and gets the variance of
            its heavy-traffic limit. For M/G/1 that gives the Pollaczek-Khinchine mean.
    """

    start: float
    end: float
    servers: int
    service_rates: tuple[float, ...]
    arrivals: tuple[Arrivals, ...]
    patience: float = math.inf
    limit: float = math.inf
    variability: float = 1.0


class States:
    """The states of a stretch, in one row.

    First come those with an idle server. Then, for each number of servers who work overtime, from
    none up to ``overtime``, come the numbers waiting from none up to ``longest``.
    """

    def __init__(self, stretch: Stretch, overtime: int, longest: int) -> None:
        servers, self.stretch = stretch.servers, stretch
        self.overtime, self.longest = overtime, longest
        self.size = servers + (overtime + 1) * (longest + 1)
        if self.size > _MOST_STATES:
            raise TooLargeError
        extra, waiting = np.divmod(np.arange(self.size - servers), longest + 1)
        self.busy = np.concatenate([np.arange(servers), servers + extra])
        self.waiting = np.concatenate([np.zeros(servers, int), waiting])
        self.present = self.busy + self.waiting
        rates = np.array(stretch.service_rates)
        self.finishing = self.busy * rates[np.clip(self.present, 1, len(rates)) - 1]
        self.giving_up = self.waiting / stretch.patience
        self.has_room = self.present < stretch.limit
        in_overtime = self.busy > servers
        self.down = self.giving_up + self.finishing * ~in_overtime  # to the state before
        self.off_duty = self.finishing * in_overtime  # to the same queue with one server fewer

    @cached_property
    def joining(self) -> Floats:
        """The share who join, with a row for each stream."""
        stretch, rates = self.stretch, np.array(self.stretch.service_rates)
        service = 1 / rates[np.minimum(self.present, len(rates) - 1)]
        ahead = (self.waiting + 1) * (self.busy >= stretch.servers)
        times = service * (1 + ahead / stretch.servers if stretch.servers else math.inf)
        return np.array([each.joining(self.present, times) for each in stretch.arrivals])

    def find(self, other: "States") -> np.ndarray:
        """Return the index here of each state of ``other``, once new servers have taken work."""
        servers = self.stretch.servers
        started = np.clip(servers - other.busy, 0, other.waiting)
        busy, waiting = other.busy + started, np.minimum(other.waiting - started, self.longest)
        queued = servers + np.minimum(busy - servers, self.overtime) * (self.longest + 1) + waiting
        return np.where(busy < servers, busy, queued)


@dataclass(frozen=True)
class Path:
    """A stretch's solution at the nodes of a quadrature rule.

    Attributes:
        chances: A row for each of the ``times`` and a column for each state.
        arriving: Each stream's rate times the ``weights``: a row for each stream.
    """

    states: States
    times: Floats
    weights: Floats
    chances: Floats
    arriving: Floats

    @cached_property
    def time_in(self) -> Floats:
        """The expected time spent in each state."""
        return self.weights @ self.chances

    @cached_property
    def joiners(self) -> Floats:
        """How many of each stream are expected to join, or try to, in each state."""
        return self.arriving @ self.chances * self.states.joining


def follow(stretches: Sequence[Stretch], budget: Budget) -> list[Path]:
    """Solve the forward equations from empty, over consecutive stretches.

    Raises:
        TooLargeError: If that takes more states or more work than is allowed.
    """
    before, chances = States(stretches[0], 0, 0), np.zeros(stretches[0].servers + 1)
    chances[0] = 1.0
    shifts = [b.start for a, b in pairwise(stretches) if _shifts(a, b)]
    deadlines = {each.deadline for stretch in stretches for each in stretch.arrivals}
    kinks = np.subtract.outer([*shifts, stretches[-1].end], list(deadlines)).ravel()
    paths, spare = [], 16
    for stretch in stretches:
        likely = chances > NEGLIGIBLE / 10
        overtime = max(int(before.busy[likely].max()) - stretch.servers, 0)
        while True:
            longest = int(min(before.waiting[likely].max() + spare, _room(stretch, before)))
            states = States(stretch, overtime, longest)
            opening = np.bincount(states.find(before), chances, states.size).astype(np.float64)
            path, closing = _solve(states, opening, kinks, budget)
            at_edge = (states.waiting == longest) & (states.busy >= stretch.servers)
            if path.joiners[:, at_edge & states.has_room].sum() < 100 * NEGLIGIBLE * (
                1 + path.joiners.sum()
            ):
                break
            spare *= 3
        budget.check(path.chances.size)
        budget.memory -= path.chances.size
        paths.append(path)
        before, chances, spare = states, closing, max(spare * 9 // 10, 16)
    return paths


def _shifts(first: Stretch, second: Stretch) -> bool:
    return (first.servers, first.service_rates) != (second.servers, second.service_rates)


def _room(stretch: Stretch, before: States) -> float:
    """Return the most who can wait. A limit that falls turns nobody out."""
    return max(stretch.limit - stretch.servers, before.longest)


def overtime_ends(leaving: int, servers: int, service_rate: float) -> float:
    """Return a time after which servers whose shift has ended have all but surely left."""
    last = 20 / (servers + 1)
    return (
        float((1 / np.arange(servers + 1, servers + leaving + 1)).sum()) * 3 + last
    ) / service_rate


def _mesh(stretch: Stretch, fastest: float, kinks: Floats) -> tuple[Floats, Floats]:
    """Return Gauss nodes and weights, crowded towards both ends, where things change fastest."""
    start, end = stretch.start, stretch.end
    levels = max(math.ceil(math.log(max((end - start) * fastest / 16, 1), 3)), 0)
    near = (end - start) / 6 / 3.0 ** np.arange(1, levels + 1)
    inside = kinks[(kinks > start) & (kinks < end)]
    cuts = np.unique(np.concatenate([np.linspace(start, end, 7), start + near, end - near, inside]))
    halves = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + halves * (_NODES + 1)).ravel(), (halves * _WEIGHTS).ravel()


def _solve(states: States, opening: Floats, kinks: Floats, budget: Budget) -> tuple[Path, Floats]:
    """Return a stretch's path, and the distribution at its end."""
    stretch, row = states.stretch, states.longest + 1
    length = stretch.end - stretch.start
    sampled = [each.rate(stretch.start + length * _FIT_NODES) for each in stretch.arrivals]
    polynomials, powers = np.array(sampled) @ _FIT.T, np.arange(len(_FIT_NODES))[::-1]
    can_grow = (states.waiting < states.longest) | (states.busy < stretch.servers)
    joining = states.joining * (states.has_room & can_grow)
    by_power, leaving = polynomials.T @ joining, states.down + states.off_duty

    excess = (stretch.variability - 1) * (states.busy == stretch.servers)

    def rates(time: float) -> tuple[Floats, Floats]:
        """Return the rates to the next state and to the one before."""
        up = (time / length) ** powers @ by_power
        if stretch.variability == 1:
            return up, states.down
        both = excess * np.minimum(up, states.finishing)
        return up + both, states.down + both

    def change(chances: Floats, time: float) -> Floats:
        budget.spend(states.size, 1)
        up, down = rates(time)
        net = -(up + down + states.off_duty) * chances
        net[1:] += up[:-1] * chances[:-1]
        net[:-1] += down[1:] * chances[1:]
        if states.overtime:
            net[:-row] += states.off_duty[row:] * chances[row:]
        return net

    def jacobian(_: Floats, time: float) -> Floats:
        """Its three diagonals are enough for the corrector, since overtime soon ends."""
        up, down = rates(time)
        return np.array([down, -(up + down + states.off_duty), up])

    times, weights = _mesh(stretch, float(np.max(sampled) + leaving.max()), kinks)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)
        try:
            solved = odeint(
                change, opening, [0.0, *(times - stretch.start), length], Dfun=jacobian, ml=1, mu=1,
                rtol=1e-6, atol=NEGLIGIBLE / 100, tcrit=[length], mxstep=20_000,
            )  # fmt: skip
        except ODEintWarning:
            raise TooLargeError from None
    solved = np.maximum(solved, 0)
    solved /= solved.sum(axis=1, keepdims=True)
    arriving = np.array([each.rate(times) for each in stretch.arrivals]) * weights
    return Path(states, times, weights, solved[1:-1], arriving), solved[-1]
