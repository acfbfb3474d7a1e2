"""The pooling paper's sufficient conditions, and its heavy-traffic closed forms."""

from dataclasses import dataclass

import numpy as np

from analytics.errors import InputError
from analytics.games.game import EXACT_PLAYERS, all_coalitions
from analytics.theory.pooling.market import Floats, PoolingMarket

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Condition:
    """A sufficient condition. One that fails proves nothing.

    Attributes:
        source: Where the paper states it.
        statement: What it asks and what follows.
        holds: None if the market has too many firms to tell.
        proves_core: Whether it puts the paper's shares in the core. If not, it only shows that
            sharing costs less than standing alone.
    """

    source: str
    statement: str
    holds: bool | None
    proves_core: bool


@dataclass(frozen=True)
class HeavyTraffic:
    """The closed forms of Section 6.2, which are approximations outside the M/M/1 queue.

    Attributes:
        capacity: The best shared capacity.
        total_cost: Its cost, equation (28).
        alone_costs: Each firm's cost alone, equation (27).
        shares: Equation (30), corrected so that the shares sum to the total.
    """

    capacity: float
    total_cost: float
    alone_costs: tuple[float, ...]
    shares: tuple[float, ...]


def heavy_traffic(market: PoolingMarket) -> HeavyTraffic:
    """Return the closed forms of Section 6.2, even where an exact M/G/1 answer exists.

    With ``s = (arrival_scv + service_scv) / 2`` averaged by arrival rate, and ``W`` the sum of
    ``delay_cost * arrival_rate * work``, the best buffer is ``sqrt(s * W / capacity_cost)``.

    Raises:
        InputError: If the market is outside that section's model.
    """
    if not (_only_costs(market) and market.equal_work and market.capacity_cost > 0):
        raise InputError(
            "market: the heavy-traffic closed forms need fcfs, equal work, no service level and "
            "a positive capacity_cost. Solve this market in the ordinary way."
        )
    price, weights = market.capacity_cost, market.delay_weights * market.works
    spreads = _spreads(market)
    buffer = float(np.sqrt(np.average(spreads, weights=market.rates) * weights.sum() / price))
    load = float(market.loads.sum())
    parts = weights / weights.sum() if weights.any() else weights
    return HeavyTraffic(
        capacity=load + buffer,
        total_cost=price * (load + 2 * buffer),
        alone_costs=tuple((price * market.loads + 2 * np.sqrt(price * spreads * weights)).tolist()),
        shares=tuple((price * (market.loads + 2 * buffer * parts)).tolist()),
    )


def sufficient_conditions(market: PoolingMarket) -> tuple[Condition, ...]:
    """Test those of the paper's conditions whose model covers this market.

    None covers priority, because Theorem 5.2 is false. Those of Section 6.2 are listed when the
    cost of every coalition comes from that section's approximation.
    """
    if market.discipline != "fcfs":
        return ()
    found: list[Condition] = []
    exponential = market.poisson and market.service_scv == 1
    approximated = market.service_scv == 1 or bool(np.all(market.arrival_scvs != 1))
    if market.equal_work and approximated and np.ptp(market.arrival_scvs) == 0:
        found.append(_equal_firms(market))
    if _only_costs(market) and exponential and not market.equal_work:
        found += _unequal_work(market)
    if _only_costs(market) and market.equal_work and approximated and not exponential:
        found += _unequal_variability(market)
    return tuple(found)


def _equal_firms(market: PoolingMarket) -> Condition:
    if market.service_level == "wait":
        statement = "With equal targets on the wait, the paper's shares are in the core."
        return Condition("Theorems 4.4 and 4.5", statement, bool(np.ptp(market.targets) == 0), True)
    statement = "With equal work and variability, the paper's shares are in the core."
    return Condition("Theorems 4.1 and 4.2", statement, True, True)


def _unequal_work(market: PoolingMarket) -> list[Condition]:
    urgency = market.delay_weights / market.loads
    return [
        Condition(
            "Theorem 6.1, benefit",
            "Sharing pays if delay cost per unit of work never falls as work rises.",
            _rise_together(urgency, market.works),
            False,
        ),
        Condition(
            "Theorem 6.1, core",
            "With delay costs in proportion to work, the paper's shares are in the core.",
            bool(np.ptp(urgency) <= _ROUNDING * urgency.max()),
            True,
        ),
    ]


def _unequal_variability(market: PoolingMarket) -> list[Condition]:
    spreads, weights = _spreads(market), market.delay_weights
    pooled = np.average(spreads, weights=market.rates)
    stable = None
    if len(market.firms) <= EXACT_PLAYERS:
        members = all_coalitions(len(market.firms))[1:]
        own = members @ (market.rates * spreads) / (members @ market.rates)
        stable = bool(np.all(pooled * (members @ weights) <= own * weights.sum() * (1 + _ROUNDING)))
    return [
        Condition(
            "Inequality (29)",
            "Sharing pays if the shared buffer is no larger than the firms' own buffers together.",
            bool(pooled * weights.sum() <= np.sqrt(spreads * weights).sum() ** 2 * (1 + _ROUNDING)),
            False,
        ),
        Condition(
            "Theorem 6.3, benefit",
            "Sharing pays if variability never falls as delay cost rises.",
            _rise_together(weights / market.rates, spreads),
            False,
        ),
        Condition(
            "Theorem 6.3, core",
            "The paper's shares are in the core if each coalition's variability, as a fraction of "
            "the whole market's, is at least its fraction of the delay costs.",
            stable,
            True,
        ),
    ]


def _only_costs(market: PoolingMarket) -> bool:
    promises = market.targets.any() or np.isfinite(market.delay_limits).any()
    return market.discipline == "fcfs" and not promises


def _spreads(market: PoolingMarket) -> Floats:
    return (market.arrival_scvs + market.service_scv) / 2


def _rise_together(first: Floats, second: Floats) -> bool:
    """Say whether no pair is ordered one way by `first` and the other way by `second`."""
    ranked = first[np.lexsort((first, second))]
    return bool(np.all(ranked[1:] >= ranked[:-1] * (1 - _ROUNDING)))
