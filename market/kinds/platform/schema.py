"""The keys of ``[market]`` and ``[policy]`` for the kind ``platform``."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from analytics.errors import InputError
from analytics.theory.platform import PlatformMarket
from market.base import limits
from market.schema.amounts import Amount, random_amount
from market.schema.fields import (
    Cost,
    DemandRate,
    Lower,
    NonNegative,
    Payout,
    Positive,
    Price,
    Probability,
    Section,
    Uncertain,
    Variability,
    Whole,
    key,
)
from market.schema.usage import NO_HIRING, Unused, Usage, unused
from policies.solvers.platform.offers import Given


class Market(Variability):
    """A platform whose customers answer price and wait, and whose providers answer earnings."""

    turns_away: ClassVar[bool] = True

    request_rate: DemandRate = key(
        "Potential customers per unit of time.", label="request rate", unit="customers per time"
    )
    value: Amount = key(
        "What service is worth to one of them: a number or a distribution. It asks if that covers "
        "the price and the cost of the expected wait.",
        label="value of service",
        unit="money",
    )
    waiting_cost: Cost = key(
        "A customer's cost per unit of waiting, pickup included.",
        0.0,
        label="waiting cost",
        unit="money per time",
    )
    providers: Whole = key(
        "Potential providers.",
        label="number of potential providers",
        unit="providers",
        ge=1,
        le=limits.SERVERS,
    )
    reservation: Amount = key(
        "What a provider must earn per unit of time to work: a number or a distribution, of which "
        "the i-th has the quantile i / providers.",
        label="reservation wage",
        unit="money per time",
    )
    service_rate: Uncertain[Positive] = key(
        "Jobs that a busy provider finishes per unit of time.",
        label="service rate",
        unit="jobs per time",
    )
    queue: bool = key("If false, a customer who finds nobody free is lost.", True, label="queue")
    pickup: Cost = key(
        "Each job first takes this over the root of the providers who are idle.",
        0.0,
        label="pickup time with one idle provider",
        unit="time",
    )
    deadline: NonNegative | None = key(
        "The wait, pickup included, within which a customer counts as on time.",
        None,
        label="deadline",
        unit="time",
    )

    @cached_property
    def theory(self) -> PlatformMarket:
        return self.as_theory(
            PlatformMarket,
            value=random_amount(self.value),
            reservation=random_amount(self.reservation),
            patience=self.patience or math.inf,
            deadline=math.inf if self.deadline is None else self.deadline,
        )

    @property
    def has_exact_theory(self) -> bool:
        return not self.pickup and (self.markovian or (self.poisson and not self.queue))

    @property
    def in_equilibrium(self) -> bool:
        return True

    def plans_from(self, key: str, usage: Usage) -> bool:
        return key != "deadline" and (bool(usage.roles) or not self.fully_held(usage))

    def fully_held(self, usage: Usage) -> bool:
        return any(usage.holds(*each) for each in self._all_decisions(usage))

    def _all_decisions(self, usage: Usage) -> list[tuple[str, ...]]:
        """Return the two sets of decisions that leave the operator nothing to choose."""
        reserve = ("reserve",) if self.pickup or usage.varies("pickup") else ()
        return [("price", pay, *reserve) for pay in ("payout", "commission")]

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        yield from super().unused_keys(usage)
        yield NO_HIRING
        yield Unused("adapt.provider_spread", "providers differ by their reservation. Remove it.")
        for decisions in self._all_decisions(usage):
            yield from usage.idle_operator(*decisions)
        if not (self.queue or usage.varies("queue")):
            reason = "nobody waits for dispatch, since queue is false. Remove this."
            yield from unused("patience metric.abandonment", reason)
            if not (self.pickup or usage.varies("pickup")):
                reason = "nobody waits, with no queue and no pickup. Give a pickup, or remove this."
                yield from unused("waiting_cost deadline adapt.joiners", reason)
        if not (self.waiting_cost or usage.varies("waiting_cost")):
            reason = (
                "customers do not mind the wait, so there is nothing to learn. Give a waiting_cost."
            )
            yield Unused("adapt.joiners", reason)


class Held(Section):
    """The platform's decisions."""

    pricing: Annotated[Literal["static", "surge"], Lower] | None = key(
        "One price, the default; or one for each number of customers present.",
        None,
        label="pricing",
    )
    price: (
        Price | Annotated[list[Price], Field(min_length=1, max_length=2 * limits.SERVERS)] | None
    ) = key(
        "What a served customer pays; under surge a list, for 0, 1, 2, ... present.",
        None,
        label="price",
        unit="money",
    )
    payout: Payout | None = key(
        "What a provider gets for a job. If solved, the least that draws the best number.",
        None,
        label="payout",
        unit="money",
    )
    commission: Probability | None = key(
        "In place of a payout: the share of each fare that the platform keeps.",
        None,
        label="commission",
        unit="share",
    )
    bonus: Payout | None = key(
        "What each provider at work gets per unit of time besides, as a subsidy; 0 if left out.",
        None,
        label="bonus",
        unit="money per time",
    )
    reserve: Whole | None = key(
        "Jobs are dispatched only while more providers than this are idle. It is solved where "
        "there is a pickup, and otherwise 0.",
        None,
        label="reserve of idle providers",
        unit="providers",
        ge=0,
        le=limits.SERVERS,
    )
    providers: Whole | None = key(
        "So many work, whatever they earn. For providers who choose, it is only the start.",
        None,
        label="number of providers at work",
        unit="providers",
        ge=0,
        le=limits.SERVERS,
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.payout is not None and self.commission is not None:
            raise InputError("commission: providers get a payout or a share of the fare. Keep one.")
        if self.pricing == "static" and isinstance(self.price, list):
            raise InputError('price: a list needs pricing = "surge". Set that, or give one price.')
        return self

    @property
    def given(self) -> Given:
        listed = isinstance(self.price, list)
        return Given(
            self.pricing == "surge" or listed,
            None if self.price is None else as_prices(self.price),
            self.payout,
            self.commission,
            self.bonus or 0.0,
            self.reserve,
            self.providers,
        )


def as_prices(price: float | list[float]) -> tuple[float, ...]:
    """Return a price, or a list of them, as prices for 0, 1, 2, ... present."""
    return tuple(price) if isinstance(price, list) else (price,)
