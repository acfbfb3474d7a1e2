"""The keys of a marketplace's streams and facilities."""

import math
from collections import Counter
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from analytics.errors import InputError
from market.base import limits
from market.kinds.marketplace.parts import Links
from market.schema.amounts import Amount
from market.schema.fields import (
    Cost,
    Limit,
    Lower,
    Name,
    NonNegative,
    Payout,
    Positive,
    Price,
    Probability,
    Scv,
    Section,
    Unbounded,
    Uncertain,
    Variability,
    Whole,
    key,
)
from policies.layout import Replay

Servers = Annotated[Whole, Field(ge=0, le=limits.SERVERS)]
Prices = Price | Annotated[list[Price], Field(min_length=1, max_length=limits.SERVERS)]
Best = Annotated[Literal["best"], Lower]


@lru_cache(maxsize=64)
def _replay(times: tuple[float, ...], works: tuple[float, ...]) -> Replay:
    """Return the same object for the same log, since layouts compare replays by identity."""
    return Replay(np.array(times), np.array(works))


class StreamRow(Links, Variability):
    """The customers of one class. Variability that it does not state is the market's."""

    fixed_cost: ClassVar[float] = 0.0  # type: ignore[misc]  # only a market has this key

    name: Name = key("What results call it.", label="name")
    arrival_rate: Uncertain[NonNegative] = key(
        "Customers per unit of time from outside, besides those sent on to it.",
        0.0,
        label="arrival rate",
        unit="customers per time",
    )
    facility: Name | list[Name] | None = key(
        "The facility at which they queue; or a list, with a routing.", None, label="facility"
    )
    routing: Annotated[Literal["random", "shortest", "shared"], Lower] | None = key(
        "How they take one of several facilities: at random; that with the fewest present for each "
        "server; or the first with a free server, and else whichever is free first.",
        None,
        label="routing",
        choices={"shortest": "shortest queue", "shared": "shared queue"},
    )
    group: Name | None = key(
        "Or the group among whose available facilities they are dispatched.",
        None,
        label="dispatch group",
    )
    work: Uncertain[Positive] = key(
        "Their mean work. Service takes work / service_rate.", 1.0, label="mean work"
    )
    second_work: Uncertain[Positive] | None = key(
        "At a facility with two stages, the second's; by default the same.",
        None,
        label="second-stage work",
    )
    arrival_times: list[NonNegative] | None = key(
        "Replay these arrivals, in place of a rate.",
        None,
        label="replayed arrival times",
        unit="time",
    )
    works: list[NonNegative] | None = key(
        "The work of each replayed customer.", None, label="replayed work"
    )
    patience: Uncertain[Positive] | None = key(
        "The mean time after which one who has not started gives up.",
        None,
        label="patience",
        unit="time",
    )
    patience_scv: Scv = key(
        "The variability of that patience; 1 is exponential.", 1.0, label="variability of patience"
    )
    retry_rate: Uncertain[NonNegative] = key(
        "How often one who is turned away tries again; at 0 it leaves.",
        0.0,
        label="retry rate",
        unit="per time",
    )
    priority: Whole = key(
        "Its rank under static priority. The lowest goes first.",
        1,
        label="priority",
        ge=0,
        le=10**6,
    )
    priority_rate: Unbounded = key(
        "How fast it gains delay-dependent priority while it waits.",
        1.0,
        label="rate of gaining priority",
    )
    join_probability: Probability = key(
        "The chance that a potential customer joins.", 1.0, label="chance of joining", unit="share"
    )
    joining: Annotated[Literal["fixed", "sees_queue", "equilibrium"], Lower] = key(
        "Unless fixed, one joins if value less price covers waiting_cost times the time that it "
        "expects: from those present, or in the steady state.",
        "fixed",
        label="joining rule",
        choices={
            "fixed": "a fixed chance",
            "sees_queue": "by the queue that they see",
            "equilibrium": "by the usual wait",
        },
    )
    value: Amount | None = key(
        "What service is worth to a customer: a number, or a distribution of which each draws its "
        "own. Customers who decide or learn need it.",
        None,
        label="value of service",
        unit="money",
    )
    waiting_cost: Cost = key(
        "A customer's own cost per unit of time in the system.",
        0.0,
        label="waiting cost",
        unit="money per time",
    )
    price: Prices | Best = key(
        "What a served customer pays, as quoted on arrival; or a list, for 0, 1, 2, ... present. "
        "best is the one price at which the marketplace earns most.",
        0.0,
        label="price",
        unit="money",
    )
    holding_cost: Cost = key(
        "The operator's cost per customer and unit of time in the system.",
        0.0,
        label="holding cost",
        unit="money per time",
    )
    rejection_cost: Cost = key(
        "The operator's cost for each attempt that is turned away.",
        0.0,
        label="cost of a rejection",
        unit="money",
    )
    abandonment_cost: Cost = key(
        "The operator's cost for each customer who gives up.",
        0.0,
        label="cost of an abandonment",
        unit="money",
    )
    deadline: NonNegative | None = key(
        "The wait within which a customer counts as on time.", None, label="deadline", unit="time"
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.facility is None) == (self.group is None):
            raise InputError("facility: a stream needs exactly one of facility and group.")
        self._check_choice()
        times, works = self.arrival_times, self.works
        if times is None and works is None:
            return self
        if not times or works is None or len(times) != len(works):
            raise InputError("works: a replay needs arrival_times, and one work for each of them.")
        if any(later < earlier for earlier, later in pairwise(times)):
            raise InputError("arrival_times: they must not decrease. Sort them.")
        if self.arrival_rate or self.work != 1:
            raise InputError(
                "arrival_times: a replay has no arrival_rate and no mean work. Remove those."
            )
        return self

    def _check_choice(self) -> None:
        if self.facility == []:
            raise InputError("facility: the list is empty. Name at least one facility.")
        for name in (name for name, times in Counter(self.facilities).items() if times > 1):
            raise InputError(f'facility: "{name}" is listed twice. Keep one.')
        if self.weighs and self.value is None:
            raise InputError(
                f'value: with joining = "{self.joining}", customers weigh it against the price. '
                "Give a number or a distribution."
            )
        if self.price == "best" and not self.weighs:
            raise InputError(
                "price: customers who come at any price have no best one. Give a value, and set "
                'joining to "sees_queue" or "equilibrium".'
            )
        if self.group and (self.joining == "sees_queue" or isinstance(self.price, list)):
            raise InputError(
                f"{'joining' if self.joining == 'sees_queue' else 'price'}: a dispatched stream "
                "has no queue to see or to price. In place of group, give a list as its facility."
            )

    @property
    def facilities(self) -> list[str]:
        """The facilities at which it can queue."""
        return [self.facility] if isinstance(self.facility, str) else self.facility or []

    @cached_property
    def replay(self) -> Replay | None:
        times, works = tuple(self.arrival_times or ()), tuple(self.works or ())
        return _replay(times, works) if times else None

    @property
    def routed(self) -> bool:
        return len(self.facilities) > 1

    @property
    def learns(self) -> bool:
        """Whether its joining probability can be learned."""
        return self.value is not None and not self.weighs

    @property
    def weighs(self) -> bool:
        """Whether its customers weigh their value against the price and their time."""
        return self.joining != "fixed"


