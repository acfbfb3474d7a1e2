"""A user's own agent classes and policies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from agents.floor.online_customer import OnlineCustomer
from agents.floor.own_customer import OwnCustomer
from agents.floor.server import Server
from agents.floor.user import User
from agents.strategic.strategist import Strategist
from analytics.errors import InputError
from market.base.messages import suggest
from market.base.wording import listed
from market.engines.own_rules.bound import BoundRule
from market.engines.own_rules.forms import FORMS
from market.engines.own_rules.marking import Rule, python_function
from market.engines.own_rules.snapshot import reads_argument
from policies.disciplines import CustomDiscipline
from policies.layout import Layout
from policies.rules import CustomAdmission, CustomDispatch, CustomPrice
from policies.scores import HighestScore, ScoredDispatch

Role = TypeVar("Role")
Function = Callable[..., Any]

FLOOR_ROLES = (Server, OwnCustomer, OnlineCustomer, User)


def _with_queue(layout: Layout) -> set[str]:
    """Return the facilities at which customers can wait."""
    visited = (layout.facilities[at] for each in layout.streams for at in each.facilities)
    return {each.name for each in visited if each.fleet is None or each.fleet.queue}


def _with_door(layout: Layout) -> set[str]:
    return {each.name for each in layout.facilities}


def _dispatched(layout: Layout) -> set[str]:
    return {each.name for each in layout.streams if each.group is not None}


def _paying_as_quoted(layout: Layout) -> set[str]:
    """Return the streams whose fares are the prices quoted."""
    terms = (term for payment in layout.payments for term in payment.amount.terms)
    paying = (rows for counter, rows, _ in terms if counter == "paid")
    return {layout.streams[at].name for rows in paying for at in rows}


def _by_score(function: Function) -> HighestScore:
    """Only a compiled rule surely has no memory, and so gives a customer the same score again."""
    fixed = isinstance(function, BoundRule) and not reads_argument(function.function, 1)
    return HighestScore(function, fixed)


def _by_dispatch(function: Function) -> ScoredDispatch | CustomDispatch:
    """A function that is not marked may have either form."""
    plain = python_function(function)
    scores = isinstance(function, BoundRule) or (plain and FORMS["dispatch"].fits(plain))
    return ScoredDispatch(function) if scores else CustomDispatch(function)


@dataclass(frozen=True)
class _Sort:
    """One sort of policy.

    Attributes:
        table: The rows of a layout that hold it, and ``field`` in which of their fields.
        users: Returns the names of the rows that would call it.
        refusal: Why other rows would not, and what to do instead.
    """

    table: str
    field: str
    wrapper: Callable[[Function], object]
    users: Callable[[Layout], set[str]]
    refusal: str = ""


_NO_QUEUE = "nobody waits there, so it would never be called. Remove it, or let customers queue."
_SORTS = {
    "discipline": _Sort("facilities", "discipline", CustomDiscipline, _with_queue, _NO_QUEUE),
    "score": _Sort("facilities", "discipline", _by_score, _with_queue, _NO_QUEUE),
    "admission": _Sort("facilities", "admission", CustomAdmission, _with_door),
    "dispatch": _Sort(
        "streams",
        "dispatch",
        _by_dispatch,
        _dispatched,
        "it would never be called, since only a network's online customers and a marketplace's "
        "streams with a group are dispatched to one of several facilities. Remove it.",
    ),
    "price": _Sort(
        "streams",
        "price",
        CustomPrice,
        _paying_as_quoted,
        "only a platform's customers and a marketplace's own streams pay a price by customer. Set "
        "this market's price in [policy], or have a Strategist decide it.",
    ),
}


@dataclass(frozen=True)
class Custom:
    """What replaces built-in behaviour in a run. A marked rule's globals are read on creation."""

    agents: Sequence[type] = ()
    policies: Mapping[str, Callable[..., object]] = field(default_factory=dict)
    _wrapped: dict[str, object] = field(default_factory=dict, init=False, compare=False)

    def __post_init__(self) -> None:
        for each in self.agents:
            if not (isinstance(each, type) and issubclass(each, (*FLOOR_ROLES, Strategist))):
                raise InputError(
                    f"agents: {each!r} is not a subclass of Server, OwnCustomer, OnlineCustomer, "
                    "User or Strategist. Pass the class itself, derived from one of them."
                )
        for key, function in self.policies.items():
            sort, dot, name = key.partition(".")
            if sort not in _SORTS:
                raise InputError(f"policies: there is no {sort} policy. {suggest(sort, _SORTS)}")
            if not callable(function):
                raise InputError(f"policies: {key} must be a function.")
            if sort == "score" and (other := f"discipline{dot}{name}") in self.policies:
                raise InputError(f"policies: {key} and {other} both say who is next. Keep one.")
            if isinstance(function, Rule) and sort not in FORMS:
                raise InputError(
                    f"policies: {key}: the rule {function.function.__name__} is marked, and so "
                    "takes only numbers. Give it as score(work, waited, stream), or remove "
                    "@market.rule."
                )
            called = BoundRule(key, function) if isinstance(function, Rule) else function
            self._wrapped[key] = _SORTS[sort].wrapper(called)

    def __bool__(self) -> bool:
        return bool(self.agents or self.policies)

    @property
    def on_floor(self) -> bool:
        """Whether any of it changes what happens to customers, so that theory does not apply."""
        return bool(self.policies) or self.needs_agents

    @property
    def needs_agents(self) -> bool:
        """Whether any of it is Python that the kernel would have to call."""
        unmarked = not all(isinstance(each, Rule) for each in self.policies.values())
        return unmarked or any(issubclass(each, FLOOR_ROLES) for each in self.agents)

    @property
    def in_python(self) -> bool:
        """Whether any of it runs as Python, and so may look at the model's agents."""
        return bool(self.agents) or self.needs_agents

    @property
    def only_orders(self) -> bool:
        """Whether all that it does on the floor is to choose who is served next."""
        classes = any(issubclass(each, FLOOR_ROLES) for each in self.agents)
        return not classes and set(self.rules) <= {"discipline", "score"}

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
            rule = _SORTS[sort]
            rows = getattr(layout, rule.table)
            names = [row.name for row in rows]
            if name and name not in names:
                raise InputError(
                    f"policies: {key}: {name} is not in {rule.table}. {suggest(name, names)}"
                )
            if not (chosen := rule.users(layout).intersection([name] if name else names)):
                raise InputError(f"policies: {key}: {rule.refusal}")
            own = {rule.field: self._wrapped[key]}
            amended = tuple(replace(row, **own) if row.name in chosen else row for row in rows)
            layout = replace(layout, **{rule.table: amended})  # type: ignore[arg-type]
        return layout
