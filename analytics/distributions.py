"""Distributions of mean one, from which gaps, work and patience are scaled."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Shape = Literal["gamma", "lognormal", "hyperexponential", "empirical", "uniform"]


@dataclass(frozen=True)
class Distribution:
    """A non-negative random variable of mean one.

    Attributes:
        shape: The family. ``uniform`` is the exception to the mean: it lies on [0, 1).
        scv: The squared coefficient of variation. Zero is a constant; a gamma of one is
            exponential. A hyperexponential has two phases with balanced means.
        samples: For ``empirical``, the values that are resampled.
    """

    shape: Shape = "gamma"
    scv: float = 1.0
    samples: tuple[float, ...] = ()

    @classmethod
    def empirical(cls, values: tuple[float, ...]) -> Distribution:
        """Return the distribution that resamples ``values``, scaled to mean one."""
        scaled = np.asarray(values) / np.mean(values)
        return cls("empirical", float(scaled.var()), tuple(scaled.tolist()))

    @property
    def exponential(self) -> bool:
        return self.scv == 1 and self.shape in ("gamma", "hyperexponential")

    def fill(self, rng: np.random.Generator, out: Floats) -> None:
        """Overwrite ``out`` with draws. The sequence is the same however it is cut up."""
        if self.shape == "uniform":
            rng.random(out=out)
        elif self.exponential:
            rng.standard_exponential(out=out)
        elif self.scv == 0:
            out[:] = 1.0
        elif self.shape == "gamma":
            rng.standard_gamma(1 / self.scv, out=out)
            out *= self.scv
        elif self.shape == "lognormal":
            variance = math.log1p(self.scv)
            out[:] = rng.lognormal(-variance / 2, math.sqrt(variance), len(out))
        elif self.shape == "hyperexponential":
            long = (1 - math.sqrt((self.scv - 1) / (self.scv + 1))) / 2
            pairs = rng.standard_exponential((len(out), 2))
            chance = np.where(pairs[:, 0] < -math.log1p(-long), long, 1 - long)
            out[:] = pairs[:, 1] / (2 * chance)
        else:
            picks = (rng.random(len(out)) * len(self.samples)).astype(np.intp)
            out[:] = np.asarray(self.samples)[picks]


EXPONENTIAL = Distribution()
UNIFORM = Distribution("uniform")
