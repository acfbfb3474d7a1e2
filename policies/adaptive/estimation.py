"""How the operator estimates demand, which is what ``adapt.operator`` sets.

With ``replan`` it plans for the rate that it sees now. With ``forecast`` it plans for the peak that
it expects in the periods ahead. Either way the same planner then solves the market for that rate.
"""

from dataclasses import dataclass

from policies.adaptive.forecasting import Forecaster, Foresight
from policies.adaptive.tracker import Tracker


@dataclass(frozen=True)
class Estimation:
    """An operator's way of estimating.

    Attributes:
        smoothing: The weight of the latest period in a recent average.
        foresight: How far ahead it forecasts demand; None if it goes by the present rate.
    """

    smoothing: float
    foresight: Foresight | None = None

    @property
    def forecasts(self) -> bool:
        return self.foresight is not None

    def of_demand(self, belief: float) -> Tracker | Forecaster:
        """Return the estimator of a rate of demand, which starts from ``belief``."""
        if self.foresight is None:
            return Tracker(belief, self.smoothing)
        return Forecaster(belief, self.foresight)

    def of_factor(self) -> Tracker:
        """Return the estimator of a speed or a load, as a multiple of the believed one."""
        return Tracker(1.0, self.smoothing)

    def reason(self, what: str, rate: float, backlog: float = 0.0) -> str:
        """Return the reason for a decision, as the log gives it. ``backlog`` counts customers."""
        how = "forecast" if self.forecasts else "estimated"
        demand = f"{what} is {how} at {_figure(rate)} per unit of time"
        return f"{demand}, with a backlog of {backlog:,.0f} to clear" if backlog >= 1 else demand


def _figure(rate: float) -> str:
    return f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}"
