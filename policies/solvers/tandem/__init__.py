"""The optimal regime, batch and price of Dvir, Hassin and Yechiali's tandem queue."""

from dataclasses import dataclass
from math import isclose

from analytics.errors import InputError
from analytics.theory.tandem import (
    MAX_BATCH,
    REGIMES,
    Performance,
    Regime,
    TandemMarket,
    evaluate,
    willingness_to_pay,
)
from analytics.theory.tandem.equilibria import (
    Equilibrium,
    check_congestion,
    equilibria,
    settled_join_rate,
)
from analytics.theory.tandem.sequential import sequential_optimum
from policies.solvers.tandem import search

SWEETENER = 1e-9  # Share of the value left to customers where indifference would not hold them


@dataclass(frozen=True)
class TandemPlan:
    """A complete policy and what it achieves.

    Attributes:
        regime: When the server changes stage.
        batch: The most first-stage services in a row.
        price: The fee. A solved one is negative if a held join rate needs a subsidy.
        join_rate: Customers who join per unit of time.
        performance: Predictions at that price and join rate.
        equilibria: Every equilibrium at that price; none if customers would overload the queue.
        stable: Whether the join rate is one of the stable equilibria.
        reason: Why the plan makes no profit or has no steady state; otherwise None.
        warnings: What else its user should know.
    """

    regime: Regime
    batch: int
    price: float
    join_rate: float
    performance: Performance
    equilibria: tuple[Equilibrium, ...]
    stable: bool
    reason: str | None
    warnings: tuple[str, ...]


def solve(
    market: TandemMarket,
    *,
    regime: Regime | None = None,
    batch: int | None = None,
    price: float | None = None,
    join_rate: float | None = None,
) -> TandemPlan:
    """Maximize profit over whatever is None. Ties go to `limited` and the smaller batch.

    A held price draws the largest stable equilibrium. A held join rate gets the price that
    leaves customers indifferent. When both are held, the rule is the best one for the price
    and the join rate is kept, as the point from which customers start.

    Raises:
        InputError: The join rate is above the potential rate, or nothing stops customers from
            overloading the queue.
    """
    if join_rate is not None and join_rate > market.within_demand(join_rate):
        raise InputError(
            f"policy.join_rate: {join_rate:g} is above market.potential_rate, "
            f"{market.potential_rate:g}. Lower the one or raise the other."
        )
    if regime is not None and batch is not None:
        return _plan(market, regime, batch, price, join_rate, batch_held=True)
    if price is not None and join_rate is not None:
        settled = solve(market, regime=regime, batch=batch, price=price)
        return _plan(market, settled.regime, settled.batch, price, join_rate, batch is not None)

    plans = []
    for each in REGIMES if regime is None else (regime,):
        size = batch or _best_batch(market, each, price, join_rate)
        plans.append(_plan(market, each, size, price, join_rate, batch is not None))
    better = search.beats(plans[-1].performance.profit, plans[0].performance.profit)
    return plans[-1] if better else plans[0]


def _best_batch(
    market: TandemMarket, regime: Regime, price: float | None, join_rate: float | None
) -> int:
    if price is not None:
        return search.best_batch_at_price(market, regime, price)
    if join_rate is None:
        _check_optimum_exists(market, MAX_BATCH)
        batch = search.best_batch(market, regime)
        return batch if _paying_join_rate(market, regime, batch) else 1
    if 0 < join_rate < market.capacity:
        return search.best_batch_at_rate(market, regime, join_rate)
    return 1


def _check_optimum_exists(market: TandemMarket, batch: int) -> None:
    busiest = sequential_optimum(market, cost_per_customer=market.switching_cost / batch)
    check_congestion(market, busiest.join_rate)


def _paying_join_rate(market: TandemMarket, regime: Regime, batch: int) -> float:
    """The best join rate, or 0 if even that one makes no profit."""
    join_rate = search.best_join_rate(market, regime, batch)
    pays = search.margin(market, regime, batch, join_rate) > 2 * SWEETENER * market.value
    return join_rate if pays else 0.0


def _quote(market: TandemMarket, regime: Regime, batch: int, join_rate: float) -> float:
    """The highest price that keeps this join rate."""
    if join_rate == 0:
        return market.value
    if join_rate >= market.capacity:
        return 0.0
    price = willingness_to_pay(market, regime, batch, join_rate)
    # Where everyone joins and a crowd helps, indifferent customers would drift away for good.
    return price - SWEETENER * market.value if join_rate == market.potential_rate else price


def _best_price(market: TandemMarket, regime: Regime, batch: int) -> float:
    _check_optimum_exists(market, batch)
    join_rate = _paying_join_rate(market, regime, batch)
    price = _quote(market, regime, batch, join_rate)
    # A market that barely pays is so near the cliff that rounding can push it over.
    if join_rate and not settled_join_rate(market, regime, batch, price):
        return price - SWEETENER * market.value
    return price


def _plan(
    market: TandemMarket,
    regime: Regime,
    batch: int,
    price: float | None,
    join_rate: float | None,
    batch_held: bool,
) -> TandemPlan:
    """Complete a rule with the price and join rate that are not held."""
    free = price is None and join_rate is None
    if price is None and join_rate is None:
        price = _best_price(market, regime, batch)
    elif price is None:
        price = _quote(market, regime, batch, join_rate or 0.0)
    if join_rate is None:
        join_rate = settled_join_rate(market, regime, batch, price)
    try:
        found = equilibria(market, regime, batch, price)
    except InputError:  # Only with a held join rate, which needs no equilibrium.
        found = ()

    performance = evaluate(market, regime, batch, price, join_rate)
    stable = any(each.stable and isclose(each.join_rate, join_rate, rel_tol=1e-5) for each in found)
    warnings = []
    if not stable and not performance.overload:
        warnings.append(f"The join rate {join_rate:g} is not a stable equilibrium at this price.")
    if stable and _near_collapse(found, join_rate):
        warnings.append("The price is at the cliff: a slightly higher one loses every customer.")
    if batch == MAX_BATCH and not batch_held:
        warnings.append(f"The batch is at the limit of {MAX_BATCH}; a larger one may earn more.")
    reason = _reason(performance, price, free)
    return TandemPlan(
        regime, batch, price, join_rate, performance, found, stable, reason, tuple(warnings)
    )


def _near_collapse(found: tuple[Equilibrium, ...], join_rate: float) -> bool:
    """Whether losing a hundredth of the customers would start a collapse."""
    return any(not each.stable and 0.99 * join_rate < each.join_rate <= join_rate for each in found)


def _reason(performance: Performance, price: float, free: bool) -> str | None:
    if performance.overload or performance.profit > 0:
        return performance.overload
    if free:
        return (
            "No price that customers accept, after their cost of waiting, covers the switching, "
            "so it is better not to open."
        )
    if performance.join_rate == 0:
        return f"Nobody joins at the price {price:g} under this switching rule."
    cost = price - performance.profit / performance.join_rate
    return f"The price {price:g} does not exceed the switching cost per customer, {cost:g}."
