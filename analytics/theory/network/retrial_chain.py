"""The Markov chain of Hosseini and Tan's network: every server's state, and the orbit's size.

The platform sees a server only as available or not, and an unavailable one returns after an
M/M/1 busy period. That period is a continuous mixture of exponentials, which a few quadrature
nodes reproduce far better than a cut-off queue would. So two things are truncated, the number of
nodes and the orbit, and both grow until the answer converges.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from math import comb, prod, sqrt

import numpy as np

from analytics.distributions import Floats

MAX_PHASES = 350
"""The most joint states of the servers that the chain takes on."""

WORK_BUDGET = 4e9
"""Orbit levels times the cost of one, over all refinements: about half a second."""

EXACT_ERROR = 1e-4
"""The relative truncation error under which a result counts as exact."""

_LEVEL_OVERHEAD = 5e5  # a level's fixed cost, in the units of phases**3
_ORBIT_TAIL = 1e-8
_MAX_NODES = 12
_MAX_OWN_LOAD = 0.999  # beyond it the slowest node drowns in rounding error
_SPECTRUM_POINTS = 400


@dataclass(frozen=True)
class ChainSolution:
    """Steady state of the chain.

    Attributes:
        orbit_size: Mean number waiting to retry.
        first_try_service_level: Share of time in which some server is available.
        online_rates: Online customers that each server takes per unit of time.
        error: Largest relative change in these at the last refinement.
    """

    orbit_size: float
    first_try_service_level: float
    online_rates: Floats
    error: float


@dataclass(frozen=True)
class _Group:
    """Identical servers, and their busy period as a mixture of exponentials."""

    size: int
    own_rate: float
    rates: Floats
    weights: Floats


@dataclass(frozen=True)
class _Phases:
    """How the servers' joint state moves.

    Attributes:
        local: Rates of own arrivals at available servers, and of returns.
        dispatch: Where an attempt leads; a row of zeros if no server is available.
        shares: The probability that an attempt goes to each group.
    """

    local: Floats
    dispatch: Floats
    shares: Floats


def busy_period_mixture(load: float, nodes: int) -> tuple[Floats, Floats]:
    """Return the rates and weights of exponentials that mimic an M/M/1 busy period.

    With service rate 1 the true mixing density is sqrt((x - a)(b - x)) / (2 pi load x), between
    a, b = (1 -+ sqrt(load))^2. This is its rational Gauss rule: one node matches the mean, two
    match three moments, and each further one matches the Laplace transform and its slope at one
    more point.
    """
    if load == 0:
        return np.ones(1), np.ones(1)
    angles = np.pi * np.arange(1, _SPECTRUM_POINTS + 1) / (_SPECTRUM_POINTS + 1)
    ends = (1 - sqrt(load)) ** 2, (1 + sqrt(load)) ** 2
    spectrum = ends[0] * (ends[1] / ends[0]) ** ((1 - np.cos(angles)) / 2)
    density = np.sqrt(np.abs((spectrum - ends[0]) * (ends[1] - spectrum))) / spectrum
    root = np.sqrt(density * np.sin(angles) + np.finfo(float).tiny)  # of the time-average law
    shifts = [0.0, *np.geomspace(*ends, max(nodes, 2))[1:-1]][: nodes - 1]
    basis, _ = np.linalg.qr(np.column_stack([root, *(root / (spectrum + s) for s in shifts)]))
    rates, vectors = np.linalg.eigh(basis.T @ (spectrum[:, None] * basis))
    weights = vectors[0] ** 2 * rates
    return rates, weights / weights.sum()


def solve_chain(
    online_rate: float, own_rates: Floats, service_rates: Floats, retry_rate: float
) -> ChainSolution | None:
    """Solve a stable network with Poisson arrivals and exponential service.

    Returns:
        The finest solution that `MAX_PHASES` and `WORK_BUDGET` allow, or None if they allow too
        little to estimate its error.
    """
    if own_rates.size >= MAX_PHASES or np.any(own_rates > _MAX_OWN_LOAD * service_rates):
        return None
    servers = list(zip(own_rates / online_rate, service_rates / online_rate, strict=True))
    sizes = Counter(servers)
    place = {server: index for index, server in enumerate(sizes)}
    budget, levels = WORK_BUDGET, 0
    previous, solution = None, None
    for nodes in range(2, _MAX_NODES + 1):
        count = prod(comb(size + (nodes if own else 1), size) for (own, _), size in sizes.items())
        if count > MAX_PHASES or levels * (cost := count**3 + _LEVEL_OVERHEAD) > budget:
            break
        groups = [_group(size, own, speed, nodes) for (own, speed), size in sizes.items()]
        swept = _sweep(_phases(groups), retry_rate / online_rate, int(budget / cost))
        if swept is None:
            break
        means, levels = swept
        budget -= levels * cost
        if not own_rates.any():
            previous = means  # one node is the whole truth
        if previous is not None:
            error = float(np.abs(previous / means - 1).max())
            each = means[2:] / means[2:].sum() / list(sizes.values())
            rates = online_rate * each[[place[server] for server in servers]]
            solution = ChainSolution(float(means[0]), float(means[1]), rates, error)
            if error < EXACT_ERROR:
                break
        previous = means
    return solution


def _group(size: int, own_rate: float, service_rate: float, nodes: int) -> _Group:
    rates, weights = busy_period_mixture(own_rate / service_rate, nodes)
    return _Group(size, own_rate, rates * service_rate, weights)


def _phases(groups: list[_Group]) -> _Phases:
    """List the joint states: for each group, its servers' nodes in order, 0 for available."""
    choices = (combinations_with_replacement(range(g.rates.size + 1), g.size) for g in groups)
    index = {state: row for row, state in enumerate(product(*choices))}
    local, dispatch = np.zeros((2, len(index), len(index)))
    shares = np.zeros((len(index), len(groups)))

    def moved(state: tuple[tuple[int, ...], ...], which: int, old: int, new: int) -> int:
        members = list(state[which])
        members[members.index(old)] = new
        return index[(*state[:which], tuple(sorted(members)), *state[which + 1 :])]

    for state, row in index.items():
        available = sum(members.count(0) for members in state)
        for which, (group, members) in enumerate(zip(groups, state, strict=True)):
            for node in set(members) - {0}:
                returns = members.count(node) * group.rates[node - 1]
                local[row, moved(state, which, node, 0)] += returns
            if idle := members.count(0):
                shares[row, which] = idle / available
                targets = [moved(state, which, 0, node + 1) for node in range(group.rates.size)]
                local[row, targets] += idle * group.own_rate * group.weights
                dispatch[row, targets] += shares[row, which] * group.weights
    return _Phases(local, dispatch, shares)


