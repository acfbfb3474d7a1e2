"""A market of another kind as a part of a marketplace."""

from typing import Annotated, Any, Self

from pydantic import create_model, model_validator

from analytics.errors import InputError
from market.base.messages import suggest, validate
from market.kinds import PART_KINDS, find_kind
from market.kinds.base import Kind
from market.schema.fields import Lower, Name, Probability, Section, Variability, key, term_of


class Links(Section):
    """Where customers go next."""

    onward: dict[Name, Probability] = key(
        "The chance that a served customer goes on to each other stream or part, as in { lab = "
        "0.3 }.",
        {},
        label="share of customers sent on",
        unit="share",
        link="to",
    )
    overflow: Name | None = key(
        "Where those who are rejected or give up go.", None, label="overflow"
    )

    @model_validator(mode="after")
    def _at_most_all(self) -> Self:
        if sum(self.onward.values()) > 1 + 1e-9:
            raise InputError("onward: the chances add up to more than 1. Lower them.")
        return self

    @property
    def targets(self) -> list[str]:
        return [*self.onward, *filter(None, [self.overflow])]


class Part(Links, Variability):
    """A market of another kind. It also takes every key of that kind's ``[market]``.

    A part to which others send customers gets none from outside. Its own rate of demand is then
    only what it plans for.
    """

    name: Name = key("What results call it. It has no dot.", label="name")
    kind: Annotated[str, Lower] = key(f"One of: {', '.join(PART_KINDS)}.", label="kind")
    policy: Any = key(
        "What is fixed of its policy, as in { payout = 20 }.", None, label="fixed decisions"
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if "." in self.name:
            raise InputError("name: a part's name cannot have a dot. Remove it.")
        return self

    @property
    def rules(self) -> Kind:
        return _KINDS[self.kind]

    @property
    def entrances(self) -> dict[str, str]:
        """The key that holds the demand at each of its `doors`."""
        return self.rules.entrances(self, self.name)

    @property
    def doors(self) -> list[str]:
        """The names of its entry streams, which others can feed and which lead onward."""
        return list(self.entrances)

    def __reduce__(self) -> tuple[object, ...]:
        """Tell a worker process how to rebuild it, since its class has no importable name."""
        return _blank_part, (self.kind,), self.__getstate__()

    def metric(self, name: str) -> str:
        """Return ``delay.depot.Acme`` for the metric ``delay.Acme`` of the part ``depot``."""
        stem, dot, party = name.partition(".")
        return f"{stem}.{self.name}{dot}{party}"


def _part_schema(kind: Kind) -> type[Part]:
    bases: tuple[type, ...] = (*kind.part_keys, Part, kind.market)
    declared = term_of(Part, "policy")
    policy = (kind.held, key(declared.meaning, kind.held(), label=declared.label))
    return create_model(f"{kind.name.title()}Part", __base__=bases, policy=policy)


_KINDS = {name: find_kind(name) for name in PART_KINDS}
PARTS = {name: _part_schema(kind) for name, kind in _KINDS.items()}


def _blank_part(kind: str) -> Part:
    return object.__new__(PARTS[kind])


def read_part(row: object) -> Part:
    """Return a row of ``parts``, checked against the keys of its kind."""
    if not isinstance(row, dict):
        raise InputError("parts: each must be a table. Write it as [[market.parts]].")
    where, kind = (
        f"parts.{row.get('name', '')}".rstrip("."),
        str(row.get("kind", "")).strip().lower(),
    )
    if kind not in PARTS:
        raise InputError(
            f'{where}.kind: a part cannot be of the kind "{kind}". {suggest(kind, PARTS)}'
        )
    return validate(PARTS[kind], row, where)
