"""Cooperative cost games, written out as a table of every coalition's cost."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from analytics.distributions import Floats

Coalitions = NDArray[np.bool_]
"""One row a coalition and one column a player, true for the members."""
CostFunction = Callable[[Coalitions], Floats]
"""Gives the cost of each coalition. It is never asked about the empty one."""

EXACT_PLAYERS = 14
"""The most players for which every coalition is listed."""
TOLERANCE = 1e-8
"""A saving below this fraction of the costs at stake counts as none."""


@lru_cache(maxsize=EXACT_PLAYERS)
def all_coalitions(players: int) -> Coalitions:
    """List every coalition, so that row ``k`` holds the players whose bits are set in ``k``."""
    coalitions = (np.arange(2**players)[:, None] >> np.arange(players)) & 1 == 1
    coalitions.flags.writeable = False
    return coalitions


@dataclass(frozen=True)
class CostGame:
    """What each coalition would pay on its own.

    Attributes:
        costs: Finite costs in the order of `all_coalitions`: 0 for the empty coalition first,
            the grand coalition last.
    """

    costs: Floats

    @classmethod
    def tabulate(cls, players: int, cost: CostFunction) -> "CostGame":
        """Ask for the cost of every coalition."""
        return cls(np.append(0.0, cost(all_coalitions(players)[1:])))

    @property
    def players(self) -> int:
        return len(self.costs).bit_length() - 1

    @property
    def total(self) -> float:
        return float(self.costs[-1])

    @property
    def coalitions(self) -> Coalitions:
        return all_coalitions(self.players)

    @property
    def alone_costs(self) -> Floats:
        return self.costs[1 << np.arange(self.players)]
