"""Fitting a user's agents and policies into a market, or refusing those that it would ignore."""

from collections.abc import Iterator
from dataclasses import replace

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
from market.scenario.scenario import Scenario, kind_of
from policies.adaptive.state import Policy
from policies.layout import Layout, Stream

_LEARN = 'Set adapt.joiners = "learn"'
_DECISIONS = {
    "admission": {"admit_below"},
    "discipline": {"priority", "priority_ratio"},
    "price": {"price"},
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
    _check_sides(custom, scenario, built_in)
    if custom.strategists and scenario.adapt.joiners != "learn":
        policy = kind.settle(scenario.market, scenario.policy, policy)
    if replaced := _replaced_rules(custom, policy):
        instruction = f"Use your own {' and '.join(replaced)} rule, and the plan in all else"
        note = f"Where your own {' or '.join(replaced)} rule applies, the policy's has no effect."
        plan = replace(plan, instruction=instruction, warnings=(*plan.warnings, note))
    return plan, policy


def _replaced_rules(custom: Custom, policy: Policy) -> list[str]:
    """Return the sorts of rule that the policy decides, and that the user's code overrides."""
    decided = {part for key in policy for part in key.split(".")}
    given = [*custom.rules, *["discipline"] * _picks_itself(custom)]
    return [rule for rule in dict.fromkeys(given) if decided & _DECISIONS.get(rule, set())]


def _picks_itself(custom: Custom) -> bool:
    return custom.class_for(Server).pick is not Server.pick


def _check_sides(custom: Custom, scenario: Scenario, built_in: Layout) -> None:
    """Refuse rules that would change what an equilibrium was worked out from."""
    changed = _changed_facilities(custom, built_in)
    own_joining = custom.class_for(OwnCustomer).joins is not OwnCustomer.joins
    for stream in built_in.streams:
        waits_change = not changed.isdisjoint(stream.facilities)
        if waits_change and not own_joining and (cure := _blind_customers(scenario, stream)):
            raise InputError(
                f"the equilibrium of {stream.name} cannot be worked out for {custom.in_words}, so "
                f"they would join as they do without it. {cure}"
            )
        weighs_wait = stream.joining is not None and stream.joining.waiting_cost > 0
        jobs_change = own_joining or (waits_change and (weighs_wait or scenario.actual.patience))
        if jobs_change and _blind_providers(scenario, built_in):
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


def _changed_facilities(custom: Custom, built_in: Layout) -> set[int]:
    """Return the facilities whose waits may change: those of a rule, or with links all of them."""
    own, everywhere = custom.amend(built_in), set(range(len(built_in.facilities)))
    changed = {at for at in everywhere if own.facilities[at] is not built_in.facilities[at]}
    for stream, before in zip(own.streams, built_in.streams, strict=True):
        if stream is not before:
            changed.update(_reached(stream, built_in))
    linked = any(each.onward or each.overflow is not None for each in built_in.streams)
    return everywhere if _picks_itself(custom) or (changed and linked) else changed


def _reached(stream: Stream, layout: Layout) -> Iterator[int]:
    yield from stream.facilities
    if stream.group is not None:
        yield from (at for at, each in enumerate(layout.facilities) if each.group == stream.group)


def _blind_customers(scenario: Scenario, stream: Stream) -> str | None:
    """Return the cure, if a stream joins by the wait that theory gives for the built-in rules."""
    market, fixed, kind = scenario.actual, scenario.policy, scenario.kind
    for part in getattr(market, "parts", ()):
        if stream.name.partition(".")[0] == part.name:
            market, fixed, kind = part, part.policy, part.kind
    learn = scenario.adapt.joiners == "learn"
    if kind == "tandem":
        solved = getattr(fixed, "join_rate", None) is None and dict(market)["waiting_cost"] > 0
        return f"{_LEARN}, or hold the policy's join_rate." if solved and not learn else None
    if not (stream.joining and stream.joining.waiting_cost) or stream.sees_queue:
        return None
    if kind == "platform":
        return None if learn else f"{_LEARN}."
    return 'Set its joining to "sees_queue", or to "fixed" with adapt.joiners = "learn".'


def _blind_providers(scenario: Scenario, layout: Layout) -> bool:
    """Return whether a platform's providers work by the earnings that theory gives."""
    solved = getattr(scenario.policy, "providers", None) is None
    fleet = any(each.fleet for each in layout.facilities)
    return fleet and solved and scenario.adapt.providers != "choose"