def _sweep(phases: _Phases, retry_rate: float, max_levels: int) -> tuple[Floats, int] | None:
    """Eliminate the orbit's levels from 0 upwards until the top one is negligible.

    Time is in mean gaps between online arrivals. `censored` holds the rates within the top level
    when all visits below it are cut out, and `totals` what accrues there and on those visits.

    Returns:
        The mean orbit, the share of time with a server available and each group's online rate,
        then the number of levels used; or None if `max_levels` are too few.
    """
    is_open = phases.dispatch.any(axis=1)
    ones = np.ones(len(phases.local))
    rises = np.eye(is_open.size)[:, ~is_open]
    within = phases.local + phases.dispatch
    censored, below = within, np.zeros((ones.size, 3 + phases.shares.shape[1]))
    for level in range(max_levels):
        attempts = 1 + level * retry_rate
        totals = below.copy()
        totals += np.column_stack([ones, level * ones, is_open, attempts * phases.shares])
        leaving = _negated_generator(censored)
        if level % 8 == 7:
            top = _stationary(leaving)
            mass, *sums = top @ totals
            if level < _ORBIT_TAIL * sums[0]:
                return np.array(sums) / mass, level + 1
        passage = np.linalg.solve(leaving + np.diag(~is_open), np.hstack([rises, totals]))
        visits = (level + 1) * retry_rate * (phases.dispatch @ passage)
        censored = within.copy()
        censored[:, ~is_open] += visits[:, : rises.shape[1]]
        below = visits[:, rises.shape[1] :]
    return None


def _negated_generator(rates: Floats) -> Floats:
    """Rebuild the diagonal from the other rates, so that rounding errors cannot compound."""
    matrix = -rates
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def _stationary(negated_generator: Floats) -> Floats:
    system = negated_generator.T.copy()
    system[-1] = 1
    return np.linalg.solve(system, np.eye(len(system))[-1]).astype(float)
