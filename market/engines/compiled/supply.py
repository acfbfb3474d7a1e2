"""Keeps the kernel supplied with random numbers, a block for each source."""

from __future__ import annotations

from typing import Any

import numpy as np

from market.engines.compiled.state import PURPOSES, SOURCE
from market.engines.sources import Source

_FIRST_BLOCK = 256


def extended(array: np.ndarray, size: int, **fields: Any) -> np.ndarray:
    """Return ``array`` with ``size`` rows, the new ones zero but for ``fields``."""
    had = len(array)
    if size <= had:
        return array
    longer = np.zeros(size, array.dtype)
    longer[:had] = array
    for name, value in fields.items():
        longer[name][had:] = value
    return longer


class Supply:
    """The blocks of all sources, side by side in one array.

    A block starts short and grows each time that it is used up, so that a short run draws little
    and a long one seldom returns to Python. The more streams, the shorter the longest block.
    """

    def __init__(self, streams: int) -> None:
        self._room = min(max(4_000_000 // max(streams, 1), 512), 16_384)
        self.cursors = np.zeros(0, SOURCE)
        self.dry = np.zeros(0, np.uint32)
        self.draws = np.empty(min(2 * streams + 4, 30_000) * self._room)
        self._blocks: dict[int, tuple[Source, int, int]] = {}

    def make_room(self, owners: int) -> None:
        self.cursors = extended(self.cursors, owners * PURPOSES)
        self.dry = extended(self.dry, owners * PURPOSES)

    def connect(self, index: int, source: Source) -> None:
        """Read source number ``index`` from ``source``, dropping what was read before."""
        start = self._blocks[index][1] if index in self._blocks else len(self._blocks) * self._room
        if start + self._room > len(self.draws):
            self.draws = extended(self.draws, 2 * len(self.draws))
        self._fill(index, source, start, _FIRST_BLOCK)

    def refill(self, dry: int) -> None:
        """Fill again the first ``dry`` sources on the kernel's list."""
        for index in self.dry[:dry].tolist():
            source, start, size = self._blocks[index]
            self._fill(index, source, start, min(4 * size, self._room))

    def _fill(self, index: int, source: Source, start: int, size: int) -> None:
        source.fill(self.draws[start : start + size])
        self._blocks[index] = source, start, size
        self.cursors[index] = start, start + size

    def unread(self, index: int) -> int:
        cursor = self.cursors[index]
        return int(cursor["end"]) - int(cursor["at"])
