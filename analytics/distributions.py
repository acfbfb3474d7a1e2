"""Distributions of mean one, and the amounts that are scaled from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaincc, gammaincinv, ndtr, ndtri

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


@dataclass(frozen=True)
class RandomAmount:
    """An amount, such as what service is worth to a customer: ``least + scale * draw``.

    Attributes:
        shape: Uniform, gamma, lognormal or empirical; None for the constant ``least``.
    """

    least: float = 0.0
    scale: float = 0.0
    shape: Distribution | None = None

    @property
    def mean(self) -> float:
        return self.least + self.scale * (0.5 if self.shape == UNIFORM else 1.0)

    def over(self, unit: float) -> RandomAmount:
        """Return it as a multiple of ``unit``."""
        return RandomAmount(self.least / unit, self.scale / unit, self.shape)

    @property
    def tie_width(self) -> float:
        """An amount that is within this below a cost covers it by chance, the likelier the nearer.

        So rounding does not decide a tie, and those who are indifferent can join in any proportion.
        """
        return 1e-7 * self.mean or 1e-300

    @cached_property
    def atoms(self) -> Floats:
        """The equally likely values in order, if they are few; else none."""
        if self.shape is None:
            return np.array([self.least])
        return self.least + self.scale * np.sort(self.shape.samples)

    def share_above(self, cost: ArrayLike) -> Floats:
        """Return the chance that it covers each cost."""
        return self._tail(np.asarray(cost, np.float64))[0]

    def total_above(self, cost: ArrayLike) -> Floats:
        """Return its expectation, with 0 in its place where it does not cover the cost."""
        return self._tail(np.asarray(cost, np.float64))[1]

    def _tail(self, cost: Floats) -> tuple[Floats, Floats]:
        if self.shape is None or self.shape.samples:
            return self._tail_of_atoms(cost)
        draw = np.clip((cost - self.least) / self.scale, 1e-300, 1e300)
        if self.shape == UNIFORM:
            share = np.maximum(1 - draw, 0.0)
            total = share * (1 - share / 2)
        elif self.shape.exponential:
            share = np.exp(-draw)
            total = share * (draw + 1)
        elif self.shape.shape == "gamma":
            order = 1 / self.shape.scv
            share, total = (gammaincc(each, draw * order) for each in (order, order + 1))
        else:
            spread = math.sqrt(math.log1p(self.shape.scv))
            share, total = (
                ndtr(each - np.log(draw) / spread) for each in (-spread / 2, spread / 2)
            )
        return share, self.least * share + self.scale * total

    def _tail_of_atoms(self, cost: Floats) -> tuple[Floats, Floats]:
        atoms, width = self.atoms, self.tie_width
        if self.shape is None:  # the same as below, in a fifth of the time
            share = 1 - np.minimum(np.maximum(cost - self.least, 0.0), width) / width
            return share, share * self.least
        tied, above = np.searchsorted(atoms, cost - width), np.searchsorted(atoms, cost)
        nearest = atoms[np.minimum(tied, len(atoms) - 1)]
        ties = (above - tied) * (1 - np.clip(cost - nearest, 0, width) / width)
        beyond = np.append(atoms[::-1].cumsum()[::-1], 0.0)[above]
        return (len(atoms) - above + ties) / len(atoms), (beyond + ties * nearest) / len(atoms)

    def covered_by(self, share: ArrayLike) -> Floats:
        """Return the highest cost that it covers with each chance."""
        level = 1 - np.asarray(share, np.float64)
        if not self.atoms.size:
            return self.quantile(level)
        places = np.floor(level * len(self.atoms) + 1e-9).astype(np.intp)
        return self.atoms[np.minimum(places, len(self.atoms) - 1)]

    def quantile(self, level: ArrayLike) -> Floats:
        """Return the least amount that it stays at or below with each chance."""
        level = np.asarray(level, np.float64)
        if self.shape is None or self.shape.samples:
            places = np.ceil(level * len(self.atoms) - 1e-9).astype(np.intp)
            return self.atoms[np.maximum(places - 1, 0)]
        if self.shape == UNIFORM:
            return self.least + self.scale * level
        if self.shape.shape == "gamma" and not self.shape.exponential:
            return self.least + self.scale * self.shape.scv * gammaincinv(1 / self.shape.scv, level)
        spread = math.sqrt(math.log1p(self.shape.scv))
        with np.errstate(divide="ignore"):
            lognormal = np.exp(spread * ndtri(level) - spread**2 / 2)
            return self.least + self.scale * (
                -np.log1p(-level) if self.shape.exponential else lognormal
            )
