"""How users differ in their rates of visiting and leaving, from their orders alone.

A user orders at its own rate v until it leaves, unseen, at its own rate c. If it ordered x times
after the first, the last of them t later, and the log ends T later, the likelihood is

    v^x (c exp(-(v + c) t) + v exp(-(v + c) T)) / (v + c)

of which v^x exp(-(v + c) T) is that of being a user still (Schmittlein, Morrison and Colombo,
Management Science 33, 1987). Among those who join, v and c are independent, and each is gamma or
lognormal. The likelihood is summed over a grid of both. A log shows only those who came to order,
who visit more and leave later than the others. So the grid is also weighted by the chance of a
first order in the stretch of the log in which the user's came.

The log's length is the unit of time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import approx_fprime, lsq_linear, minimize
from scipy.special import exprel, gammainc, ndtr

from analytics.distributions import Floats, Shape
from analytics.fitting.arrays import Indices
from analytics.fitting.user_histories import Histories

STRETCHES = 32  # equal parts of the log, by which first orders are grouped
_NEVER = 4e-3  # the lowest rate on the grid, which stands for all below
_CHURN_STEP = 0.25
_WIDEST = 6.0  # the largest spread, which is an SCV of 400
_PRIOR_SD = np.array([3.0, 3.0, 3.0, 3.0, 2.5])  # of the `Rates`, about their first guess
_ORDERING = 2.0  # the prior is also this power of the share of newcomers who ever order
_BLOCK = 5000  # users at a time

Shapes = tuple[Shape, Shape]  # of the visit rate and of the churn rate


class Rates(NamedTuple):
    """The logarithms of newcomers' mean rates, and the spread of each, which is log(1 + SCV).

    Attributes:
        log_age: The logarithm of the time over which the users at the log's start had joined. The
            longer that is, the fewer of the quick to leave are among them.
    """

    log_visit: float
    visit_spread: float
    log_churn: float
    churn_spread: float
    log_age: float


class Shares(NamedTuple):
    """The share of users at each rate of the grid. ``old_churn`` is of those at the log's start."""

    visit: Floats
    churn: Floats
    old_churn: Floats


def shares_at(rates: Floats, shape: Shape, log_mean: float, spread: float) -> Floats:
    """Return the share of a gamma or lognormal distribution nearest to each rate of a grid.

    The spread is less Sheppard's correction, since rounding to the grid adds that again.
    """
    step = np.log(rates[1] / rates[0])
    bounds, spread = np.log(rates[1:]) - step / 2 - log_mean, spread - step**2 / 12
    if shape == "gamma":
        below = gammainc(1 / np.expm1(spread), np.exp(bounds) / np.expm1(spread))
    else:
        below = ndtr((bounds + spread / 2) / np.sqrt(spread))
    return np.asarray(np.diff(below, prepend=0.0, append=1.0) + 1e-14)


