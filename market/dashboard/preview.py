"""The demand that a scenario expects, drawn before anything is simulated."""

import numpy as np

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import PALETTE
from analytics.charts.timeline import HEIGHT, MOST_POINTS, TIME_AXIS
from market.base.labels import key_label
from market.model.run_spec import RunSpec
from market.simulation.mean_field import unhindered_users

_MOST_CURVES = 4


def demand_plot(spec: RunSpec) -> tuple[str, Plot] | None:
    """Return a title and the curves of demand, or of users; None if neither moves."""
    if growth := spec.scenario.growth:
        times, users = (
            np.append(0, spec.period_ends),
            np.append(growth.users, unhindered_users(spec)),
        )
        plot = Plot([Series("", "line", times, users)], TIME_AXIS, Axis("Users", zero=True), HEIGHT)
        return "Users, if no visit were bad", plot
    times = np.linspace(0, spec.horizon, 2 * MOST_POINTS)
    series = [
        Series(key_label(key), "line", times, spec.schedule.curve(key, times), colour)
        for key, colour in zip(spec.schedule.profiles, PALETTE[:_MOST_CURVES], strict=False)
    ]
    axis = Axis("Customers per time", zero=True)
    return ("Demand", Plot(series, TIME_AXIS, axis, HEIGHT)) if series else None
