"""Replications added up as they come, in memory that does not grow with their number."""

from collections import Counter

import numpy as np

from analytics.cohorts import CohortSums
from analytics.distributions import Floats
from analytics.estimation import Estimates, RunningRatios
from analytics.histogram import BINS, empty_histograms, merged
from analytics.ledger import FACILITY_COUNTERS, STREAM_COUNTERS
from analytics.theory.growth import USER_COHORTS
from market.model.core import Decision
from market.model.run_spec import RunSpec
from market.simulation.budget import GROUPS
from market.simulation.course import Course, numerical_decisions
from market.simulation.replication import BATCHES, Replication
from policies.adaptive.state import Policy

_MOST_UNITS = 100
_KEPT_HISTORIES = 20
# Binary fractions add up exactly, so that a count of 300 is not reported as 299.99999999999994.
_EVEN_SHARES = np.diff(np.round(np.linspace(0, 2**40, BATCHES + 1)))[:, np.newaxis] / 2**40


class Sample:
    """The sums of a round's replications.

    Attributes:
        cohorts: What is known of each period's arrivals, in all replications together.
        bin_counts: The counts of the ``histograms`` by batch; in a transient run, by group of
            replications.
        scores_by_group: The score earned in each period, summed within each of the `GROUPS`.
        histories: The decisions of the first replications, period by period, and ``log`` their log.
        decisions: For each numerical decision, its sum over replications in each period.
        user_cohorts: The engines' tables of those, added up.
        overloads: When each replication that was stopped as overloaded stopped.
    """

    def __init__(self, spec: RunSpec) -> None:
        layout = spec.first_layout
        self.spec = spec
        self.replications = self.customers = 0
        self.duration = 0.0
        self.timeline = RunningRatios((len(spec.period_ends), len(layout.metrics)))
        self.cohorts = CohortSums(*np.zeros(len(CohortSums._fields)))
        self.histograms = empty_histograms(len(layout.histograms))
        self.bin_counts = np.zeros((BATCHES, len(layout.histograms), BINS))
        self.scores_by_group = np.zeros((GROUPS, len(spec.period_ends)))
        self.course = Course(spec)
        self.stream_names: tuple[str, ...] = ()
        self.facility_names: tuple[str, ...] = ()
        self.streams = np.zeros((0, len(STREAM_COUNTERS)))
        self.facilities = np.zeros((0, len(FACILITY_COUNTERS)))
        self.payments: Counter[tuple[str, str, str]] = Counter()
        self.histories: list[list[Policy]] = []
        self.log: list[tuple[int, Decision]] = []
        self.decisions: dict[str, Floats] = {}
        self.user_cohorts = np.zeros((1 + USER_COHORTS, 1 + USER_COHORTS))
        self.overloads: list[float] = []
        self._units: list[Floats] = []
        self._totals = layout.totals

    @property
    def batches(self) -> Floats:
        """Sums of shape (replication, batch, 2, metric). Past 100, replications share rows."""
        return np.array(self._units)

    @property
    def reached(self) -> float:
        """The time up to which every replication ran."""
        return min([self.spec.horizon, *self.overloads])

    @property
    def periods_reached(self) -> int:
        """How many periods every replication completed."""
        return int(np.searchsorted(self.spec.period_ends, self.reached, "right"))

    @property
    def by_period(self) -> Estimates:
        """Each metric's estimate in each period; NaN once any replication has been stopped."""
        estimates = self.timeline.estimates()
        estimates.mean[:] = self.spec.first_layout.within_bounds(estimates.mean)
        estimates.mean[self.periods_reached :] = estimates.error[self.periods_reached :] = np.nan
        return estimates

    @property
    def typical_policies(self) -> list[Policy]:
        """The typical policy at the end of each period. See `Course.policies`."""
        return self.course.policies_before(self.spec.period_ends)

    def add(self, one: Replication) -> None:
        number = self.replications
        batches, periods = one.batches, one.periods
        batches[:, 1, self._totals] = _EVEN_SHARES  # a total is a ratio over one replication
        periods[:, 1, self._totals] = 1
        if number < _MOST_UNITS:
            self._units.append(batches)
        else:
            self._units[number % _MOST_UNITS] += batches
        self.timeline.add(periods[:, 0], periods[:, 1])
        self.cohorts = self.cohorts.plus(one.cohorts)
        objective = periods[:, 0, self.spec.first_layout.columns[self.spec.objective]]
        self.scores_by_group[number % GROUPS] += self.spec.sign * objective
        if not self.spec.paired:  # a search keeps many samples, and these tables are large
            self._add_histograms(number, one)
        self.stream_names = max(self.stream_names, one.stream_names, key=len)
        self.facility_names = max(self.facility_names, one.facility_names, key=len)
        self.streams = _padded_sum(self.streams, one.streams)
        self.facilities = _padded_sum(self.facilities, one.facilities)
        self.payments.update(one.payments)
        self._add_decisions(number, one)
        self.course.add(one)
        if one.overloaded_at is not None:
            self.overloads.append(one.overloaded_at)
        self.user_cohorts += one.user_cohorts
        self.duration += one.duration
        self.customers += one.customers
        self.replications += 1

    def _add_histograms(self, number: int, one: Replication) -> None:
        self.histograms = merged(self.histograms, one.histograms)
        if len(one.bin_counts) == BATCHES:
            self.bin_counts += one.bin_counts
        else:
            self.bin_counts[number % BATCHES] += one.bin_counts[0]

    def _add_decisions(self, number: int, one: Replication) -> None:
        if not one.policies:
            return
        if number < _KEPT_HISTORIES:
            self.histories.append(one.policies)
            self.log += [(number, decision) for decision in one.log]
        for key in numerical_decisions(one.policies[0]):
            values = np.array([policy[key] for policy in one.policies], dtype=np.float64)
            self.decisions[key] = self.decisions.get(key, 0.0) + values


def _padded_sum(first: Floats, second: Floats) -> Floats:
    short, long = sorted((first, second), key=len)
    result = long.copy()
    result[: len(short)] += short
    return result