@dataclass(frozen=True)
class Grid:
    """The rates that a user may have. Arrays over both have a row for each visit rate.

    Attributes:
        order_on_joining: Whether a newcomer orders at once, as in the Pareto/NBD model. If not, it
            waits for its first visit like any other, as in ``[growth]``.
    """

    visit: Floats
    churn: Floats
    order_on_joining: bool = False

    @classmethod
    def around(cls, users: Histories) -> Self:
        """Return a grid that reaches past the most frequent user. Long histories make it finer."""
        ranked = np.sort(users.repeats)
        usual = ranked[np.searchsorted(ranked.cumsum(), ranked.sum() / 2)]
        step = np.clip((usual + 1) ** -0.5, 0.03, 0.25)
        top = 20 * (users.repeats / (users.last - users.first + 0.01)).max()
        low, high = np.log([_NEVER, max(top, 100.0)])
        return cls(np.exp(np.arange(low, high, step)), np.exp(np.arange(low, high, _CHURN_STEP)))

    @cached_property
    def either(self) -> Floats:
        """The rate at which a user orders or leaves."""
        return self.visit[:, None] + self.churn

    @cached_property
    def orders_next(self) -> Floats:
        """The chance that it orders before it leaves."""
        return self.visit[:, None] / self.either

    @cached_property
    def ever_orders(self) -> Floats:
        """The chance that a newcomer orders at all."""
        return np.ones_like(self.either) if self.order_on_joining else self.orders_next

    @cached_property
    def silent(self) -> Floats:
        """The chance that it has done neither, by the start of each stretch and by the end."""
        return np.exp(-np.linspace(0, 1, STRETCHES + 1)[:, None, None] * self.either)

    @cached_property
    def first_of_old(self) -> Floats:
        """The chance of a first order in each stretch, for a user at the log's start."""
        return -np.diff(self.silent, axis=0) * self.orders_next

    @cached_property
    def silent_new(self) -> Floats:
        """As ``silent``, by the end of each stretch, for one who joins during the first."""
        waiting = self.silent[:-1] * exprel(-self.either / STRETCHES)
        return np.asarray(waiting * (not self.order_on_joining))

    @cached_property
    def first_of_new(self) -> Floats:
        """As ``first_of_old``, for one who joins during the first stretch."""
        return -np.diff(self.silent_new, axis=0, prepend=1.0) * self.ever_orders

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and most of the `Rates`. The least spreads stand for users who are alike."""
        visit, churn = np.log(self.visit), np.log(self.churn)
        narrow = [0.3 * (each[1] - each[0]) ** 2 for each in (visit, churn)]
        return (
            np.array([visit[0], narrow[0], churn[0], narrow[1], -8.0]),
            np.array([visit[-1], _WIDEST, churn[-1], _WIDEST, 4.0]),
        )

    def shares(self, shapes: Shapes, rates: Rates) -> Shares:
        visit = shares_at(self.visit, shapes[0], rates.log_visit, rates.visit_spread)
        churn = shares_at(self.churn, shapes[1], rates.log_churn, rates.churn_spread)
        old = churn * exprel(-self.churn * np.exp(rates.log_age))
        return Shares(visit, churn, old / old.sum())


@dataclass(frozen=True)
class Selection:
    """The first orders to expect in each stretch, if all users had one pair of rates.

    Attributes:
        new: From those who join during the log.
        old: From those who were users at its start.
    """

    new: Floats
    old: Floats

    @classmethod
    def steady(cls, grid: Grid) -> Self:
        """Return it for a steady flow of newcomers that began long ago."""
        new = np.broadcast_to(grid.ever_orders, grid.first_of_new.shape)
        return cls(new, np.zeros_like(new))

    def weights(self, shares: Shares) -> Floats:
        """Return the first orders in each stretch by users with each pair of rates."""
        return shares.visit[:, None] * (self.new * shares.churn + self.old * shares.old_churn)


def stretch_of(times: Floats) -> Indices:
    """Return the stretch of the log in which each time lies."""
    return np.minimum((times * STRETCHES).astype(np.intp), STRETCHES - 1)


class Evidence:
    """The likelihood of the histories of some users whose first orders came in one stretch.

    Each of its two terms is a product of a factor for each rate, which leaves only matrix products.
    """

    def __init__(self, users: Histories, grid: Grid) -> None:
        self.grid, self.size = grid, len(users)
        self.stretch = int(stretch_of(users.first[:1])[0])
        lasted, silence = (users.last - users.first)[:, None], (1 - users.last)[:, None]
        logs = users.repeats[:, None] * np.log(grid.visit) - lasted * grid.visit
        self._gone = _exp(logs - logs.max(axis=1, keepdims=True)), _exp(-lasted * grid.churn)
        self._here = (
            self._gone[0] * _exp(-silence * grid.visit),
            self._gone[1] * _exp(-silence * grid.churn),
        )

    def likelihood(self, weights: Floats) -> Floats:
        """Return each user's likelihood, up to a factor that no weight changes."""
        here = weights * self.grid.orders_next
        gone = (self._gone[0] @ (weights - here)) * self._gone[1]
        return np.asarray((gone + (self._here[0] @ here) * self._here[1]).sum(axis=1))

    def slopes(self, likelihood: Floats) -> Floats:
        """Return the derivative of the summed log-likelihood by each weight."""
        gone = self._gone[0].T @ (self._gone[1] / likelihood[:, None])
        return np.asarray(gone + self.grid.orders_next * (self.active(1.0, likelihood) - gone))

    def active(self, weights: Floats | float, likelihood: Floats) -> Floats:
        """Return how many are users still, with each pair of rates."""
        return np.asarray(self._here[0].T @ (self._here[1] / likelihood[:, None]) * weights)

    def visits(self, weights: Floats, likelihood: Floats) -> Floats:
        """Return each user's expected visit rate at the log's end, split by its churn rate."""
        here = self._here[0] @ (weights * self.grid.visit[:, None])
        return np.asarray(here * self._here[1] / likelihood[:, None])


def _exp(powers: Floats) -> Floats:
    """Return the exponentials, kept above the tiny numbers on which arithmetic is slow."""
    return np.asarray(np.exp(np.maximum(powers, -100.0)))


