"""A platform under ``[growth.providers]``: only those who are ready can work."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analytics.distributions import Floats
from analytics.theory.platform.equilibria import SLACK, earnings, settled_providers
from market.kinds.platform.schema import Held, Market
from market.kinds.platform.sides import cheapest, evenly, members_of, terms_of
from policies.adaptive.platform import PlatformState, among
from policies.adaptive.state import Policy


class WorkRule(NamedTuple):
    """Who works until the model next stops.

    Attributes:
        members: A byte for each provider, which is 1 if it works now.
        willing: Who starts as soon as it is ready, while fewer than ``most`` are at work.
        reservations: What each gives up by working, per unit of time.
    """

    members: bytes
    willing: np.ndarray
    most: int
    reservations: Floats


def work_rule(world: Market, policy: Policy) -> WorkRule:
    """Return who works, given the providers whom the policy has as ready."""
    market, terms, state = world.theory, terms_of(policy), policy.state.expect(PlatformState)
    members, needed = members_of(market, policy), market.finite_reservations
    if state.closed or (state.members is None and "providers" in policy):
        most = 0 if state.closed else policy["providers"]
        return WorkRule(members, np.ones(len(members), bool), most, needed)
    going_rate = state.going_rate
    if going_rate is None:
        going_rate = earnings(market, terms, max(members.count(1), 1))
    willing = market.reservations <= going_rate * SLACK
    if state.members is None:
        return WorkRule(members, willing, settled_providers(market, terms), needed)
    newcomers = willing & ~np.frombuffer(state.ready or b"", bool)
    return WorkRule(members, newcomers | np.frombuffer(members, bool), len(members), needed)


def weighs_providers(world: Market, policy: Policy) -> bool:
    """Return whether the wait that customers expect depends on how many providers are at work."""
    return bool(world.waiting_cost) and "expected_wait" not in policy


def with_ready(policy: Policy, ready: bytes, working: bytes) -> Policy:
    """Return the policy with these providers ready. If they choose, those ``working`` work."""
    state = replace(policy.state.expect(PlatformState), ready=ready)
    if state.members is None:
        return policy.with_state(state)
    return (policy | {"providers": working.count(1)}).with_state(replace(state, members=working))


def with_typical_ready(world: Market, policy: Policy, count: int) -> Policy:
    """Return the policy with so many ready. If they choose, the same share of them works."""
    state, ready = policy.state.expect(PlatformState), evenly(world.providers, count)
    if state.ready == ready:
        return policy
    before = (state.ready or b"\1" * world.providers).count(1)
    share = (state.members or b"").count(1) / before if before else 1.0
    return with_ready(policy, ready, cheapest(ready, round(share * count)))


def with_providers(world: Market, held: Held, count: int) -> tuple[Market, Held]:
    """Return ``[market]`` and ``[policy]`` for a plan that counts on so many providers."""
    market, given = among(world.theory, held.given, count)
    keys = {name: getattr(world, name) for name in Market.model_fields}
    keys["providers"] = market.providers
    return Market(**keys), held.model_copy(update={"providers": given.providers})
