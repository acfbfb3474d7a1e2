"""Fitting a user's agents and policies into a market, or refusing those that it would ignore."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from agents.floor.online_customer import OnlineCustomer
from agents.floor.own_customer import OwnCustomer
from agents.floor.server import Server
from agents.floor.user import User
from agents.strategic.firm import Firm
from agents.strategic.joiners import Joiners
from agents.strategic.provider import Provider
from agents.strategic.resource_owner import ResourceOwner
from analytics.errors import InputError
from market.kinds.base import Plan
from market.model.custom import Custom
from market.model.responses import is_foreseen, platforms, providers_settle, with_terms_of_rules
from market.scenario.policy import policy_in_force
from market.scenario.scenario import Scenario, kind_of
from policies.adaptive.state import Policy
from policies.layout import Facility, Layout, Stream

_LEARN = 'Set adapt.joiners = "learn"'
# By the field of a layout's row that a policy takes, the decisions that would have set it.
_DECISIONS = {
    "admission": {"admit_below"},
    "discipline": {"priority", "priority_ratio"},
    "price": {"price", "pricing"},
}


def with_custom(
    custom: Custom, scenario: Scenario, plan: Plan, policy: Policy
) -> tuple[Plan, Policy]:
    """Return the plan to report and the policy to run, adjusted for the user's own code.

    Raises:
        InputError: If that code would never be called, or an equilibrium could not allow for it.
    """
    kind = kind_of(scenario)
    built_in = kind.lay_out(scenario.actual, policy)
    _check_roles(custom, scenario, built_in)
    own = custom.amend(built_in)
    _check_sides(custom, scenario, built_in, own)
    if with_terms_of_rules(policy, own) != policy:
        policy = policy_in_force(scenario, Plan(with_terms_of_rules(plan.policy, own)))
        policy = kind.respond(scenario.actual, policy, scenario.policy)
    if custom.strategists and scenario.adapt.joiners != "learn":
        policy = kind.settle(scenario.market, scenario.policy, policy)
    if fields := dict.fromkeys(_overruled(custom, policy, built_in, own).values()):
        scored = {"discipline": "score"} if "score" in custom.rules else {}
        replaced = [scored.get(field, field) for field in fields]
        note = f"Where your own {' or '.join(replaced)} rule applies, the policy's has no effect."
        plan = replace(plan, warnings=(*plan.warnings, note))
    return plan, policy


def overruled_decisions(custom: Custom, scenario: Scenario, policy: Policy) -> set[str]:
    """Return the decisions of a policy that the user's own code leaves without effect."""
    built_in = kind_of(scenario).lay_out(scenario.actual, policy)
    return set(_overruled(custom, policy, built_in, custom.amend(built_in)))


def _overruled(custom: Custom, policy: Policy, built_in: Layout, own: Layout) -> dict[str, str]:
    """Return the field that the user's code has taken, by the key of each decision for it.

    A key is a bare word, a part's ``PART.WORD``, or a row's ``WORD.NAME``.
    """
    rows: list[tuple[Stream | Facility, Stream | Facility]] = [
        *zip(own.streams, built_in.streams, strict=True),
        *zip(own.facilities, built_in.facilities, strict=True),
    ]
    overruled: dict[str, str] = {}
    for row, before in rows:
        for field, words in _DECISIONS.items():
            picked = field == "discipline" and _picks_itself(custom)
            if picked or getattr(row, field, None) is not getattr(before, field, None):
                part = row.name.partition(".")[0]
                keys = (key for x in words for key in (x, f"{part}.{x}", f"{x}.{row.name}"))
                overruled |= dict.fromkeys(filter(policy.__contains__, keys), field)
    return overruled


def _picks_itself(custom: Custom) -> bool:
    return custom.class_for(Server).pick is not Server.pick


