"""A platform's terms, and how its two sides stand under them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from analytics.theory.platform import PlatformMarket
from analytics.theory.platform.equilibria import Terms, settled_providers, settled_wait
from market.kinds.platform.schema import Market, as_prices
from market.schema.promises import Promise
from policies.adaptive.platform import PlatformState
from policies.adaptive.state import Policy
from policies.solvers.platform.offers import Given, Target

# The usual error of the approximation: of a share's distance from 0 or 1, or of any other figure.
_ERRORS = {
    "fill_rate": 0.15,
    "on_time": 0.2,
    "abandonment": 0.15,
    "wait": 0.05,
    "pickup_time": 0.03,
    "throughput": 0.01,
    "utilization": 0.01,
}
_MOST_ERROR_OF_A_SHARE = 0.025


def terms_of(policy: Policy) -> Terms:
    """Return what a policy offers customers and providers, under the user's rules if any."""
    pay = policy.get("payout", 0.0), policy.get("commission"), policy.get("bonus", 0.0)
    state = policy.state if isinstance(policy.state, PlatformState) else PlatformState()
    return Terms(state.charged or as_prices(policy["price"]), *pay, policy["reserve"], state.room)


def decisions_of(terms: Terms, surge: bool) -> dict[str, object]:
    """Return terms as a policy's decisions, but for the bonus."""
    pay = {"payout": terms.payout} if terms.commission is None else {"commission": terms.commission}
    price = list(terms.prices) if surge else terms.prices[0]
    return {
        "pricing": "surge" if surge else "static",
        "price": price,
        **pay,
        "reserve": terms.reserve,
    }


def targets_of(market: Market, promises: Sequence[Promise]) -> tuple[Target, ...]:
    """Return promises as the solver's targets. Approximate theory leaves room for its error."""
    targets = []
    for each in promises:
        upper, room = each.at_most is not None, 0.0
        if not market.has_exact_theory and each.metric in _ERRORS:
            share = each.metric in ("fill_rate", "on_time", "abandonment")
            room = _ERRORS[each.metric] * (min(each.limit, 1 - each.limit) if share else each.limit)
            room = min(room, _MOST_ERROR_OF_A_SHARE) if share else room
        targets.append(Target(each.metric, each.limit - room * (1 if upper else -1), upper))
    return tuple(targets)


def given_now(held: Given, policy: Policy) -> Given:
    """Return the decisions that ``[policy]`` fixes, at the values now in force."""
    terms, state = terms_of(policy), policy.state.expect(PlatformState)
    choose = state.members is not None
    return replace(
        held,
        prices=state.charged or (held.prices and terms.prices),
        payout=None if held.payout is None else terms.payout,
        commission=terms.commission,
        bonus=terms.bonus,
        reserve=None if held.reserve is None else terms.reserve,
        providers=None if choose or held.providers is None else policy["providers"],
    )


def is_closed(policy: Policy) -> bool:
    """Return whether the platform has not opened, so that nobody works and nobody asks."""
    return policy.state.expect(PlatformState).closed


def members_of(market: PlatformMarket, policy: Policy) -> bytes:
    """Return a byte for each provider, which is 1 if it works.

    Those who choose have said so themselves. Otherwise, of those who are ready, the ones with the
    lowest reservations work: as many as the policy fixes, or else as many as in equilibrium.
    """
    state = policy.state.expect(PlatformState)
    if (members := state.members) is None:
        if (ready := state.ready) is not None and len(ready) != market.providers:
            # The plan was made for a market of another size, and as many are ready in this one.
            ready = evenly(market.providers, min(ready.count(1), market.providers))
        if (count := 0 if state.closed else policy.get("providers")) is None:
            count = settled_providers(market, terms_of(policy), ready)
        members = cheapest(ready, count)
    return members[: market.providers].ljust(market.providers, b"\0")


def cheapest(ready: bytes | None, count: int) -> bytes:
    """Return the first so many of the ``ready`` providers, or of all if that is None."""
    if ready is None:
        return b"\1" * count
    can_work = np.frombuffer(ready, bool)
    return bytes((can_work & (can_work.cumsum() <= count)).tobytes())


@lru_cache(maxsize=256)
def evenly(providers: int, count: int) -> bytes:
    """Return so many of the providers, with reservations at the quantiles i / ``count``."""
    ready = np.zeros(providers, bool)
    ready[np.arange(1, count + 1) * providers // max(count, 1) - 1] = True
    return ready.tobytes()


def ready_of(policy: Policy) -> bytes | None:
    """Return a byte for each provider, which is 1 if it can work; None if none need recruiting."""
    return policy.state.expect(PlatformState).ready


def demand_per_request(market: PlatformMarket, terms: Terms) -> float:
    """Return the work that a potential customer brings, if only the lowest price can deter it."""
    return float(market.value.share_above(np.array(terms.prices)).max()) / market.service_rate


def expected_wait(market: PlatformMarket, policy: Policy, providers: int) -> float:
    """Return the wait that customers have learned, or else the equilibrium's."""
    if is_closed(policy):
        return math.inf
    if "expected_wait" in policy:
        return float(policy["expected_wait"])
    return settled_wait(market, terms_of(policy), providers) if market.waiting_cost else 0.0