def evidence(users: Histories, grid: Grid) -> Iterator[Evidence]:
    """Yield the evidence of all users, a block at a time."""
    stretches = stretch_of(users.first)
    for stretch in np.unique(stretches):
        members = np.flatnonzero(stretches == stretch)
        for low, high in pairwise([*range(0, len(members), _BLOCK), len(members)]):
            yield Evidence(users[members[low:high]], grid)


@dataclass(frozen=True)
class RatesPosterior:
    """The likelihood of the `Rates`, given when users first ordered, times a weak prior.

    Those who never order leave no trace, so of two equal fits the prior takes that with fewer.
    """

    grid: Grid
    blocks: list[Evidence]
    guess: Rates
    selection: Selection
    shapes: Shapes = ("gamma", "gamma")

    @classmethod
    def of(cls, users: Histories, grid: Grid) -> Self:
        usual = users.repeats.sum() / (1 - users.first).sum()
        guess = Rates(np.log(usual), 1.0, 0.0, 1.0, -2.0)
        return cls(grid, list(evidence(users, grid)), guess, Selection.steady(grid))

    def _shares_and_prior(self, values: Floats) -> tuple[Shares, float]:
        shares, scores = (
            self.grid.shares(self.shapes, Rates(*values)),
            (values - self.guess) / _PRIOR_SD,
        )
        ordering = shares.visit @ self.grid.ever_orders @ shares.churn
        return shares, float(_ORDERING * np.log(ordering) - scores @ scores / 2)

    def _cost(self, values: Floats) -> tuple[float, Floats]:
        """Return minus the log of the density, and its gradient."""

        def flat(at: Floats) -> Floats:
            shares, prior = self._shares_and_prior(at)
            return np.r_[*shares, prior]

        (shares, density), selection = self._shares_and_prior(values), self.selection
        weights, slopes = selection.weights(shares), np.zeros(selection.new.shape)
        for block in self.blocks:
            own = weights[block.stretch]
            likelihood, total = block.likelihood(own), own.sum()
            density += np.log(likelihood / total).sum()
            slopes[block.stretch] += block.slopes(likelihood) - block.size / total
        new, old = (np.einsum("kij,kij->ij", slopes, x) for x in (selection.new, selection.old))
        by_share = np.r_[
            new @ shares.churn + old @ shares.old_churn, shares.visit @ new, shares.visit @ old
        ]
        return -density, -np.r_[by_share, 1.0] @ approx_fprime(values, flat, 1e-5)

    def mode(self, start: Rates) -> tuple[Rates, float]:
        """Return the likeliest rates, and the log of the density there."""
        bounds = list(zip(*self.grid.bounds, strict=True))
        found = minimize(self._cost, start, method="L-BFGS-B", jac=True, bounds=bounds, tol=1e-7)
        return Rates(*found.x.tolist()), -found.fun

    def active(self, rates: Rates) -> tuple[float, Floats]:
        """Return the log of the density, and how many are users still with each pair of rates."""
        shares, density = self._shares_and_prior(np.array(rates))
        weights, active = self.selection.weights(shares), np.zeros(self.grid.either.shape)
        for block in self.blocks:
            own = weights[block.stretch]
            likelihood = block.likelihood(own)
            density += np.log(likelihood / own.sum()).sum()
            active += block.active(own, likelihood)
        return density, active

    def draws(
        self, mode: Rates, size: int, rng: np.random.Generator
    ) -> Iterator[tuple[Rates, Floats]]:
        """Yield likely rates, each with its `active` users.

        They come from the normal approximation at the mode, moved within the bounds, and are then
        resampled by how far the true density is above the approximate one.
        """
        centre = np.array(mode)
        curvature = approx_fprime(centre, lambda at: self._cost(at)[1], 1e-3)
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        root = np.sqrt(np.maximum(sizes, _PRIOR_SD.max() ** -2))[:, None] * axes.T
        peak = root @ centre - np.linalg.solve(root.T, self._cost(centre)[1])
        found, excess = [], np.zeros(size)
        for at, noise in enumerate(rng.standard_normal((size, len(centre)))):
            values = lsq_linear(root, peak + noise, self.grid.bounds, method="bvls").x
            density, active = self.active(rates := Rates(*values.tolist()))
            excess[at] = density + np.square(root @ values - peak).sum() / 2
            found.append((rates, active))
        # No draw counts for more than a few, lest one in a heavy tail crowd out the others.
        weights = np.exp(np.minimum(excess - np.quantile(excess, 0.9), 0.0)).cumsum()
        for at in np.searchsorted(weights, (np.arange(size) + 0.5) / size * weights[-1]):
            yield found[at]
