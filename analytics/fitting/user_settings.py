"""A fit to a log of orders as the keys of ``[growth]``, for a run from where the log ends."""

from typing import NamedTuple

import numpy as np

from analytics.distributions import Floats, Shape
from analytics.fitting.user_base import Outlook, UserBase

_SCVS = np.geomspace(0.01, 300, 200)[:, None, None]  # tried for the churn of today's users
_TIMES = np.linspace(0, 1, 9)[1:]  # shares of the forecast at which that is compared


class UserSettings(NamedTuple):
    """Rates are per day.

    Attributes:
        values: The best estimate and then the draws, by keys such as ``churn.mean``.
        shapes: The family of each key that is a distribution.
    """

    values: dict[str, Floats]
    shapes: dict[str, Shape]


def user_settings(base: UserBase, outlook: Outlook, ahead: float) -> UserSettings:
    """Return the settings whose run gives the forecast of so many days."""
    grid, days, batch = base.grid, base.orders.end, base.users.batch
    users, visits, squares = (each.sum(axis=1) for each in outlook.active)
    marketing, word_of_mouth, crowding = outlook.adoption.T
    values = {"population": users, "users": users}
    if not base.closed:
        values["population"] = population = users + 1 / crowding
        values["marketing"] = marketing * crowding / days
        values["word_of_mouth"] = word_of_mouth * crowding * population / days
    _, visit_spread, log_churn, churn_spread, _ = np.array(base.rates).T
    mean_visit = np.array([each.visit for each in base.shares]) @ grid.visit
    # Weighted by visits, so that orders fade as forecast even if frequent users stay longer.
    staying = gamma_like(outlook.active.visits / visits[:, None], grid.churn, ahead / days)
    rates = {
        "visit_rate": (mean_visit * batch, np.expm1(visit_spread)),
        "churn": (np.exp(log_churn), np.expm1(churn_spread)),
        "first_users_visit_rate": (visits / users * batch, squares * users / visits**2 - 1),
        "first_users_churn": staying,
    }
    for key, (mean, scv) in rates.items():
        values |= {f"{key}.mean": mean / days, f"{key}.scv": scv.clip(1e-3, 1000)}
    shapes: list[Shape] = [*base.shapes, base.shapes[0], "gamma"]
    return UserSettings(values, dict(zip(rates, shapes, strict=True)))


def gamma_like(shares: Floats, churn: Floats, ahead: float) -> tuple[Floats, Floats]:
    """Return the mean and SCV of the gamma that keeps users as each row of ``shares`` does.

    A gamma keeps the share (1 + mean scv t) ^ (-1 / scv) until t. Each candidate is exact halfway
    through the time ``ahead``, and the best is the closest over all of it.
    """
    kept = shares @ np.exp(-np.outer(churn, ahead * _TIMES))
    halfway = (shares @ np.exp(-churn * ahead / 2)).clip(1e-9)[:, None]
    means = np.expm1(np.minimum(-_SCVS * np.log(halfway), 50)) / (_SCVS * ahead / 2)
    misses = (1 + means * _SCVS * ahead * _TIMES) ** (-1 / _SCVS) - kept
    best = np.square(misses).sum(axis=2).argmin(axis=0)
    return means[best, np.arange(len(shares)), 0], _SCVS[best, 0, 0]
