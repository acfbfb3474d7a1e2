"""The keys of ``[market]`` and ``[policy]`` for the kind ``pooling``."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal

from analytics.theory.pooling import market as pooling_market
from market.base import limits
from market.schema.fields import (
    Adjustable,
    CheckedByTheory,
    Cost,
    DemandRate,
    Lower,
    Name,
    NonNegative,
    Positive,
    Probability,
    Scv,
    Section,
    Uncertain,
    key,
)
from market.schema.usage import Unused, Usage, unused


class Firm(Section):
    """One firm and its customers."""

    name: Name = key("What results call it.", label="name")
    arrival_rate: DemandRate = key(
        "Its customers per unit of time.", label="arrival rate", unit="customers per time"
    )
    delay_cost: Cost = key(
        "Its cost per customer and unit of time in the system.",
        label="delay cost",
        unit="money per time",
    )
    target: Probability | None = key(
        "The least share of customers within the deadline.",
        None,
        label="service target",
        unit="share",
    )
    max_mean_delay: Positive | None = key(
        "The longest mean delay that it accepts.",
        None,
        label="limit on the mean delay",
        unit="time",
    )
    work: Uncertain[Positive] = key(
        "The mean work of a customer; service takes work / capacity.", 1.0, label="mean work"
    )
    arrival_scv: Scv | None = key(
        "Its own arrival variability, if not the market's.", None, label="variability of arrivals"
    )


class Market(CheckedByTheory):
    """Firms that could share one facility."""

    capacity_cost: Adjustable[Positive] = key(
        "The cost of one unit of capacity per unit of time.",
        label="cost of capacity",
        unit="money per time",
    )
    discipline: Annotated[Literal["fcfs", "preemptive", "nonpreemptive"], Lower] = key(
        "First come first served, or the best priority order with or without interruptions.",
        "fcfs",
        label="order of service",
        choices={
            "fcfs": "first come first served",
            "preemptive": "priority with interruptions",
            "nonpreemptive": "priority without interruptions",
        },
    )
    service_level: Annotated[Literal["none", "delay", "wait", "mean_delay"], Lower] = key(
        "What firms demand: a target on the time in the system or on the wait, or a mean delay.",
        "none",
        label="service requirement",
        choices={
            "delay": "a target on the delay",
            "wait": "a target on the wait",
            "mean_delay": "a limit on the mean delay",
        },
    )
    deadline: NonNegative | None = key(
        "The time to which the firms' targets refer.", None, label="deadline", unit="time"
    )
    firms: list[Firm] = key(
        "One table for each firm.", label="firms", link="of", min_length=1, max_length=limits.FIRMS
    )

    @cached_property
    def theory(self) -> pooling_market.PoolingMarket:
        firms = tuple(pooling_market.Firm(**firm.model_dump()) for firm in self.firms)
        return self.as_theory(pooling_market.PoolingMarket, firms=firms)

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        yield from super().unused_keys(usage)

        def firms_vary(*keys: str) -> bool:
            return usage.varies(
                *(f"firms.{each.name}.{key}" for each in self.firms for key in keys)
            )

        if len(self.firms) == 1 and not usage.varies("firms"):
            yield from unused(
                "discipline policy.allocation",
                "there is only one firm. Add another, or remove this.",
            )
        if all(firm.arrival_scv is not None for firm in self.firms) and not usage.varies("firms"):
            yield Unused(
                "arrival_scv",
                "every firm has its own. Set it there, or remove theirs.",
                only_if_set=True,
            )
        limited = any(firm.max_mean_delay for firm in self.firms) or firms_vary("max_mean_delay")
        if self.service_level == "mean_delay" and not (limited or usage.varies("service_level")):
            yield Unused("service_level", "no firm has a max_mean_delay. Give one, or remove this.")
        if not (self.deadline is not None or self.patience or usage.varies("deadline", "patience")):
            for firm in self.firms:
                yield Unused(
                    f"metric.service_level.{firm.name}",
                    "the firms have no deadline, so the service level is always 1. Give one.",
                )


class Held(Section):
    """The firms' decisions."""

    capacity: Positive | None = key(
        "The work that the shared facility does per unit of time.",
        None,
        label="capacity",
        unit="work per time",
    )
    allocation: (
        Annotated[Literal["auto", "paper", "shapley", "nucleolus", "proportional"], Lower] | None
    ) = key(
        "How the cost is split. auto is the paper's rule, or else the nucleolus.",
        None,
        label="rule for sharing the cost",
        choices={"auto": "automatic", "paper": "the paper's rule", "shapley": "Shapley value"},
    )
