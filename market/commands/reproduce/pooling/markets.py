"""The example markets of the pooling paper's Appendix B, and the saving from sharing."""

from collections.abc import Sequence

from analytics.theory.pooling.market import Firm, PoolingMarket
from analytics.theory.priority import Discipline
from policies.solvers.pooling.plan import alone_costs, best_plan


def sharing_benefit(market: PoolingMarket, groups: Sequence[Sequence[int]] | None = None) -> float:
    """Return the fraction of the firms' costs alone that sharing saves. A loss is negative.

    Args:
        market: The firms.
        groups: A partition of their indices, for the partial pooling of Figure 5. By default
            all of them share.
    """
    parts = [market] if groups is None else [market.among(group) for group in groups]
    return 1 - sum(best_plan(part).total_cost for part in parts) / float(alone_costs(market).sum())


def three_firm_market(
    *,
    demand_scale: float = 1.0,
    delay_cost_scale: float = 1.0,
    limit_scale: float = 1.0,
    capacity_cost: float = 50.0,
    discipline: Discipline = "fcfs",
) -> PoolingMarket:
    """Return the market of Figures 1 to 3. The scales are the paper's γ, β and θ."""
    firms = tuple(
        Firm(
            f"firm{size}",
            arrival_rate=10 * size * demand_scale,
            delay_cost=size * delay_cost_scale,
            max_mean_delay=limit * limit_scale,
        )
        for size, limit in ((1, 0.2), (2, 0.2), (3, 0.3))
    )
    return PoolingMarket(capacity_cost, firms, discipline, "mean_delay")


def work_spread_market(work_cv: float, delay_cost: float) -> PoolingMarket:
    """Return the two firms of Figure 4, whose work sums to 20.

    Args:
        work_cv: The coefficient of variation of the two mean works, from 0 to just under 1.
        delay_cost: That of both firms.
    """
    works = (10 * (1 - work_cv), 10 * (1 + work_cv))
    return unequal_work_market((delay_cost, delay_cost), works)


def unequal_work_market(delay_costs: Sequence[float], works: Sequence[float]) -> PoolingMarket:
    """Return firms with the arrival rate, 20, and the capacity cost, 30, of Figure 4."""
    firms = tuple(
        Firm(f"firm{number}", 20, delay_cost, work=work)
        for number, (delay_cost, work) in enumerate(zip(delay_costs, works, strict=True), 1)
    )
    return PoolingMarket(30, firms)
