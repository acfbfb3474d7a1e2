"""The admission and service thresholds of Theorem 2."""

from dataclasses import dataclass

import numpy as np

from analytics.theory.admission import AdmissionMarket
from policies.solvers.admission import solve
from policies.solvers.admission.flexibility import best_burdens, slowest_only
from policies.solvers.admission.iteration import best_levels


@dataclass(frozen=True)
class Thresholds:
    """The curves of the paper's Figures 1 to 3 at one reward.

    Attributes:
        admission: The longest queue that still admits, ``admit_below - 1``.
        slow_admission: The same with the slowest rate alone.
        service: For each rate, the longest queue that is served at it or a slower one.
    """

    admission: float
    slow_admission: float
    service: tuple[int, ...]


def thresholds(market: AdmissionMarket, up_to: int = 20) -> Thresholds:
    """Return the thresholds of Theorem 2, with the service thresholds reported up to ``up_to``.

    Service thresholds also cover queues above the admission limit, which only a system that starts
    there sees. The fastest rate's is always ``up_to``, as in the paper's figures. The holding cost
    must grow with the queue.
    """
    levels = best_levels(market, best_burdens(market, up_to))
    service = tuple(int(np.sum(levels <= level)) for level in range(len(market.service_rates)))
    return Thresholds(
        solve(market).admit_below - 1, solve(slowest_only(market)).admit_below - 1, service
    )
