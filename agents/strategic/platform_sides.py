"""A platform's two sides: customers who learn the wait, and providers who go by their earnings."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from agents.strategic.strategist import Strategist
from analytics.theory.platform import PlatformMarket
from analytics.theory.platform.equilibria import Terms, costs
from policies.adaptive.platform import Earnings, PlatformState, WaitLearner

# Returns the market, of which a side reads only its own tastes, and the terms that it is offered.
Offer = Callable[[], tuple[PlatformMarket, Terms]]


@dataclass(eq=False, repr=False, kw_only=True)
class Requesters(Strategist):
    """The customers, who share the wait that they have experienced."""

    learner: WaitLearner
    offer: Offer

    def step(self) -> None:
        period, (market, terms) = self.period, self.offer()
        if not market.waiting_cost:
            return
        # Time in the queue counts as it passes, so that long waits have an effect before they end.
        waited = period.count("queue_time", 0) + period.count("pickup_time", 0)
        experienced = waited / max(period.count("admitted", 0), 1)
        wait = self.learner.next_wait(
            self.current("expected_wait"),
            experienced,
            lambda each: float(market.value.share_above(costs(market, terms, each)).mean()),
        )
        why = f"they waited {self.model.in_words(experienced, 'time')}"
        self.decide("expected_wait", wait, why)


@dataclass(eq=False, repr=False, kw_only=True)
class Providers(Strategist):
    """All potential providers, stepped at once. Each has its own reservation and earnings."""

    earnings: Earnings
    offer: Offer
    _chosen: np.ndarray | bool = True  # who went on after the last decision

    def step(self) -> None:
        state, (market, terms) = self.shared_state(PlatformState), self.offer()
        if state.closed:
            return
        jobs, fares = self.model.engine.fleet_totals(self.view.first_facility)
        members = np.frombuffer((state.members or b"").ljust(len(jobs), b"\0"), bool)
        reservations = np.append(market.reservations, np.full(len(jobs), np.inf))[: len(jobs)]
        # One who has begun since the last decision has not had the whole period to earn in.
        self.earnings.observe(jobs, fares, members & self._chosen, self.period)
        chosen = self.earnings.choose(members, reservations, terms, self.model.rng)
        if state.ready is not None:
            self._chosen = chosen = chosen & np.frombuffer(state.ready, bool)
            self.set_shared_state(state := replace(state, going_rate=self.earnings.typical(terms)))
        joined, left = int((chosen & ~members).sum()), int((members & ~chosen).sum())
        if joined or left:
            self.set_shared_state(replace(state, members=chosen.tobytes()))
            earned = self.model.in_words(self.earnings.typical(terms), "money per time")
            why = f"{joined:,} join and {left:,} leave, at earnings of {earned}"
            self.decide("providers", int(chosen.sum()), why)
