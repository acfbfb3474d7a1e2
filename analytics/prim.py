"""Scenario discovery: a box of inputs that holds most of the failures, and little else.

This is the patient rule induction method, PRIM (Friedman and Fisher, Statistics and Computing 9,
1999). A box's *coverage* is the share of all failures that lie in it, and its *density* the share
of its points that fail. Boxes are ranked by the harmonic mean of the two.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import hypergeom

from analytics.distributions import Floats

MOST_INPUTS = 3  # that a box may restrict
_PEEL = 0.05  # the share of a box's points that one step removes
_SIGNIFICANCE = 0.05  # over all the sides that a box could have


@dataclass(frozen=True)
class Side:
    """One side of a box: an input is above a value, or below it."""

    column: int
    above: bool
    value: float

    def holds(self, points: Floats) -> np.ndarray:
        values = points[:, self.column]
        return values > self.value if self.above else values < self.value


def inside(box: list[Side], points: Floats) -> np.ndarray:
    """Return which rows of ``points`` lie in a box."""
    return np.all([np.ones(len(points), bool), *(side.holds(points) for side in box)], axis=0)


def find_box(points: Floats, failed: np.ndarray) -> list[Side]:
    """Return the best box, its most important side first. With no sides, none was found.

    Peeling gives a rough box. Each side is then pasted to its best place, and sides are removed
    until few inputs are restricted and no side can be put down to chance.

    Args:
        points: A row for each world and a column for each input.
        failed: Whether each world fails.
    """
    every = [Side(at, above, 0.0) for at in range(points.shape[1]) for above in (True, False)]
    box = _paste(_peel(points, failed), every, points, failed)
    while box:
        chances = {side: _chance_of_fluke(side, box, points, failed) for side in box}
        box.sort(key=chances.__getitem__)
        few = len({side.column for side in box}) <= MOST_INPUTS
        if few and chances[box[-1]] < _SIGNIFICANCE / len(every):
            break
        box = _paste(box[:-1], box[:-1], points, failed)
    return box


def _merit(caught: Floats, size: Floats, failed: np.ndarray) -> Floats:
    """Return the harmonic mean of coverage and density, for boxes with so many failures in them."""
    return 2 * caught / (size + failed.sum())


def _others(box: list[Side], side: Side) -> list[Side]:
    return [each for each in box if (each.column, each.above) != (side.column, side.above)]


def _peel(points: Floats, failed: np.ndarray) -> list[Side]:
    """Cut off the slice with the fewest failures, again and again, and return the best box met."""
    box: list[Side] = []
    best, kept = (0.0, box), np.ones(len(points), bool)
    while kept.sum() > _PEEL * len(points) and 0 < failed[kept].mean() < 1:
        left, fails = points[kept], failed[kept]
        lows, highs = np.quantile(left, [_PEEL, 1 - _PEEL], axis=0, method="nearest").tolist()
        cuts = [Side(at, True, low) for at, low in enumerate(lows)]
        cuts += [Side(at, False, high) for at, high in enumerate(highs)]
        gains = {  # in density, for each point that is given up
            cut: (fails[stays].mean() - fails.mean()) / (~stays).sum()
            for cut in cuts
            if (stays := cut.holds(left)).any()
        }
        if not gains:
            break
        cut = max(gains, key=gains.__getitem__)
        box = [*_others(box, cut), cut]
        kept = inside(box, points)
        if (merit := float(_merit(failed[kept].sum(), kept.sum(), failed))) > best[0]:
            best = merit, box
    return best[1]


def _paste(box: list[Side], sides: list[Side], points: Floats, failed: np.ndarray) -> list[Side]:
    """Move each of ``sides`` in turn to its best place, or away, until the box gets no better."""
    before = -1.0
    while True:
        kept = inside(box, points)
        if (merit := float(_merit(failed[kept].sum(), kept.sum(), failed))) <= before:
            return box
        before = merit
        for side in sides:
            others = _others(box, side)
            box = others + _best_place(side, inside(others, points), points, failed)


def _best_place(side: Side, kept: np.ndarray, points: Floats, failed: np.ndarray) -> list[Side]:
    """Return a side halfway between two of the ``kept`` points; none if it is best left open."""
    values, level = np.unique(points[kept, side.column], return_inverse=True)
    caught, sizes = np.bincount(level, failed[kept]), np.bincount(level)
    if side.above:  # count from the end that stays in the box
        values, caught, sizes = values[::-1], caught[::-1], sizes[::-1]
    last = int(_merit(caught.cumsum(), sizes.cumsum(), failed).argmax())
    if last == len(values) - 1:
        return []
    return [replace(side, value=float(values[last : last + 2].mean()))]


def _chance_of_fluke(side: Side, box: list[Side], points: Floats, failed: np.ndarray) -> float:
    """Return the p-value of Fisher's test that a side keeps in failures more than other points."""
    without, within = inside(_others(box, side), points), inside(box, points)
    caught = failed[within].sum()
    return float(hypergeom.sf(caught - 1, without.sum(), failed[without].sum(), within.sum()))
