"""Users who differ, and the few classes that stand for them in the mean-field equations.

A user's visit rate and churn are drawn independently, and are stated as multiples of a newcomer's
mean. So a change of that mean moves every user's own rate in proportion.

The classes are the nodes of Gaussian quadrature (Golub and Welsch, Mathematics of Computation 23,
1969) on the logarithm of each rate. The share who are still users, E exp(-churn t), is smooth in
that logarithm at every age t, so a dozen classes follow even a very heavy tail.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from analytics.distributions import Floats, RandomAmount

_EDGES = np.append(0.0, np.geomspace(1e-8, 1e9, 4000))  # of the bins that stand for a density
_SMALL = 1e-3  # multiples far below this are as good as zero, and are not told apart
_RARE = 1e-12  # the share of users below which a bin is left out


class OwnRates(NamedTuple):
    """The distributions of a user's two rates, as multiples of a newcomer's means."""

    visits: RandomAmount
    churn: RandomAmount


class UserClasses(NamedTuple):
    """An entry for each class.

    Attributes:
        visits: Its visit rate, as a multiple of a newcomer's mean; and likewise ``churn``.
        newcomers: Its share of those who adopt.
        first_users: Its share of the users at the start.
    """

    visits: Floats
    churn: Floats
    newcomers: Floats
    first_users: Floats


ONE_CLASS = UserClasses(*np.ones((4, 1)))


@dataclass(frozen=True)
class Differences:
    """How users differ. The first users may be survivors, and so unlike newcomers."""

    newcomers: OwnRates
    first_users: OwnRates

    @cached_property
    def classes(self) -> UserClasses:
        return self.divided(10, 14)

    def divided(self, by_visits: int, by_churn: int) -> UserClasses:
        """Return classes with at most so many values of each rate, for each of the two groups."""
        groups = []
        for rates in dict.fromkeys((self.newcomers, self.first_users)):
            visits, visit_shares = quadrature(rates.visits, by_visits)
            churn, churn_shares = quadrature(rates.churn, by_churn)
            grid = *np.meshgrid(visits, churn, indexing="ij"), np.outer(visit_shares, churn_shares)
            groups.append(np.reshape(grid, (3, -1)))
        visits, churn, shares = np.hstack(groups)
        if len(groups) == 1:
            return UserClasses(visits, churn, shares, shares)
        is_new = np.arange(len(shares)) < groups[0].shape[1]
        return UserClasses(visits, churn, shares * is_new, shares * ~is_new)


def quadrature(amount: RandomAmount, count: int) -> tuple[Floats, Floats]:
    """Return at most ``count`` values, and their shares, that stand for a distribution.

    They have its mean exactly.
    """
    values, shares = _finely(amount)
    if len(values) <= count:
        return values, shares
    logs, basis = np.log(values + _SMALL), [np.sqrt(shares)]
    diagonal, beside = [], []
    for _ in range(count):  # Lanczos's method gives the recurrence of the orthogonal polynomials
        following = logs * basis[-1]
        diagonal.append(basis[-1] @ following)
        for earlier in basis:
            following -= (earlier @ following) * earlier
        beside.append(np.linalg.norm(following))
        basis.append(following / beside[-1])
    nodes, vectors = eigh_tridiagonal(diagonal, beside[:-1])
    values, shares = np.maximum(np.exp(nodes) - _SMALL, 0.0), vectors[0] ** 2
    return values * amount.mean / (values @ shares), shares


def _finely(amount: RandomAmount) -> tuple[Floats, Floats]:
    """Return the mean and the share of each narrow bin that holds any of a distribution."""
    if amount.atoms.size:
        bins = _EDGES.searchsorted(amount.atoms, "right")
        shares, totals = (np.bincount(bins, x) / len(bins) for x in (None, amount.atoms))
    else:
        shares, totals = -np.diff(amount.share_above(_EDGES)), -np.diff(amount.total_above(_EDGES))
    held = shares > _RARE
    return np.maximum(totals[held] / shares[held], 0.0), shares[held] / shares[held].sum()
