"""Logs of orders by users with gamma rates of visiting and leaving, simulated without an engine."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2024-01-01")


def simulate_orders(joined, days, visit=(0.04, 1), churn=(0.005, 1), *, on_joining=True):
    """Return the ``user`` and ``date`` of each order. Each rate is given by its mean and SCV."""
    rng, size = np.random.default_rng(1), len(joined)
    visits, churns = (rng.gamma(1 / scv, mean * scv, size) for mean, scv in (visit, churn))
    stays = np.minimum(rng.exponential(size=size) / churns, days - joined)
    users = np.repeat(np.arange(size), rng.poisson(visits * stays))
    times = joined[users] + rng.random(len(users)) * stays[users]
    if on_joining:
        users, times = np.r_[users, np.arange(size)], np.r_[times, joined]
    log = pd.DataFrame({"user": users + 100, "date": START + pd.to_timedelta(times // 1, "D")})
    return log[log["date"].between(START, START + pd.Timedelta(days=days - 1))]
