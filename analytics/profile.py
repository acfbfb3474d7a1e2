"""A demand that varies in time, with the integral and inverse that sampling it needs."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from numpy.polynomial.polynomial import polyval

from analytics.distributions import Floats

_NODES = (legendre.leggauss(6)[0] + 1) / 2
_POWERS = np.arange(len(_NODES))[:, None]
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))


class Profile:
    """A non-negative function of time, held as a polynomial of degree five between knots.

    Arrivals of unit rate are carried through the inverse of its integral. That is exact for
    Poisson arrivals, and keeps the burstiness of any other renewal stream. Steps, ramps and
    their products are represented exactly when their corners are knots, and smooth curves to
    near rounding error. After the last knot the value stays where it is.
    """

    def __init__(self, curve: Callable[[Floats], Floats], knots: Floats) -> None:
        self._knots = knots = np.array(knots, np.float64)
        self._widths = np.diff(knots)
        values = curve(knots[:-1] + _NODES[:, None] * self._widths)
        self._slope = _FIT @ values * self._widths
        self._area = self._slope / (_POWERS + 1)
        self._before = np.concatenate([[0.0], np.maximum(self._area.sum(axis=0), 0).cumsum()])
        self._whole = whole = np.diff(self._before)
        self._opening = np.clip(self._area[0], 0, 2 * whole)
        self._curved = np.abs(self._area[2:]).sum(axis=0) > 1e-10 * whole
        self._last = float(curve(knots[-1:])[0])

    @property
    def tables(self) -> tuple[Floats, Floats, Floats, np.ndarray, Floats, float]:
        """All that `invert` reads, for the compiled engine's copy of it."""
        return self._knots, self._before, self._opening, self._curved, self._area, self._last

    def values(self, times: Floats) -> Floats:
        """Return the function at each of ``times``, which lie before the last knot."""
        piece = np.minimum(np.searchsorted(self._knots, times, "right"), len(self._widths)) - 1
        part = (times - self._knots[piece]) / self._widths[piece]
        slope = polyval(part, self._slope[:, piece], tensor=False)
        return np.maximum(slope / self._widths[piece], 0)

    def integral(self, time: float) -> float:
        """Return the integral from zero to ``time``."""
        return float(self.integrals(np.array([time]))[0])

    def integrals(self, times: Floats) -> Floats:
        """Return the integral from zero to each of ``times``."""
        piece = np.minimum(np.searchsorted(self._knots, times, "right"), len(self._widths)) - 1
        part = np.minimum((times - self._knots[piece]) / self._widths[piece], 1.0)
        inside = self._before[piece] + part * polyval(part, self._area[:, piece], tensor=False)
        beyond = times - self._knots[-1]
        return np.where(beyond >= 0, self._before[-1] + self._last * beyond, inside)

    def invert(self, areas: Floats) -> Floats:
        """Return the times at which the integral reaches ``areas``; infinity if it never does."""
        times = np.full_like(areas, np.inf)
        inside = areas < self._before[-1]
        if self._last > 0:
            times[~inside] = self._knots[-1] + (areas[~inside] - self._before[-1]) / self._last
        piece = np.searchsorted(self._before, areas[inside], "right") - 1
        rest = areas[inside] - self._before[piece]
        part = self._solve(piece, rest)
        times[inside] = self._knots[piece] + part * self._widths[piece]
        return times

    def _solve(self, piece: np.ndarray, rest: Floats) -> Floats:
        """Solve as if the function were straight, and go on by Newton's method where it is not."""
        whole, opening = self._whole.take(piece), self._opening.take(piece)
        root = np.sqrt(np.maximum(opening**2 + 4 * (whole - opening) * rest, 0))
        part = np.minimum(2 * rest / np.maximum(opening + root, 1e-300), 1.0)
        todo = np.flatnonzero(self._curved.take(piece))
        for _ in range(60):
            if not todo.size:
                break
            guess, terms = part[todo], self._area.take(piece[todo], axis=1)
            area, slope = terms[-1] * guess, terms[-1]
            for term in terms[-2::-1]:  # Horner's rule, for the integral and its derivative
                area += term
                slope *= guess
                slope += area
                area *= guess
            step = (area - rest[todo]) / np.maximum(slope, 1e-3 * whole[todo])
            part[todo] = np.clip(guess - step, guess / 2, (guess + 1) / 2)
            todo = todo[np.abs(step) > 1e-8]  # the error left is about the square of the step
        return part
