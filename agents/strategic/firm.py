"""A firm: brings its customers to a shared facility, or takes them elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from agents.strategic.strategist import Strategist
from policies.adaptive.coalitions import Negotiation, Partition, PoolingState
from policies.adaptive.tracker import Tracker


@dataclass(eq=False, repr=False)
class Firm(Strategist):
    """Tells the others its estimated demand, and regroups when that would cost it less.

    Args:
        number: Its stream.
        negotiation: Shared by all the firms; None if they stay together whatever happens.
        terms: Returns the prices, costs and service levels now in force.
        held: Returns the decisions that the firms may not take.
    """

    number: int = 0
    negotiation: Negotiation | None = None
    terms: Callable[[], Any] = lambda: None
    smoothing: float = 1.0
    held: Callable[[], dict[str, Any]] = dict

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.negotiation is not None:
            belief = self.negotiation.market.firms[self.number]
            self._demand = Tracker(belief.arrival_rate, self.smoothing)
            self._jobs_per_work = Tracker(1 / belief.work, self.smoothing)

    @property
    def partition(self) -> Partition:
        return tuple(pool.members for pool in self.shared_state(PoolingState).pools)

    def step(self) -> None:
        """Observe and announce. It negotiates in `advance`, once all have announced."""
        if self.negotiation is None:
            return
        period, number, terms = self.period, self.number, self.terms()
        arrived = period.count("arrived", number)
        self._demand.observe(arrived, period.length)
        self._jobs_per_work.observe(arrived, period.count("work", number))
        self.negotiation.hold(**self.held())
        own = terms.firms[number]
        self.negotiation.announce(
            number,
            terms.capacity_cost,
            arrival_rate=self._demand.announced,
            work=1 / self._jobs_per_work.announced,
            delay_cost=own.delay_cost,
            target=own.target,
            max_mean_delay=own.max_mean_delay,
        )

    def advance(self) -> None:
        if self.negotiation is None:
            return
        partition, why = self.partition, "the firms' figures have changed"
        if move := self.negotiation.best_move(self.number, partition):
            partition, why = move.partition, move.why
            names = self.negotiation.market.names
            self.decide("partition", [[names[firm] for firm in each] for each in partition], why)
            self.decide("coalitions", len(partition), why)
        capacity, shares, pools = self.negotiation.settle(partition)
        self.decide("capacity", capacity, why)
        self.decide("shares", shares, why)
        if pools is not (state := self.shared_state(PoolingState)).pools:
            self.set_shared_state(replace(state, pools=pools))
