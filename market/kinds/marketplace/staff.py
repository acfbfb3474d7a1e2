"""A marketplace's own facilities: how many servers they need, and the agents who run them."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from analytics.errors import InputError
from market import limits
from market.kinds.base import Policy
from market.kinds.marketplace import forecast
from market.kinds.marketplace.schema import FacilityRow, Market
from policies.adaptive.learning import JoiningLearner
from policies.adaptive.replanning import StaffingPlanner
from policies.solvers.staffing import Staffing, Stakes

if TYPE_CHECKING:
    from market.simulation.scope import Scope


def staffing(market: Market, facility: FacilityRow, policy: Policy) -> Staffing:
    """Return a facility's staffing problem, for the flows that theory expects to reach it."""
    inflows, rows = forecast.balance(market, policy).inflows, market.users(facility)
    demands = [
        forecast.demand_of(facility, row, inflows[row.name], row.join_probability) for row in rows
    ]
    if (
        facility.batch
        or not forecast.in_reach(facility, rows)
        or not all(row.facility and each.rate >= 0 for row, each in zip(rows, demands, strict=True))
    ):
        raise InputError(
            f"market.facilities.{facility.name}.servers: there is no theory for this facility, so "
            "no best number. Give a number, and let market optimize improve it."
        )
    return Staffing(forecast.queue_of(facility, 1), demands, *_costs(market, facility))


def _costs(market: Market, facility: FacilityRow) -> tuple[list[Stakes], float]:
    """Return what each of a facility's streams puts at stake, and the cost of a server."""
    stakes = [
        Stakes(row.holding_cost, row.rejection_cost + row.price, row.abandonment_cost + row.price)
        for row in market.users(facility)
    ]
    return stakes, facility.server_cost


def cast_own(scope: Scope) -> None:
    """Hire joiners for each stream that has a value, and an operator for each open facility."""
    from agents.hiring import Staffer
    from agents.joiners import Joiners, Tastes
    from agents.platform_operator import PlatformOperator

    market, adapt = scope.belief, scope.adapt

    def tastes(at: int) -> Tastes:
        row = scope.terms().streams[at]
        return Tastes(row.value, row.waiting_cost, row.price)

    def costs(at: int) -> tuple[list[Stakes], float]:
        terms = scope.terms()
        return _costs(terms, terms.facilities[at])

    for at, row in enumerate(market.streams):
        if row.value is not None:
            learner = JoiningLearner(adapt.learning_rate) if adapt.joiners == "learn" else None
            key = f"join_probability.{row.name}"
            scope.hire(Joiners, f"{row.name} customers", learner, partial(tastes, at), at, key)
    numbers = {row.name: at for at, row in enumerate(market.streams)}
    for at, row in enumerate(market.facilities):
        if (
            adapt.operator == "replan"
            and row.servers == "best"
            and row.name not in (scope.held.servers or ())
        ):
            key = f"servers.{row.name}"
            streams = [numbers[each.name] for each in market.users(row)]
            planner = StaffingPlanner(
                staffing(market, row, scope.model.policy), streams, key, adapt.smoothing
            )
            staffer = Staffer(key, scope.current(key), adapt.hiring_delay, limits.SERVERS)
            operator = scope.hire(
                PlatformOperator,
                f"operator of {row.name}",
                planner,
                partial(costs, at),
                adapt.change_cost,
                staffer,
            )
            operator.spending_key = f"_spending {row.name}"
    if market.streams and not scope.model.strategists:
        scope.hire(PlatformOperator, "operator")
