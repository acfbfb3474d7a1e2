"""The mean path of a market that moves, at the model's inner steps, whatever ``run.period`` is."""

from functools import cached_property

import numpy as np

from analytics.distributions import Floats
from analytics.theory.recruitment import FunnelPath
from market.model.run_spec import RunSpec
from market.simulation.provider_field import expected_funnel, with_ready_counts
from market.simulation.replication import Replication
from policies.adaptive.state import Policy

_KEPT_HISTORIES = 20


class Course:
    """The mean path of the replications at the inner steps, and their typical policies.

    Attributes:
        times: Zero, and the end of each inner step that every replication reached.
        ran_out: When each replication whose cumulative loss passed ``growth.cash`` did so.
        cash_needed: With ``growth.cash``, each replication's largest cumulative loss.
    """

    def __init__(self, spec: RunSpec) -> None:
        self.spec = spec
        self.times = np.append(0.0, spec.step_ends)
        self.ran_out: list[float] = []
        self.cash_needed: list[float] = []
        self._replications = 0
        self._sums = np.zeros((len(self.times), 2, len(spec.traced)))
        self._squared_users = np.zeros(len(self.times))
        self._histories: list[list[Policy]] = []

    def add(self, one: Replication) -> None:
        sums = np.concatenate([np.zeros((1, *one.course.shape[1:])), one.course])
        scenario = self.spec.scenario
        if growth := scenario.growth:
            users = sums[:, 0, self.spec.traced.index("users")]
            users[0] = growth.users
            self._squared_users += users**2
            weighted = self.spec.traced.index(growth.demand_metric)
            sums[0, 0, weighted] = growth.users * growth.first_users_weight
        if scenario.recruitment:
            sums[0, 0, self.spec.traced.index("ready_providers")] = scenario.recruitment.signed_up
        if scenario.cash is not None:
            earned = sums[:, 0, self.spec.traced.index("cumulative_profit")]
            self._note_running_out(scenario.cash + earned)
            self.cash_needed.append(-float(earned.min()))
        self._sums += sums
        self._replications += 1
        if one.overloaded_at is not None:
            self.times = self.times[self.times <= one.overloaded_at]
        if self.spec.adapts and len(self._histories) < _KEPT_HISTORIES:
            self._histories.append(one.decided)
            vars(self).pop("policies", None)

    def _note_running_out(self, balance: Floats) -> None:
        """Note when a replication's cash first falls below zero, if it does."""
        if len(short := np.flatnonzero(balance < 0)):
            step, times = slice(short[0] - 1, short[0] + 1), np.append(0.0, self.spec.step_ends)
            self.ran_out.append(float(np.interp(0.0, -balance[step], times[step])))

    def total(self, metric: str) -> Floats:
        """Return a metric's numerator at each of ``times``: the users, or all earned so far."""
        return self._mean(metric, 0)

    def weight(self, metric: str) -> Floats:
        """Return a metric's denominator at each of ``times``, such as all the visits so far."""
        return self._mean(metric, 1)

    def _mean(self, metric: str, side: int) -> Floats:
        return (
            self._sums[: len(self.times), side, self.spec.traced.index(metric)] / self._replications
        )

    @property
    def spread_of_users(self) -> Floats:
        """The standard deviation of the users over the replications, at each of ``times``."""
        squares = self._squared_users[: len(self.times)] / self._replications
        return np.sqrt(np.maximum(squares - self.total("users") ** 2, 0))

    @cached_property
    def policies(self) -> list[Policy]:
        """The typical policy up to each decision: that of the replication nearest to the mean.

        While it stays the same it is the same object, so callers can cache by its identity.
        """
        found: list[Policy] = []
        for alternatives in zip(*self._histories, strict=True):
            policy = _nearest_to_mean(alternatives)
            found.append(found[-1] if found and found[-1] == policy else policy)
        return found

    @cached_property
    def funnel(self) -> FunnelPath:
        """The predicted path of providers who are recruited, at the demand of the mean path."""
        spec = self.spec
        if growth := spec.scenario.growth:
            spec = spec.with_users(self.times, self.total(growth.demand_metric))
        return expected_funnel(spec, self._decided_before)

    def policies_before(self, times: Floats, predicted: bool = False) -> list[Policy]:
        """Return the typical policy just before each time; past the horizon, the last one.

        Where providers are recruited, it has as many ready as on the mean path, or as are
        ``predicted``.
        """
        policies = self._decided_before(times)
        if not self.spec.scenario.recruitment:
            return policies
        if predicted:
            ready = np.interp(times, self.funnel.times, self.funnel.ready)
        else:
            ready = np.interp(times, self.times, self.total("ready_providers"))
        return with_ready_counts(self.spec, policies, ready)

    def _decided_before(self, times: Floats) -> list[Policy]:
        if not self.spec.adapts:
            return [self.spec.policy] * len(times)
        numbers = self.spec.policy_ends[:-1].searchsorted(times * (1 - 1e-12))
        return [self.policies[number] for number in numbers.tolist()]


def numerical_decisions(policy: Policy) -> list[str]:
    """Return the decisions that are single numbers."""
    return [key for key, value in policy.items() if isinstance(value, int | float)]


def _nearest_to_mean(policies: tuple[Policy, ...]) -> Policy:
    means = {
        key: sum(policy[key] for policy in policies) / len(policies)
        for key in numerical_decisions(policies[0])
    }
    sizable = {key: mean for key, mean in means.items() if 0 < abs(mean) < np.inf}

    def distance(policy: Policy) -> float:
        """It is rounded, so that the first of two that are as near wins on every machine."""
        return round(sum([abs(policy[key] / mean - 1) for key, mean in sizable.items()]), 9)

    return min(policies, key=distance)
