"""The resource owner: sells what its primary customers leave of its capacity."""

from collections.abc import Callable
from dataclasses import dataclass, fields

from agents.strategic.strategist import Strategist
from analytics.errors import InputError
from analytics.theory.surplus import SurplusPolicy
from policies.adaptive.quoting import Quoter

_DECISIONS = [each.name for each in fields(SurplusPolicy)]


@dataclass(eq=False, repr=False)
class ResourceOwner(Strategist):
    """Quotes a price and a wait, and sets the intake and the priority that keep its promises.

    Args:
        quoter: None if it keeps to the plan.
        wait_limit: Returns the mean wait that it has promised its primary customers.
    """

    quoter: Quoter | None = None
    wait_limit: Callable[[], float] = float

    def step(self) -> None:
        if self.quoter is None:
            return
        standing = SurplusPolicy(*map(self.current, _DECISIONS))
        try:
            quote = self.quoter.review(self.period, standing, self.wait_limit())
        except InputError:  # what is held does not fit its estimates
            return
        if quote is None:
            return
        market = self.quoter.market
        why = (
            f"primary demand is estimated at {market.primary_rate:.3g} per unit of time, the "
            f"service rate at {market.service_rate:.3g} and potential secondary demand at "
            f"{market.demand_potential:.4g}"
        )
        for key, value in vars(quote).items():
            self.decide(key, value, why)
