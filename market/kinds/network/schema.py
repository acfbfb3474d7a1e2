"""The keys of ``[market]`` and ``[policy]`` for the kind ``network``."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from analytics.theory.network import NetworkMarket
from market.base import limits
from market.schema.fields import (
    CheckedByTheory,
    Cost,
    DemandRate,
    Lower,
    NonNegative,
    Payout,
    Positive,
    Price,
    Section,
    Uncertain,
    Variability,
    Whole,
    key,
)
from market.schema.usage import Unused, Usage, unused


class Market(CheckedByTheory):
    """A platform that dispatches online customers to providers who have their own."""

    has_second_demand: ClassVar[bool] = True

    online_rate: DemandRate = key(
        "Online customers per unit of time, to the whole network.",
        label="online demand",
        unit="customers per time",
    )
    own_rate: Uncertain[NonNegative | list[NonNegative]] = key(
        "Each server's own customers per unit of time; or a list, one for each candidate server.",
        label="provider's own demand",
        unit="customers per time",
    )
    service_rate: Uncertain[Positive | list[Positive]] = key(
        "Customers that a busy server finishes per unit of time; or a list, likewise.",
        label="service rate",
        unit="customers per time",
    )
    retry_rate: Uncertain[Positive] = key(
        "Attempts per unit of time by a customer who was turned away.",
        label="retry rate",
        unit="per time",
    )
    online_price: Price = key(
        "What an online customer pays the platform.", label="online price", unit="money"
    )
    own_price: Price = key(
        "What an own customer pays the server.", label="provider's own price", unit="money"
    )
    waiting_cost: Cost = key(
        "A server's cost per waiting own customer and unit of time.",
        label="waiting cost",
        unit="money per time",
    )
    server_cost: Cost = key(
        "The platform's cost per server and unit of time.",
        label="cost of a server",
        unit="money per time",
    )
    rejection_cost: Cost = key(
        "The platform's cost for each failed attempt.", label="cost of a rejection", unit="money"
    )
    server_discount_rate: NonNegative = key(
        "Above 0, a server's own decision, in the details, is solved for discounted profit.",
        0.0,
        label="provider's discount rate",
        unit="per time",
    )

    @cached_property
    def theory(self) -> NetworkMarket:
        return self.as_theory(NetworkMarket)

    def fully_held(self, usage: Usage) -> bool:
        return usage.holds("servers", "payout")

    def plans_from(self, key: str, usage: Usage) -> bool:
        if key == "patience":
            return bool(usage.roles) or not self.fully_held(usage)
        return key == "server_discount_rate" or super().plans_from(key, usage)

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        yield from super().unused_keys(usage)
        rates = self.own_rate if isinstance(self.own_rate, list) else [self.own_rate]
        if not (any(rates) or usage.varies("own_rate")):
            yield from unused(
                "own_price waiting_cost policy.threshold adapt.provider_spread",
                "the servers have no customers of their own. Give an own_rate above 0.",
            )
        yield Unused(
            "server_discount_rate",
            "it changes only the server's own decision among a plan's details. Set it in [market] "
            "and read those with market solve.",
            planned=not usage.varies("server_discount_rate"),
        )
        if "providers" not in usage.roles:
            yield from usage.idle_operator("servers", "payout")


class PartKeys(Variability):
    """What it also has when it is a part of a marketplace."""

    if TYPE_CHECKING:
        name: str

    max_servers: Whole = key(
        "The most servers that it can grow to.",
        50,
        label="limit on servers",
        unit="servers",
        ge=1,
        le=2000,
    )

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        yield from super().unused_keys(usage)
        yield Unused(
            "max_servers",
            "it limits an operator who replans. Give it in [market], and set adapt.operator.",
            planned="operator" in usage.roles or usage.varies("policy.servers"),
        )


class Held(Section):
    """The network's decisions."""

    servers: Whole | None = key(
        "How many servers are members.",
        None,
        label="number of servers",
        unit="servers",
        ge=0,
        le=limits.SERVERS,
    )
    payout: Payout | None = key(
        "What a server gets for an online customer. If solved, the least that makes joining pay.",
        None,
        label="payout",
        unit="money",
    )
    threshold: Whole | None = key(
        "A server stays free for online customers until this many of its own wait.",
        None,
        label="threshold for own customers",
        unit="customers",
        ge=1,
        le=10_000,
    )
    sizing: Annotated[Literal["paper", "retry"], Lower] | None = key(
        "Size and predict by the theory that knows of retries, the default, or by the paper's.",
        None,
        label="sizing theory",
        choices={"paper": "the paper's", "retry": "retry-aware"},
    )
