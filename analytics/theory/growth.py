"""The mean-field equations of a population of users.

Of a population N, C are content users, D other users, F former users, and P = N - C - D - F
prospects. With a share b of visits bad, and U = C + D:

    adoption = P (marketing + word_of_mouth C / N)
    dC/dt = adoption - churn C - visit_rate (b C - (1 - b) D)
    dD/dt = visit_rate (b (1 - churn_after_bad) U - D) - churn D
    dF/dt = (churn + visit_rate b churn_after_bad) U - return_rate F

With no churn and no bad visit this is the diffusion model of Bass (Management Science 15, 1969).

Users who differ follow the same equations class by class, each class with its own visit rate and
churn and its share of the adoption. The classes share the prospects, and b.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint
from scipy.special import exprel

from analytics.distributions import Floats
from analytics.theory.user_classes import ONE_CLASS, Differences, UserClasses

BadShare = Callable[[float], float]  # of the visits, given their rate
USER_COHORTS = 20  # stretches of a run, by which users are grouped
_LONG_RUN = 60  # times the time in which users turn over
_PRECISION = {"rtol": 1e-7, "atol": 1e-6, "mxstep": 100_000}


@dataclass(frozen=True)
class Growth:
    """How users come and go. The rates are those of ``[growth]``.

    Attributes:
        users: How many there are at the start.
        take_off: How many count as having taken off.
        cohort_length: The stretch of time whose new users form one cohort.
        differences: If users differ, how. ``visit_rate`` and ``churn`` are then a newcomer's means.
    """

    population: int
    users: int
    visit_rate: float
    marketing: float = 0.0
    word_of_mouth: float = 0.0
    churn: float = 0.0
    churn_after_bad: float = 0.0
    return_rate: float = 0.0
    take_off: float = math.inf
    cohort_length: float = math.inf
    differences: Differences | None = None

    @cached_property
    def users_differ(self) -> bool:
        return self.differences is not None

    @property
    def classes(self) -> UserClasses:
        return self.differences.classes if self.differences else ONE_CLASS


class State(NamedTuple):
    """The three levels, and the running totals of the users' counters of the same names.

    Attributes:
        by_class: If users differ, a row for each class: its users, and those who are not content.
            None stands for the mix of the first users.
    """

    content_users: float
    other_users: float = 0.0
    former_users: float = 0.0
    won_by_marketing: float = 0.0
    won_by_word_of_mouth: float = 0.0
    lost_to_churn: float = 0.0
    lost_to_bad_visits: float = 0.0
    good_visits: float = 0.0
    bad_visits: float = 0.0
    by_class: Floats | None = None

    @property
    def totals(self) -> tuple[float, ...]:
        """All the entries that are single numbers."""
        return self[:-1]

    @property
    def users(self) -> float:
        return self.content_users + self.other_users


def in_classes(state: State, growth: Growth) -> Floats:
    """Return a row for each class: its users, and those of them who are not content."""
    if state.by_class is not None:
        return state.by_class
    return np.outer(growth.classes.first_users, [state.users, state.other_users])


def weighted_users(state: State, growth: Growth) -> float:
    """Return the users, each counted as its own visit rate over a newcomer's mean."""
    if not growth.users_differ:
        return state.users
    return float(growth.classes.visits @ in_classes(state, growth)[:, 0])


def change(state: State, growth: Growth, bad_share: BadShare) -> State:
    """Return how fast each entry of the state changes, for users who are alike."""
    content, users = state.content_users, max(state.users, 0.0)
    prospects = max(growth.population - users - state.former_users, 0.0)
    visits = growth.visit_rate * users
    bad = bad_share(visits)
    marketed = prospects * growth.marketing
    told = prospects * growth.word_of_mouth * content / growth.population
    churned, put_off = growth.churn * users, visits * bad * growth.churn_after_bad
    leaving_rate = growth.churn + growth.visit_rate
    return State(
        marketed + told + visits * (1 - bad) - leaving_rate * content,
        visits * bad - put_off - leaving_rate * state.other_users,
        churned + put_off - growth.return_rate * state.former_users,
        marketed,
        told,
        churned,
        put_off,
        visits * (1 - bad),
        visits * bad,
    )


def follow(
    state: State, growth: Growth, bad_share: BadShare, start: float, times: Floats
) -> list[State]:
    """Return the state at each of the increasing ``times``, from ``state`` at ``start``."""
    if growth.users_differ:
        return _follow_classes(state, growth, bad_share, np.append(start, times))

    def slopes(values: Floats, _: float) -> tuple[float, ...]:
        return change(State(*values.tolist()), growth, bad_share).totals

    path = odeint(slopes, state.totals, np.append(start, times), **_PRECISION)
    return [State(*row) for row in np.maximum(path[1:], 0.0).tolist()]


