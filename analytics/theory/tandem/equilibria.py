"""The game of joining or balking, section 4 of Dvir, Hassin and Yechiali.

Utility falls with the join rate, except under `exact` with a batch above 1. There it first
rises from minus infinity, because a lone customer waits for the batch to fill, and then falls.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from math import exp, log

from scipy.optimize import brentq, minimize_scalar

from analytics.errors import InputError
from analytics.theory.tandem import Regime, TandemMarket, willingness_to_pay
from analytics.theory.tandem.sequential import sequential_join_rate

MAX_LOAD = 1 - 1e-12


@dataclass(frozen=True)
class Equilibrium:
    """A join rate that nobody wants to leave; stable if small shifts either way die out."""

    join_rate: float
    stable: bool


def joining_utility(
    market: TandemMarket, regime: Regime, batch: int, price: float, join_rate: float
) -> float:
    """What one more customer gains by joining when the others join at this rate."""
    return willingness_to_pay(market, regime, batch, join_rate) - price


@lru_cache(maxsize=16)  # a solver asks about its price several times
def equilibria(
    market: TandemMarket, regime: Regime, batch: int, price: float
) -> tuple[Equilibrium, ...]:
    """Every symmetric equilibrium, by rising join rate. At least one is stable.

    Raises:
        InputError: Waiting is so cheap that customers would join until the queue is unstable.
    """
    nobody = Equilibrium(0.0, stable=True)
    top = sequential_join_rate(market, price)
    if top == 0:
        return (nobody,)
    check_congestion(market, top)
    utility = partial(joining_utility, market, regime, batch, price)
    if batch == 1 or market.waiting_cost == 0:
        return (Equilibrium(top, stable=True),)
    if regime == "limited":
        return (Equilibrium(_crossing(utility, 0.0, top), stable=True),)

    # Filling a batch alone takes (batch - 1) / (2 join_rate), too long at any rate below this.
    bottom = market.waiting_cost * (batch - 1) / (2 * (market.value - price))
    if bottom >= top:
        return (nobody,)
    peak = _peak(utility, bottom, top)
    if utility(peak) < 0:
        return (nobody,)
    if utility(peak) == 0:
        return (nobody, Equilibrium(peak, stable=False))
    return (
        nobody,
        Equilibrium(_crossing(utility, peak, bottom), stable=False),
        Equilibrium(_crossing(utility, peak, top), stable=True),
    )


def settled_join_rate(market: TandemMarket, regime: Regime, batch: int, price: float) -> float:
    """The largest stable equilibrium, which is where a running market settles."""
    return max(each.join_rate for each in equilibria(market, regime, batch, price) if each.stable)


def check_congestion(market: TandemMarket, join_rate: float) -> None:
    """Raise InputError if neither waiting nor demand holds this join rate below MAX_LOAD."""
    everyone_fits = join_rate == market.potential_rate and join_rate < market.capacity
    if join_rate > MAX_LOAD * market.capacity and not everyone_fits:
        raise InputError(
            f"market.waiting_cost: at {market.waiting_cost:g}, customers join until the queue is "
            f"unstable. Raise it, or set market.potential_rate below {market.capacity:g}."
        )


def _peak(utility: Callable[[float], float], bottom: float, top: float) -> float:
    """Where a single-peaked utility is highest."""
    found = minimize_scalar(
        lambda depth: -utility(top * exp(-depth)),
        bounds=(0, log(top / bottom)),
        options={"xatol": 1e-8},
    )
    return max(top, top * exp(-found.x), key=utility)


def _crossing(utility: Callable[[float], float], start: float, end: float) -> float:
    """Where utility turns negative between two join rates; the end if it never does."""
    if utility(end) >= 0:
        return end
    if utility(start) <= 0:
        return start
    return float(brentq(utility, start, end, xtol=1e-300, rtol=1e-15, maxiter=2000))
