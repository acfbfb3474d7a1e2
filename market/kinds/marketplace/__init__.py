"""``marketplace``: the user's own streams and facilities, with any of the other kinds as parts."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import ClassVar

from agents.strategic.strategist import PartView
from analytics.errors import InputError
from market.base.glossary import Glossary, Term
from market.base.messages import blame, suggest, validate
from market.base.units import decision_in_words
from market.base.wording import capital, listed, text
from market.kinds import PART_KINDS, find_kind
from market.kinds.base import Kind, Plan
from market.kinds.context import AgentContext
from market.kinds.marketplace import forecast, layout
from market.kinds.marketplace.accounts import GLOSSARY, has_money
from market.kinds.marketplace.choosing import best_plan
from market.kinds.marketplace.decisions import price_of, servers_of
from market.kinds.marketplace.figures import pictures
from market.kinds.marketplace.flows import inflows_of, parts_as_fed
from market.kinds.marketplace.links import routing_of
from market.kinds.marketplace.operators import create_own_agents
from market.kinds.marketplace.parts import Part, read_part
from market.kinds.marketplace.rows import StreamRow
from market.kinds.marketplace.schema import Held, Market
from market.kinds.marketplace.stations import PartStation, stations_of
from market.kinds.supply import Supply
from market.kinds.variables import DecisionVariable
from market.schema.adapt import ROLES, Adapt
from market.schema.document import flatten, tidy
from market.schema.promises import Promise
from policies.adaptive.state import MarketplaceState, Policy, part_decisions

_KINDS = [find_kind(name) for name in PART_KINDS]


class Marketplace(Kind[Market, Held]):
    """A part's decisions are the policy's keys that begin with its name and a dot."""

    name = "marketplace"
    market, held = Market, Held
    pictures = staticmethod(pictures)
    steady_state, lay_out = staticmethod(forecast.predict), staticmethod(layout.lay_out)
    demand_keys = tuple(key for kind in _KINDS for key in kind.demand_keys)
    decision_tables = ("servers", "price", "join_probability")
    roles = ROLES
    cures: ClassVar = {"operator": 'A facility with servers = "best" has an operator.'}
    nothing_to_plan = "Give a facility a server_cost."
    knows_patience = True
    decisions: ClassVar = {"join_probability": Term("chance of joining", "share", link="of")}
    glossary = GLOSSARY

    def terms(self, market: Market) -> Glossary:
        parts = {part.name: part.rules.terms(part) for part in market.parts}
        return replace(super().terms(market), parts=parts)

    def active_roles(self, market: Market) -> tuple[str, ...]:
        roles = {role for part in market.parts for role in part.rules.roles}
        roles |= {"joiners" for row in market.streams if row.learns}
        roles |= {"operator" for row in market.facilities if row.servers == "best"}
        return tuple(role for role in ROLES if role in roles)

    def solve(self, market: Market, held: Held) -> Plan:
        return self.solve_keeping(market, held, ())

    def solve_keeping(self, market: Market, held: Held, promises: Sequence[Promise]) -> Plan:
        plans = [_part_plan(part, False, promises) for part in market.parts]
        return self._plan(market, held, plans, promises)

    def hindsight_plan(self, world: Market, held: Held) -> Plan:
        """Plan each part for what the others will really send it, and choose prices anew."""
        plans = [_part_plan(part, True) for part in world.parts]
        if not any(door in world.fed for part in world.parts for door in part.doors):
            return self._plan(world, held, plans, reprice=True)
        # The parts are yet to be planned for their flows, so they hold back no facility.
        policy = self._plan(world, held, plans, count_parts=False).policy
        stations = stations_of(world, policy)
        routing = routing_of(world, policy, stations)
        for at, part in enumerate(world.parts):
            rates = routing.rates(part.name, inflows_of(stations, routing))
            met = PartStation(part, Policy(), world.fed).as_fed(rates)
            plans[at] = _part_plan(met or part, True)
            stations[part.name] = PartStation(part, plans[at].policy, world.fed)
        return self._plan(world, held, plans, reprice=True)

    def _plan(
        self,
        market: Market,
        held: Held,
        plans: list[Plan],
        promises: Sequence[Promise] = (),
        count_parts: bool = True,
        reprice: bool = False,
    ) -> Plan:
        policy = Policy(state=MarketplaceState())
        details, warnings = {}, []
        for part, plan in zip(market.parts, plans, strict=True):
            policy = policy.with_part(part.name, plan.policy)
            details[part.name] = plan.details
            warnings += [f"{part.name}: {each}" for each in (plan.reason, *plan.warnings) if each]
        for table, sort, names in (
            ("servers", "facility", [row.name for row in market.facilities]),
            ("price", "stream", [row.name for row in market.streams]),
        ):
            for name, value in (getattr(held, table) or {}).items():
                if name not in names:
                    raise InputError(
                        f'policy.{table}: there is no {sort} "{name}". {suggest(name, names)}'
                    )
                policy |= {f"{table}.{name}": self.checked(market, f"{table}.{name}", value)}
        open_prices = [
            row
            for row in market.streams
            if (row.price == "best" or (reprice and row.weighs))
            and f"price.{row.name}" not in policy
        ]
        best = best_plan(market, policy, open_prices, promises, count_parts)
        return replace(
            best,
            details=best.details | ({"parts": details} if details else {}),
            warnings=(*warnings, *best.warnings),
        )

    def begin(self, market: Market, held: Held, policy: Policy, adapt: Adapt) -> Policy:
        for part in market.parts:
            own = part.rules.begin(part, part.policy, policy.part(part.name), adapt)
            policy = policy.with_part(part.name, own)
        learners = [row for row in market.streams if row.learns and adapt.joiners == "learn"]
        return policy | {f"join_probability.{row.name}": row.join_probability for row in learners}

    def respond(self, world: Market, policy: Policy, held: Held) -> Policy:
        for part in world.parts:
            policy = policy.with_part(
                part.name, part.rules.respond(part, policy.part(part.name), part.policy)
            )
        return policy

    def settle(self, market: Market, held: Held, policy: Policy) -> Policy:
        for part in market.parts:
            own = part.rules.settle(part, part.policy, policy.part(part.name))
            policy = policy.with_part(part.name, own)
        settles = any(policy.state_of(part.name).settles for part in market.parts)
        return policy.with_state(replace(policy.state, settles=settles))

    def check(self, market: Market, actual: Market, held: Held, moving: set[str]) -> None:
        for table, decision in (("facilities", "servers"), ("streams", "price")):
            for row, real in zip(getattr(market, table), getattr(actual, table), strict=True):
                key = f"{table}.{row.name}.{decision}"
                planned, true = getattr(row, decision), getattr(real, decision)
                decided = "best" in (planned, true) or row.name in (getattr(held, decision) or ())
                if decided and (
                    true != planned or any(f"{each}.".startswith(f"{key}.") for each in moving)
                ):
                    raise InputError(
                        f"{key}: the policy decides it, so [actual] and [[changes]] cannot. "
                        f"Use policy.{decision}.{row.name}, or give a number in [market] alone."
                    )

    def roster_keys(self, world: Market) -> dict[str, str]:
        return {
            key: row.name
            for row in world.facilities
            for key in (f"facilities.{row.name}.servers", f"policy.servers.{row.name}")
        }

    def demands(self, market: Market) -> dict[str, bool]:
        own = (row for row in market.streams if row.arrival_times is None)
        return {
            f"streams.{row.name}.arrival_rate": bool(row.arrival_rate) or row.name not in market.fed
            for row in own
        } | {
            f"parts.{part.name}.{key}": True
            for part in market.parts
            for door, key in part.entrances.items()
            if door not in market.fed
        }

    def stated(self, world: Market, key: str) -> object:
        return next((row.price for row in world.streams if key == f"price.{row.name}"), None)

    def checked(self, market: Market, key: str, value: object) -> object:
        name, _, decision = key.partition(".")
        for part in market.parts:
            if part.name == name:
                return part.rules.checked(part, decision, value)
        if name not in Held.model_fields:
            return value
        held = validate(Held, tidy({name: {decision: value}}), "policy")
        value = getattr(held, name)[decision]
        if isinstance(value, list) and any(
            row.group for row in market.streams if row.name == decision
        ):
            raise InputError(f"policy.{key}: a dispatched stream has no queue. Give it one price.")
        return value

    def amend(self, market: Market, policy: Policy, key: str, value: object) -> Policy:
        name, _, decision = key.partition(".")
        for part in market.parts:
            if part.name == name:
                own = part.rules.amend(part, policy.part(name), decision, value)
                return policy.with_part(name, own)
        return policy | {key: value}

    def create_agents(self, context: AgentContext[Market, Held]) -> None:
        def part_terms(at: int) -> Part:
            return context.terms().parts[at]

        create_own_agents(context)
        first_stream, first_facility = len(context.belief.streams), len(context.belief.facilities)
        for at, part in enumerate(context.belief.parts):
            view = PartView(part.name, first_stream, first_facility)
            terms = partial(part_terms, at)
            part.rules.create_agents(AgentContext(context.model, part, part.policy, terms, view))
            rows = part.rules.lay_out(terms(), context.model.current_policy.part(part.name))
            first_stream += len(rows.streams)
            first_facility += len(rows.facilities)

    def describe(self, policy: Policy) -> str:
        """Return the decisions of its own streams and facilities. A part's kind tells its own."""
        sizes = part_decisions(policy, "servers")
        staffed = [f"the {name} with {x} server{'s' * (x != 1)}" for name, x in sizes.items()]
        charged = [
            f"{key.removeprefix('price.')} {_price_in_words(value)}"
            for key, value in policy.items()
            if key.startswith("price.")
        ]
        steps = [
            f"{verb} {listed(each, 6)}"
            for verb, each in (("staff", staffed), ("charge", charged))
            if each
        ]
        return capital(", and ".join(steps))

    def objective(self, world: Market) -> str:
        return "profit" if has_money(world) else "wait"

    def owners(self, world: Market) -> set[str]:
        return {
            f"{part.name}.{party}"
            for part in world.parts
            for party in (part.rules.operator, *part.rules.owners(part))
        }

    def supply(self, world: Market, policy: Policy) -> Supply | None:
        if world.parts or len(world.facilities) > 1:
            return None
        return Supply(lambda servers: policy | {f"servers.{world.facilities[0].name}": servers})

    def bottom_line(self, world: Market) -> tuple[str, int]:
        return "profit", -1

    def minimises(self, world: Market) -> bool:
        return self.objective(world) == "wait"

    def promises(self, world: Market, policy: Policy) -> list[Promise]:
        return [
            promise.model_copy(update={"metric": part.metric(promise.metric)})
            for part in world.parts
            for promise in part.rules.promises(part, Policy(part_decisions(policy, part.name)))
        ]

    def service_metrics(self, world: Market) -> dict[str, bool]:
        return {f"wait.{row.name}": False for row in world.streams[:24]} | {
            part.metric(name): more
            for part in world.parts
            for name, more in part.rules.service_metrics(part).items()
        }

    def planning_keys(self, world: Market, policy: Policy) -> set[str]:
        """Return the rates of the parts that others feed, and the prices that are decisions."""
        keys = {
            f"parts.{part.name}.{key}"
            for part in world.parts
            for key, _ in flatten(part.model_dump())
            if key.endswith(self.demand_keys)
        }
        keys |= {
            f"streams.{row.name}.price"
            for row in world.streams
            if row.weighs or f"price.{row.name}" in policy
        }
        return keys - {stream.demand_key for stream in self.lay_out(world, policy).streams}

    def hindsight_settings(self, world: Market) -> dict[str, object]:
        """A number of servers is chosen anew, if those servers cost something."""
        return {
            f"market.facilities.{row.name}.servers": "best"
            for row in world.facilities
            if row.server_cost and row.servers != "best"
        }

    def decision_variables(self, world: Market, policy: Policy) -> list[DecisionVariable]:
        staffed = (row for row in world.facilities if row.server_cost)
        return (
            [
                DecisionVariable(
                    f"servers.{row.name}",
                    f"policy.servers.{row.name}",
                    servers_of(row, policy),
                    utilization=f"utilization.{row.name}",
                    role="servers",
                )
                for row in staffed
            ]
            + [_price_variable(row, policy) for row in world.streams if row.weighs]
            + [
                _in_part(part, variable)
                for part in world.parts
                for variable in part.rules.decision_variables(part, policy.part(part.name))
            ]
        )

    def followers(self, world: Market, policy: Policy, adapt: Adapt) -> list[DecisionVariable]:
        return [
            _in_part(part, variable)
            for part in parts_as_fed(world, policy, every=True)
            for variable in part.rules.followers(part, policy.part(part.name), adapt)
        ]

    def unit_costs(self, world: Market) -> dict[str, object]:
        free = () if has_money(world) else world.facilities
        return {f"market.facilities.{row.name}.server_cost": 1 for row in free}