def _follow_classes(
    state: State, growth: Growth, bad_share: BadShare, times: Floats
) -> list[State]:
    """Do what `follow` does, from the first of ``times``, for users who differ.

    The unknowns are each class's U and D in turn, and then the state's entries from F on. Frequent
    visitors make the equations stiff. The solver is given only the derivatives within a class,
    which are the large ones, so that its work grows in proportion to the number of classes.
    """
    classes, leave = growth.classes, growth.churn_after_bad
    visiting, churning = growth.visit_rate * classes.visits, growth.churn * classes.churn
    size = 2 * len(visiting)

    def slopes(values: Floats, _: float) -> Floats:
        users, others, former = values[:size:2], values[1:size:2], values[size]
        everyone, visits = users.sum(), max(float(visiting @ users), 0.0)
        prospects, bad = max(growth.population - everyone - former, 0.0), bad_share(visits)
        marketed = prospects * growth.marketing
        told = prospects * growth.word_of_mouth * (everyone - others.sum()) / growth.population
        churned, put_off = churning @ users, visits * bad * leave
        found, disappointed = np.empty_like(values), bad * visiting * users
        found[:size:2] = (
            (marketed + told) * classes.newcomers - churning * users - leave * disappointed
        )
        found[1:size:2] = (1 - leave) * disappointed - (visiting + churning) * others
        found[size] = churned + put_off - growth.return_rate * former
        found[size + 1 :] = marketed, told, churned, put_off, visits * (1 - bad), visits * bad
        return found

    def derivatives(values: Floats, _: float) -> Floats:
        bad = bad_share(max(float(visiting @ values[:size:2]), 0.0))
        diagonal, below = bands = np.zeros((2, len(values)))
        diagonal[:size:2], below[:size:2] = (
            -churning - leave * bad * visiting,
            (1 - leave) * bad * visiting,
        )
        diagonal[1:size:2], diagonal[size] = -visiting - churning, -growth.return_rate
        return bands

    first = np.append(in_classes(state, growth), state.totals[2:])
    path = odeint(slopes, first, times, Dfun=derivatives, ml=1, mu=0, **_PRECISION)
    states = []
    for row in np.maximum(path[1:], 0.0):
        by_class = row[:size].reshape(-1, 2)
        users, others = by_class.sum(axis=0).tolist()
        totals = State(users - others, others, *row[size:].tolist())
        states.append(totals._replace(by_class=by_class))
    return states


def newcomer_within(growth: Growth, bad: float, span: float) -> tuple[float, float, float]:
    """Return what to expect of a newcomer within ``span``, if a share ``bad`` of visits is bad.

    That is its time as a user, its visits, and the chance that it is still a user at the end.
    """
    classes = growth.classes
    visiting = growth.visit_rate * classes.visits
    leaving = growth.churn * classes.churn + visiting * bad * growth.churn_after_bad
    times = classes.newcomers * span * exprel(-leaving * span)
    return (
        times.sum().item(),
        (times @ visiting).item(),
        (classes.newcomers @ np.exp(-leaving * span)).item(),
    )


def net_growth(users: float, growth: Growth, bad_share: BadShare) -> float:
    """Return the users gained per unit of time by so many who are alike, if none has left yet.

    They have had the time to learn what the service is like, so that dD/dt = 0.
    """
    bad, settled = bad_share(growth.visit_rate * users), growth.visit_rate + growth.churn
    others = users * bad * (1 - growth.churn_after_bad) * growth.visit_rate / (settled or 1.0)
    return change(State(users - others, others), growth, lambda _: bad).users


def takes_off(users: float, growth: Growth, bad_share: BadShare) -> bool:
    """Return whether a start with so many users has at least as many in the long run.

    A rise at first does not show that, since those who leave are no longer prospects. Where they
    never return, every market ends some day, and it is enough that the users double.
    """
    state, step = State(users), 1 / (growth.marketing + growth.word_of_mouth + growth.churn)
    enough = math.inf if growth.return_rate else 2 * users
    if growth.users_differ:  # the quick leavers go first, so an early fall decides nothing
        path = follow(state, growth, bad_share, 0.0, step * np.arange(1.0, _LONG_RUN + 1))
        return path[-1].users >= users or max(each.users for each in path) >= enough
    for _ in range(_LONG_RUN):
        (state,) = follow(state, growth, bad_share, 0.0, np.array([step]))
        if not users / 2 < state.users < enough:
            break
    return state.users >= users


def critical_mass(
    levels: Floats, gains: Floats, growth: Growth, bad_share: BadShare
) -> float | None:
    """Return the start below which users dwindle and above which they take off, if there is one.

    It lies at or above a level at which the net growth turns positive.

    Args:
        levels: Increasing numbers of users.
        gains: The `net_growth` at each; for users who differ, 1 if it `takes_off`, or else -1.
        growth: The rates.
        bad_share: The share of bad visits.
    """
    rising = np.flatnonzero((gains[:-1] < 0) & (gains[1:] > 0))
    if not rising.size:
        return None
    at = rising[rising <= gains.argmax()][-1] if rising[0] <= gains.argmax() else rising[0]
    growing = [above for above in range(at + 1, len(levels)) if gains[above] > 0]
    first = next((above for above in growing if takes_off(levels[above], growth, bad_share)), None)
    if first is None:
        return None
    grid: list[float] = np.geomspace(levels[first - 1], levels[first], 65).tolist()
    return grid[bisect_left(grid, True, 1, 64, key=lambda at: takes_off(at, growth, bad_share))]


def unhindered(growth: Growth, horizon: float) -> State:
    """Return the state at ``horizon`` if no visit is bad."""
    return follow(State(growth.users), growth, lambda _: 0.0, 0.0, np.array([horizon]))[0]
