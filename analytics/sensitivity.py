"""Sobol indices from a plain sample of worlds, by a sparse polynomial chaos expansion.

The outcome is fitted as a sum of orthonormal polynomials of the inputs' quantiles. Each squared
coefficient is then the variance that its term explains (Sudret, Reliability Engineering and System
Safety 93, 2008). So the indices need no worlds of their own.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from analytics.distributions import Floats

_DEGREE = 5  # of a term in one input
_PAIR_DEGREES = ((1, 1), (1, 2), (2, 1))
_PAIRED = 12  # the inputs with the largest effects of their own, which may also act in pairs
_MOST_TERMS = 60
_RESAMPLES = 100


class Indices(NamedTuple):
    """Each input's shares of the variance, with their 95% margins by the bootstrap.

    What the polynomials do not explain, such as noise, belongs to no input.
    """

    total: Floats
    total_margin: Floats
    first: Floats
    first_margin: Floats


def sobol_indices(quantiles: Floats, outcomes: Floats, seed: int) -> Indices:
    """Return the indices, given a row of independent quantiles for each outcome that varies."""
    count, inputs = quantiles.shape
    basis = legvander(2 * quantiles - 1, _DEGREE) * np.sqrt(2 * np.arange(_DEGREE + 1) + 1)
    centred = (outcomes - outcomes.mean()) / outcomes.std()
    own = (np.einsum("n,nid->id", centred, basis[..., 1:3]) ** 2).sum(axis=1)
    terms = [{at: degree} for at in range(inputs) for degree in range(1, _DEGREE + 1)]
    terms += [
        dict(zip(pair, degrees, strict=True))
        for pair in combinations(np.argsort(-own)[:_PAIRED].tolist(), 2)
        for degrees in _PAIR_DEGREES
    ]
    columns = np.column_stack([basis[:, list(x), list(x.values())].prod(axis=1) for x in terms])
    chosen = _select(columns, centred)
    design = np.column_stack([np.ones(count), columns[:, chosen]])
    has = np.array([[at in terms[term] for term in chosen] for at in range(inputs)], float)
    alone = has * (has.sum(axis=0) == 1)

    def shares(rows: np.ndarray) -> Floats:
        weights = np.linalg.lstsq(design[rows], centred[rows])[0]
        parts, rest = weights[1:] ** 2, np.mean((centred[rows] - design[rows] @ weights) ** 2)
        return np.array([has @ parts, alone @ parts]) / (parts.sum() + rest or 1.0)

    resamples = np.random.default_rng(seed).integers(count, size=(_RESAMPLES, count))
    total, first = shares(np.arange(count))
    margins = 1.96 * np.std([shares(rows) for rows in resamples], axis=0, ddof=1)
    return Indices(total, margins[0], first, margins[1])


def _select(columns: Floats, outcomes: Floats) -> list[int]:
    """Return the terms that forward selection takes, while each lowers the extended BIC."""
    count, chosen = len(outcomes), list[int]()
    columns, left = columns - columns.mean(axis=0), outcomes
    least_gain = -math.expm1(-(math.log(count) + math.log(columns.shape[1])) / count)
    while len(chosen) < min(count // 4, _MOST_TERMS) and left @ left > 1e-9 * count:
        gains = (left @ columns) ** 2 / np.maximum((columns**2).sum(axis=0), 1e-9)
        if gains.max() < least_gain * (left @ left):
            break
        chosen.append(int(gains.argmax()))
        taken = columns[:, chosen[-1]] / np.linalg.norm(columns[:, chosen[-1]])
        columns, left = columns - np.outer(taken, taken @ columns), left - taken * (taken @ left)
    return chosen
