"""The cheapest way to split the players into coalitions."""

from dataclasses import dataclass

import numpy as np

from analytics.games.game import TOLERANCE, CostGame


@dataclass(frozen=True)
class Partition:
    """Coalitions that hold every player once.

    Attributes:
        groups: Player indices, with the groups in order of their first member.
        costs: Each group's cost.
    """

    groups: tuple[tuple[int, ...], ...]
    costs: tuple[float, ...]


def cheapest_partition(game: CostGame) -> Partition:
    """Return the partition of least total cost. A group splits only if that saves something.

    This is dynamic programming over coalitions: the best split of each is the best choice of a
    group for its first member, plus the best split of the rest.
    """
    cheapest = game.costs.copy()
    first_group = np.arange(len(cheapest))
    bits = 1 << np.arange(game.players)
    for whole in range(1, len(cheapest)):
        others = bits[game.coalitions[whole]][1:]
        rests = game.coalitions[: 2 ** len(others), : len(others)] @ others
        totals = game.costs[whole ^ rests] + cheapest[rests]
        best = totals.argmin()
        if totals[best] < cheapest[whole] - TOLERANCE * abs(cheapest[whole]):
            cheapest[whole], first_group[whole] = totals[best], whole ^ rests[best]
    groups, left = [], len(cheapest) - 1
    while left:
        groups.append(first_group[left])
        left ^= first_group[left]
    return Partition(
        tuple(tuple(np.flatnonzero(game.coalitions[group]).tolist()) for group in groups),
        tuple(game.costs[groups].tolist()),
    )
