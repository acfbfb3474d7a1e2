"""Simulating a scenario, to get the measures that are compared with its log."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from analytics.fitting.pattern import slots_of
from market.commands.fit.estimating.measures import MEASURES, Sums
from market.model.run_spec import prepare
from market.model.sizing import with_horizon
from market.scenario.scenario import Scenario
from market.simulation.replication import replicate
from market.simulation.rounds import load_kernel

_FEWEST = 3_000  # customers, unless that takes over 40 replications
_FEW = 10_000  # customers, for which it is not worth loading the compiled engine


def simulated(
    scenario: Scenario,
    names: list[str],
    streams: Mapping[str, str],
    hour: float,
    customers: float,
    until: float = math.inf,
) -> Sums:
    """Return the sums of a scenario whose ``run.horizon`` is set, from an empty start.

    Args:
        scenario: If it moves, its period is a whole number of hours from a midnight.
        names: The classes.
        streams: The class of each stream.
        hour: The length of an hour.
        customers: How many to simulate, in 4 to 200 replications.
        until: The end of the last period whose arrivals count.
    """
    spec = with_horizon(prepare(scenario), scenario.run.horizon or 1.0)
    each = max(spec.customers * min(until / spec.horizon, 1), 1)
    replications = int(np.clip(customers / each, np.clip(_FEWEST / each, 4, 40), 200))
    engine = "agents" if replications * spec.customers * len(streams) <= _FEW else "compiled"
    spec = with_horizon(replace(spec, engine=engine, short=True), spec.horizon)
    load_kernel(spec)
    counted = spec.period_middles < until
    columns, hours = (
        spec.first_layout.columns,
        slots_of(spec.period_middles[counted], 24 * hour, 24),
    )
    sums = np.zeros((replications, len(MEASURES), 2, len(names), 24))
    for number, own in enumerate(sums):
        periods = replicate(spec, number).periods[counted]
        by_hour = np.zeros((24, *periods.shape[1:]))
        np.add.at(by_hour, hours, periods)
        for stream, name in streams.items():
            found = [by_hour[:, :, columns[f"{metric}.{stream}"]].T for metric in MEASURES]
            own[:, :, names.index(name)] += found
    sums[:, 1:3, 1] = (sums[:, 0, 1] + sums[:, 1, 0])[:, None]  # those who started or gave up
    return Sums(sums, names)
