"""NumPy's exponential draws from an SFC64 generator, compiled as one loop.

NumPy calls its generator through a pointer for each draw, and adds up gaps in a second pass. That
is a fifth of the time of a plain queue. This gives the very same numbers, by Marsaglia and Tsang's
ziggurat with NumPy's tables. If a release of NumPy draws other numbers, its own code is used.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.np.random._constants import fe_double, ke_double, we_double, ziggurat_exp_r

from analytics.distributions import EXPONENTIAL, Distribution, Floats
from market.engines.compiled.entry import cached_entry
from market.engines.compiled.state import kernel
from market.engines.sources import Draws, Seed

Words = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
_CHECKED_DRAWS = 20_000  # enough to reach the ziggurat's tail


@kernel
def _next_bits(words: Words) -> tuple[np.uint64, Words]:
    """Return SFC64's next 64 bits, and its new state."""
    a, b, c, counter = words
    bits = a + b + counter
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    state = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), turned + bits, counter + np.uint64(1)
    return bits, state


@kernel
def _at_the_edge(layer: np.uint64, value: float, bits: np.uint64) -> float:
    """Return a draw for a point that lies outside its layer's box, or NaN if it is rejected."""
    uniform = np.int64(bits >> np.uint64(11)) * 2.0**-53
    if not layer:
        return ziggurat_exp_r - math.log1p(-uniform)
    rise = fe_double[layer - np.uint64(1)] - fe_double[layer]
    return value if rise * uniform + fe_double[layer] < math.exp(-value) else math.nan


def _fill(state: np.ndarray, out: Floats, total: float, adds_up: bool) -> None:
    """Overwrite ``out`` with draws, or with their running sum from ``total``.

    The inner loop makes no call, so that all its numbers stay in registers.
    """
    at, one, size = np.uint64(0), np.uint64(1), np.uint64(len(out))
    while at < size:
        words = state[0], state[1], state[2], state[3]
        while True:
            bits, words = _next_bits(words)
            layer, across = (bits >> np.uint64(3)) & np.uint64(0xFF), bits >> np.uint64(11)
            value = np.int64(across) * we_double[layer]
            if across >= ke_double[layer] or at + one == size:
                break
            total += value
            out[at] = total if adds_up else value
            at += one
        if across >= ke_double[layer]:
            bits, words = _next_bits(words)
            value = _at_the_edge(layer, value, bits)
        state[0], state[1], state[2], state[3] = words
        if not math.isnan(value):
            total += value
            out[at] = total if adds_up else value
            at += one


@cache
def _entry() -> Callable[[np.ndarray, Floats, float, bool], None]:
    return cached_entry(_fill)


class Exponentials(Draws):
    """Exponential draws by the compiled loop."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._state = rng.bit_generator.state["state"]["state"]

    def fill(self, out: Floats) -> None:
        _entry()(self._state, out, 0.0, False)

    def add_up(self, out: Floats, start: float) -> None:
        _entry()(self._state, out, start, True)


@cache
def matches_numpy() -> bool:
    """Load or compile the loop, and return whether it draws what this release of NumPy does."""
    own, numpys = np.empty((2, _CHECKED_DRAWS))
    Exponentials(Seed(0).generator()).fill(own)
    EXPONENTIAL.fill(Seed(0).generator(), numpys)
    return np.array_equal(own, numpys)


class CompiledSeed(Seed):
    """A seed whose exponential sources use the compiled loop."""

    def draws(self, distribution: Distribution, *names: object) -> Draws:
        if distribution.exponential and matches_numpy():
            return Exponentials(self.generator(*names))
        return super().draws(distribution, *names)
