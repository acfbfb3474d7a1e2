"""The figures on which a log and its model are compared, as sums by class and hour of the day."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from analytics.distributions import Floats
from analytics.estimation import divide
from analytics.fitting.pattern import slots_of
from market.base.progress import current_progress
from market.commands.fit.fates import Fate
from market.model.custom import Custom
from market.model.run_spec import prepare
from market.model.sizing import with_horizon
from market.scenario.scenario import Scenario
from market.simulation.replication import replicate
from market.simulation.rounds import load_kernel

MEASURES = ("wait", "abandonment", "on_time", "journey_time")
_FEWEST = 3_000  # customers, unless that takes over 40 replications
_FEW = 10_000  # customers, for which it is not worth loading the compiled engine


@dataclass(frozen=True)
class Sums:
    """Numerators and denominators, of shape (run, measure, 2, class, hour). A log is one run."""

    values: Floats
    classes: list[str]

    def _of(self, measure: str, classes: Collection[str] | None) -> Floats:
        wanted = [classes is None or name in classes for name in self.classes]
        return np.asarray(self.values[:, MEASURES.index(measure)][:, :, wanted].sum(axis=2))

    def mean(self, measure: str, classes: Collection[str] | None = None) -> float:
        """Return a measure of some classes, or of all; NaN if nobody counts towards it."""
        top, bottom = self._of(measure, classes).sum(axis=(0, 2))
        return float(top / bottom) if bottom > 0 else math.nan

    def count(self, measure: str, classes: Collection[str] | None = None) -> float:
        """Return how many count towards a measure in a run."""
        return float(self._of(measure, classes)[:, 1].sum() / len(self.values))

    def by_hour(self, measure: str) -> Floats:
        return divide(*self._of(measure, None).sum(axis=0))

    def chance(self, measure: str, count: float, classes: Collection[str] | None = None) -> float:
        """Return by how much 99% of logs with ``count`` customers would differ from the mean."""
        tops, bottoms = self._of(measure, classes).sum(axis=2).T
        if not (bottoms.sum() and count) or len(tops) < 2:
            return 0.0
        errors = (tops - bottoms * self.mean(measure, classes)) / bottoms.mean()
        deviation = errors.std(ddof=1) * math.sqrt(bottoms.mean() / count + 1 / len(tops))
        return float(stdtrit(len(tops) - 1, 0.995) * deviation)

    def as_logged(self, log: "Sums") -> "Sums":
        """Return the sums without the waits of first steps that the log does not show."""
        values = self.values.copy()
        for at, name in enumerate(self.classes):
            if log.count("journey_time") and log.count("wait") and not log.count("wait", [name]):
                waits, _, on_time, journeys = values[:, :, :, at].swapaxes(0, 1)
                journeys[:, 0] -= journeys[:, 1] * np.nan_to_num(self.mean("wait", [name]))
                waits[:] = on_time[:] = 0
        return Sums(values, self.classes)


def tally(
    terms: Mapping[str, tuple[Floats, Floats]],
    groups: np.ndarray,
    hours: np.ndarray,
    names: list[str],
) -> Sums:
    """Return the sums of each measure's values, with their weights. A NaN does not count."""
    sums = np.zeros((1, len(MEASURES), 2, len(names), 24))
    for measure, (values, weights) in terms.items():
        weights = np.where(np.isnan(values), 0, np.nan_to_num(weights))
        for at, each in enumerate((np.nan_to_num(values) * weights, weights)):
            total = np.bincount(groups * 24 + hours, each, 24 * len(names))
            sums[0, MEASURES.index(measure), at] = total.reshape(-1, 24)
    return Sums(sums, names)


def observed(frame: pd.DataFrame, names: list[str], hour: float, deadline: float) -> Sums:
    """Return the sums of a log's rows."""
    fates, waits = frame["fate"].to_numpy(), frame["wait"].to_numpy()
    started, gave_up = fates <= Fate.IN_SERVICE, fates == Fate.ABANDONED
    groups = frame["group"].to_numpy()
    shown = np.bincount(groups, np.where(np.isfinite(waits), 1, -1) * started)
    timed = (shown > 0)[groups]  # in the classes whose waits the log mostly shows
    terms = {
        "wait": (waits, started & timed),
        "abandonment": (gave_up * 1.0, (started | gave_up) & gave_up.any()),
        "on_time": ((started & (waits <= deadline)) * 1.0, (started | gave_up) & timed),
    }
    if "journey" in frame:
        terms["journey_time"] = frame["journey"].to_numpy(), frame["entry"].to_numpy()
    hours = slots_of((frame["arrival"] + frame["shift"]).to_numpy(), 24 * hour, 24)
    return tally(terms, groups, hours, names)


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
        hour: Its length.
        customers: How many to simulate, in 4 to 200 replications.
        until: The end of the last period whose arrivals count.
    """
    spec = with_horizon(prepare(scenario, Custom()), scenario.run.horizon or 1.0)
    each = max(spec.customers * min(until / spec.horizon, 1), 1)
    replications = int(np.clip(customers / each, np.clip(_FEWEST / each, 4, 40), 200))
    engine = "agents" if replications * spec.customers * len(streams) <= _FEW else "compiled"
    spec = with_horizon(replace(spec, engine=engine, short=True), spec.horizon)
    load_kernel(spec, current_progress())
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
