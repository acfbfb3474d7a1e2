"""The kernel's blocks of random numbers: all in order, and few in vain."""

import math

import numpy as np
import pytest

from market.engines.compiled.supply import Supply


class Counting:
    drawn = 0

    def fill(self, out):
        out[:] = np.arange(self.drawn, self.drawn + len(out))
        self.drawn += len(out)


def read(count, time_of, horizon):
    """Read as the kernel does, and return the numbers and how many were drawn."""
    supply, source, seen = Supply([1.0], horizon), Counting(), []
    supply.make_room(1)
    supply.connect(0, source, 0.0)
    while True:
        seen += supply.draws[slice(*supply.cursors.item(0))].tolist()
        if len(seen) >= count:
            return seen[:count], source.drawn
        supply.refill(1, time_of(len(seen)))


@pytest.mark.parametrize("count", [600, 3_000, 11_000, 50_000])
def test_a_steady_source_draws_little_more_than_it_needs_until_the_horizon(count):
    assert read(count, float, horizon=count)[1] <= 1.1 * count + 512


@pytest.mark.parametrize("horizon", [1e-9, 100.0, 1e300, math.inf])
@pytest.mark.parametrize("time_of", [float, math.sqrt, math.log, lambda _: 0.0])
def test_no_number_depends_on_the_horizon_or_on_when_they_are_used(time_of, horizon):
    assert read(50_000, time_of, horizon)[0] == list(range(50_000))
