"""Draws the own rates of users who differ, and builds the trees of `policies.user_rules`."""

import numpy as np

from analytics.distributions import Floats, RandomAmount
from policies.user_rules import BRANCHES, first_leaf

_GRAIN = 2.0**-24  # weights are whole multiples of it, so that their sums have no rounding error
_NODE_BYTES = 8 * BRANCHES


class Weights:
    """A source of users' own rates, as multiples of a newcomer's mean."""

    def __init__(self, amount: RandomAmount, rng: np.random.Generator) -> None:
        self._amount, self._rng = amount, rng

    def fill(self, out: Floats) -> None:
        least, scale, shape = self._amount.least, self._amount.scale, self._amount.shape
        out[:] = 0.0
        if shape is not None:
            shape.fill(self._rng, out)
        out[:] = np.round((least + scale * out) / _GRAIN) * _GRAIN


def weight_trees(weights: Floats, places: int) -> Floats:
    """Return a tree for each row of ``weights``, with room for so many users.

    Each node fills one cache line. The nodes that stay unused take no memory.
    """
    starts = [0]  # of the levels, from the root down
    while BRANCHES ** len(starts) < places:
        starts.append(BRANCHES * starts[-1] + 1)
    shape = len(weights), starts[-1] + -(-places // BRANCHES), BRANCHES
    space = np.zeros((shape[0] * shape[1] + 1) * _NODE_BYTES, np.uint8)
    trees: Floats = np.ndarray(shape, np.float64, space, -space.ctypes.data % _NODE_BYTES)
    for start in reversed(starts):
        padded = np.pad(weights, ((0, 0), (0, -weights.shape[1] % BRANCHES)))
        nodes = padded.reshape(len(weights), -1, BRANCHES).cumsum(axis=2)
        trees[:, start : start + nodes.shape[1]], weights = nodes, nodes[:, :, -1]
    return trees


def with_room(trees: Floats, places: int) -> Floats:
    """Return trees with the same weights, and with room for at least so many users."""
    lowest = trees[:, first_leaf(trees) // BRANCHES :]
    if places <= lowest[0].size:
        return trees
    return weight_trees(np.diff(lowest, prepend=0.0).reshape(len(trees), -1), places)
