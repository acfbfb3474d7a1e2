"""The keys of ``[market]`` and ``[policy]`` for the kind ``admission``."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from analytics.errors import InputError
from analytics.theory.admission import AdmissionMarket
from market.schema.fields import (
    CUSTOMER_KEYS,
    CheckedByTheory,
    Cost,
    DemandRate,
    Limit,
    Lower,
    NonNegative,
    Positive,
    Price,
    Section,
    Uncertain,
    Variability,
    key,
)
from market.schema.usage import NO_HIRING, Unused, Usage, unused


class Market(CheckedByTheory):
    """A server with several speeds, paid for each customer that it takes."""

    turns_away: ClassVar[bool] = True

    arrival_rate: DemandRate = key(
        "Customers per unit of time.", label="arrival rate", unit="customers per time"
    )
    service_rates: Uncertain[list[Positive]] = key(
        "The speeds on offer, slowest first.",
        label="speed on offer",
        unit="customers per time",
        min_length=1,
        max_length=100,
    )
    service_costs: list[Cost] = key(
        "The cost per unit of time of each speed; convex. The first is also paid while empty.",
        label="cost of speed",
        unit="money per time",
    )
    reward: Price = key("What each admitted customer pays.", label="reward", unit="money")
    holding_cost: Cost = key(
        "With x present, the cost per unit of time is this times x to the power of the exponent.",
        label="holding cost",
        unit="money per time",
    )
    holding_exponent: NonNegative = key(
        "That exponent; at least 1.", 1.0, label="exponent of the holding cost", le=20
    )
    holding_base: Positive | None = key(
        "If given, it is the holding cost times this base to the power of x instead.",
        None,
        label="base of the holding cost",
    )
    pay_at: Annotated[Literal["admission", "departure"], Lower] = key(
        "When the reward is paid.", "admission", label="moment of payment"
    )
    discount_rate: NonNegative = key(
        "Above 0, the policy maximises discounted profit from an empty system.",
        0.0,
        label="discount rate",
        unit="per time",
    )

    @model_validator(mode="after")
    def _fixed_cost_is_undiscounted(self) -> Self:
        if self.fixed_cost and self.discount_rate:
            raise InputError("fixed_cost: it cannot be discounted. Remove it, or discount_rate.")
        return self

    @cached_property
    def theory(self) -> AdmissionMarket:
        return self.as_theory(AdmissionMarket)

    def fully_held(self, usage: Usage) -> bool:
        return usage.holds("admit_below", "speeds")

    def plans_from(self, key: str, usage: Usage) -> bool:
        """Held speeds are read as places among ``service_rates``."""
        if key in CUSTOMER_KEYS:  # only the opening plan allows for them
            return not (self.discount_rate or self.fully_held(usage))
        return key.startswith("service_rates") or super().plans_from(key, usage)

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        yield from super().unused_keys(usage)
        if not (self.holding_cost or usage.varies("holding_cost")):
            yield from unused(
                "holding_exponent holding_base", "the holding_cost is 0. Raise it, or remove this."
            )
        yield from usage.idle_operator("admit_below", "speeds")
        yield NO_HIRING


class PartKeys(Variability):
    """What differs when it is a part of a marketplace."""

    if TYPE_CHECKING:
        discount_rate: float

    @model_validator(mode="after")
    def _undiscounted(self) -> Self:
        if self.discount_rate:
            raise InputError("discount_rate: a part is planned for the long run. Remove it.")
        return self


class Held(Section):
    """The admission market's decisions."""

    admit_below: Limit | None = key(
        "Admit while fewer than this are present; may be inf.",
        None,
        label="admission limit",
        unit="customers",
    )
    speeds: list[Positive] | None = key(
        "The service rate with 1, 2, ... present. The last one holds from there on.",
        None,
        label="speed by number present",
        unit="customers per time",
        max_length=100_000,
    )
