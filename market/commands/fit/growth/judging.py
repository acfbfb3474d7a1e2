"""Adding up a forecast, and judging it beside a naive one."""

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.fitting.posterior import YEAR
from market.commands.fit.growth.fitted import Forecast
from market.commands.fit.growth.summary import GrowthBacktest, Outlook
from market.commands.fit.growth.words import date_of

_BAND = (0.1, 0.9)
_LAST_LEVEL = 28  # days, or a quarter of the history if that is less
_FLAT, _NEARLY_FLAT = 0.03, 0.1  # changes that count as none: always, and if noise explains them


def outlook(forecast: Forecast, dated: bool) -> Outlook:
    """Return the total of the periods after the known ones."""
    start, totals = forecast.edges[forecast.known], forecast.draws.sum(axis=1)
    low, high = np.quantile(totals, _BAND).round()
    return {
        "start": date_of(start).isoformat() if dated else None,
        "days": float(forecast.edges[-1] - start),
        "predicted_count": float(forecast.expected[forecast.known :].sum()),
        "low": float(low),
        "high": float(high),
    }


def judge(forecast: Forecast, share: float, dated: bool) -> GrowthBacktest:
    """Return a back-test. Of the two naive forecasts it takes the one that proved better."""
    found, later = outlook(forecast, dated), slice(forecast.known, None)
    observed = float(np.nansum(forecast.observed[later]))
    totals = {name: float(x @ forecast.days[later]) for name, x in naive_rates(forecast).items()}
    naive = min(totals, key=lambda name: abs(totals[name] - observed))
    return {
        **found,
        "share": share,
        "observed_count": observed,
        "naive": naive,
        "naive_count": totals[naive],
        "last_level_count": totals["last level"],
        "straight_line_count": totals["straight line"],
        "beats_naive": abs(found["predicted_count"] - observed) < abs(totals[naive] - observed),
        "within_band": found["low"] <= observed <= found["high"],
    }


def _seen(forecast: Forecast) -> tuple[Floats, Floats, Floats]:
    """Return the middle, the days and the orders of each known period that has data."""
    known, edges = forecast.known, forecast.edges
    has_data = np.flatnonzero(np.isfinite(forecast.observed[:known]) & (forecast.days[:known] > 0))
    middles = (edges[has_data] + edges[has_data + 1]) / 2
    return middles, forecast.days[has_data], forecast.observed[has_data]


def naive_rates(forecast: Forecast) -> dict[str, Floats]:
    """Return the orders per day in each later period, by each naive forecast."""
    times, days, orders = _seen(forecast)
    after = np.cumsum(days[::-1])[::-1] - days
    last = after < min(_LAST_LEVEL, days.sum() / 4) - 1e-6
    line = np.polynomial.Polynomial.fit(times, orders / days, min(len(times) - 1, 1), w=days**0.5)
    later = (forecast.edges[:-1] + forecast.edges[1:])[forecast.known :] / 2
    return {
        "last level": np.full(len(later), orders[last].sum() / days[last].sum()),
        "straight line": np.maximum(line(later), 0.0),
    }


def trend(forecast: Forecast) -> str:
    """Return whether orders have lately been growing, flat or falling; or unclear, for noise.

    It compares the last three months with the same time a year before. If the history is too short
    for that, it compares its last third with the third before.
    """
    times, days, orders = _seen(forecast)
    span, rates = times[-1] - times[0], orders / days
    length, back = (YEAR / 4, YEAR) if span >= 1.25 * YEAR else (span / 3, span / 3)
    late = times >= times[-1] - length
    now, then = rates[late].mean(), np.interp(times[late] - back, times, rates).mean()
    bends = np.diff(rates[times >= times[-1] - length - back], 2)
    noise = 1.5 * np.median(np.abs(bends)) / np.sqrt(3 * late.sum()) if len(bends) else 0.0
    if abs(now - then) <= max(_FLAT * then, 2.5 * noise):
        return "flat" if max(abs(now - then), noise) <= _NEARLY_FLAT * then else "unclear"
    return "growing" if now > then else "falling"


def forecast_table(forecast: Forecast, dated: bool) -> pd.DataFrame:
    """Return a row for each period, with its orders as observed and as predicted.

    ``time`` is its start, in days from the end of the known periods.
    """
    starts, nothing = forecast.edges[:-1], np.full(forecast.known, np.nan)
    low, high = np.quantile(forecast.draws, _BAND, axis=0)
    table = {
        "date": [date_of(each).isoformat() if dated else "" for each in starts],
        "time": starts - forecast.edges[forecast.known],
        "length": np.diff(forecast.edges),
        "days_counted": forecast.days,
        "observed": forecast.observed,
        "predicted": forecast.expected,
        "low": np.append(nothing, low),
        "high": np.append(nothing, high),
    }
    return pd.DataFrame(table)
