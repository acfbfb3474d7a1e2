"""Yu, Benjaafar and Gerchak's sufficient conditions for sharing to pay and to be stable."""

from dataclasses import dataclass

import numpy as np

from analytics.distributions import Floats
from analytics.games.game import EXACT_PLAYERS, all_coalitions
from analytics.theory.pooling.market import PoolingMarket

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
    if fcfs_without_targets(market) and exponential and not market.equal_work:
        found += _unequal_work(market)
    if fcfs_without_targets(market) and market.equal_work and approximated and not exponential:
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
    spreads, weights = variabilities(market), market.delay_weights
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


def fcfs_without_targets(market: PoolingMarket) -> bool:
    """Return whether service is first come, first served, with no service level."""
    promises = market.targets.any() or np.isfinite(market.delay_limits).any()
    return market.discipline == "fcfs" and not promises


def variabilities(market: PoolingMarket) -> Floats:
    """Return each firm's mean of the arrival and service SCVs."""
    return (market.arrival_scvs + market.service_scv) / 2


def _rise_together(first: Floats, second: Floats) -> bool:
    """Say whether no pair is ordered one way by `first` and the other way by `second`."""
    ranked = first[np.lexsort((first, second))]
    return bool(np.all(ranked[1:] >= ranked[:-1] * (1 - _ROUNDING)))
