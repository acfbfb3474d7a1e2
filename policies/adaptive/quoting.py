"""How the owner of surplus capacity quotes anew."""

from dataclasses import dataclass, replace

from analytics.ledger import Period
from analytics.theory.surplus import SurplusMarket, SurplusPolicy
from policies.adaptive.replanning import HeldNow
from policies.adaptive.tracker import Tracker
from policies.solvers.surplus import solve


@dataclass
class Quoter:
    """Estimates the primary load, the speed and the secondary demand, and solves for those.

    It takes the slopes of the demand curve as believed, and infers its height from the enquiries
    that each quote draws.
    """

    belief: SurplusMarket
    held: HeldNow
    smoothing: float

    def __post_init__(self) -> None:
        self.market, self._held_then = self.belief, self.held()
        self._primary = Tracker(self.belief.primary_rate, self.smoothing)
        self._speed = Tracker(self.belief.service_rate, self.smoothing)
        self._potential = self.belief.demand_potential
        self._silent_periods = 0

    def review(self, period: Period, quote: SurplusPolicy, limit: float) -> SurplusPolicy | None:
        """Take in a period under ``quote``, and return a new one if the estimates have moved."""
        self._primary.observe(period.count("arrived", 0), period.length)
        self._speed.observe(period.count("completed", 0), period.count("busy_time", 0))
        self._observe_demand(period.count("arrived", 1), period.length, quote)
        moved = abs(self._potential - self.market.demand_potential) > 0.05 * quote.secondary_rate
        market = replace(
            self.market,
            primary_rate=self._primary.announced,
            service_rate=self._speed.announced,
            primary_wait_limit=limit,
            demand_potential=self._potential if moved else self.market.demand_potential,
        )
        held = self.held()
        if (market, held) == (self.market, self._held_then):
            return None
        self.market, self._held_then = market, held
        return solve(market, **held).policy

    def _observe_demand(self, enquiries: float, time: float, quote: SurplusPolicy) -> None:
        expected = quote.secondary_rate * time
        if not expected:
            return
        # No enquiry at all only shows that demand is lower, not by how much: search in wider steps.
        silent = not enquiries and expected > 3
        self._silent_periods = min(self._silent_periods + 1, 40) if silent else 0
        surprise = (enquiries - expected) / time * 2**self._silent_periods
        lost = self.belief.price_sensitivity * quote.price
        lost += self.belief.wait_sensitivity * quote.promised_wait
        implied = quote.secondary_rate + lost + surprise
        weight = self.smoothing * min(expected / 100, 1.0) if not silent else self.smoothing
        self._potential += weight * (max(implied, self._potential / 2) - self._potential)
