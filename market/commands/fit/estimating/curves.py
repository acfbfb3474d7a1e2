"""The small tables from which a fit's charts are drawn."""

import numpy as np
import pandas as pd

from analytics.fitting.calendar import Cycle
from analytics.fitting.patience import still_waiting
from analytics.fitting.service import service_cdf
from market.commands.fit.estimating.demand import Demand
from market.commands.fit.estimating.estimates import Figures, exposures, services, waits
from market.commands.fit.reading.customers import Log

_SHARES = np.append(np.linspace(0, 0.98, 50), [0.99, 0.995])
_STRETCHES = 120
_CYCLES: dict[str, Cycle] = {"hours": "hour", "weekdays": "weekday"}
_CHARTED = 4  # classes


def tables(
    log: Log, demand: Demand, parts: list[Figures], replayed: pd.Series
) -> dict[str, pd.DataFrame]:
    """Return the tables hours, weekdays, course, service, patience and waits, where known."""
    found: dict[str, list[pd.DataFrame]] = {name: [] for name in (*_CYCLES, "service", "patience")}
    for at, figures in enumerate(parts):
        rows = log.frame["group"].to_numpy() == at
        own = {name: demand.profile(rows, cycle) for name, cycle in _CYCLES.items()}
        if at < _CHARTED:
            frame = log.frame[rows]
            own |= {"service": _service(frame, figures), "patience": _patience(frame, figures)}
        for name, table in own.items():
            if table is not None:
                table.insert(0, "class", figures.name)
                found[name].append(table)
    spans = {"observed": waits(log.frame), "replayed": replayed}
    known = {name: each for name, each in spans.items() if len(each)}
    found["course"] = [_course(demand, log.frame["entry"], known)]
    if known:
        quantiles = {name: np.quantile(each, _SHARES) for name, each in known.items()}
        found["waits"] = [pd.DataFrame({"share": _SHARES} | quantiles)]
    return {name: pd.concat(each, ignore_index=True) for name, each in found.items() if each}


def _service(frame: pd.DataFrame, figures: Figures) -> pd.DataFrame | None:
    """Return the CDF of service times: observed, exponential, and of the best family."""
    fit = figures.service
    if not fit.distances:
        return None
    times = np.quantile(services(frame), _SHARES)
    best = min(fit.distances, key=fit.distances.__getitem__) if fit.samples else fit.shape
    shares = {
        name: service_cdf(shape, fit.scv.value, times / fit.mean.value)
        for name, shape in (("exponential", "exponential"), ("fitted", best))
    }
    return pd.DataFrame({"time": times, "observed": _SHARES} | shares | {"family": best})


def _patience(frame: pd.DataFrame, figures: Figures) -> pd.DataFrame | None:
    """Return the share who would still wait after each time: by Kaplan–Meier, and as fitted."""
    fit, (waited, gave_up) = figures.patience, exposures(frame)
    if not fit.mean.value > 0:
        return None
    times = np.linspace(0, np.quantile(waited[waited > 0], 0.99), len(_SHARES))
    fitted = 1 - service_cdf("gamma", max(fit.scv, 1e-6), times / fit.mean.value)
    observed = still_waiting(waited, gave_up, times)
    return pd.DataFrame({"time": times, "observed": observed, "fitted": fitted})


def _course(demand: Demand, entries: pd.Series, known: dict[str, pd.Series]) -> pd.DataFrame:
    """Return the arrival rate and the mean waits in equal stretches of the log."""
    since = demand.axis - demand.times[0]
    count = int(np.clip(len(since) // 10, 2, _STRETCHES))
    width = demand.span / count
    places = np.clip(since // width, 0, count - 1).astype(int)
    table = pd.DataFrame({"time": width * (np.arange(count) + 0.5)})
    table["arrival_rate"] = np.bincount(places, entries, count) / width
    for name, each in known.items():
        table[name] = each.groupby(places[each.index]).mean()
    return table
