"""Random choices of the kind that a person would type."""

import math
import random
from typing import Any

Document = dict[str, Any]


def rounded(value: float) -> float:
    """Return a number with three significant digits."""
    return float(f"{value:.3g}")


class Dice(random.Random):
    """A generator of round numbers and of optional keys."""

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def between(self, low: float, high: float) -> float:
        """Return a round number whose logarithm is uniform, since scales vary by factors."""
        return rounded(math.exp(self.uniform(math.log(low), math.log(high))))

    def sometimes(self, probability: float, **keys: object) -> Document:
        """Return ``keys`` with that probability, and else no keys."""
        return keys if self.chance(probability) else {}

    def spread_around(self, mean: float) -> Document:
        """Return a distribution of values or wages with that mean."""
        if self.chance(0.25):
            return {"shape": "lognormal", "mean": rounded(mean), "scv": self.choice([0.1, 0.3])}
        width = self.uniform(0.2, 0.7) * mean
        return {"shape": "uniform", "low": rounded(mean - width), "high": rounded(mean + width)}
