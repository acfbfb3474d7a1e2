"""Steady state of a two-stage queue whose one server alternates between the stages.

Dvir, Hassin and Yechiali, "Strategic Behaviour in a Tandem Queue with Alternating Server".
Customers join as a Poisson stream. Under `exact` the server changes stage after exactly `batch`
first-stage services; under `limited` it also changes when the first queue is empty.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Literal

from analytics.theory.tandem.batches import limited_batches, stranded_while_idle

Regime = Literal["exact", "limited"]

REGIMES: tuple[Regime, ...] = ("limited", "exact")
MAX_BATCH = 500


@dataclass(frozen=True)
class TandemMarket:
    """The parameters of the tandem market: the scenario's ``[market]`` keys.

    A ``potential_rate`` of None stands for more customers than can be served.
    """

    first_rate: float
    second_rate: float
    value: float
    waiting_cost: float
    switching_cost: float
    potential_rate: float | None = None
    service_scv: float = 1.0

    @cached_property
    def service_time(self) -> float:
        """Mean work that a customer brings, over both stages."""
        return 1 / self.first_rate + 1 / self.second_rate

    @cached_property
    def capacity(self) -> float:
        """The join rate at which the queue stops being stable, whatever the policy."""
        return 1 / self.service_time

    @cached_property
    def half_second_moment(self) -> float:
        """Half the mean square of a customer's work."""
        variance = self.service_scv * (self.first_rate**-2 + self.second_rate**-2)
        return (self.service_time**2 + variance) / 2

    def within_demand(self, join_rate: float) -> float:
        """The join rate, or the potential rate if that is lower."""
        return join_rate if self.potential_rate is None else min(join_rate, self.potential_rate)

    def delay_cost(self, sojourn: float) -> float:
        """What a sojourn costs a customer; free waiting is free even when it never ends."""
        return self.waiting_cost * sojourn if self.waiting_cost else 0.0


@dataclass
class Flow:
    """The queue's steady state at one join rate.

    Attributes:
        join_rate: Customers who join per unit of time.
        first_sojourn: Mean time from joining to the end of the first service.
        second_sojourn: Mean time from then to departure.
        utilization: Share of the time that the server works.
        mean_batch: Customers served per round trip.
        switch_rate: Round trips per unit of time.
    """

    join_rate: float
    first_sojourn: float
    second_sojourn: float
    utilization: float
    mean_batch: float
    switch_rate: float

    @property
    def sojourn(self) -> float:
        """Mean time in the system."""
        return self.first_sojourn + self.second_sojourn


@dataclass
class Performance(Flow):
    """A policy's flow and what it earns.

    Attributes:
        profit: Fees, paid on joining, less switching costs, per unit of time.
        customer_utility: Value less price less the mean cost of waiting.
        overload: The stability condition that fails, or None when there is a steady state.
    """

    profit: float
    customer_utility: float
    overload: str | None


def flow(market: TandemMarket, regime: Regime, batch: int, join_rate: float) -> Flow:
    """Sojourns and switching at a join rate, whether or not demand reaches that rate.

    Let a and b be the stages' mean service times, Q the Pollaczek-Khinchine wait of a queue
    that serves both stages in one go, c the mean number of others in a customer's batch and
    m the mean number stranded before the second stage while the server idles. Conservation of
    work and Little's law give::

        first_sojourn  = a + Q + b (m - c / 2)
        second_sojourn = b + (a + b) c / 2 + m (1 - load) / join_rate

    Above batch 1, c and m are those of exponential stages. The first sojourn is infinite from
    the capacity up. The second is infinite under `exact` when nobody else joins.
    """
    first, second = 1 / market.first_rate, 1 / market.second_rate
    load = join_rate / market.capacity
    if load >= 1:
        in_batch = second + market.service_time * (batch - 1) / 2
        return Flow(join_rate, inf, in_batch, 1.0, float(batch), market.capacity / batch)

    mean_batch, companions, stranded, idle_wait = 1.0, 0.0, 0.0, 0.0
    if batch > 1 and regime == "exact":
        mean_batch, companions = float(batch), batch - 1.0
        stranded = stranded_while_idle(join_rate * first, join_rate * second, batch)
        idle_wait = stranded * (1 - load) / join_rate if join_rate else inf
    elif batch > 1 and join_rate * first > 0:
        mean_batch, companions = limited_batches(join_rate * first, join_rate * second, batch)

    wait = join_rate * market.half_second_moment / (1 - load)
    first_sojourn = first + max(wait + second * (stranded - companions / 2), 0.0)
    second_sojourn = second + market.service_time * companions / 2 + idle_wait
    return Flow(join_rate, first_sojourn, second_sojourn, load, mean_batch, join_rate / mean_batch)


def willingness_to_pay(market: TandemMarket, regime: Regime, batch: int, join_rate: float) -> float:
    """The price that leaves customers indifferent when they join at this rate."""
    return market.value - market.delay_cost(flow(market, regime, batch, join_rate).sojourn)


def evaluate(
    market: TandemMarket, regime: Regime, batch: int, price: float, join_rate: float
) -> Performance:
    """Predict any policy, in equilibrium or not.

    A join rate above the potential rate is cut down to it. The figures are approximate for a batch
    above 1 with service times that are not exponential.
    """
    state = flow(market, regime, batch, market.within_demand(join_rate))
    overload = None
    if state.utilization >= 1:
        overload = (
            f"Customers join at a rate of {state.join_rate:g}, and the server can take only "
            f"{market.capacity:g} through both stages."
        )
    return Performance(
        **vars(state),
        profit=state.join_rate * price - state.switch_rate * market.switching_cost,
        customer_utility=market.value - price - market.delay_cost(state.sojourn),
        overload=overload,
    )
