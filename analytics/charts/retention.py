"""The retention of cohorts of users, as observed and as fitted."""

import pandas as pd

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import PALETTE


def retention_plot(cohorts: pd.DataFrame) -> Plot:
    """Return the share of each cohort who ordered in each period after their first order."""
    unit, length = ("Weeks", 7.0) if cohorts["age"].min() >= 7 else ("Days", 1.0)
    series = []
    for (name, rows), colour in zip(cohorts.groupby("cohort", sort=False), PALETTE, strict=False):
        ages, sizes = rows["age"] / length, [f"of {each:,} users" for each in rows["users"]]
        series += [
            Series(str(name), "thin", ages, rows["fitted"], colour),
            Series(str(name), "dot", ages, rows["observed"], colour, notes=sizes),
        ]
    return Plot(
        series,
        Axis(f"{unit} since the first order", zero=True),
        Axis("Share who ordered", zero=True, percent=True),
    )
