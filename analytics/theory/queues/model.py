"""A facility, the classes of customers who come to it, and the figures of its steady state."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from analytics.distributions import Floats
from analytics.theory.choice import Choice
from analytics.theory.overflow import Bursts

Rule = Literal["fcfs", "preemptive", "nonpreemptive", "delay_dependent"]

FEWEST_JOINERS = 1e-12  # a share that stands for none, so that their times are still defined


@dataclass(frozen=True)
class Demand:
    """One class of customers.

    Attributes:
        exponential: Whether its work is exponential, which an scv of 1 alone does not say.
        poisson: Whether it arrives as a Poisson process.
        patience: The mean of an exponential patience.
        rank: Its place under static priority, the lowest first.
        slope: How fast it gains delay-dependent priority.
        choice: What it pays, and whether some of ``rate`` balk.
        bursts: How its rate varies, if it is the overflow of other queues.
    """

    rate: float
    work: float = 1.0
    work_scv: float = 1.0
    exponential: bool = True
    arrival_scv: float = 1.0
    poisson: bool = True
    patience: float = math.inf
    rank: int = 0
    slope: float = 1.0
    deadline: float | None = None
    choice: Choice = field(default_factory=Choice)
    bursts: Bursts = field(default_factory=Bursts)

    def thinned(self, share: float) -> Demand:
        """Return the demand of a random share of these customers."""
        return replace(self, rate=self.rate * share, arrival_scv=1 + share * (self.arrival_scv - 1))


@dataclass(frozen=True)
class Queue:
    """A facility.

    Attributes:
        speeds: Each server's speed with 1, 2, ... present. The last holds beyond the list.
        limit: The most customers who may be present.
    """

    servers: int
    speeds: tuple[float, ...]
    rule: Rule = "fcfs"
    limit: float = math.inf

    def speed(self, present: np.ndarray) -> Floats:
        return np.array(self.speeds)[np.minimum(present, len(self.speeds)) - 1]


@dataclass(frozen=True)
class ClassFigures:
    """One class's steady state. Times, ``on_time``, price and value are means over the served.

    Attributes:
        joined: The share of its demand that does not balk.
        rejected: The share of those who join that is turned away; likewise ``abandoned``.
        price: None if it needs the distribution of the number present, which is not known.
        expected_time: The time in the system that customers expect, if they are in equilibrium.
    """

    wait: float | None = None
    sojourn: float | None = None
    present: float | None = None
    rejected: float = 0.0
    abandoned: float = 0.0
    on_time: float | None = None
    joined: float = 1.0
    price: float | None = None
    value: float = 0.0
    expected_time: float | None = None

    @property
    def served(self) -> float:
        """The share of those who join that is served."""
        return max(1 - self.rejected - self.abandoned, 0.0)


@dataclass(frozen=True)
class QueueFigures:
    """A facility's steady state.

    Attributes:
        exact: Whether the classes' figures are exact, and not approximations.
        lossless: Whether all are served at one speed. Utilization is then exact in any case.
        levels: The distribution of the number present, where it is known.
        facilities: Each facility's own figures, if these are of several together.
    """

    utilization: float
    classes: tuple[ClassFigures, ...]
    exact: bool
    lossless: bool = False
    levels: Floats | None = None
    facilities: tuple[QueueFigures, ...] = ()
