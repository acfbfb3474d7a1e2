"""A platform under ``[growth.providers]``: only those who are ready can work."""

from dataclasses import replace

import numpy as np

from analytics.theory.platform.equilibria import SLACK, earnings, settled_providers
from market.kinds.platform.schema import Held, Market
from market.kinds.platform.sides import cheapest, evenly, is_closed, members_of, ready_of, terms_of
from market.kinds.recruiting import Recruiting, WorkRule
from policies.adaptive.platform import PlatformState, among
from policies.adaptive.state import Policy


class Recruits(Recruiting):
    """Of those who are ready, the ones whose reservation is covered work."""

    def ready(self, policy: Policy) -> bytes:
        return ready_of(policy) or b""

    def is_closed(self, policy: Policy) -> bool:
        return is_closed(policy)

    def at_work(self, world: Market, policy: Policy) -> int:
        return members_of(world.theory, policy).count(1)

    def work_rule(self, world: Market, policy: Policy) -> WorkRule:
        market, terms, state = world.theory, terms_of(policy), policy.state.expect(PlatformState)
        members, needed = members_of(market, policy), market.finite_reservations
        if state.closed or (state.members is None and "providers" in policy):
            most = 0 if state.closed else policy["providers"]
            return WorkRule(members, np.ones(len(members), bool), most, needed)
        going_rate = state.going_rate
        if going_rate is None:  # what each would earn with one more at work
            going_rate = earnings(market, terms, min(members.count(1) + 1, market.providers))
        willing = market.reservations <= going_rate * SLACK
        if state.members is None:
            return WorkRule(members, willing, settled_providers(market, terms), needed)
        newcomers = willing & ~np.frombuffer(state.ready or b"", bool)
        return WorkRule(members, newcomers | np.frombuffer(members, bool), len(members), needed)

    def weighs_providers(self, world: Market, policy: Policy) -> bool:
        return bool(world.waiting_cost) and "expected_wait" not in policy

    def with_ready(self, policy: Policy, ready: bytes, working: bytes) -> Policy:
        state = replace(policy.state.expect(PlatformState), ready=ready)
        if state.members is None:
            return policy.with_state(state)
        return (policy | {"providers": working.count(1)}).with_state(
            replace(state, members=working)
        )

    def with_typical_ready(self, world: Market, policy: Policy, count: int) -> Policy:
        state, ready = policy.state.expect(PlatformState), evenly(world.providers, count)
        if state.ready == ready:
            return policy
        before = (state.ready or b"\1" * world.providers).count(1)
        share = (state.members or b"").count(1) / before if before else 1.0
        return self.with_ready(policy, ready, cheapest(ready, round(share * count)))

    def with_providers(self, world: Market, held: Held, count: int) -> tuple[Market, Held]:
        market, given = among(world.theory, held.given, count)
        keys = {name: getattr(world, name) for name in Market.model_fields}
        keys["providers"] = market.providers
        return Market(**keys), held.model_copy(update={"providers": given.providers})
