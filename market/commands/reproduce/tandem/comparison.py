"""Which tandem regime earns more: figures 15 and 16 of Dvir, Hassin and Yechiali."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

from analytics.theory.tandem import TandemMarket
from policies.solvers.tandem import TandemPlan, solve
from policies.solvers.tandem.search import beats

Region = Literal["tie", "limited", "exact", "only_exact", "neither", "only_limited"]


@dataclass(frozen=True)
class RegimeComparison:
    """The best plan of each regime in one market."""

    market: TandemMarket
    exact: TandemPlan
    limited: TandemPlan

    @property
    def advantage(self) -> float:
        """Profit under `exact` less profit under `limited`."""
        return self.exact.performance.profit - self.limited.performance.profit

    @property
    def region(self) -> Region:
        """Who wins. In the order of `Region`, these are the paper's segments A to F."""
        exact, limited = self.exact.performance.profit, self.limited.performance.profit
        if exact <= 0:
            return "only_limited" if limited > 0 else "neither"
        if limited <= 0:
            return "only_exact"
        if beats(exact, limited):
            return "exact"
        return "limited" if beats(limited, exact) else "tie"


def compare_regimes(market: TandemMarket) -> RegimeComparison:
    """Solve the market under each regime."""
    return RegimeComparison(market, solve(market, regime="exact"), solve(market, regime="limited"))


def regime_map(
    market: TandemMarket, values: Iterable[float], switching_costs: Iterable[float]
) -> tuple[RegimeComparison, ...]:
    """Compare the regimes at every pair of value and switching cost, the cost varying fastest."""
    return tuple(
        compare_regimes(replace(market, value=value, switching_cost=cost))
        for value, cost in product(values, switching_costs)
    )
