"""A kind's steady states at whatever demand its users bring."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from market.kinds.forecast import Forecast
from market.model.run_spec import RunSpec
from market.model.schedule import RATE_STEP, Values
from market.schema.growth import GrowthSettings
from policies.adaptive.state import Policy
from policies.mechanisms import can_disappoint

_MOST_FORECASTS = 6000
_FEWEST_USERS = 0.1  # below which the steady state is taken to be the same


class NoTheoryError(Exception):
    """Theory cannot follow the users any further."""


class SteadyState(NamedTuple):
    """What theory expects at one demand.

    Attributes:
        bad_share: The share of visits that are bad; NaN if that is not known.
        figures: Each reported metric; NaN if it is not known.
    """

    bad_share: float
    figures: Floats


def bad_share_of(forecast: Forecast, growth: GrowthSettings, can_be_bad: bool) -> float:
    """Return the share of the users' visits that are bad; NaN if theory does not know it."""
    share = forecast.bad_visits.get(growth.key or "", math.nan if can_be_bad else 0)
    return float(np.clip(share, 0, 1))


class ByDemand:
    """The steady states of one market and policy, by the rate of visits.

    Theory is asked at ``unit`` times whole powers of `RATE_STEP`, and is linear between those.
    """

    def __init__(self, at_rate: Callable[[float], SteadyState], unit: float, needed: bool) -> None:
        self._at_power = cache(lambda power: at_rate(unit * RATE_STEP**power))
        self._unit, self._needed = unit, needed

    def _around(self, rate: float) -> tuple[SteadyState, SteadyState, float]:
        power = math.log(max(rate / self._unit, _FEWEST_USERS), RATE_STEP)
        below = math.floor(power)
        return self._at_power(below), self._at_power(below + 1), power - below

    def figures(self, rate: float) -> Floats:
        """Return each reported metric, with NaN for the unknown."""
        below, above, part = self._around(rate)
        return below.figures + part * (above.figures - below.figures)

    def bad_share(self, rate: float) -> float:
        """Return the share of bad visits for the users' equations; 0 if they do not need it."""
        if not self._needed:
            return 0.0
        below, above, part = self._around(rate)
        share = below.bad_share + part * (above.bad_share - below.bad_share)
        if math.isnan(share):
            raise NoTheoryError("theory does not know how many visits are bad")
        return share


class SteadyStates:
    """The steady states of a run's markets and policies, each worked out once.

    Attributes:
        can_be_bad: Whether any visit can be bad, in the opening layout.
        bad_visits_matter: Whether the users' path depends on the share of bad visits.
    """

    def __init__(self, spec: RunSpec, growth: GrowthSettings) -> None:
        self._spec, self._growth, self._asked = spec, growth, 0
        self._known: dict[tuple[Values, int, bool], tuple[Policy, ByDemand]] = {}
        layout = spec.first_layout
        self.can_be_bad = any(
            can_disappoint(layout.streams[at], layout) for at in layout.met_by_users
        )
        moving = {change.key for change in spec.scenario.changes}
        self.bad_visits_matter = bool(self.can_be_bad or moving or spec.adapts) and any(
            getattr(growth, name) or f"growth.{name}" in moving
            for name in ("word_of_mouth", "churn_after_bad")
        )

    def under(self, values: Values, policy: Policy, responds: bool = False) -> ByDemand:
        """Return the steady states, by demand, of the market at ``values`` under a policy.

        If ``responds``, customers and providers are in equilibrium at each demand.
        """
        key = self._spec.schedule.apart_from_users(values), id(policy), responds
        if key not in self._known:
            at_rate = partial(self._steady_state, values, policy, responds)
            self._known[key] = (
                policy,
                ByDemand(at_rate, self._growth.mean_visit_rate, self.bad_visits_matter),
            )
        return self._known[key][1]

    def _steady_state(
        self, values: Values, policy: Policy, responds: bool, rate: float
    ) -> SteadyState:
        spec, scenario = self._spec, self._spec.scenario
        self._asked += 1
        if self._asked > _MOST_FORECASTS:
            raise NoTheoryError("it would take too long to work out")
        try:
            world = spec.schedule.world(spec.schedule.with_demand(values, rate))
            policy = spec.scheduled(policy, values)
            if responds:
                fixed = spec.kind.held() if scenario.adapt.active else scenario.policy
                policy = spec.kind.respond(world, policy, fixed)
            forecast = spec.kind.predict(world, policy, quick=True)
        except InputError:  # theory does not reach this moment, though the simulation may
            forecast = Forecast()
        known = {name: each.value for name, each in forecast.predictions.items()}
        known["bad_visits"] = share = bad_share_of(forecast, self._growth, self.can_be_bad)
        figures = [known.get(metric.name, math.nan) for metric in spec.first_layout.reported]
        return SteadyState(share, np.array(figures))
