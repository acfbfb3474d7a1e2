"""A user's own agent classes and policies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from agents.floor.online_customer import OnlineCustomer
from agents.floor.own_customer import OwnCustomer
from agents.floor.server import Server
from agents.floor.user import User
from agents.strategic.strategist import Strategist
from analytics.errors import InputError
from market.base.messages import suggest
from market.base.wording import listed
from policies.disciplines import CustomDiscipline
from policies.layout import Layout
from policies.rules import CustomAdmission, CustomDispatch, CustomPrice

Role = TypeVar("Role")

FLOOR_ROLES = (Server, OwnCustomer, OnlineCustomer, User)


def _with_queue(layout: Layout) -> set[str]:
    """Return the facilities at which customers can wait."""
    visited = (layout.facilities[at] for each in layout.streams for at in each.facilities)
    return {each.name for each in visited if each.fleet is None or each.fleet.queue}


def _with_door(layout: Layout) -> set[str]:
    return {each.name for each in layout.facilities if each.fleet is None}


def _dispatched(layout: Layout) -> set[str]:
    return {each.name for each in layout.streams if each.group is not None}


def _paying_as_quoted(layout: Layout) -> set[str]:
    """Return the streams whose fares are the prices quoted, but for a platform's.

    Its providers decide by the policy's price, and would not see another.
    """
    terms = (term for payment in layout.payments for term in payment.amount.terms)
    paying = (layout.streams[at] for counter, rows, _ in terms if counter == "paid" for at in rows)
    return {x.name for x in paying if not any(layout.facilities[at].fleet for at in x.facilities)}


@dataclass(frozen=True)
class _Rule:
    """One sort of policy.

    Attributes:
        table: The rows of a layout that hold it, in a field of its own name.
        users: Returns the names of the rows that would call it.
        refusal: Why other rows would not, and what to do instead.
    """

    table: str
    wrapper: Callable[..., object]
    users: Callable[[Layout], set[str]]
    refusal: str


_RULES = {
    "discipline": _Rule(
        "facilities",
        CustomDiscipline,
        _with_queue,
        "nobody waits there, so it would never be called. Remove it, or let customers queue.",
    ),
    "admission": _Rule(
        "facilities",
        CustomAdmission,
        _with_door,
        "a platform has no admission limit. Use market.queue, policy.reserve or a list of prices.",
    ),
    "dispatch": _Rule(
        "streams",
        CustomDispatch,
        _dispatched,
        "it would never be called, since only a network's online customers and a marketplace's "
        "streams with a group are dispatched to one of several facilities. Remove it.",
    ),
    "price": _Rule(
        "streams",
        CustomPrice,
        _paying_as_quoted,
        "only a marketplace's own streams pay a price by customer. Set this market's price in "
        "[policy], or have a Strategist decide it.",
    ),
}


@dataclass(frozen=True)
class Custom:
    """What replaces built-in behaviour in a run."""

    agents: Sequence[type] = ()
    policies: Mapping[str, Callable[..., object]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for each in self.agents:
            if not (isinstance(each, type) and issubclass(each, (*FLOOR_ROLES, Strategist))):
                raise InputError(
                    f"agents: {each!r} is not a subclass of Server, OwnCustomer, OnlineCustomer, "
                    "User or Strategist. Pass the class itself, derived from one of them."
                )
        for key, function in self.policies.items():
            if (rule := key.partition(".")[0]) not in _RULES:
                raise InputError(f"policies: there is no {rule} policy. {suggest(rule, _RULES)}")
            if not callable(function):
                raise InputError(f"policies: {key} must be a function.")

    def __bool__(self) -> bool:
        return bool(self.agents or self.policies)

    @property
    def on_floor(self) -> bool:
        """Whether any of it is Python that the kernel would have to call."""
        return bool(self.policies) or any(issubclass(each, FLOOR_ROLES) for each in self.agents)

    @property
    def rules(self) -> list[str]:
        """The sorts of policy that are given."""
        return list(dict.fromkeys(key.partition(".")[0] for key in self.policies))

    @property
    def in_words(self) -> str:
        """What is on the floor, as in "your own price rule"."""
        classes = [each.__name__ for each in self.agents if issubclass(each, FLOOR_ROLES)]
        return f"your own {listed([*(f'{rule} rule' for rule in self.rules), *classes], 8)}"

    @property
    def strategists(self) -> list[type[Strategist]]:
        return [each for each in self.agents if issubclass(each, Strategist)]

    def class_for(self, role: type[Role]) -> type[Role]:
        """Return the user's subclass of ``role``, or else ``role`` itself."""
        return next((each for each in self.agents if issubclass(each, role)), role)

    def amend(self, layout: Layout) -> Layout:
        """Return ``layout`` with each policy wherever it can be used, or where its key names.

        Raises:
            InputError: If a policy would not be called there.
        """
        for key in sorted(self.policies, key=lambda key: "." in key):  # a named one prevails
            sort, _, name = key.partition(".")
            rule = _RULES[sort]
            rows = getattr(layout, rule.table)
            names = [row.name for row in rows]
            if name and name not in names:
                raise InputError(
                    f"policies: {key}: {name} is not in {rule.table}. {suggest(name, names)}"
                )
            if not (chosen := rule.users(layout).intersection([name] if name else names)):
                raise InputError(f"policies: {key}: {rule.refusal}")
            own = {sort: rule.wrapper(self.policies[key])}
            amended = tuple(replace(row, **own) if row.name in chosen else row for row in rows)
            layout = replace(layout, **{rule.table: amended})  # type: ignore[arg-type]
        return layout
