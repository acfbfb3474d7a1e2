"""Retention as a log of orders shows it: the share of a cohort who order in each later period."""

import numpy as np
import pandas as pd

from analytics.fitting.user_base import UserBase
from analytics.fitting.user_rates import stretch_of

_COHORTS, _LEAST_COHORT = 4, 50


def retention(base: UserBase, length: float) -> pd.DataFrame:
    """Return a row for each cohort and each period of ``length`` after a user's first order.

    A cohort's first orders came from ``first`` to ``last``, and a period ends at ``age``. Of the
    ``users`` whom the log follows that far, the share ``observed`` ordered in it, and the fit
    expects ``fitted``. A cohort ends when under half of it is followed.
    """
    orders, grid = base.orders, base.grid
    first, half = orders.first_times, orders.step / 2
    followed = ((orders.end - first - half) // length).astype(int)
    periods = np.arange(followed.max())
    ordered = np.zeros((len(first), len(periods) + 2), bool)
    since = np.ceil((orders.times - first[orders.users] - half) / length).astype(int)
    ordered[orders.users, since] = True  # column 0 has the first order itself
    stays = np.exp(-np.outer(grid.churn, periods * length + half) / orders.end)
    orders_then = grid.orders_next * -np.expm1(-grid.either * length / orders.end)
    chances = (base.chances * orders_then).sum(axis=1) @ stays
    count = int(np.clip(len(first) // _LEAST_COHORT, 1, _COHORTS))
    cohorts = np.searchsorted(first[len(first) * np.arange(1, count) // count], first, "right")
    stretches, rows = stretch_of((first + half) / orders.end), []
    for cohort in np.unique(cohorts):
        members = np.flatnonzero(cohorts == cohort)
        for period in periods[: int(np.median(followed[members]))]:
            seen = members[followed[members] > period]
            shares = ordered[seen, period + 1].mean(), chances[stretches[seen], period].mean()
            rows.append((*first[members[[0, -1]]], (period + 1) * length, len(seen), *shares))
    return pd.DataFrame(rows, columns=["first", "last", "age", "users", "observed", "fitted"])
