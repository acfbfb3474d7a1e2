"""The kernel's buffers of random numbers, a block for each source."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from market.engines.compiled.rows import extended
from market.engines.compiled.state import PURPOSES, SOURCE
from market.engines.sources import Source

_FIRST_BLOCK, _GROWTH, _LONGEST = 512, 4, 32_768
_ALL_BLOCKS = 10_000_000  # numbers, for one purpose
_SPARE = 1.1  # times what a source is expected to need until the horizon


class _Block(NamedTuple):
    """A source's place in the array: ``size`` of its ``room`` numbers were drawn at ``time``."""

    source: Source
    start: int
    room: int
    size: int
    time: float


class Supply:
    """The blocks of all sources, side by side in one array.

    A block starts short, and moves to a longer place each time that it is used up. So a short run
    draws little and touches little memory, and a long one seldom returns to Python. A stream's
    longest block follows its share of the demand, and its last is cut to what it will need.
    """

    def __init__(self, rates: Sequence[float], horizon: float) -> None:
        even, total = 1 / max(len(rates), 1), sum(rates) or 1.0
        shares = [max(rate / total, even) for rate in rates]
        *self._longest, self._longest_of_later = (
            min(max(int(_ALL_BLOCKS * share), _FIRST_BLOCK), _LONGEST) for share in (*shares, even)
        )
        self._horizon, self._used = horizon, 0
        self.cursors = np.zeros(0, SOURCE)
        self.exhausted = np.zeros(0, np.uint32)
        self.draws = np.empty(3 * _FIRST_BLOCK * len(rates) + 8 * _LONGEST)
        self._blocks: dict[int, _Block] = {}

    def make_room(self, owners: int) -> None:
        """Make room for the sources of so many streams or facilities."""
        self.cursors = extended(self.cursors, owners * PURPOSES)
        self.exhausted = extended(self.exhausted, owners * PURPOSES)

    def connect(self, index: int, source: Source, now: float) -> None:
        """Read source number ``index`` from ``source``, dropping what was read before."""
        if block := self._blocks.get(index):
            start, room, size = block.start, block.room, block.size
        else:
            start, room, size = self._claim(_FIRST_BLOCK), _FIRST_BLOCK, _FIRST_BLOCK
        self._fill(index, _Block(source, start, room, size, now))

    def refill(self, exhausted: int, now: float) -> None:
        """Fill again the first ``exhausted`` sources on the kernel's list. `draws` may move."""
        for index in self.exhausted[:exhausted].tolist():
            source, start, room, used, since = self._blocks[index]
            owner = index // PURPOSES
            longest = self._longest[owner] if owner < len(self._longest) else self._longest_of_later
            size = min(_GROWTH * room, longest) if 2 * room <= longest else room
            if since < now < self._horizon:
                needed = _SPARE * used * (self._horizon - now) / (now - since)
                size = int(min(needed + _FIRST_BLOCK, size))
            if size > room:
                start, room = self._claim(size), size
            self._fill(index, _Block(source, start, room, size, now))

    def _claim(self, size: int) -> int:
        """Return the start of a new place for so many numbers."""
        start, self._used = self._used, self._used + size
        if self._used > len(self.draws):
            draws, self.draws = self.draws, np.empty(2 * self._used)
            self.draws[:start] = draws[:start]
        return start

    def _fill(self, index: int, block: _Block) -> None:
        start, end = block.start, block.start + block.size
        block.source.fill(self.draws[start:end])
        self._blocks[index] = block
        self.cursors[index] = start, end

    def unread(self, index: int) -> int:
        """Return how many numbers are left in a source's block."""
        at, end = self.cursors.item(index)
        return int(end - at)
