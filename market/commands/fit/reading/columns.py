"""A log's columns by role, and those that the flags name."""

from dataclasses import dataclass, field, replace

from analytics.errors import InputError
from market.base.messages import suggest
from market.commands.fit.request import Condition, Request
from market.readers.table import RawTable
from market.readers.units import words

MOMENTS = ("arrival", "start", "end")


@dataclass
class Columns:
    """The headers of a log's columns, by role.

    A role has several if a time is a date and a clock, or a duration is a sum of parts.
    """

    roles: dict[str, tuple[str, ...]] = field(default_factory=dict)
    outcomes: dict[str, tuple[Condition, ...]] = field(default_factory=dict)
    where: tuple[Condition, ...] = ()
    notes: list[str] = field(default_factory=list)

    @property
    def needed(self) -> list[str]:
        """The headers of all the columns that must be read."""
        tested = [each.column for tests in (*self.outcomes.values(), self.where) for each in tests]
        return list(dict.fromkeys([*(n for names in self.roles.values() for n in names), *tested]))


def named_columns(head: RawTable, request: Request) -> Columns:
    """Return the columns that the flags name, given a log's first rows."""
    if head.frame.empty:
        raise InputError("there are no rows under the header. A log has a row for each customer.")
    headers = list(head.frame.columns)

    def resolved(flag: str, tests: tuple[Condition, ...]) -> tuple[Condition, ...]:
        return tuple(replace(each, column=_header(flag, each.column, headers)) for each in tests)

    return Columns(
        {role: _named(role, text, headers) for role, text in request.named.items() if text},
        {flag: resolved(flag, tests) for flag, tests in request.outcomes.items()},
        resolved("--where", request.where),
    )


def flag_of(role: str) -> str:
    """Return the flag that names the column of a role."""
    return "--duration" if role == "stay" else f"--{role.replace('_', '-')}"


def _matches(text: str, headers: list[str]) -> list[str]:
    """Return the headers that a name matches: exactly, or else apart from case and punctuation."""
    if text.strip() in headers:
        return [text.strip()]
    key = "".join(words(text))
    return [header for header in headers if key and "".join(words(header)) == key]


def _header(flag: str, text: str, headers: list[str]) -> str:
    found = _matches(text, headers)
    if len(found) == 1:
        return found[0]
    cure = f"Write one of {', '.join(found)} exactly." if found else suggest(text, headers)
    raise InputError(f'{flag}: there is no {"single " * bool(found)}column "{text}". {cure}')


def _named(role: str, text: str, headers: list[str]) -> tuple[str, ...]:
    """Return the headers that a flag names: one, or several joined by a plus sign."""
    date, plus, clock = text.partition("+")
    whole = any("+" in header for header in _matches(text, headers))
    parts = [date, clock] if plus and role in MOMENTS and not whole else [text]
    parts = text.split("+") if role == "duration" and not whole else parts
    return tuple(_header(flag_of(role), part, headers) for part in parts)
