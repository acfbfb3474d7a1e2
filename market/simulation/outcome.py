"""What `evaluate` finds out about one policy in one market."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from market.base.units import when
from market.kinds.forecast import Forecast
from market.model.run_spec import RunSpec
from market.scenario.scenario import promises_of
from market.schema.promises import Promise
from market.simulation import survival
from market.simulation.assessment import Assessment
from market.simulation.budget import Budget
from market.simulation.comparison import applicable, compare
from market.simulation.entries import Entry
from market.simulation.evidence import Findings
from market.simulation.promises import relative_miss
from market.simulation.sample import Sample
from policies.adaptive.state import Policy

_WORST = 1e300  # the cost of an objective that has no figure, such as the wait where none is served


@dataclass(frozen=True)
class Outcome:
    """A policy's figures, by theory and by simulation, and the verdicts on overload and promises.

    Attributes:
        theory: The steady state of the policy. It is empty for a market that moves.
        assessment: Overload, promises and losses. With no simulation it has only the overload.
        last_round: The estimates from all that was simulated; None if theory was enough.
        paired_round: Those from the budget's fixed length alone, before any replications were
            added to settle a promise. Only these can be paired with another outcome's.
        out_of_budget: Whether ``run.max_customers`` ended it before it was precise enough.
    """

    spec: RunSpec
    budget: Budget
    theory: Forecast
    assessment: Assessment
    last_round: Findings | None = None
    paired_round: Findings | None = None
    interrupted: bool = False
    out_of_budget: bool = False

    @property
    def policy(self) -> Policy:
        """The policy, with the customers' response to it."""
        return self.spec.policy

    @property
    def simulated(self) -> bool:
        return self.last_round is not None

    @property
    def findings(self) -> Findings:
        assert self.last_round is not None, "nothing was simulated"
        return self.last_round

    @property
    def paired(self) -> Findings:
        return self.paired_round or self.findings

    @property
    def sample(self) -> Sample:
        return self.findings.sample

    @property
    def overload(self) -> str | None:
        """Why the market is overloaded, if it is."""
        return self.assessment.overload

    @property
    def doubt(self) -> str | None:
        """Why it may be overloaded. An exact objective proves that it is not."""
        return self.assessment.doubt if self.exact_score is None else None

    @cached_property
    def estimates(self) -> dict[str, float]:
        """The simulated mean of each metric."""
        return self._by_metric(self.findings.overall.mean) if self.simulated else {}

    @cached_property
    def margins(self) -> dict[str, float]:
        """The half-width of each estimate's 95% interval."""
        return self._by_metric(self.findings.overall.half_width) if self.simulated else {}

    def _by_metric(self, values: np.ndarray) -> dict[str, float]:
        return dict(zip(self.spec.first_layout.columns, values.tolist(), strict=True))

    @cached_property
    def exact(self) -> dict[str, float]:
        """The figures that theory has exactly."""
        return self.theory.exact

    @cached_property
    def figures(self) -> dict[str, float]:
        """The best figure for each metric: the exact one, or else the simulated."""
        return self.estimates | self.exact

    def margin(self, metric: str) -> float:
        """Return the half-width of the 95% interval of one of `figures`; zero if it is exact."""
        return 0.0 if metric in self.exact else self.margins[metric]

    @property
    def exact_score(self) -> float | None:
        """The objective by exact theory, if it has one, with the sign that makes more better."""
        value = self.exact.get(self.spec.objective)
        return None if value is None else self.spec.sign * value

    @property
    def simulated_score(self) -> float:
        """The same by simulation. It is minus infinity if the market is overloaded."""
        if self.overload:
            return -math.inf
        value = self.spec.sign * self.estimates[self.spec.objective]
        return float(np.nan_to_num(value, nan=-_WORST))

    @property
    def score(self) -> float:
        """The exact score, or else the simulated one."""
        return self.simulated_score if self.exact_score is None else self.exact_score

    @cached_property
    def promises(self) -> list[Promise]:
        """The promises of the kind under this policy, and those of the scenario."""
        return promises_of(self.spec.scenario, self.spec.scenario.actual, self.policy)

    def miss(self, promise: Promise, benefit: float) -> float:
        """Return by what share of its limit `figures` miss a promise; at most zero if it is kept.

        It is infinite if the market is overloaded or there is no figure. ``benefit`` is 1 to take
        the favourable end of the interval, -1 to take the other end, and 0 for the mean.
        """
        if self.overload or promise.metric not in self.figures:
            return math.inf
        margin = benefit * self.margin(promise.metric)
        return relative_miss(promise, self.figures[promise.metric], margin)

    @cached_property
    def forecast(self) -> Forecast:
        """The part of ``theory`` that this run can be compared with."""
        unstable = self.overload if self.spec.needs_steady_state else None
        return replace(applicable(self.spec, self.theory), unstable=unstable)

    @cached_property
    def entries(self) -> dict[str, Entry]:
        """Each metric and percentile with its estimate, its prediction and the verdict on that."""
        entries = compare(self.findings, self.forecast)
        for name in self._contradicted:
            entries[name]["verdict"] = "differs"
        if self.spec.moves and self.sample.overloads:
            for entry in entries.values():
                entry["mean"] = entry["ci_low"] = entry["ci_high"] = math.nan
                entry["reason"] = f"the run was cut short at {when(self.sample.reached)}"
        return entries

    @cached_property
    def full_assessment(self) -> Assessment:
        """``assessment``, with where the run contradicts theory, and who would leave the market."""
        if not self._is_sound:
            return self.assessment
        findings, forecast, wrong = self.findings, self.forecast, self._contradicted
        return replace(
            self.assessment,
            contradiction=survival.contradiction_in_words(wrong, findings, forecast),
            departures=survival.departures(self.spec, findings, forecast.exact),
        )

    @property
    def _is_sound(self) -> bool:
        """Whether the figures describe the whole run, and not a market that is still filling up."""
        return not (self.forecast.unstable or self.sample.overloads)

    @cached_property
    def _contradicted(self) -> list[str]:
        if not self._is_sound:
            return []
        return survival.contradicted(self.spec, self.findings, self.forecast)
