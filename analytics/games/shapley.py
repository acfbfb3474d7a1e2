"""The Shapley value: each player's added cost, averaged over all orders of joining."""

from math import comb

import numpy as np

from analytics.distributions import Floats
from analytics.games.game import CostFunction, CostGame


def shapley_value(game: CostGame) -> Floats:
    """Return the exact Shapley value.

    A player joins a given coalition of ``k`` of the other ``n - 1`` with probability
    ``1 / (n * comb(n - 1, k))``.
    """
    chances = np.array(
        [1 / (game.players * comb(game.players - 1, k)) for k in range(game.players)]
    )
    sizes = game.coalitions.sum(axis=1)
    shares = np.empty(game.players)
    for player in range(game.players):
        others = np.flatnonzero(~game.coalitions[:, player])
        added = game.costs[others | 1 << player] - game.costs[others]
        shares[player] = chances[sizes[others]] @ added
    return shares


def sampled_shapley(
    players: int, cost: CostFunction, pairs: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return an estimate of the Shapley value that sums to the total, and its standard errors.

    Each random order is paired with its reverse. That lowers the variance, since whoever joins
    early in one joins late in the other. At least two pairs are needed for a standard error.
    """
    samples = np.empty((pairs, players))
    steps = np.arange(players)[:, None]
    for sample in samples:
        places = rng.permutation(players)
        costs = cost(np.vstack([places <= steps, places >= steps[::-1]]))
        forward, backward = np.diff(costs.reshape(2, players), prepend=0)
        sample[:] = (forward[places] + backward[::-1][places]) / 2
    return samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(pairs)
