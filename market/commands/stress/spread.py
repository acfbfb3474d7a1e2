"""The spread of the outcomes between worlds, and beside it the noise of the simulation."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from market.commands.stress.cases import WorldCase, WorldOutcome
from market.commands.stress.judging import fan_periods
from market.commands.stress.setup import StressSetup
from market.commands.stress.summary import FAN_COLUMNS, Spread
from market.experiments.worlds import percentiles


def noise_of(
    outcomes: Sequence[WorldOutcome],
    pilot: Sequence[WorldOutcome],
    key: Literal["errors", "path_errors"],
    name: str,
) -> Floats:
    """Return the standard error of a figure, or of a path, in each world; 0 if none was simulated.

    A world with one replication has none of its own, and takes that of the pilot at its effort.
    """
    known = [np.square(x[key][name]) * x["effort"] for x in pilot if name in x.get(key, {})]
    pooled = np.nan_to_num(known).mean(axis=0) if known else 0.0
    variances = []
    for outcome in outcomes:
        own = np.square(outcome.get(key, {}).get(name, 0.0))
        variances.append(np.where(np.isnan(own), pooled / outcome.get("effort", 1), own))
    return np.sqrt(np.broadcast_arrays(*variances))


def noise_share(
    outcomes: Sequence[WorldOutcome], pilot: Sequence[WorldOutcome], name: str
) -> float:
    """Return the share of a figure's variance over the worlds that is the simulation's noise."""
    known = [each for each in outcomes if "figures" in each]
    variance = np.var([each["figures"][name] for each in known]) if known else 0.0
    if not variance > 0:
        return 0.0
    return min(float(np.mean(noise_of(known, pilot, "errors", name) ** 2) / variance), 1.0)


def _worst(setup: StressSetup, name: str) -> float:
    """Return the figure at which a world counts that has none, since it is overloaded."""
    costs = name == "cash_needed" or (name == setup.spec.objective and setup.spec.minimises)
    return math.inf if costs else -math.inf


def spreads(
    setup: StressSetup, outcomes: Sequence[WorldOutcome], pilot: Sequence[WorldOutcome]
) -> dict[str, Spread]:
    """Return the percentiles of each figure over the worlds that were judged, and its noise."""
    judged = [each for each in outcomes if each["status"] != "failed"]
    known = [each for each in judged if "figures" in each]
    found: dict[str, Spread] = {}
    for name in known[0]["figures"] if known else ():
        figures = [each["figures"][name] for each in known]
        figures += [_worst(setup, name)] * (len(judged) - len(known))
        low, middle, high = percentiles(figures).values()
        noise = float(np.sqrt(np.mean(noise_of(known, pilot, "errors", name) ** 2)))
        measured = name != "cash_needed"  # which is read from a world's mean path
        found[name] = Spread(p10=low, p50=middle, p90=high, noise=noise if measured else None)
    return found


def fan(
    setup: StressSetup,
    cases: Sequence[WorldCase],
    outcomes: Sequence[WorldOutcome],
    pilot: Sequence[WorldOutcome],
) -> pd.DataFrame:
    """Return the same at each time of a whole run. With ``growth.cash``, also for the ``cash``."""
    known = [(case, each) for case, each in zip(cases, outcomes, strict=True) if "paths" in each]
    if not known:
        return pd.DataFrame(columns=FAN_COLUMNS)
    cash, runs = setup.spec.scenario.cash, [each for _, each in known]
    paths = {name: np.array([x["paths"][name] for x in runs]) for name in sorted(runs[0]["paths"])}
    if cash is not None:
        starts = [[case["values"].get("growth.cash", cash)] for case, _ in known]
        paths["cash"] = paths["cumulative_profit"] + starts
    cut_short = sum(each["status"] == "unstable" and "paths" not in each for each in outcomes)
    times, rows = setup.spec.period_ends[fan_periods(setup.spec)].tolist(), []
    for name, path in paths.items():
        errors = noise_of(runs, pilot, "path_errors", name.replace("cash", "cumulative_profit"))
        noise = np.broadcast_to(np.sqrt(np.mean(errors**2, axis=0)), len(times))
        for time, figures, error in zip(times, path.T, noise.tolist(), strict=True):
            seen = [*figures[~np.isnan(figures)], *[_worst(setup, name)] * cut_short] or [math.nan]
            rows.append({"time": time, "metric": name, **percentiles(seen), "noise": error})
    return pd.DataFrame(rows).astype(dict.fromkeys(("p10", "p50", "p90"), float))
