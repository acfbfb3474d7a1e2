"""Testing a fit on the last part of its log, which was held out of the fitting."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.fitting.pattern import Pattern
from analytics.fitting.roster import best_roster
from market.commands.fit.checking.calibration import (
    Comparison,
    Loader,
    against,
    customers_to_simulate,
)
from market.commands.fit.checking.simulating import simulated
from market.commands.fit.estimating.estimates import services
from market.commands.fit.estimating.measures import Sums, observed
from market.commands.fit.estimating.model import FittedModel
from market.commands.fit.estimating.roster import observe
from market.commands.fit.reading.customers import Log
from market.scenario.scenario import load, written
from market.schema.document import Document

_FEWEST = 10  # customers from outside, on each side of the cut
_MOST_SLOTS, _MOST_CELLS = 20_000, 20_000_000  # of a roster; and those times its servers
_MOST_DRAWS = 12  # of the replayed customers' work
_MOST_PERIODS = 5_000
_LAST_STAYS = 20  # the run goes on for at least so many mean services after the last arrival


def split(log: Log, share: float) -> tuple[Log, pd.DataFrame]:
    """Return the log without the last ``share`` of its time, and the rows that were held out."""
    frame = log.frame
    if frame["replication"].nunique() > 1:
        raise InputError("--holdout: the log has several replications. Keep one with --where.")
    first, last = np.quantile(frame["arrival"][frame["entry"]], [0.001, 0.999])
    later = frame["arrival"] > last - share * (last - first)
    before, after = (frame[each].reset_index(drop=True) for each in (~later, later))
    if min(before["entry"].sum(), after["entry"].sum()) < _FEWEST:
        sizes = " and ".join(f"{each['entry'].sum():,}" for each in (before, after))
        raise InputError(
            f"--holdout {share:g}: the fit and the test each need {_FEWEST} customers, and they "
            f"have {sizes}. Use another share or a longer log."
        )
    if unseen := sorted(set(after["group"]) - set(before["group"])):
        raise InputError(
            f"--holdout {share:g}: {log.classes[unseen[0]]} comes only in the time held out. Use a "
            "smaller share, or leave it out with --where."
        )
    return replace(log, frame=before), after


def backtest(model: FittedModel, log: Log, later: pd.DataFrame, loader: Loader) -> Comparison:
    """Compare the held-out rows with a simulation of their own arrivals and roster.

    Service, patience and routing come from the fit to the earlier ``log``.
    """
    timetable = model.timetable
    hour = timetable.hour if timetable.on_a_clock else np.ptp(later["arrival"]) / 100
    came = (later["arrival"] + later["shift"]).to_numpy()
    origin = came.min() // (24 * hour) * (24 * hour) if timetable.on_a_clock else came.min()
    follow_up = max(_LAST_STAYS * model.work(model.whole).value, model.follow_up)
    ends = came.max() - origin + follow_up
    hours = math.ceil(ends / hour)
    staff, held = dict(model.staff), replace(log, frame=later)
    for facility, own in model.staff.items():
        if own.estimated and (evidence := observe(held, facility, timetable.hour, own.wrap_up)):
            slots = min(2 * hours, _MOST_SLOTS, _MOST_CELLS // int(evidence.seen.at_least.max()))
            roster = best_roster(evidence.seen.since(origin), [(hours * hour, slots)])
            staff[facility] = replace(own, roster=roster)
        else:
            staff[facility] = replace(own, roster=Pattern(own.roster.values.max(keepdims=True)))
    steady = replace(timetable, demand={}, hour=hour)
    scenario = loader(replace(model, staff=staff, timetable=steady))
    run = {"horizon": hours * hour, "period": hour * math.ceil(hours / _MOST_PERIODS)}
    seen, runs = observed(later, log.classes, hour, model.deadline), []
    customers = customers_to_simulate(seen)
    draws = int(np.clip(customers / len(later), 2, _MOST_DRAWS))
    for seed in range(draws):
        document = written(scenario) | {"run": run | {"seed": seed}}
        del document["stress"]
        streams = _replay(document, log, later, came - origin, np.random.default_rng(seed))
        runs.append(simulated(load(document), log.classes, streams, hour, 0.0).values)
    comparison = against(model, seen, Sums(np.concatenate(runs), log.classes))
    doubt = math.sqrt(1 + len(later) / len(log.frame))
    return replace(comparison, doubt=doubt, hourly=hours <= _MOST_PERIODS)


def _replay(
    document: Document, log: Log, later: pd.DataFrame, times: Floats, rng: np.random.Generator
) -> dict[str, str]:
    """Make a scenario replay the ``later`` arrivals at ``times``, and return each stream's class.

    Their work is drawn from the earlier services. A stream that other streams route to is kept
    beside its replay, to receive those customers.
    """
    fitted = document["market"]["streams"]
    fed = {name for each in fitted for name in (*each.get("onward", ()), each.get("overflow"))}
    streams, classes = [], {}
    for stream in fitted:
        name, group = stream["name"], log.classes.index(stream["name"])
        inner = {key: each for key, each in stream.items() if not key.startswith("arrival")}
        if name in fed:
            streams.append(inner)
            classes[name] = name
        if len(own := np.sort(times[later["entry"] & (later["group"] == group)])):
            known = services(log.frame[log.frame["group"] == group]).to_numpy()
            works = rng.choice(known if known.any() else [stream["work"]], len(own))
            replay = {k: each for k, each in inner.items() if not k.startswith(("work", "service"))}
            replay |= {"arrival_times": own.tolist(), "works": works.tolist()}
            streams.append(replay | {"name": f"replay {group}"})
            classes[f"replay {group}"] = name
    document["market"]["streams"] = streams
    return classes
