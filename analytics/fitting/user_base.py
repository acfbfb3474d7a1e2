"""The users behind a log of orders: who is active at its end, and what they will order.

The edges of periods are in days from the log's start. For the rates, the log's length is the unit
of time. Arrays have a row for the best estimate, and then one for each draw from the posterior.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, gammainc

from analytics.distributions import Floats
from analytics.fitting import newcomers
from analytics.fitting.newcomers import CROWDING, MARKETING, OLD_USERS, WORD_OF_MOUTH, FirstOrders
from analytics.fitting.posterior import DRAWS
from analytics.fitting.user_histories import Histories, Orders
from analytics.fitting.user_rates import (
    STRETCHES,
    Grid,
    Rates,
    RatesPosterior,
    Selection,
    Shapes,
    evidence,
    stretch_of,
)

_SAMPLE = 10_000  # the most users from whom the rates are estimated
_ROUNDS = 2  # of fitting the rates and the newcomers in turn
_OTHER_SHAPES: list[Shapes] = [
    ("lognormal", "gamma"),
    ("gamma", "lognormal"),
    ("lognormal", "lognormal"),
]
_CLEARLY = 1.0  # the gain in log-likelihood for which a less usual model is preferred
_QUIET, _SUDDEN = 0.05, 15  # a time with no first order, and how many came just before it

_Mode = tuple[RatesPosterior, Rates, float]  # a model, its likeliest rates, and their log density


class Active(NamedTuple):
    """Users by their churn rate: how many, and the sums of their visit rates and of the squares."""

    users: Floats
    visits: Floats
    squares: Floats


@dataclass(frozen=True)
class Outlook:
    """All the users at the log's end, and how others will join.

    Attributes:
        active: Those who have ordered, and those who have yet to.
        adoption: As in `newcomers`, with the prospects who are left.
    """

    active: Active
    adoption: Floats


class UserBase:
    """A fit to a log of orders, which must have some users who ordered again.

    Attributes:
        closed: Whether first orders stop short, as in a log of one cohort. Nobody is then added.
        known: The users who have ordered, and are probably active still.
    """

    def __init__(self, orders: Orders) -> None:
        self.orders, self.users = orders, Histories.of(orders)
        self._rng = np.random.default_rng(0)
        self.closed = _stops_short(orders.first_times / orders.end, orders.step / orders.end)
        self._firsts = orders.first_counts(np.linspace(0, orders.end, STRETCHES + 1))
        sample = self.users[:: -(-len(self.users) // _SAMPLE)]
        waiting = RatesPosterior.of(sample, Grid.around(self.users))
        grid = replace(waiting.grid, order_on_joining=True)
        at_once = replace(waiting, grid=grid, selection=Selection.steady(grid))
        posterior, best, _ = _clearly_best(self._likeliest(waiting), self._likeliest(at_once))
        self.grid = posterior.grid
        drawn = [(best, posterior.active(best)[1]), *posterior.draws(best, DRAWS, self._rng)]
        self.shapes, self.rates = posterior.shapes, [rates for rates, _ in drawn]
        self.shares = [self.grid.shares(self.shapes, each) for each in self.rates]
        self._weights = posterior.selection.weights(self.shares[0])
        everyone, self._foreseen = self._active_of_all()
        sampled = self._summed(np.array([active for _, active in drawn]))
        self.known = Active(
            *(x * (whole / x[0]) for x, whole in zip(sampled, self._summed(everyone), strict=True))
        )

    def _likeliest(self, posterior: RatesPosterior) -> _Mode:
        """Fit the rates and the newcomers in turn, and then try the other shapes for the rates."""
        grid, (best, height) = posterior.grid, posterior.mode(posterior.guess)
        for _ in range(0 if self.closed else _ROUNDS):
            first_orders = FirstOrders(self._firsts, grid, grid.shares(posterior.shapes, best))
            posterior = replace(posterior, selection=first_orders.selection())
            best, height = posterior.mode(best)
        others = (replace(posterior, shapes=shapes) for shapes in _OTHER_SHAPES)
        return _clearly_best((posterior, best, height), *((x, *x.mode(best)) for x in others))

    def _summed(self, users: Floats) -> Active:
        return Active(*(self.grid.visit**power @ users for power in range(3)))

    def _active_of_all(self) -> tuple[Floats, Floats]:
        """Return the active users by both rates, and what each one's own history foretells.

        That is the sum of the outer products of their expected visit rates by churn rate.
        """
        active, foreseen = np.zeros(self._weights.shape[1:]), np.zeros((len(self.grid.churn),) * 2)
        for block in evidence(self.users, self.grid):
            weights = self._weights[block.stretch]
            likelihood = block.likelihood(weights)
            visits = block.visits(weights, likelihood)
            active += block.active(weights, likelihood)
            foreseen += visits.T @ visits
        return active, foreseen

    @cached_property
    def chances(self) -> Floats:
        """The share with each pair of rates, of those who first order in each stretch."""
        return np.asarray(self._weights / self._weights.sum(axis=(1, 2), keepdims=True))

    def fitted_repeats(self, edges: Floats) -> Floats:
        """Return the repeat orders to expect in each period of the log, given the first orders."""
        times, first = edges / self.orders.end, self.users.first
        ages = np.linspace(0, 1, 513)[:, None]
        repeats = ages * exprel(-ages * self.grid.churn) @ (self.grid.visit @ self.chances).T
        so_far, stretches = np.zeros(len(edges)), stretch_of(first)
        for stretch in np.unique(stretches):
            starts, sizes = np.unique(first[stretches == stretch].round(4), return_counts=True)
            so_far += np.interp(times[:, None] - starts, ages[:, 0], repeats[:, stretch]) @ sizes
        return np.diff(so_far) * self.users.batch

    def first_orders(self, edges: Floats) -> Floats:
        """Return the log's first orders in each period, with those that came in the same visit."""
        return self.orders.first_counts(edges) * self.users.batch

    def forecast_known(self, edges: Floats) -> Floats:
        """Return the orders in each later period by the users who are in the log.

        The first row is what to expect, and each other one a possible future.
        """
        times = edges / self.orders.end - 1
        means = self.known.visits @ _time_active(self.grid.churn, times)
        return self._with_chance(means, self._covariance(self.known, times), edges)

    def forecast(self, outlook: Outlook, edges: Floats) -> tuple[Floats, Floats]:
        """Return the same for all users, with those who have yet to order or to join.

        The second array has the part of the expected orders that is placed on joining.
        """
        times, churn = edges / self.orders.end - 1, self.grid.churn
        steps = max(round(times[-1] * STRETCHES), 2 * len(times))
        step = times[-1] / steps
        visit, new_churn, _ = map(np.array, zip(*self.shares, strict=True))
        path = newcomers.follow(
            outlook.adoption, outlook.active.users, new_churn, churn, step, steps
        )
        at_once = np.diff((times / step - np.arange(steps)[:, None]).clip(0, 1))
        at_once *= self.grid.order_on_joining
        means = outlook.active.visits @ _time_active(churn, times) + path.joined @ at_once
        covariance = self._covariance(outlook.active, times)
        mean_visit, mean_square = visit @ self.grid.visit, visit[0] @ self.grid.visit**2
        for at, joined in enumerate(path.joined.T):
            ages = times - (at + 0.5) * step
            repeats = (joined * mean_visit)[:, None] * (new_churn @ _time_active(churn, ages))
            means += repeats
            together = np.outer(at_once[at], repeats[0])
            covariance += together + together.T
            covariance += _products(joined[0] * mean_square * new_churn[0], churn, ages)
        on_joining = path.joined[0] @ at_once * self.users.batch
        return self._with_chance(means, covariance, edges), on_joining

    def _covariance(self, active: Active, times: Floats) -> Floats:
        """Return that of the periods' expected orders, from not knowing who stays or visits."""
        spans = _time_active(self.grid.churn, times)
        whole = _products(active.squares[0], self.grid.churn, times)
        return np.asarray(whole - spans.T @ self._foreseen @ spans)

    def _with_chance(self, means: Floats, covariance: Floats, edges: Floats) -> Floats:
        shocks = self._shock_variance(np.diff(edges).max()) * means[0] ** 2
        covariance = covariance + np.diag(means[0] + shocks)
        noise = self._rng.multivariate_normal(
            0 * means[0], covariance, DRAWS, "ignore", method="eigh"
        )
        return np.asarray(np.r_[means[:1], np.maximum(means[1:] + noise, 0)] * self.users.batch)

    def _shock_variance(self, length: float) -> float:
        """Return the relative variance of passing shocks to all users, such as a holiday.

        It is that of the log's changes from period to period, beyond the fit's and Poisson's.
        """
        edges = np.arange(self.orders.end, 0, -length)[::-1]
        expected = self.fitted_repeats(edges) + self.first_orders(edges)
        changes = np.diff(self.orders.counts(edges) - expected)
        excess = changes @ changes / 2 - self.users.batch * expected.sum()
        return float(max(excess, 0) / (expected @ expected + 1))

    def outlook(self, ahead: float) -> Outlook:
        """Return the state at the log's end, for a forecast of so many days."""
        if self.closed:  # one prospect, whom nothing wins
            return Outlook(self.known, np.tile([0.0, 0.0, 1.0], (len(self.rates), 1)))
        grid, first_orders = self.grid, FirstOrders(self._firsts, self.grid, self.shares[0])
        adoption, levels = first_orders.draws(self.orders.end, ahead / self.orders.end)
        path = first_orders.path(adoption)
        # The first orders are given, so if fewer newcomers ever order, more must have joined.
        seen = np.array([newcomers.share_seen(grid, each) for each in self.shares])
        more = levels * seen[0] / seen
        silent = np.tensordot(path.joined[:, ::-1], grid.silent_new, 1)
        unseen = [
            each.visit[:, None] * (new * each.churn + old * grid.silent[-1] * each.old_churn)
            for each, new, old in zip(self.shares, silent, adoption[:, OLD_USERS], strict=True)
        ]
        active = Active(*np.add(self.known, self._summed(unseen * more[:, None, None])))
        # Word of mouth is scaled so that today's users win as many as those of the fitted curve.
        curve = path.users[:, -2:].sum(axis=2) @ [-0.5, 1.5]
        room = np.maximum(1 - path.joined.sum(axis=1) * adoption[:, CROWDING], 1e-9)
        onward = np.c_[
            adoption[:, MARKETING] * room * more,
            adoption[:, WORD_OF_MOUTH] * room * more * curve.clip(0) / active.users.sum(axis=1),
            adoption[:, CROWDING] / room / more,
        ]
        return Outlook(active, onward)


