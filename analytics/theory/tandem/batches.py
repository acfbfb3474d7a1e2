"""Batch sizes in Dvir, Hassin and Yechiali's tandem queue, by characteristic roots.

While at least N customers wait for the first stage, a cycle removes N of them and adds the
arrivals during N whole services. With K(z) the generating function of the arrivals during one
whole service, the N roots of z^N = K(z)^N in the unit disc therefore describe every level of the
chain from N up, as the matrix R does. Each is a root of a cubic, so nothing is iterated or cut
off, and accuracy does not fall as the load nears 1.

Both functions take the load of each stage: the join rate over that stage's service rate.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import sqrt

import numpy as np
from numpy.fft import irfft
from numpy.typing import NDArray
from scipy.fft import next_fast_len
from scipy.linalg.lapack import dtbtrs
from scipy.special import gammaln

_CUBE_ROOTS = np.exp(2j * np.pi * np.arange(3) / 3)[:, np.newaxis]
_LOG_NEGLIGIBLE = -70.0  # Smaller chances are dropped: subnormal numbers slow a matrix product.


@lru_cache(maxsize=4096)
def stranded_while_idle(first_load: float, second_load: float, batch: int) -> float:
    """Mean number waiting for the second stage while the server idles, under `exact`.

    That number's generating function is a polynomial of degree N - 1 whose zeros are
    y = w / (1 + second_load (1 - z)), where z = w K(z) and w^N = 1, w != 1. Its mean is
    the sum of 1 / (1 - y).
    """
    unity = _roots_of_unity(batch)
    zeros = unity / (1 + second_load * (1 - _inner_roots(first_load, second_load, unity)))
    return float((1 / (1 - zeros)).real.sum())


@lru_cache(maxsize=4096)
def limited_batches(first_load: float, second_load: float, batch: int) -> tuple[float, float]:
    """The mean batch E[M] and a customer's mean companions E[M(M - 1)] / E[M], under `limited`.

    Let v(n) count, per customer, the cycles that start with n < N at the first stage, and let
    P_n generate the number there at the end of such a cycle. Flow balance says that
    sum v(n) (P_n(z) - z^n) + (1 - load)(z - 1) vanishes at the N roots. Dividing by the roots'
    polynomial and asking for no remainder gives well-conditioned equations for v, which
    substituting the roots does not.
    """
    grid = _grid(batch)
    first = 1 / ((1 + first_load * (1 - grid.circle)) * grid.circle)
    second = 1 / (1 + second_load * (1 - grid.circle))
    first_powers, second_powers = _powers(first, batch), _powers(second, batch)
    empties = _emptying_chances(first_load, grid)

    # A cycle runs its full length, corrected for the chance that it is cut short at each size.
    full = grid.powers * (first_powers[-1] * second_powers[-1] - 1)
    cut_short = second_powers[:-1] - second_powers[-1] * first_powers[-2::-1]
    change = irfft(full + (empties @ cut_short.view(float)).view(complex), grid.length)
    division = _division_matrix(first_load, second_load, grid)
    idle = 1 - (first_load + second_load)
    starts = np.linalg.solve((change @ division).T, idle * (division[0] - division[1]))

    short = starts @ empties
    in_full_batches = max(1 - float(short @ grid.sizes), 0.0)
    switches = float(short.sum()) + in_full_batches / batch
    companions = float(short @ (grid.sizes * (grid.sizes - 1))) + in_full_batches * (batch - 1)
    return max(1 / switches, 1.0), max(companions, 0.0)


@dataclass(frozen=True)
class _Grid:
    """The arrays that depend on the batch alone."""

    batch: int
    length: int  # Terms kept of a generating function
    circle: NDArray  # Where generating functions are evaluated
    powers: NDArray  # z^n on the circle, for n = 1 .. N - 1
    sizes: NDArray  # 1 .. N - 1
    arrivals: NDArray  # [n, m]: arrivals needed for n customers to grow into a batch of m
    log_paths: NDArray  # [n, m]: log of the number of orders in which that can happen
    lags: NDArray  # Index that lays a series out as a Toeplitz matrix


@lru_cache(maxsize=32)
def _grid(batch: int) -> _Grid:
    # By Chernoff's bound, a cycle brings more arrivals than this with a chance below 1e-17.
    length = next_fast_len(batch + int(13 * sqrt(batch)) + 50, real=True)
    circle = np.exp(-2j * np.pi * np.arange(length // 2 + 1) / length)
    sizes = np.arange(1.0, batch)
    start = sizes[:, np.newaxis]
    arrivals = np.maximum(sizes - start, 0)
    log_factorials = gammaln(np.arange(2 * batch) + 1)
    served, added = sizes.astype(int), arrivals.astype(int)
    ballot = np.log(start) + log_factorials[served + added - 1]
    ballot = ballot - log_factorials[served] - log_factorials[added]
    log_paths = np.where(sizes >= start, ballot, -np.inf)
    lags = np.arange(length)[:, np.newaxis] + np.arange(batch - 1)
    return _Grid(
        batch, length, circle, _powers(circle, batch - 1), sizes, arrivals, log_paths, lags
    )


def _powers(values: NDArray, count: int) -> NDArray:
    """Rows values^1 .. values^count."""
    return values[np.newaxis].repeat(count, axis=0).cumprod(axis=0)


def _emptying_chances(first_load: float, grid: _Grid) -> NDArray:
    """[n, m]: the chance that a first queue of n is first empty after m services."""
    log_service = -np.log1p(first_load)
    log_arrival = np.log(first_load) + log_service
    logs = grid.log_paths + grid.arrivals * log_arrival + grid.sizes * log_service
    return np.exp(np.where(logs > _LOG_NEGLIGIBLE, logs, -np.inf))


def _division_matrix(first_load: float, second_load: float, grid: _Grid) -> NDArray:
    """[k, j]: the coefficient of z^-(j + 1) in z^k over the polynomial of the N roots."""
    roots = _inner_roots(first_load, second_load, _roots_of_unity(grid.batch))
    values = (grid.circle - 1) * (grid.circle - roots[:, np.newaxis]).prod(axis=0)
    polynomial = irfft(values, grid.length)[grid.batch :: -1]
    impulse = np.zeros(grid.length + grid.batch)
    impulse[grid.batch - 1] = 1
    bands = polynomial[np.newaxis].repeat(len(impulse), axis=0).T
    reciprocal, _ = dtbtrs(bands, impulse, uplo="L", diag="U")
    return reciprocal[grid.lags]


@lru_cache(maxsize=512)
def _roots_of_unity(batch: int) -> NDArray:
    """The N-th roots of unity, apart from 1."""
    return np.exp(2j * np.pi * np.arange(1, batch) / batch)


def _inner_roots(first_load: float, second_load: float, unity: NDArray) -> NDArray:
    """For each w, the root of z = w K(z) inside the unit disc.

    In t = 1 / (w' z), with w' the conjugate of w, this is the largest root of
    t^3 - 3 shift t^2 + linear t - constant, which Cardano's formula gives without cancellation.
    """
    both = first_load * second_load
    shift = (1 + first_load) * (1 + second_load) / 3
    linear = (first_load + second_load + 2 * both) * unity
    spread = shift**2 - linear / 3
    middle = shift**3 - shift / 2 * linear + both / 2 * unity**2
    radical = middle * (1 + np.sqrt(1 - spread**3 / middle**2))
    branches = _CUBE_ROOTS * radical ** (1 / 3)
    candidates = shift + branches + spread / branches
    return unity / candidates[np.abs(candidates).argmax(axis=0), np.arange(len(unity))]
