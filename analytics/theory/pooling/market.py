"""Yu, Benjaafar and Gerchak's pooling model: firms that may share one server's capacity."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.theory.priority import Discipline

ServiceLevel = Literal["none", "delay", "wait", "mean_delay"]


@dataclass(frozen=True)
class Firm:
    """One firm and its customers: the keys of a ``[[market.firms]]`` table."""

    name: str
    arrival_rate: float
    delay_cost: float
    target: float | None = None
    max_mean_delay: float | None = None
    work: float = 1.0
    arrival_scv: float | None = None


@dataclass(frozen=True)
class PoolingMarket:
    """The ``[market]`` table of a pooling scenario, with the firms' figures as arrays.

    Raises:
        InputError: If the keys contradict each other.
    """

    capacity_cost: float
    firms: tuple[Firm, ...]
    discipline: Discipline = "fcfs"
    service_level: ServiceLevel = "none"
    deadline: float | None = None
    arrival_scv: float = 1.0
    service_scv: float = 1.0
    service_shape: str = "gamma"

    def __post_init__(self) -> None:
        if len(set(self.names)) < len(self.firms):
            name, count = Counter(self.names).most_common(1)[0]
            raise InputError(f"market.firms: {count} firms are named {name!r}. Rename all but one.")
        if self.service_level in ("delay", "wait") and self.deadline is None:
            raise InputError(
                f'market.deadline: service_level "{self.service_level}" needs a deadline. Give one.'
            )
        if self.service_level == "delay" and self.deadline == 0:
            raise InputError("market.deadline: no customer is served in no time. Make it positive.")
        for firm in self.firms:
            _check_firm(firm, self.service_level)

    def among(self, members: Iterable[int]) -> "PoolingMarket":
        """Return the market of the firms with these indices alone, in the order given."""
        return replace(self, firms=tuple(self.firms[index] for index in members))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(firm.name for firm in self.firms)

    @cached_property
    def rates(self) -> Floats:
        return np.array([firm.arrival_rate for firm in self.firms], dtype=float)

    @cached_property
    def works(self) -> Floats:
        return np.array([firm.work for firm in self.firms], dtype=float)

    @cached_property
    def loads(self) -> Floats:
        """Work that each firm brings per unit of time."""
        return self.rates * self.works

    @property
    def load(self) -> float:
        """Work that all the firms bring per unit of time."""
        return math.fsum(self.loads)

    @cached_property
    def delay_weights(self) -> Floats:
        """Each firm's cost per unit of time for each unit of mean delay."""
        return np.array([firm.arrival_rate * firm.delay_cost for firm in self.firms], dtype=float)

    @cached_property
    def targets(self) -> Floats:
        """Each firm's target, 0 where it has none."""
        return np.array([firm.target or 0 for firm in self.firms], dtype=float)

    @cached_property
    def delay_limits(self) -> Floats:
        """The longest mean delay that each firm accepts, infinite where it has no limit.

        A target on the delay becomes a limit on its mean through the exponential tail.
        """
        limits = np.array([firm.max_mean_delay or np.inf for firm in self.firms], dtype=float)
        if self.service_level == "delay" and self.deadline:
            np.divide(self.deadline, -np.log1p(-self.targets), out=limits, where=self.targets > 0)
        return limits

    @cached_property
    def indifferent(self) -> NDArray[np.bool_]:
        """Which firms have neither a delay cost nor a service level."""
        return (self.delay_weights == 0) & (self.targets == 0) & np.isinf(self.delay_limits)

    @cached_property
    def arrival_scvs(self) -> Floats:
        own = [firm.arrival_scv for firm in self.firms]
        return np.array([self.arrival_scv if scv is None else scv for scv in own], dtype=float)

    @cached_property
    def poisson(self) -> bool:
        return bool(np.all(self.arrival_scvs == 1))

    @property
    def equal_work(self) -> bool:
        return bool(np.all(self.works == self.works[0]))

    def variability(self, coalitions: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Say how each coalition's queue is modelled.

        Poisson firms form an M/G/1 queue. Other coalitions get the times of the exponential
        queue, stretched by ``(arrival_scv + service_scv) / 2`` as in Section 6.2 of the paper.
        Firms enter that mean with weight ``arrival_rate * work**2``, their part in the variance
        of the arriving work, which for equal work is the paper's weight.

        Args:
            coalitions: True for each member; one row a coalition, or a single row.

        Returns:
            The stretch, and the ``service_scv`` of the M/G/1 queue to which it applies.
        """
        weights = self.loads * self.works
        arrival_scv = coalitions @ (weights * self.arrival_scvs) / (coalitions @ weights)
        renewal = coalitions @ (self.arrival_scvs != 1)
        return (
            np.where(renewal, (arrival_scv + self.service_scv) / 2, 1.0),
            np.where(renewal, 1.0, self.service_scv),
        )


def _check_firm(firm: Firm, service_level: ServiceLevel) -> None:
    where = f"market.firms: {firm.name!r} has"
    if firm.target and firm.target >= 1:
        raise InputError(
            f"{where} target {firm.target:g}, which no capacity meets. Use a probability below 1."
        )
    if firm.target and service_level not in ("delay", "wait"):
        raise InputError(
            f'{where} a target, but market.service_level is "{service_level}". '
            'Set it to "delay" or "wait", or remove the target.'
        )
    if firm.max_mean_delay is not None and service_level != "mean_delay":
        raise InputError(
            f'{where} a max_mean_delay, but market.service_level is "{service_level}". '
            'Set it to "mean_delay", or remove the limit.'
        )
