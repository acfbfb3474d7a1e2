"""Mean waits and delays by class in an M/G/1 queue, with or without priority.

Each class arrives as a Poisson process and has its own service-time distribution, of which only
the first two moments matter. Within a class, service is first come first served. The formulas
are those of Pollaczek and Khinchine, of Cobham, and of the pre-emptive-resume queue.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from analytics.distributions import Floats

Discipline = Literal["fcfs", "preemptive", "nonpreemptive"]
Order = tuple[int, ...]
"""Class indices, the most urgent first."""
Mixture = tuple[tuple[Order, float], ...]
"""Orders, each with the probability that it is drawn at the start of a busy period."""

SATURATION = 1e-12
"""A load this close to 1 counts as 1, so that rounding cannot make a full queue look stable."""


@dataclass(frozen=True)
class ClassTimes:
    """Mean times by class. They are infinite for a class whose queue grows without bound.

    Attributes:
        waits: From arrival to the first start of service.
        delays: From arrival to departure. Under pre-emption this includes the interruptions.
    """

    waits: Floats
    delays: Floats


def class_times(
    arrival_rates: ArrayLike,
    service_times: ArrayLike,
    service_scv: ArrayLike = 1.0,
    discipline: Discipline = "fcfs",
    orders: ArrayLike | None = None,
) -> ClassTimes:
    """Return exact mean times under first come first served or a static priority order.

    Let ``r = rate * time**2 * (1 + scv) / 2`` be a class's residual work, ``a`` the load of the
    classes ahead of it and ``b`` that load with its own. The wait is ``R / ((1 - a) * (1 - b))``,
    where ``R`` sums ``r`` over all classes without pre-emption, and down to the class itself
    with it. Pre-emption stretches service by ``1 / (1 - a)``.

    Args:
        arrival_rates: One a class.
        service_times: The mean of each class, or one for all.
        service_scv: The squared coefficient of variation of each class, or one for all.
        discipline: How the next customer is chosen.
        orders: Class indices, the most urgent first; by default the classes as given. A matrix
            with an order in each row gives a row of times for each. Unused by ``fcfs``.
    """
    rates = np.asarray(arrival_rates, dtype=float)
    times = np.full(rates.shape, service_times, dtype=float)
    loads = rates * times
    residual_times = times * (1 + np.asarray(service_scv, dtype=float)) / 2
    if discipline == "fcfs":
        idle = 1 - loads.sum()
        waits = np.full(rates.shape, loads @ residual_times / idle if idle > SATURATION else np.inf)
        return ClassTimes(waits, waits + times)

    ranked = np.arange(rates.size) if orders is None else np.asarray(orders, dtype=int)
    loads, times, residual_times = loads[ranked], times[ranked], residual_times[ranked]
    through = np.cumsum(loads, axis=-1)
    ahead = np.zeros_like(through)
    ahead[..., 1:] = through[..., :-1]
    if discipline == "preemptive":
        residual = np.cumsum(loads * residual_times, axis=-1)
        times = _over_idle(times, ahead)
    else:
        # In overload the last classes hold the server only for the time that is left to them.
        served = np.clip(1 - ahead, 0, loads)
        residual = np.sum(served * residual_times, axis=-1, keepdims=True)
    waits = _over_idle(_over_idle(residual, ahead), through)
    places = np.argsort(ranked, axis=-1)
    return ClassTimes(
        np.take_along_axis(waits, places, axis=-1),
        np.take_along_axis(waits + times, places, axis=-1),
    )


def mixture_times(
    arrival_rates: ArrayLike,
    service_times: ArrayLike,
    service_scv: ArrayLike,
    discipline: Discipline,
    mixture: Sequence[tuple[Order, float]],
) -> ClassTimes:
    """Return exact mean times when an order is drawn anew for each busy period.

    No order changes the busy periods or who arrives in them, so the means are the weighted
    means of the orders' own. The arguments are those of `class_times`; ``fcfs`` uses no mixture.
    """
    if discipline == "fcfs":
        return class_times(arrival_rates, service_times, service_scv)
    orders, chances = zip(*(entry for entry in mixture if entry[1] > 0), strict=True)
    each = class_times(arrival_rates, service_times, service_scv, discipline, orders)
    weights = np.array(chances)[:, None]
    return ClassTimes((weights * each.waits).sum(axis=0), (weights * each.delays).sum(axis=0))


def _over_idle(amount: Floats, load: Floats) -> Floats:
    idle = 1 - load
    return np.where(idle > SATURATION, amount / np.maximum(idle, SATURATION), np.inf)
