"""Worlds in which all the factors are off at once, and which of them matter most."""

import warnings
from dataclasses import dataclass

import numpy as np
from SALib.analyze.sobol import analyze
from SALib.sample.sobol import sample
from scipy.stats import qmc

from analytics.distributions import Floats
from market.commands.stress.summary import SobolIndex
from market.experiments.factors import Factor

MOST_SEPARATE = 6
REST = "all the others together"


@dataclass(frozen=True)
class SobolDesign:
    """Saltelli's design, by SALib. The factors come most influential first.

    The first few get indices of their own. The others move too, and share one.
    """

    factors: list[Factor]
    samples: int
    seed: int

    @property
    def groups(self) -> list[str]:
        separate = MOST_SEPARATE + (len(self.factors) == MOST_SEPARATE + 1)
        return [each.name if at < separate else REST for at, each in enumerate(self.factors)]

    @property
    def _problem(self) -> dict[str, object]:
        names = [each.name for each in self.factors]
        problem = {"num_vars": len(names), "names": names, "bounds": [[0.0, 1.0]] * len(names)}
        return problem | ({"groups": self.groups} if REST in self.groups else {})

    def worlds(self) -> list[dict[str, float]]:
        units = sample(self._problem, self.samples, calc_second_order=False, seed=self.seed + 1)
        return _worlds(self.factors, units)

    def independent(self) -> list[int]:
        """Return the numbers of the worlds in Saltelli's matrices A and B.

        They are a fair sample of the ranges. Every other world mixes one of A with one of B.
        """
        stride = len(set(self.groups)) + 2
        return [at for at in range(self.samples * stride) if at % stride in (0, stride - 1)]

    def indices(self, outcomes: Floats) -> list[SobolIndex]:
        """Return each group's first-order and total index, with their 95% margins."""
        if not np.ptp(outcomes) > 1e-9 * np.abs(outcomes).max():
            return []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a resample can have no variance
            found = analyze(self._problem, outcomes, calc_second_order=False, seed=self.seed + 1)
        names = dict.fromkeys(self.groups)
        figures = np.nan_to_num([found[key] for key in ("ST", "ST_conf", "S1", "S1_conf")]).tolist()
        rows = [
            SobolIndex(factor=name, total=st, total_margin=st_conf, first=s1, first_margin=s1_conf)
            for name, st, st_conf, s1, s1_conf in zip(names, *figures, strict=True)
        ]
        return sorted(rows, key=lambda row: -row["total"])


def draw_worlds(factors: list[Factor], count: int, seed: int) -> list[dict[str, float]]:
    """Return worlds spread evenly over the factors' ranges, by a scrambled Sobol sequence."""
    return _worlds(factors, qmc.Sobol(len(factors), rng=seed).random(count))


def _worlds(factors: list[Factor], units: Floats) -> list[dict[str, float]]:
    return [
        {each.name: _value(each, unit) for each, unit in zip(factors, row, strict=True)}
        for row in units.tolist()
    ]


def _value(factor: Factor, unit: float) -> float:
    value = factor.low + unit * (factor.high - factor.low)
    return round(value) if factor.effect == "switch" or isinstance(factor.planned, int) else value
