"""The keys of ``[market]`` and ``[policy]`` for the kind ``surplus``."""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

from analytics.theory.surplus import SurplusMarket
from market.schema.fields import (
    Adjustable,
    DemandRate,
    NonNegative,
    Positive,
    Price,
    Section,
    Unbounded,
    Uncertain,
    Variability,
    key,
)
from market.schema.usage import Unused, Usage, unused


class Market(Variability):
    """A server with a promise to its primary customers, and spare capacity to sell."""

    has_second_demand: ClassVar[bool] = True

    primary_rate: DemandRate = key(
        "Primary customers per unit of time.", label="primary demand", unit="customers per time"
    )
    service_rate: Uncertain[Positive] = key(
        "Customers that the busy server finishes per unit of time.",
        label="service rate",
        unit="customers per time",
    )
    primary_wait_limit: NonNegative = key(
        "The mean wait that primary customers were promised.",
        label="limit on the primary wait",
        unit="time",
    )
    demand_potential: Adjustable[NonNegative] = key(
        "Secondary demand at no price and no wait.",
        label="potential secondary demand",
        unit="customers per time",
    )
    price_sensitivity: Uncertain[NonNegative] = key(
        "The demand that each unit of price loses.", label="sensitivity to price"
    )
    wait_sensitivity: Uncertain[NonNegative] = key(
        "The demand that each unit of promised wait loses.", label="sensitivity to the wait"
    )

    @cached_property
    def theory(self) -> SurplusMarket:
        return self.as_theory(SurplusMarket)

    def fully_held(self, usage: Usage) -> bool:
        return usage.holds(*Held.model_fields)

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        yield from super().unused_keys(usage)
        if usage.held.secondary_rate == 0 and not usage.varies("policy.secondary_rate"):
            yield from unused(
                "demand_potential price_sensitivity wait_sensitivity policy.priority_ratio "
                "policy.price policy.promised_wait",
                "policy.secondary_rate is 0, so nothing is sold. Raise it, or leave it out.",
            )


class Held(Section):
    """The owner's decisions."""

    secondary_rate: NonNegative | None = key(
        "The most secondary customers taken per unit of time.",
        None,
        label="secondary intake",
        unit="customers per time",
    )
    priority_ratio: Unbounded | None = key(
        "How much faster a waiting secondary customer gains priority than a primary one: 0 puts "
        "primaries first, 1 is first come first served, inf puts secondaries first.",
        None,
        label="priority ratio",
    )
    price: Price | None = key("What a secondary customer pays.", None, label="price", unit="money")
    promised_wait: NonNegative | None = key(
        "The mean wait quoted to secondary customers.", None, label="promised wait", unit="time"
    )
