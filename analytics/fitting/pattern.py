"""A value that changes in steps and repeats, such as a day's demand or a week's roster."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analytics.distributions import Floats


def slots_of(times: Floats, cycle: float, slots: int) -> NDArray[np.intp]:
    """Return the slot of each time, where a repeating cycle is divided into equal slots."""
    return np.asarray(np.floor(times * (slots / cycle) + 1e-9).astype(np.intp) % slots)


@dataclass(frozen=True)
class Pattern:
    """A value for each of the equal slots of a cycle, from time 0."""

    values: Floats
    cycle: float = 1.0

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.values))

    def at(self, times: Floats) -> Floats:
        return self.values[slots_of(times, self.cycle, len(self.values))]

    def table(self) -> tuple[list[float], list[float]]:
        """Return the times at which the value changes, and the value from each on."""
        changes = np.flatnonzero(np.diff(self.values, prepend=-1))
        times = changes * (self.cycle / len(self.values))
        return [float(f"{each:.12g}") for each in times], self.values[changes].tolist()
