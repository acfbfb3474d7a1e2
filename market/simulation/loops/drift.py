"""Theory's picture of users against providers under one set of terms: arrows and a tipping line."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.theory.growth import Growth
from analytics.theory.tipping import TwoSides, filled_in
from market.base import limits
from market.base.messages import validate
from market.kinds.supply import Supply
from market.model.run_spec import RunSpec
from market.schema.document import set_key
from market.schema.fields import Variability
from market.schema.growth import GrowthSettings
from market.simulation.steady_states import NoTheoryError, SteadyStates, bad_share_of
from policies.adaptive.state import Policy

_ARROWS_ACROSS, _ARROWS_UP, _LINE_POINTS = 10, 7, 25
_LEVEL_STEP, _ASKED_SIZES = 1.55, 13  # the users and the providers at which theory is worked out
_FINE_LEVELS, _FINE_SIZES = 601, 200  # at which it is interpolated
_ARROW_TIME = 0.5  # of the time in which users turn over


class Scale(NamedTuple):
    """An axis from 0 to ``top``, which is nearly even below ``knee`` and logarithmic above it."""

    top: float
    knee: float

    def at(self, places: Floats) -> Floats:
        """Return the values at these shares of its length."""
        return self.knee * np.expm1(places * math.log1p(self.top / self.knee))

    def middles(self, count: int) -> Floats:
        return self.at((np.arange(count) + 0.5) / count)


@dataclass(frozen=True)
class Terms:
    """All that fixes theory's picture. Two are equal if they differ only in users and providers.

    Attributes:
        supply: None for a market with one facility, whose size is no decision.
    """

    key: str
    spec: RunSpec = field(compare=False)
    world: Variability = field(compare=False)
    policy: Policy = field(compare=False)
    growth: GrowthSettings | None = field(compare=False)
    supply: Supply | None = field(compare=False)

    @property
    def providers_respond(self) -> bool:
        return bool(self.supply and self.supply.reservations)


class Drift(NamedTuple):
    """What theory draws.

    Attributes:
        arrows: Rows of the users and providers at a start, and of the same a little later.
        line: Rows of providers and the fewest users that take off with them, which may be 0 or
            infinite.
    """

    arrows: Floats
    line: Floats

    @property
    def tips(self) -> bool:
        """Whether some starts dwindle, and larger ones take off."""
        return bool(((self.line[:, 1] > 0) & np.isfinite(self.line[:, 1])).any())


def terms_of(
    spec: RunSpec, world: Variability, policy: Policy, growth: GrowthSettings | None
) -> Terms:
    """Return the terms of a moment.

    Raises:
        NoTheoryError: If theory has no picture of this market.
        InputError: If theory refuses it.
    """
    supply = spec.kind.supply(world, policy)
    if spec.custom:
        raise NoTheoryError("it does not know your own rules and agents")
    if spec.scenario.recruitment:
        raise NoTheoryError("where it goes also depends on the providers who are in onboarding")
    if not (growth or (supply and supply.reservations)):
        raise NoTheoryError("it needs users, or providers who go by their earnings")
    if not supply and len(spec.first_layout.facilities) > 1:
        raise NoTheoryError("service here depends on several steps, and not on one pool alone")
    world = _at_demand(spec, world, limits.SMALLEST)
    decisions = supply.staffed(1) if supply else _responding(spec, world, policy)
    response = supply and supply.reservations and (supply.reservations.at_once, _pace(spec))
    users = growth, growth and growth.differences
    facts = world.model_dump(), sorted(decisions.items()), users, response, spec.scenario.policy
    return Terms(repr(facts), spec, world, policy, growth, supply)


def _at_demand(spec: RunSpec, world: Variability, rate: float) -> Variability:
    growth, document = spec.scenario.growth, world.model_dump(exclude_none=True)
    set_key(document, (growth and growth.key) or spec.kind.demand_keys[0], rate)
    return validate(type(world), document, "market")


def _responding(spec: RunSpec, world: Variability, policy: Policy) -> Policy:
    """Return the policy with customers who learn at their equilibrium."""
    learn = spec.scenario.adapt.joiners == "learn"
    return spec.kind.respond(world, policy, spec.kind.held()) if learn else policy


def _pace(spec: RunSpec) -> float:
    """Return the rate at which a provider who chooses thinks again."""
    return spec.scenario.adapt.smoothing / spec.decision_interval


@lru_cache(maxsize=32)  # the dashboard starts a market again after each edit
def drift_of(terms: Terms, across: Scale, up: Scale) -> Drift | None:
    """Return theory's picture on these axes; None if theory does not reach all of it."""
    try:
        sides = two_sides(terms, across, up)
    except (NoTheoryError, InputError):
        return None
    rows = line_rows = sides.providers
    if sides.willing is not None:
        rows, line_rows = up.middles(_ARROWS_UP), up.at(np.linspace(0, 1, _LINE_POINTS))
    elif not terms.supply:
        rows = up.middles(_ARROWS_UP)[:1]
    users, providers = (each.ravel() for each in np.meshgrid(across.middles(_ARROWS_ACROSS), rows))
    later = sides.follow(users, providers, _ARROW_TIME * sides.turnover_time)[:2]
    line = np.column_stack([line_rows, sides.tipping_line(line_rows)])
    return Drift(np.column_stack([users, providers, *later]), line)


def two_sides(terms: Terms, across: Scale, up: Scale) -> TwoSides:
    """Return the mean field, from the kind's own steady states on a grid."""
    spec, supply, growth = terms.spec, terms.supply, terms.growth
    reservations = supply and supply.reservations
    rates: Growth | None = growth.rates(spec.horizon) if growth else None
    fewest = min(across.knee / 4, across.top / 30)
    asked = fewest * _LEVEL_STEP ** np.arange(math.log(across.top / fewest, _LEVEL_STEP) + 1.5)
    users = np.geomspace(fewest, across.top, _FINE_LEVELS)
    if reservations:
        sizes, providers = (
            np.append(0.0, np.unique(np.geomspace(1, up.top, count).round()))
            for count in (_ASKED_SIZES, _FINE_SIZES)
        )
    else:
        sizes = providers = np.unique(up.middles(_ARROWS_UP if supply else 1).round().clip(1))
    visits = asked * (growth.mean_visit_rate if growth else 1)
    worlds = [_at_demand(spec, terms.world, each) for each in visits.tolist()]
    can_be_bad = bool(growth and SteadyStates(spec, growth).can_be_bad)
    bad, earned = np.zeros((2, len(sizes), len(worlds)))
    for row, size in enumerate(map(int, sizes)):
        for column, world in enumerate(worlds):
            if growth:
                policy = supply.staffed(size) if supply else _responding(spec, world, terms.policy)
                forecast = spec.kind.predict(world, policy, quick=True)
                bad[row, column] = bad_share_of(forecast, growth, can_be_bad)
                if math.isnan(bad[row, column]):
                    raise NoTheoryError("theory does not know how many visits are bad")
            if reservations:
                earned[row, column] = reservations.earnings(world, max(size, 1))
    bad = filled_in(bad, asked, sizes, (users, providers))
    if not reservations:
        return TwoSides(users, providers, bad, rates)
    earned = filled_in(earned, asked, sizes, (users, providers))
    willing = reservations.needed.searchsorted(earned * (1 + 1e-6), "right").astype(float)
    pace = math.inf if reservations.at_once else _pace(spec)
    return TwoSides(users, providers, bad, rates, willing, pace)
