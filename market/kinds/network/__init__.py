"""``network``: providers with customers of their own take online customers while idle."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import ClassVar

from agents.strategic.hiring import Recruiter
from agents.strategic.platform_operator import PlatformOperator
from agents.strategic.provider import Provider
from analytics.errors import InputError
from analytics.theory.network import Overload
from analytics.theory.network.prediction import NetworkPrediction, evaluate_network
from analytics.theory.overload import too_much
from analytics.theory.priority import class_times
from market.base import limits
from market.base.glossary import Term
from market.base.units import price
from market.kinds.accounts import ABANDONMENT
from market.kinds.base import Figures, Kind, Plan, given
from market.kinds.context import AgentContext
from market.kinds.forecast import GIVING_UP, Forecast, predictions, too_irregular
from market.kinds.network.accounts import network_accounts
from market.kinds.network.figures import pictures
from market.kinds.network.providers import provider_rows
from market.kinds.network.schema import Held, Market, PartKeys
from market.kinds.supply import Supply
from market.kinds.variables import DecisionVariable
from market.schema.adapt import Adapt
from policies.adaptive.membership import MembershipRule, cost_factor
from policies.adaptive.replanning import NetworkPlanner
from policies.adaptive.state import NetworkState, Policy
from policies.adaptive.tracker import Tracker
from policies.layout import Accounts, Layout, Stream
from policies.rules import Prices
from policies.solvers.network import solve_network
from policies.solvers.network.server import solve_server_decision

_MEMBER_METRICS = ("utilization", "server_availability", "own_wait", "server_profit", "abandonment")
_ONLINE_METRICS = ("service_level", "first_try_service_level", "orbit_size")
_SERVICE_METRICS = (*_ONLINE_METRICS, "own_wait", "utilization", "abandonment")
_DISAGREEMENT = 0.05
_ALL_REFUSED = {"online_rate": 1.0}


def _members(policy: Policy) -> tuple[int, ...]:
    return policy.state.expect(NetworkState).members_at(policy["servers"])


def _most_servers(market: Market) -> int:
    limit = market.max_servers if isinstance(market, PartKeys) else limits.SERVERS
    return min(market.theory.candidates or limit, limit)


class Network(Kind[Market, Held]):
    """Stream 0 is online. Provider n has facility n and stream n + 1."""

    name = "network"
    market, held = Market, Held
    pictures = staticmethod(pictures)
    demand_keys = ("online_rate", "own_rate")
    audits: ClassVar = {
        "providers_stay": ("the payout keeps providers", "the payout no longer keeps providers")
    }
    operator = "platform"
    part_keys = (PartKeys,)
    better_theory = "the retry-aware theory"
    knows_patience = True
    roles = ("operator", "providers")
    decisions: ClassVar = {"posts": Term("number of posts", "posts")}
    places: ClassVar = {
        "online": "online customers",
        "own": "own customers",
        "own customers": "own customers",
        "own {}": "own customers of provider {}",
    }
    details: ClassVar = {
        "payout_bound": Term("least payout that keeps providers", "money"),
        "feasible": Term("stable at a payout below the price"),
        "paper_servers": Term("servers by the paper's formula", "servers"),
        "retry_servers": Term("servers by the retry-aware theory", "servers"),
        "server_threshold": Term("a provider's own best threshold", "customers"),
        "server_value": Term("a provider's profit at that threshold", "money per time"),
    }
    glossary: ClassVar = {
        "utilization": Term(
            "utilization", "share of time", "How much of their time the members spend serving."
        ),
        "server_availability": Term(
            "provider availability",
            "share of time",
            "How much they spend open to online customers.",
        ),
        "service_level": Term(
            "share of attempts accepted",
            "share of attempts",
            "Accepted attempts over all attempts.",
        ),
        "first_try_service_level": Term(
            "share of customers accepted at the first try",
            "share of customers",
            "Online customers accepted at once.",
        ),
        "own_wait": Term("wait of own customers", "time", "An own customer's wait before service."),
        "orbit_size": Term(
            "number of customers waiting to retry",
            "customers",
            "Online customers waiting to try again.",
        ),
        "server_profit": Term(
            "profit per provider", "money per time", "One member's income less its waiting cost."
        ),
        "platform_profit": Term(
            "platform profit", "money per time", "Fares less payouts, server and rejection costs."
        ),
        "abandonment": ABANDONMENT,
    }

    def solve(self, market: Market, held: Held) -> Plan:
        best = solve_network(market.theory, servers=held.servers or None, **given(held, "servers"))
        if best.servers > limits.SERVERS:
            raise InputError(
                f"market.online_rate: that takes {best.servers:,} servers, and the limit is "
                f"{limits.SERVERS:,}. Model a part of the network."
            )
        loses = best.profit is not None and (best.profit <= 0 or not best.feasible)
        closed = held.servers == 0 or (loses and held.servers is None)
        decisions = {
            "servers": 0 if closed else best.servers,
            "payout": best.payout,
            "threshold": best.threshold,
        }
        opening_size = best.servers if held.servers is None else held.servers
        state = NetworkState(sizing=held.sizing or "retry", opening_size=opening_size)
        details = {
            "payout_bound": best.payout_bound,
            "feasible": best.feasible,
            "paper_servers": best.paper_servers,
            "retry_servers": best.retry_servers,
        }
        warnings = [best.reason] if best.reason and best.profit is not None and not loses else []
        if not (closed or market.patience) and best.paper_servers != best.retry_servers:
            cure = " Remove policy.sizing to get that size." * (held.sizing == "paper")
            warnings.append(
                f"The paper's formula, which ignores the retry rate, sizes the network at "
                f"{best.paper_servers} servers, and the retry-aware one at {best.retry_servers}."
                f"{cure}"
            )
        return Plan(
            Policy(decisions, state), details, tuple(warnings), best.reason if loses else None
        )

    def study(self, world: Market, policy: Policy) -> dict[str, object]:
        """Find one server's best threshold by value iteration, without assuming that it is 1."""
        found = self._evaluate(world, policy, True) if policy["servers"] else None
        if not isinstance(found, NetworkPrediction) or world.patience:
            return {}
        offers = float(found.members.offer_rate[0])
        try:
            decision = solve_server_decision(
                world.theory,
                offer_rate=offers,
                payout=policy["payout"],
                discount_rate=world.server_discount_rate,
            )
        except InputError:  # too near saturation to settle
            return {}
        return {"server_threshold": decision.threshold or math.inf, "server_value": decision.profit}

    def begin(self, market: Market, held: Held, policy: Policy, adapt: Adapt) -> Policy:
        state = policy.state.expect(NetworkState)
        servers = state.opening_size  # it opens even at a loss, since things may change
        resized = adapt.operator != "fixed" or held.servers is not None  # perhaps by a schedule
        grows_in_place = isinstance(market, PartKeys) and resized
        state = replace(
            state,
            moving=True,
            members=tuple(range(servers)),
            openings=servers,
            places=servers,
            room=_most_servers(market) if grows_in_place else state.room,
            premium=1.0,
            spread=adapt.provider_spread if adapt.providers == "choose" else 0.0,
        )
        return (policy | {"servers": servers}).with_state(state)

    def amend(self, market: Market, policy: Policy, key: str, value: object) -> Policy:
        """When the size is simply set, release the last to join, or take the first outsiders."""
        amended, state = policy | {key: value}, policy.state.expect(NetworkState)
        if key != "servers":
            return amended
        servers, room = amended["servers"], max(state.room, state.places, policy["servers"])
        if isinstance(market, PartKeys) and servers > room:
            raise InputError(
                f"policy.{market.name}.servers: the part has room for {room} servers. It can grow "
                "to max_servers if adapt.operator is set, or if its policy gives the servers."
            )
        if state.moving and len(state.members) == servers:
            return amended
        if market.theory.candidates and servers > market.theory.candidates:
            raise InputError(
                f"policy.servers: there are only {market.theory.candidates} candidates."
            )
        # One who is released keeps its place on the floor, and its own customers.
        state = replace(state, places=max(state.places, policy["servers"], servers))
        if state.moving:
            willing = (*state.members, *sorted(set(range(state.places)) - set(state.members)))
            state = replace(state, members=willing[:servers], openings=servers)
        return amended.with_state(state)

    def _evaluate(self, world: Market, policy: Policy, fast: bool) -> NetworkPrediction | Overload:
        market = world.theory
        if market.candidates and (members := _members(policy)) != tuple(range(len(members))):
            own, speed = (rates[list(members)].tolist() for rates in market.rates(max(members) + 1))
            market = replace(market, own_rate=own, service_rate=speed)
        return evaluate_network(
            market, policy["servers"], policy["payout"], policy["threshold"], fast=fast
        )

    def steady_state(self, world: Market, policy: Policy, quick: bool) -> Forecast:
        if not policy["servers"]:
            return _without_platform(world, policy)
        found = self._evaluate(world, policy, quick)
        if isinstance(found, Overload):
            return Forecast(unstable=found.condition, bad_visits=_ALL_REFUSED)
        members = predictions({name: getattr(found, name) for name in _MEMBER_METRICS}, found.exact)
        retry = predictions(vars(found.retry), found.exact)
        lost = found.retry.orbit_size / (world.patience or math.inf)
        forecast = Forecast(
            members | retry,
            flows=[(world.online_rate - lost, lost)],
            bad_visits={"online_rate": 1 - found.retry.first_try_service_level},
        )
        if found.paper is None:
            reserve = f"{GIVING_UP} under a threshold" if policy["threshold"] > 1 else None
            irregular = too_irregular(world.arrival_scv, world.work_shape.scv)
            return forecast.withheld(reserve or irregular)
        paper, warnings = predictions(vars(found.paper), ()), []
        if abs(found.paper.service_level / found.retry.service_level - 1) > _DISAGREEMENT:
            figure = "exact figure" if "service_level" in found.exact else "estimate"
            warnings.append(
                f"The paper's service level, {found.paper.service_level:.1%}, ignores the retry "
                f"rate. With it, the {figure} is {found.retry.service_level:.1%}."
            )
        by_retry = policy.state.expect(NetworkState).sizing == "retry"
        return replace(
            forecast,
            predictions=members | (retry if by_retry else paper),
            warnings=tuple(warnings),
            alternatives=paper if by_retry else retry,
            alternative="the paper's formula" if by_retry else self.better_theory,
        ).withheld(too_irregular(world.arrival_scv, world.work_shape.scv, (0.0, 2.5)))

    def lay_out(self, world: Market, policy: Policy) -> Layout:
        members, state = _members(policy), policy.state.expect(NetworkState)
        places = max(state.places, policy["servers"], 1)
        opened = bool(members) or state.moving
        online = Stream(
            "online",
            world.online_rate * opened,
            group=0,
            retry_rate=world.retry_rate,
            price=Prices((world.online_price,)),
            demand_key="online_rate" if opened else None,
            **world.habits,
        )
        own, providers = provider_rows(world, policy["threshold"], members, places, state.room)
        accounts = network_accounts(world, policy)
        rows = (online, *own), providers
        return Layout(*rows, accounts.payments, accounts.metrics, ("own_wait",), groups=1)

    def reprice(self, world: Market, old: Policy, new: Policy) -> Accounts | None:
        before, now = old.state.expect(NetworkState), new.state.expect(NetworkState)
        state = replace(before, spending=now.spending, premium=now.premium, openings=now.openings)
        only_money = (old | {"payout": new["payout"]}).with_state(state) == new
        return network_accounts(world, new) if only_money else None

    def create_agents(self, context: AgentContext[Market, Held]) -> None:
        belief, adapt = context.belief.theory, context.adapt
        choose = adapt.providers == "choose"

        def add_provider(number: int) -> Provider:
            rule, factor = None, cost_factor(number, adapt.provider_spread)
            if choose:
                own, speed = (float(rates[number]) for rates in belief.rates(number + 1))
                openings = context.policy.state.expect(NetworkState).openings
                share = belief.online_rate / max(openings, 1)
                trackers = (Tracker(rate, adapt.smoothing) for rate in (own, speed, share))
                rule = MembershipRule(*trackers, belief.service_scv)  # type: ignore[call-arg, arg-type]
            return context.add_agent(
                Provider,
                f"provider {number + 1}",
                number,
                rule,
                lambda: factor * context.terms().waiting_cost,
            )

        planner = recruiter = None
        if adapt.operator != "fixed":
            suffix = context.view.part and f".{context.view.part}"
            own = {name + suffix: name for name in _SERVICE_METRICS}
            estimation, keeper = context.estimation(belief.server_cost), context.keeper(own.get)
            planner = NetworkPlanner(belief, context.held_now, estimation, keeper)
            recruiter = Recruiter(
                "servers",
                context.policy["servers"],
                adapt.hiring_delay,
                _most_servers(context.belief),
                add_provider,
                bids=context.held.payout is None,
                persuades=choose,
                held=context.held_now,
            )
        context.add_agent(
            PlatformOperator, "platform", planner, context.terms, adapt.change_cost, recruiter
        )
        for number in range(context.policy["servers"]):
            add_provider(number)

    def describe(self, policy: Policy) -> str:
        if not (servers := policy["servers"]):
            return "Do not open the platform"
        threshold = policy["threshold"]
        reserve = f", each free until {threshold} of its own wait," if threshold > 1 else ""
        return (
            f"Run {servers} server{'s' * (servers > 1)}{reserve} and pay {price(policy['payout'])} "
            "for each online customer"
        )

    def objective(self, world: Market) -> str:
        return "platform_profit"

    def service_metrics(self, world: Market) -> dict[str, bool]:
        return {"first_try_service_level": True}

    def audit(self, world: Market, policy: Policy, figures: Figures) -> dict[str, bool | None]:
        if not policy["servers"]:
            return {}
        found = self._evaluate(world, policy, True)
        pays = not isinstance(found, Overload) and policy["payout"] >= 0.99 * found.payout_bound
        return {"providers_stay": pays}

    def decision_variables(self, world: Market, policy: Policy) -> list[DecisionVariable]:
        servers = DecisionVariable.of(policy, "servers", role="servers")
        return [replace(servers, most=_most_servers(world))]

    def followers(self, world: Market, policy: Policy, adapt: Adapt) -> list[DecisionVariable]:
        """Return the least payout that keeps every member; in steps of 5% if changes cost."""
        found = self._evaluate(world, policy, True) if policy["servers"] else None
        payout = found.payout_bound if isinstance(found, NetworkPrediction) else policy["payout"]
        payout *= 1 + adapt.provider_spread * (adapt.providers == "choose")
        if payout > 0:
            ratio = 1.05 if adapt.change_cost else 1.001
            payout = float(f"{ratio ** math.ceil(math.log(payout, ratio)):.6g}")
        return [DecisionVariable.of(policy | {"payout": float(payout)}, "payout")]

    def supply(self, world: Market, policy: Policy) -> Supply:
        return Supply(lambda servers: policy | {"servers": servers}, _most_servers(world))

    def hindsight_plan(self, world: Market, held: Held) -> Plan:
        return self.solve(world, held.model_copy(update={"sizing": "retry"}))


def _without_platform(world: Market, policy: Policy) -> Forecast:
    """Predict one provider on its own."""
    if policy.state.expect(NetworkState).moving:
        why = "no server is a member, and online customers keep coming"
        return Forecast(unstable=why, bad_visits=_ALL_REFUSED)
    if world.patience:
        return Forecast(predictions({"platform_profit": 0.0}, ["platform_profit"]))
    own, speed = world.theory.first_rates
    if own >= speed:
        return Forecast(unstable=too_much(own, speed, "a provider's own work", "it can do"))
    wait = float(class_times([own], 1 / speed, world.work_shape.scv).waits[0])
    values = {
        "utilization": own / speed,
        "platform_profit": 0.0,
        "own_wait": wait if own else None,
        "server_profit": own * (world.own_price - world.waiting_cost * wait),
    }
    return Forecast(
        predictions(values, values if world.poisson else ("utilization", "platform_profit"))
    ).withheld(too_irregular(world.arrival_scv))
