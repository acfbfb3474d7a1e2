"""The figures on which a log and its model are compared, as sums by class and hour of the day."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.estimation import divide, t_quantile
from analytics.fitting.pattern import slots_of
from market.commands.fit.reading.fates import Fate

MEASURES = ("wait", "abandonment", "on_time", "journey_time")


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
        """Return the 99% sampling error between a log of ``count`` customers and these runs."""
        tops, bottoms = self._of(measure, classes).sum(axis=2).T
        if not (bottoms.sum() and count) or len(tops) < 2:
            return 0.0
        errors = (tops - bottoms * self.mean(measure, classes)) / bottoms.mean()
        deviation = errors.std(ddof=1) * math.sqrt(bottoms.mean() / count + 1 / len(tops))
        return float(t_quantile(len(tops), 0.01) * deviation)

    def as_logged(self, log: "Sums") -> "Sums":
        """Return simulated sums without the waits that the ``log`` cannot show: of first steps."""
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
