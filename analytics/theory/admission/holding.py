"""Convex holding costs for Dimitrakopoulos and Burnetas's model, and their geometric tail means."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincc, gammaln

from analytics.distributions import Floats
from analytics.errors import InputError

COST_CEILING = 1e150
"""Holding costs stop growing here, so that sums and products of them stay finite."""

_SUMMED_TERMS = 4096


@dataclass(frozen=True)
class HoldingCost:
    """A convex cost per unit of time: ``cost * x**exponent``, or ``cost * base**x``."""

    cost: float
    exponent: float = 1.0
    base: float | None = None

    def __post_init__(self) -> None:
        if self.exponent < 1:
            raise InputError(
                f"market.holding_exponent: {self.exponent:g} makes the holding cost concave, and "
                "the model needs a convex one. Use 1 or more."
            )
        if self.base is not None and self.base < 1:
            raise InputError(
                f"market.holding_base: {self.base:g} makes the holding cost fall as the queue "
                "grows. Use 1 or more."
            )
        if self.base is not None and self.exponent != 1:
            raise InputError(
                "market.holding_base: the holding cost is either exponential or a power. "
                "Remove holding_base or holding_exponent."
            )

    @property
    def final_step(self) -> float:
        """What one more customer adds to the cost as the queue grows without bound."""
        if self.cost == 0 or self.base == 1:
            return 0.0
        return self.cost if self.base is None and self.exponent == 1 else math.inf

    def at(self, present: ArrayLike) -> Floats:
        """Return the cost with each number of customers present, capped at ``COST_CEILING``."""
        count = np.asarray(present, dtype=float)
        if self.cost == 0:
            return np.zeros_like(count)
        with np.errstate(over="ignore"):
            growth = count**self.exponent if self.base is None else self.base**count
            return np.minimum(self.cost * growth, COST_CEILING)

    def steps(self, size: int) -> Floats:
        """Return ``h(x) - h(x - 1)`` for ``x = 1 .. size``, without subtracting close numbers."""
        count = np.arange(1.0, size + 1)
        if self.base is not None:
            return self.at(count) * ((self.base - 1) / self.base)
        if self.exponent == 1:
            return np.full(size, float(self.cost))
        steps = self.at(count)
        steps[1:] *= -np.expm1(self.exponent * np.log1p(-1 / count[1:]))
        return steps

    def tail_mean(self, start: int, stop_chance: float) -> float:
        """Return the mean of ``h(start + G)``, where ``G`` counts failures before a success.

        Args:
            start: The shortest queue of the tail, at least 1.
            stop_chance: The chance of a success, in (0, 1].

        Returns:
            The mean, or infinity when it diverges or passes ``COST_CEILING``.
        """
        if self.cost == 0 or stop_chance >= 1:
            mean = float(self.at(start))
        elif self.base is not None:
            room = stop_chance * self.base - (self.base - 1)
            mean = float(self.at(start)) * stop_chance / room if room > 0 else math.inf
        elif self.exponent == 1:
            mean = self.cost * (start + (1 - stop_chance) / stop_chance)
        else:
            decay = -math.log1p(-stop_chance)
            mean = self.cost * stop_chance * _power_series(self.exponent, start, decay)
        return mean if mean < COST_CEILING else math.inf


def _power_series(exponent: float, start: int, decay: float) -> float:
    """Sum ``(start + i)**exponent * exp(-decay * i)`` over all ``i >= 0``.

    Near saturation the series has billions of terms that matter, so all but the first few thousand
    come from the Euler-Maclaurin formula, whose integral is an incomplete gamma function.
    """
    offsets = np.arange(_SUMMED_TERMS + 1)
    end = start + _SUMMED_TERMS
    with np.errstate(over="ignore"):
        terms = np.exp(exponent * np.log(start + offsets) - decay * offsets)
        total = float(terms[:-1].sum())
        share = gammaincc(exponent + 1, decay * end)
        if share == 0 or math.isinf(terms[-1]):
            return total + float(terms[-1])
        log_whole = gammaln(exponent + 1) - (exponent + 1) * math.log(decay) + decay * start
        integral = float(np.exp(log_whole + math.log(share)))
    return total + integral + float(terms[-1]) * (0.5 - (exponent / end - decay) / 12)