class FacilityRow(Section):
    """A queue and its servers."""

    name: Name = key("What results call it.", label="name")
    service_rate: Uncertain[Positive | list[Positive]] = key(
        "The work that a server does per unit of time; or a list, for 1, 2, ... present.",
        1.0,
        label="service rate",
        unit="per time",
    )
    servers: Servers | Best = key(
        "How many servers it has. best is the number at which the marketplace earns most.",
        1,
        label="number of servers",
        unit="servers",
    )
    closing: Annotated[Literal["finish_queue", "leave_queue"], Lower] = key(
        "When no servers are left, the last one serves those who were already waiting; or they are "
        "kept for the next opening.",
        "finish_queue",
        label="closing rule",
        choices={
            "finish_queue": "finish the queue",
            "leave_queue": "keep the queue for the next opening",
        },
    )
    discipline: Annotated[
        Literal["fcfs", "preemptive", "nonpreemptive", "delay_dependent"], Lower
    ] = key(
        "Who is served next.",
        "fcfs",
        label="order of service",
        choices={
            "fcfs": "first come first served",
            "preemptive": "priority with interruptions",
            "nonpreemptive": "priority without interruptions",
            "delay_dependent": "priority that grows with the wait",
        },
    )
    orders: list[list[Name]] | None = key(
        "Priority orders of its streams, of which one is drawn for each busy period.",
        None,
        label="priority orders",
    )
    order_probabilities: list[Probability] | None = key(
        "The chance of each order.", None, label="chance of each priority order", unit="share"
    )
    admit_below: Limit = key(
        "Admit while fewer than this are present.",
        math.inf,
        label="admission limit",
        unit="customers",
    )
    batch: Whole | None = key(
        "If given, it has two stages, and switches after this many.",
        None,
        label="batch size",
        unit="customers",
        ge=1,
        le=10_000,
    )
    regime: Annotated[Literal["exact", "limited"], Lower] = key(
        "exact waits for a full batch; limited also switches when the first queue is empty.",
        "limited",
        label="switching rule",
        choices={"exact": "full batches only", "limited": "switch early when idle"},
    )
    group: Name | None = key("The dispatch group that it belongs to.", None, label="dispatch group")
    threshold: Whole = key(
        "It stays free for dispatch until this many wait.",
        1,
        label="dispatch threshold",
        unit="customers",
        ge=1,
        le=10_000,
    )
    server_cost: Cost = key(
        "The operator's cost per server and unit of time.",
        0.0,
        label="cost of a server",
        unit="money per time",
    )
    speed_costs: list[Cost] | None = key(
        "Its cost per unit of time with 0, 1, 2, ... present.",
        None,
        label="cost of speed",
        unit="money per time",
        min_length=1,
    )
    switching_cost: Cost = key(
        "Its cost for going to the second stage and back.",
        0.0,
        label="switching cost",
        unit="money",
    )
    payout: Payout = key(
        "What it pays the facility for each dispatched customer.", 0.0, label="payout", unit="money"
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.service_rate == []:
            raise InputError("service_rate: the list is empty. Give at least one rate.")
        if self.batch is None and (self.switching_cost or self.regime == "exact"):
            raise InputError("batch: a regime or a switching cost needs two stages. Give a batch.")
        if self.servers == "best" and not self.server_cost:
            raise InputError(
                "server_cost: free servers have no best number. Give a cost, or a number of "
                "servers."
            )
        if self.orders is None and self.order_probabilities is None:
            return self
        if self.discipline not in ("preemptive", "nonpreemptive"):
            raise InputError('orders: they need the discipline "preemptive" or "nonpreemptive".')
        chances = self.order_probabilities or []
        if len(chances) != len(self.orders or ()) or not math.isclose(
            sum(chances), 1, rel_tol=1e-6
        ):
            raise InputError("order_probabilities: give one for each of orders, summing to 1.")
        return self

    @property
    def speeds(self) -> tuple[float, ...]:
        rates = self.service_rate
        return tuple(rates) if isinstance(rates, list) else (rates,)
