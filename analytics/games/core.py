"""The core of a cost game: finding a coalition that would pay less on its own."""

import math
from dataclasses import dataclass

import numpy as np

from analytics.distributions import Floats
from analytics.games.game import TOLERANCE, Coalitions, CostFunction, CostGame

SAMPLED_COALITIONS = 1000
"""How many random coalitions a sampled check adds to those that it always tries."""
_TIE = 1e-10  # at the nucleolus several coalitions save the same, and rounding must not choose


@dataclass(frozen=True)
class Objection:
    """The players of a coalition that would gain by leaving, and how much less they would pay."""

    members: tuple[int, ...]
    saving: float


def strongest_objection(game: CostGame, shares: Floats) -> Objection | None:
    """Return the coalition that saves most by leaving, or None if the shares are in the core.

    Of several that save as much, it is the first in the game's order.
    The shares are taken to cover the grand coalition's cost, which is not itself tried.
    """
    return _strongest(game.coalitions[1:-1], game.costs[1:-1], shares)


def sampled_objection(
    cost: CostFunction, shares: Floats, rng: np.random.Generator
) -> Objection | None:
    """Look for an objection in a game that is too large to list. Finding none proves nothing.

    It tries each player alone, all but each player, the players who gain least over standing
    alone (the first two, the first three and so on), and random coalitions of every size.
    """
    players = len(shares)
    alone = np.eye(players, dtype=bool)
    alone_costs = cost(alone)
    ranks = np.argsort(np.argsort(-shares / np.maximum(alone_costs, np.finfo(float).tiny)))
    unhappiest = ranks <= np.arange(players)[:, None]
    drawn = rng.random((SAMPLED_COALITIONS, players)) < rng.random((SAMPLED_COALITIONS, 1))
    others = np.vstack([~alone, unhappiest, drawn])
    others = others[others.any(axis=1) & ~others.all(axis=1)]
    return _strongest(np.vstack([alone, others]), np.append(alone_costs, cost(others)), shares)


def _strongest(coalitions: Coalitions, costs: Floats, shares: Floats) -> Objection | None:
    if not costs.size:
        return None
    if math.isfinite(at_stake := sum(map(abs, shares.tolist()))):
        pays = coalitions @ shares
    else:
        finite = np.isfinite(shares)
        pays = np.where(coalitions @ ~finite, np.inf, coalitions @ np.where(finite, shares, 0))
        at_stake = np.abs(shares[finite]).sum()
    savings = pays - costs
    if (most := savings.max()) <= TOLERANCE * at_stake:
        return None
    best = (savings >= most - _TIE * at_stake).argmax()
    return Objection(tuple(np.flatnonzero(coalitions[best]).tolist()), float(savings[best]))
