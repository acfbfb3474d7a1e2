"""A user's own rules and agents, which a scenario carries into every command and every worker.

The scenario's document only records them, in ``[[rules]]``. A rule's parameters are keys there, so
whatever sets or varies a key can set or vary those. The code itself is never stored.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from types import FunctionType
from typing import Any

from agents import OnlineCustomer, OwnCustomer, Server, Strategist, User
from analytics.errors import InputError
from market.base.fingerprint import fingerprint
from market.base.messages import UnknownKeyError, suggest
from market.engines.own_rules.marking import Rule, with_defaults
from market.schema.document import Document
from market.schema.rules import RuleRecord

Policies = Mapping[str, Callable[..., object]]
OwnCode = Mapping[str, Any]  # each function or class, by the name of its record

_ROLES = (Strategist, Server, OwnCustomer, OnlineCustomer, User)
_ARGUMENTS = {"admission": 1, "score": 3}  # that an engine passes; two to the other sorts


def own_code(agents: Sequence[type], policies: Policies | None) -> OwnCode:
    """Return the functions by their keys, and the classes by their names."""
    if not isinstance(policies or {}, Mapping):
        raise InputError('policies: give a dictionary, as in {"price": my_rule}.')
    if isinstance(agents, type):
        raise InputError(f"agents: give a list, as in [{agents.__name__}].")
    code: dict[str, Any] = dict(policies or {})
    for key, function in code.items():
        if not callable(function):
            raise InputError(f"policies: {key} must be a function.")
    for each in dict.fromkeys(agents):
        if not _role(each):
            raise InputError(
                f"agents: {each!r} is not a subclass of Server, OwnCustomer, OnlineCustomer, "
                "User or Strategist. Pass the class itself, derived from one of them."
            )
        code[f"{each.__name__} {len(code) + 1}" if each.__name__ in code else each.__name__] = each
    return code


def _role(code: object) -> str | None:
    roles = (role for role in _ROLES if isinstance(code, type) and issubclass(code, role))
    return next((role.__name__ for role in roles), None)


def _parameters(key: str, function: Callable[..., object]) -> dict[str, float]:
    """Return the further arguments of a function that have a number as their default."""
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except ValueError:  # some built-in functions have no signature
        return {}
    return {
        each.name: each.default
        for each in arguments[_ARGUMENTS.get(key.partition(".")[0], 2) :]
        if isinstance(each.default, int | float) and not isinstance(each.default, bool)
        if each.kind != each.POSITIONAL_ONLY and each.name.lower() not in RuleRecord.model_fields
    }


def _record(name: str, code: Any) -> Document:
    if role := _role(code):
        return {"name": name, "role": role, "fingerprint": fingerprint(code)}
    function = code.func if isinstance(code, partial) else code
    return {
        "name": name,
        "function": getattr(function, "__name__", type(function).__name__),
        "fingerprint": fingerprint(code),
        **{key.lower(): value for key, value in _parameters(name, code).items()},
    }


def record(document: Document, code: OwnCode, carried: OwnCode) -> list[str]:
    """Record ``code`` in a document in place of the ``carried``, and return any warnings.

    A record that came from a file stays unless it is replaced, so that it is not quietly dropped.
    The same code as before keeps the recorded values of its parameters.
    """
    rows = document.get("rules", [])
    if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
        return []  # which the schema refuses
    before = {str(row.get("name")): row for row in rows}
    now = {name: _record(name, each) for name, each in code.items()}
    stored = {name: row for name, row in before.items() if name not in carried}
    for name in now.keys() & before.keys():
        digest = now[name]["fingerprint"]
        if code[name] is carried.get(name) or digest == before[name].get("fingerprint"):
            now[name] |= before[name] | {"fingerprint": digest}
    document["rules"] = list((stored | now).values())
    return [
        f"The scenario records another {key} for rules.{name}: {value}. The code that was passed "
        f"has {now[name].get(key, 'none')}, and that is used."
        for name in now
        for key, value in stored.get(name, {}).items()
        if now[name].get(key) != value
    ]


def check_parameters(records: Sequence[RuleRecord], code: OwnCode) -> None:
    """Refuse a parameter that its function does not have."""
    for each in (each for each in records if each.name in code and each.parameters):
        known = [] if each.role else list(map(str.lower, _parameters(each.name, code[each.name])))
        for name in (name for name in each.parameters if name not in known):
            cure = suggest(name, known) if known else f"Give it one, as in {name}=1.0."
            raise UnknownKeyError(f"rules.{each.name}.{name}: it has no such parameter. {cure}")


def parameter_keys(document: Document, name: str) -> Iterator[str]:
    """Yield the dotted key of each recorded parameter that has this name."""
    rows = document.get("rules")
    for row in rows if isinstance(rows, list) else ():
        if isinstance(row, dict) and name in row.keys() - RuleRecord.model_fields.keys():
            yield f"rules.{row.get('name')}.{name}"


def in_force(records: Sequence[RuleRecord], code: OwnCode) -> tuple[list[type], Policies]:
    """Return the recorded agents, and the recorded functions with their parameters set.

    Raises:
        InputError: If a record has no code, as when the scenario was read from a run folder.
    """
    for each in (each for each in records if each.name not in code):
        given = f"policies={{{each.name!r}: {each.function}}}"
        raise InputError(
            f"rules.{each.name}: this scenario was made with your own code, which is never stored. "
            f"Pass it again from Python, as {f'agents=[{each.name}]' if each.role else given}; "
            "or delete [[rules]] from a copy of the file, to run without it."
        )
    agents = [code[each.name] for each in records if each.role]
    return agents, {each.name: _bound(each, code[each.name]) for each in records if not each.role}


def _bound(record: RuleRecord, function: Callable[..., object]) -> Callable[..., object]:
    defaults, given = _parameters(record.name, function), record.parameters
    values = {name: given[name.lower()] for name in defaults if name.lower() in given}
    if values.items() <= defaults.items():
        return function
    if isinstance(function, Rule):
        return function.with_parameters(**values)
    if isinstance(function, FunctionType):
        return with_defaults(function, values)
    return partial(function, **values)