def _check_sides(custom: Custom, scenario: Scenario, built_in: Layout, own: Layout) -> None:
    """Refuse rules that would change what an equilibrium was worked out from."""
    changed = _changed_facilities(custom, built_in, own)
    own_joining = custom.class_for(OwnCustomer).joins is not OwnCustomer.joins
    for stream, amended in zip(built_in.streams, own.streams, strict=True):
        waits_change = not changed.isdisjoint(stream.facilities)
        if waits_change and not own_joining and (cure := _blind_customers(scenario, stream)):
            raise InputError(
                f"the equilibrium of {stream.name} cannot be worked out for {custom.in_words}, so "
                f"they would join as they do without it. {cure}"
            )
        kind, market, fixed = _market_of(scenario, stream)
        if kind != "platform" or not providers_settle(market, fixed, scenario.adapt):
            continue
        unforeseen = not is_foreseen(amended, own.facilities[stream.facilities[0]])
        if own_joining or unforeseen or (waits_change and (market.waiting_cost or market.patience)):
            raise InputError(
                f"the equilibrium of the providers cannot be worked out for {custom.in_words}. Set "
                'adapt.providers = "choose", or hold policy.providers.'
            )


def _check_roles(custom: Custom, scenario: Scenario, layout: Layout) -> None:
    roles, streams = kind_of(scenario).active_roles(scenario.market), layout.streams
    platform = any(each.fleet for each in layout.facilities)
    played: dict[type, tuple[bool, str]] = {
        Server: (True, ""),
        OwnCustomer: (any(each.group is None for each in streams), "customers who queue"),
        OnlineCustomer: (
            any(each.group is not None for each in streams),
            "customers who are dispatched to a group of facilities, as in a network",
        ),
        User: (scenario.growth is not None, "the users of [growth]"),
        Provider: (any(each.provider for each in layout.facilities), "a network's providers"),
        Joiners: (
            "joiners" in roles and not platform,
            "the customers of a tandem, or of a marketplace's stream with a value",
        ),
        ResourceOwner: ("owner" in roles, "the owner in a surplus market"),
        Firm: ("firms" in roles, "the firms of a pooling market"),
    }
    for role, (present, who) in played.items():
        names = [each.__name__ for each in dict.fromkeys(custom.agents) if issubclass(each, role)]
        if names and not present:
            raise InputError(
                f"agents: {names[0]} would stand for {who}, and this market has none. Derive it "
                "from a class that the market has, such as Strategist, or remove it."
            )
        if names[1:]:
            raise InputError(
                f"agents: {names[0]} and {names[1]} are both a {role.__name__}, and one class "
                "plays that role. Merge them."
            )


def _changed_facilities(custom: Custom, built_in: Layout, own: Layout) -> set[int]:
    """Return the facilities whose waits may leave theory: a rule's, or with links all of them."""
    everywhere = set(range(len(built_in.facilities)))
    changed = {at for at in everywhere if own.facilities[at] is not built_in.facilities[at]}
    for stream, before in zip(own.streams, built_in.streams, strict=True):
        if stream is not before:
            changed.update(_reached(stream, built_in))
    linked = any(each.onward or each.overflow is not None for each in built_in.streams)
    if _picks_itself(custom) or (changed and linked):
        return everywhere
    for stream, at in platforms(own):
        same_order = own.facilities[at].discipline is built_in.facilities[at].discipline
        if same_order and is_foreseen(stream, own.facilities[at]):
            changed.discard(at)
    return changed


def _reached(stream: Stream, layout: Layout) -> Iterator[int]:
    yield from stream.facilities
    if stream.group is not None:
        yield from (at for at, each in enumerate(layout.facilities) if each.group == stream.group)


def _market_of(scenario: Scenario, stream: Stream) -> tuple[str, Any, Any]:
    """Return the kind, the keys and the held decisions of a stream's market, or of its part."""
    for part in getattr(scenario.actual, "parts", ()):
        if stream.name.partition(".")[0] == part.name:
            return part.kind, part, part.policy
    return scenario.kind, scenario.actual, scenario.policy


def _blind_customers(scenario: Scenario, stream: Stream) -> str | None:
    """Return the cure, if a stream joins by the wait that theory gives for the built-in rules."""
    kind, market, fixed = _market_of(scenario, stream)
    learn = scenario.adapt.joiners == "learn"
    if kind == "tandem":
        solved = fixed.join_rate is None and market.waiting_cost > 0
        return f"{_LEARN}, or hold the policy's join_rate." if solved and not learn else None
    if not (stream.joining and stream.joining.waiting_cost) or stream.sees_queue:
        return None
    if kind == "platform":
        return None if learn else f"{_LEARN}."
    return 'Set its joining to "sees_queue", or to "fixed" with adapt.joiners = "learn".'
