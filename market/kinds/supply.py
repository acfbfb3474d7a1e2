"""How a market's theory depends on its number of providers or servers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from analytics.distributions import Floats
from market.base import limits
from policies.adaptive.state import Policy


@dataclass(frozen=True)
class Reservations:
    """Providers who work only if it pays.

    Attributes:
        needed: What each must earn per unit of time, in increasing order.
        earnings: Returns what each earns, given a market and the number at work.
        at_once: Whether they are always in equilibrium. Otherwise they choose from time to time.
    """

    needed: Floats
    earnings: Callable[[Any, int], float]
    at_once: bool


@dataclass(frozen=True)
class Supply:
    """One pool of providers or servers that does all of a market's work.

    Attributes:
        staffed: Returns the policy with so many at work, and no belief that customers have learned.
        most: How many there can be.
        reservations: None if the policy sets their number.
    """

    staffed: Callable[[int], Policy]
    most: int = limits.SERVERS
    reservations: Reservations | None = None
