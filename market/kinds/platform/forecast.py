"""What theory expects of a platform."""

import numpy as np

from analytics.theory.birth_death import padded
from analytics.theory.platform import PlatformMarket, flow
from analytics.theory.platform.collapse import congestion
from analytics.theory.platform.equilibria import Terms, costs
from analytics.theory.platform.performance import performance
from market.base.units import per_time
from market.base.wording import number
from market.kinds.forecast import Forecast, predictions
from market.kinds.platform.schema import Market
from market.kinds.platform.sides import (
    demand_per_request,
    expected_wait,
    is_closed,
    members_of,
    ready_of,
    terms_of,
)
from policies.adaptive.state import Policy

_FOR_GOOD = 100  # a recovery of so many jobs' times, after which a backlog is as good as endless
_NEED_THE_WAIT = ("wait", "on_time", "customer_surplus")


def predict(world: Market, policy: Policy) -> Forecast:
    """Return the steady state, with each side as it has chosen or else in equilibrium."""
    market, terms = world.theory, terms_of(policy)
    members = members_of(market, policy)
    providers = sum(members)
    expected = expected_wait(market, policy, providers)
    shares = market.value.share_above(costs(market, terms, expected)) * (not is_closed(policy))
    willing = market.value.share_above(np.array(terms.prices))  # to pay, were there no wait
    found = flow(market, providers, terms.reserve, shares)
    congested = found and congestion(market, providers, terms.reserve, found)
    if not (found and congested) or (market.can_overload and congested.recovery > _FOR_GOOD):
        in_time = shares[-1] if providers and world.deadline is None else 0.0
        return Forecast(
            unstable=_overload(market, terms, providers, market.request_rate * shares[-1]),
            bad_visits={"request_rate": float(willing[-1] - in_time)},
        )
    values = performance(market, terms, members, expected, found)
    asked, jobs = market.request_rate * (1 - values["balking"]), values["throughput"]
    if providers and ready_of(policy) is not None:
        work = market.request_rate * demand_per_request(market, terms)
        values["demand_to_supply"] = (work + jobs * values.get("pickup_time", 0.0)) / providers
    good = asked * values.get("on_time", 0.0) / market.request_rate
    would_pay = float(found.chances @ padded(willing, len(found.chances)))
    warning = f"The platform collapses: {_collapse(market, terms, providers)}."
    return Forecast(
        predictions(values, _exact(world, policy, list(values))),
        warnings=(warning,) if congested.risk > 0 else (),
        flows=[(jobs, max(asked - jobs, 0.0))],
        bad_visits={"request_rate": max(would_pay - good, 0.0)},
    )


def _exact(world: Market, policy: Policy, names: list[str]) -> list[str]:
    """Return the metrics that rest on no approximation, not even through an equilibrium."""
    market = world.theory
    if is_closed(policy) or world.has_exact_theory:
        return names
    all_are_served = market.can_overload and len(terms_of(policy).prices) == 1
    theory_sets_the_wait = market.waiting_cost and "expected_wait" not in policy
    if all_are_served and not (market.pickup or theory_sets_the_wait):
        return [name for name in names if name not in _NEED_THE_WAIT]
    return ["active_providers"] if "providers" in policy else []


def _overload(market: PlatformMarket, terms: Terms, providers: int, asking: float) -> str:
    capacity = market.capacity(providers, terms.reserve)
    if market.wastes_capacity(providers, terms.reserve):
        how = _collapse(market, terms, providers)
        return f"it collapses at {number(asking)} requests{per_time()}: {how}"
    return (
        f"customers make {number(asking)} requests{per_time()}, and {providers:,} providers can "
        f"serve only {number(capacity)}"
    )


def _collapse(market: PlatformMarket, terms: Terms, providers: int) -> str:
    fastest = market.fastest_reserve(providers)
    now, best = (number(market.capacity(providers, each)) for each in (terms.reserve, fastest))
    return (
        f"after a busy spell, long pickups keep all {providers:,} providers busy. They can then "
        f"serve {now} with this reserve of {terms.reserve:,}, and {best} with one of {fastest:,}"
    )
