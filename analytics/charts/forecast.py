"""A history of orders, with a forecast and its band."""

import pandas as pd

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import BLUE, GREY, ORANGE

_UNITS = (("Months", 365.25 / 12), ("Weeks", 7.0))


def forecast_plot(periods: pd.DataFrame, counted: str) -> Plot:
    """Return the orders per day in each period. Time 0 is the end of what the fit saw."""
    periods = periods[periods["days_counted"] > 0]
    span, later = periods["length"].sum(), periods["time"] >= 0
    unit, length = next((each for each in _UNITS if span >= 8 * each[1]), ("Days", 1.0))
    times = (periods["time"] + periods["length"] / 2) / length
    figures = periods.filter(["observed", "predicted", "low", "high", "naive"])
    daily = figures.div(periods["days_counted"], axis=0)
    seen, ahead = daily["observed"].notna(), daily[later]
    dates = [each and f"from {each}" for each in periods["date"][seen]]
    series = [
        Series("80% band", "band", times[later], ahead["low"], ORANGE, end=ahead["high"]),
        Series("", "marker", [0.0], colour=GREY),
        Series("Observed", "dot", times[seen], daily["observed"][seen], BLUE, notes=dates),
        Series("Fitted", "thin", times[~later], daily["predicted"][~later], ORANGE),
        Series("Forecast", "line", times[later], ahead["predicted"], ORANGE),
    ]
    if "naive" in ahead:
        series.append(Series("Naive forecast", "dashed", times[later], ahead["naive"], GREY))
    start = next(iter(periods["date"][later]), "")
    since = f"{pd.Timestamp(start).day} {pd.Timestamp(start):%b %Y}" if start else "the fit's end"
    return Plot(
        series, Axis(f"{unit} from {since}"), Axis(f"{counted.capitalize()} per day", zero=True)
    )
