"""The keys of ``[market]`` and ``[policy]`` for the kind ``tandem``."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal

from analytics.theory.tandem import MAX_BATCH, TandemMarket
from market.schema.fields import (
    Cost,
    DemandRate,
    Lower,
    NonNegative,
    Positive,
    Price,
    Section,
    Uncertain,
    Variability,
    Whole,
    key,
)
from market.schema.usage import NO_HIRING, Unused, Usage


class Market(Variability):
    """A two-stage service with one server, whose customers cannot see the queue."""

    first_rate: Uncertain[Positive] = key(
        "Customers finished per unit of time at the first stage.",
        label="first-stage service rate",
        unit="customers per time",
    )
    second_rate: Uncertain[Positive] = key(
        "The same at the second stage.",
        label="second-stage service rate",
        unit="customers per time",
    )
    value: Uncertain[NonNegative] = key(
        "What the service is worth to a customer.", label="value of service", unit="money"
    )
    waiting_cost: Cost = key(
        "A customer's cost per unit of time in the system.",
        label="waiting cost",
        unit="money per time",
    )
    switching_cost: Cost = key(
        "The owner's cost for going to the second stage and back.",
        label="switching cost",
        unit="money",
    )
    potential_rate: DemandRate | None = key(
        "Customers per unit of time who consider joining. If left out it is ample: twice what the "
        "server can finish.",
        None,
        label="potential demand",
        unit="customers per time",
    )

    @cached_property
    def theory(self) -> TandemMarket:
        return self.as_theory(TandemMarket)

    def fully_held(self, usage: Usage) -> bool:
        return usage.holds("regime", "batch", "price")

    def plans_from(self, key: str, usage: Usage) -> bool:
        return key.startswith("policy.") or super().plans_from(key, usage)

    def responds_to(self, key: str) -> bool:
        if key.startswith("policy."):
            return key == "policy.join_rate"
        return key not in ("patience", "switching_cost")

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        yield from super().unused_keys(usage)
        if usage.held.batch == 1 and not usage.varies("policy.batch"):
            yield Unused(
                "policy.regime", "both regimes are the same with a batch of 1. Raise the batch."
            )
        yield from usage.idle_operator("regime", "batch", "price")
        yield NO_HIRING


class Held(Section):
    """The tandem's decisions."""

    regime: Annotated[Literal["exact", "limited"], Lower] | None = key(
        "exact waits for a full batch; limited also switches when the first queue is empty.",
        None,
        label="switching rule",
        choices={"exact": "full batches only", "limited": "switch early when idle"},
    )
    batch: Whole | None = key(
        "The customers served between switches.",
        None,
        label="batch size",
        unit="customers",
        ge=1,
        le=MAX_BATCH,
    )
    price: Price | None = key("What a customer pays on joining.", None, label="price", unit="money")
    join_rate: NonNegative | None = key(
        "Customers who join per unit of time. If solved, the largest stable equilibrium. Joiners "
        "who learn start from it.",
        None,
        label="joining rate",
        unit="customers per time",
    )
