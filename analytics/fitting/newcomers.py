"""How users join, from the first orders in a log.

Of N prospects at the log's start, J have joined and U are users. Others join at the rate

    (marketing + word_of_mouth U) (1 - J / N)

which is that of `analytics.theory.growth` in other units. A first order may come later than
the joining, or never, and some first orders are those of users who were there before the log.

The log's length is the unit of time. An ``adoption`` has a row for each set of parameters.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import exprel, kl_div

from analytics.distributions import Floats
from analytics.fitting.posterior import Observed, draw_posterior
from analytics.fitting.user_rates import STRETCHES, Grid, Selection, Shares

MARKETING, WORD_OF_MOUTH, CROWDING, OLD_USERS = range(4)  # crowding is 1 / N
_PRIOR_SD = np.array([2.5, 2.0, 1.5, 2.5])  # of the logarithms of those


class Path(NamedTuple):
    """Those who join in each step, and the mean number of users in it by their churn rate."""

    joined: Floats
    users: Floats


def follow(
    adoption: Floats, users: Floats, new_churn: Floats, churn: Floats, step: float, steps: int
) -> Path:
    """Return the path from ``users`` by churn rate, by the implicit midpoint rule.

    Args:
        adoption: The columns ``MARKETING``, ``WORD_OF_MOUTH`` and ``CROWDING``.
        users: At the start, with each churn rate.
        new_churn: The share of newcomers with each.
        churn: The rates.
        step: The length of a step.
        steps: How many to take.
    """
    marketing, word_of_mouth, crowding = adoption.T[:OLD_USERS]
    kept, mean_kept = np.exp(-churn * step), exprel(-churn * step)
    new_mean = new_churn * (1 - mean_kept) / (churn * step)
    feedback = np.minimum(step * word_of_mouth * new_mean.sum(axis=-1), 0.8)
    room, joined, means = np.ones(len(adoption)), [], []
    for _ in range(steps):
        # The root of x = (pull + feedback x) (room - crowding x / 2).
        pull = step * (marketing + word_of_mouth * (users @ mean_kept))
        linear = 1 - feedback * room + pull * crowding / 2
        new = (
            2 * pull * room / (linear + np.sqrt(linear**2 + 2 * feedback * crowding * pull * room))
        )
        new = np.minimum(new, room / crowding)
        joined.append(new)
        means.append(users * mean_kept + new[:, None] * new_mean)
        users = users * kept + new[:, None] * new_churn * mean_kept
        room = np.maximum(room - new * crowding, 0.0)
    return Path(np.stack(joined, axis=1), np.stack(means, axis=1))


def _lagged(by_lag: Floats) -> Floats:
    """Return the matrix whose entry (k, m) is that of the lag k - m, or 0 if that is negative."""
    lags = np.subtract.outer(np.arange(STRETCHES), np.arange(STRETCHES))
    return np.asarray(by_lag[lags] * (lags >= 0))


def share_seen(grid: Grid, shares: Shares) -> float:
    """Return the share of newcomers who order within the length of the log."""
    return float(shares.visit @ grid.first_of_new.sum(axis=0) @ shares.churn)


class FirstOrders:
    """The ``counts`` of first orders in each stretch, explained by users with given rates."""

    def __init__(self, counts: Floats, grid: Grid, shares: Shares) -> None:
        self._counts, self._grid, self._shares = counts, grid, shares
        self._of_new = _lagged(shares.visit @ grid.first_of_new @ shares.churn)
        self._of_old = shares.visit @ grid.first_of_old @ shares.old_churn
        ever = counts.sum() / share_seen(grid, shares)
        self._scale = np.array([ever, 1.0, 1 / ever, ever])

    def path(self, adoption: Floats) -> Path:
        old, new = adoption[:, [OLD_USERS]] * self._shares.old_churn, self._shares.churn
        return follow(adoption, old, new, self._grid.churn, 1 / STRETCHES, STRETCHES)

    def expected(self, adoption: Floats) -> Floats:
        new = self.path(adoption).joined @ self._of_new.T
        return np.asarray(new + adoption[:, [OLD_USERS]] * self._of_old)

    def selection(self) -> Selection:
        """Return who first orders when, by the adoption of greatest Poisson likelihood."""

        def deviances(values: Floats) -> Floats:
            expected = self.expected(np.atleast_2d(values) * self._scale) + 1e-9
            sizes = np.sqrt(2 * np.abs(kl_div(self._counts, expected)))
            return np.asarray(np.sign(expected - self._counts) * sizes)

        def slopes(values: Floats) -> Floats:
            found = deviances(values + 1e-6 * np.eye(5, 4))
            return np.asarray((found[:4] - found[4]).T / 1e-6)

        fits = [
            least_squares(lambda at: deviances(at)[0], start, slopes, (1e-4, np.inf), ftol=1e-3)
            for start in ([1.0, 0.1, 0.1, 0.2], [0.1, 6.0, 0.5, 0.02])  # steady, and S-shaped
        ]
        adoption = min(fits, key=lambda each: each.cost).x[None] * self._scale
        new = np.tensordot(_lagged(self.path(adoption).joined[0]), self._grid.first_of_new, 1)
        # The small addition allows for a first order that the fitted curve rules out.
        old = adoption[0, OLD_USERS] * self._grid.first_of_old
        return Selection(new + 1e-3 * self._grid.ever_orders, old)

    def draws(self, days: float, ahead: float) -> tuple[Floats, Floats]:
        """Return the typical adoption and then draws of it, and a lasting factor on each.

        Args:
            days: The length of the log.
            ahead: How far the forecast reaches. The factor is the mean over that time.
        """
        later = max(round(ahead * STRETCHES), 1)
        values = np.r_[self._counts, np.full(later, np.nan)]
        edges = np.arange(len(values) + 1) * days / STRETCHES
        found = draw_posterior(
            lambda rows, _: np.pad(self.expected(rows), [(0, 0), (0, later)], "edge")[:, None],
            Observed(values[None], edges, STRETCHES, [True]),
            self._scale * [0.5, 0.5, 0.2, 0.1],
            _PRIOR_SD,
        )
        levels = found.levels[:, 0, STRETCHES:].mean(axis=1)
        return np.r_[[found.typical], found.parameters], np.r_[np.median(levels), levels]
