"""One of the five markets as a part of a marketplace."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import model_validator

from analytics.errors import InputError
from market.base.messages import suggest, validate
from market.kinds import PAPER_KINDS, admission, find_kind, network, pooling, surplus, tandem
from market.kinds.base import Kind, Policy
from market.schema.fields import Lower, Name, Probability, Section, Variability, Whole, key
from market.schema.usage import Unused, Usage


class Links(Section):
    """Where customers go next."""

    onward: dict[Name, Probability] = key(
        "The chance that a served customer goes on to each other stream or part, as in { lab = "
        "0.3 }.",
        {},
    )
    overflow: Name | None = key("Where those who are rejected or give up go.", None)

    @model_validator(mode="after")
    def _at_most_all(self) -> Self:
        if sum(self.onward.values()) > 1 + 1e-9:
            raise InputError("onward: the chances add up to more than 1. Lower them.")
        return self

    @property
    def targets(self) -> list[str]:
        return [*self.onward, *filter(None, [self.overflow])]


class Part(Links, Variability):
    """A market of one of the five kinds. It also takes every key of that kind's ``[market]``.

    A part to which others send customers gets none from outside. Its own rate of demand is then
    only what it plans for.
    """

    name: Name = key("What results call it. It has no dot.")
    kind: Annotated[str, Lower] = key(f"One of: {', '.join(PAPER_KINDS)}.")
    policy: Any = key("What is held of its policy, as in { payout = 20 }.", None)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if "." in self.name:
            raise InputError("name: a part's name cannot have a dot. Remove it.")
        if getattr(self, "discount_rate", 0):
            raise InputError("discount_rate: a part is planned for the long run. Remove it.")
        return self

    @property
    def rules(self) -> Kind[Any, Any]:
        return find_kind(self.kind)

    @property
    def doors(self) -> list[str]:
        """What links call its first streams: those that others can feed, and that lead onward."""
        return [self.name]

    @property
    def door_keys(self) -> list[str]:
        """The key that holds the demand at each door."""
        return [self.rules.demand_keys[0]]

    def own(self, policy: Policy) -> Policy:
        """Return its decisions out of the marketplace's."""
        prefix = f"{self.name}."
        return {
            key.removeprefix(prefix): value
            for key, value in policy.items()
            if key.startswith(prefix)
        }

    def prefixed(self, values: dict[str, Any]) -> dict[str, Any]:
        return {f"{self.name}.{key}": value for key, value in values.items()}

    def metric(self, name: str) -> str:
        """Return ``delay.depot.Acme`` for the metric ``delay.Acme`` of the part ``depot``."""
        stem, dot, party = name.partition(".")
        return f"{stem}.{self.name}{dot}{party}"


class _Network(Part, network.Market):
    policy: network.Held = network.Held()
    max_servers: Whole = key("The most servers that it can grow to.", 50, ge=1, le=2000)

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        yield from super().unused_keys(usage)
        yield Unused(
            "max_servers",
            "it limits an operator who replans. Give it in [market], and set adapt.operator.",
            planned="operator" in usage.roles,
        )


class _Pooling(Part, pooling.Market):
    policy: pooling.Held = pooling.Held()

    @property
    def doors(self) -> list[str]:
        return [f"{self.name}.{firm.name}" for firm in self.firms]

    @property
    def door_keys(self) -> list[str]:
        return [f"firms.{firm.name}.arrival_rate" for firm in self.firms]


class _Tandem(Part, tandem.Market):
    policy: tandem.Held = tandem.Held()


class _Admission(Part, admission.Market):
    policy: admission.Held = admission.Held()


class _Surplus(Part, surplus.Market):
    policy: surplus.Held = surplus.Held()


PARTS: dict[str, type[Part]] = dict(
    zip(PAPER_KINDS, (_Network, _Pooling, _Tandem, _Admission, _Surplus), strict=True)
)


def read_part(row: Any) -> Part:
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
