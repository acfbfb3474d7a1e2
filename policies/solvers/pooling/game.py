"""The cost game of a pooling market: listed in full when it is small, sampled when it is not."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytics.distributions import Floats
from analytics.games.core import sampled_objection, strongest_objection
from analytics.games.game import EXACT_PLAYERS, Coalitions, CostGame
from analytics.games.shapley import sampled_shapley
from analytics.theory.pooling.market import PoolingMarket
from policies.solvers.pooling.plan import check_solvable, coalition_costs

SAMPLED_COSTS = 4000
"""About how many coalition costs go into a sampled Shapley value."""
MIN_ORDER_PAIRS = 8
_SEED = 0


@dataclass(frozen=True)
class CoreCheck:
    """Whether any coalition, short of all the firms, would gain by leaving.

    Attributes:
        in_core: None if only a sample of coalitions was tried and none of them would leave.
        leavers: The coalition that would save most, of those tried. Empty if there is none.
        saving: What it would save per unit of time.
    """

    in_core: bool | None
    leavers: tuple[str, ...] = ()
    saving: float = 0.0


class PoolingGame:
    """Every smaller coalition buys its best capacity, while all the firms together pay `total`."""

    def __init__(self, market: PoolingMarket, total: float) -> None:
        check_solvable(market)
        self.market, self.total = market, total
        self.players = len(market.firms)
        self.listed = self.players <= EXACT_PLAYERS

    def costs(self, coalitions: Coalitions) -> Floats:
        costs = np.full(len(coalitions), self.total)
        smaller = ~coalitions.all(axis=1)
        if smaller.any():
            costs[smaller] = coalition_costs(self.market, coalitions[smaller])
        return costs

    @cached_property
    def table(self) -> CostGame:
        """Every coalition's cost. Only for a game that is `listed`."""
        return CostGame.tabulate(self.players, self.costs)

    def sampled_shapley(self) -> tuple[Floats, Floats]:
        pairs = max(MIN_ORDER_PAIRS, SAMPLED_COSTS // (2 * self.players))
        return sampled_shapley(self.players, self.costs, pairs, np.random.default_rng(_SEED))

    def check(self, shares: Floats) -> CoreCheck:
        if self.listed:
            objection = strongest_objection(self.table, shares)
        else:
            objection = sampled_objection(self.costs, shares, np.random.default_rng(_SEED))
        if objection is None:
            return CoreCheck(True if self.listed else None)
        return CoreCheck(False, self.named(objection.members), objection.saving)

    def named(self, members: Iterable[int]) -> tuple[str, ...]:
        return tuple(self.market.names[index] for index in members)


def check_shares(market: PoolingMarket, shares: Sequence[float]) -> CoreCheck:
    """Check given shares against the core of this market, whichever market they were made for.

    All the firms together are not counted as leavers: what they would gain from a new plan is
    regret, which no split of the cost can cure.

    Args:
        market: The market in which coalitions would leave.
        shares: Whole costs, in the order of the market's firms.
    """
    amounts = np.array(shares, dtype=float)
    return PoolingGame(market, float(amounts.sum())).check(amounts)
