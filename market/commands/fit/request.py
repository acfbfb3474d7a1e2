"""The user's options for reading a log."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from analytics.errors import InputError
from market.readers.units import SECONDS_IN, UNIT_NAMES

Conditions = str | Sequence[str] | Mapping[str, object] | None


@dataclass(frozen=True)
class Condition:
    """A column has one of some values, or, if ``negated``, none of them."""

    column: str
    values: tuple[str, ...]
    negated: bool = False


@dataclass(frozen=True)
class Request:
    """The flags that say how to read a log.

    Attributes:
        named: The columns that were named, by role. An empty name says that the log has none.
        outcomes: The tests of ``--abandoned`` and its like, by flag.
        log_unit: The unit of bare numbers, if it was given.
    """

    named: Mapping[str, str] = field(default_factory=dict)
    outcomes: Mapping[str, tuple[Condition, ...]] = field(default_factory=dict)
    where: tuple[Condition, ...] = ()
    date_format: str | None = None
    time_unit: str = "seconds"
    log_unit: str | None = None

    @property
    def seconds(self) -> float:
        """How many seconds the unit of the results has."""
        return SECONDS_IN[self.time_unit]


def unit_named(flag: str, text: str, units: Collection[str] = SECONDS_IN) -> str:
    """Return the full name of one of the ``units`` of time."""
    word = str(text).strip().lower()
    if (name := UNIT_NAMES.get(word, f"{word.removesuffix('s')}s")) not in units:
        raise InputError(f'{flag}: "{text}" is no unit of time. Use one of: {", ".join(units)}.')
    return name


def conditions(flag: str, given: Conditions) -> tuple[Condition, ...]:
    """Parse ``COL=VALUE`` texts, or a mapping, into one condition for each column."""
    found: dict[tuple[str, bool], list[str]] = {}
    if isinstance(given, Mapping):
        for column, values in given.items():
            if isinstance(values, str) or not isinstance(values, Collection):
                values = [values]
            found[str(column), False] = list(map(str, values))
        given = None
    for text in [given] if isinstance(given, str) else given or ():
        column, equals, value = text.partition("=")
        if not (equals and column.strip(" !")):
            raise InputError(f"{flag} {text}: write it as COL=VALUE, or as COL!=VALUE.")
        key = column.removesuffix("!").strip(), column.endswith("!")
        found.setdefault(key, []).append(value)
    return tuple(
        Condition(name, tuple(values), negated) for (name, negated), values in found.items()
    )