def _clearly_best(usual: _Mode, *others: _Mode) -> _Mode:
    best = max(others, key=lambda each: each[2])
    return best if best[2] > usual[2] + _CLEARLY else usual


def _time_active(churn: Floats, ages: Floats) -> Floats:
    """Return the expected time as a user between each two ages, for each churn rate."""
    ages, rates = ages.clip(0), churn[:, None]
    return np.asarray(np.exp(-rates * ages[:-1]) * np.diff(ages) * exprel(-rates * np.diff(ages)))


def _products(weights: Floats, churn: Floats, ages: Floats) -> Floats:
    """Return the expected products of those times, weighted over the churn rates.

    One who is a user in the later of two periods was one throughout the earlier.
    """
    ages, rates = ages.clip(0), churn[:, None]
    squares = 2 * np.exp(-rates * ages[:-1]) * gammainc(2, rates * np.diff(ages)) / rates**2
    pairs = np.triu(np.outer(np.diff(ages), weights @ _time_active(churn, ages)), 1)
    return np.asarray(pairs + pairs.T + np.diag(weights @ squares))


def _stops_short(first: Floats, step: float) -> bool:
    """Return whether first orders, given in order, end suddenly and well before the log does."""
    quiet = 1 - first[-1] - step
    return bool(
        quiet > _QUIET and np.sum(first >= first[-1] - min(quiet, first[-1] / 4)) >= _SUDDEN
    )