def _in_part(part: Part, variable: DecisionVariable) -> DecisionVariable:
    decision, key = f"{part.name}.{variable.decision}", f"market.parts.{part.name}.{variable.key}"
    return replace(variable, decision=decision, key=key, part=part.name)


def _price_in_words(price: float | list[float]) -> str:
    if not isinstance(price, list):
        return decision_in_words("price", price, 6)
    return f"by the number present ({text(price, 6)})"


def _price_variable(row: StreamRow, policy: Policy) -> DecisionVariable:
    """Return a price to search. For a list, the options scale it all, or move one entry."""
    price, options = price_of(row, policy), []
    if isinstance(price, list):
        options = [[each * factor for each in price] for factor in (1.05, 0.95, 1.25, 0.8)]
        options += [
            [*price[:at], price[at] * factor, *price[at + 1 :]]
            for at in range(min(len(price), 8))
            for factor in (1.05, 0.95)
        ]
    key = f"price.{row.name}"
    return DecisionVariable(
        key, f"policy.{key}", price, tuple(options), role=None if options else "price"
    )


def _part_plan(part: Part, hindsight: bool, promises: Sequence[Promise] = ()) -> Plan:
    """Return a part's plan, which is to keep the promises on its own metrics."""
    own = tuple(
        each.model_copy(update={"metric": name})
        for each in promises
        if part.metric(name := each.metric.replace(f".{part.name}", "", 1)) == each.metric
    )
    return _cached_plan(json.dumps(part.model_dump(exclude_none=True)), hindsight, own)


@lru_cache(maxsize=256)
def _cached_plan(keys: str, hindsight: bool, promises: tuple[Promise, ...]) -> Plan:
    """Return a part's plan from its keys as JSON. An experiment leaves most parts as they are."""
    part = read_part(json.loads(keys))
    with blame(f"market.parts.{part.name}"):
        if hindsight:
            return part.rules.hindsight_plan(part, part.policy)
        return part.rules.solve_keeping(part, part.policy, promises)
