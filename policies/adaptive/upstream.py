"""The demand that is on its way to each stream of a marketplace, from the facilities before it.

A facility that is short of servers sends on too few customers, and then, once it has recruited, too
many. Neither says how much demand there is downstream. So what a stream's operator counts is

    demand[j] = arrived[j] + held_back[j]
    held_back[j] = sum over links from i to j of share * (expected[i] * demand[i] - sent[i])

where ``expected[i]`` is the share of its customers that the operator of ``i`` plans to serve (or,
for an overflow, to lose) and ``sent[i]`` is how many it did. A facility with no operator is
expected to do what it did. Backlogs are carried downstream by the same shares.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analytics.distributions import Floats
from analytics.estimation import divide
from analytics.ledger import Period
from analytics.theory.flows import Rates, Sent
from analytics.theory.queues import Demand
from policies.adaptive.keeping import backlog


class StreamLink(NamedTuple):
    """A share of those served in the stream numbered ``source``, or lost there, who go on."""

    source: int
    target: int
    share: float
    lost: bool


class Coming(NamedTuple):
    """What each stream's operator should plan for.

    Attributes:
        demand: The last period's customers, with those who were held back upstream.
        backlog: The customers in backlogs at the stream, or on their way from backlogs before it.
    """

    demand: Floats
    backlog: Floats


@dataclass
class DemandWatch:
    """What the operators of one marketplace tell each other.

    Attributes:
        count: How many streams the marketplace has of its own.
        ahead: How many periods ahead the operators decide. Whoever will leave service upstream
            within that time is counted already.
    """

    count: int
    links: Sequence[StreamLink]
    ahead: int

    def __post_init__(self) -> None:
        self._operated, self._weighs = np.zeros((2, self.count), bool)
        self._present, self._service_rate = np.zeros((2, self.count))
        self._patience, self._usual = np.full((2, self.count), np.inf)
        self._expected = np.zeros((2, self.count))  # the shares served, and lost
        self._period: Period | None = None

    def register(self, streams: list[int], demands: Sequence[Demand], speed: float) -> None:
        """Note the streams of a facility that has an operator."""
        self._operated[streams] = True
        self._weighs[streams] = [each.choice.weighs for each in demands]
        self._patience[streams] = [each.patience for each in demands]
        self._service_rate[streams] = [speed / each.work for each in demands]

    def expect(self, streams: list[int], rates: Rates, sent: Sent) -> None:
        """Note how many an operator plans to serve and to lose, of those who come at ``rates``."""
        self._expected[:, streams] = np.nan_to_num(divide(np.array(sent), np.array(rates)))

    def expect_present(self, streams: list[int], usual: Sequence[float]) -> None:
        """Note the mean numbers present that an operator plans for. Far more are a backlog."""
        self._usual[streams] = usual

    def coming(self, period: Period) -> Coming:
        """Return the demand and backlogs after a period. Each period is counted only once."""
        if period is not self._period:
            self._period, self._coming = period, self._observe(period)
        return self._coming

    def _observe(self, period: Period) -> Coming:
        def counted(counter: str) -> Floats:
            return period.column(counter)[: self.count]

        self._present += counted("present")
        crowd = backlog(self._present, self._usual)
        waiting = crowd * np.exp(-period.length / self._patience)
        arrived = counted("arrived") - counted("balked") * ~self._weighs
        if not self.links:
            return Coming(arrived, waiting)
        entered_service = counted("started") - counted("served")
        stay_long = np.exp(-self._service_rate * self.ahead * period.length)
        served = counted("served") + entered_service * stay_long
        sent = np.array([served, counted("abandoned") + counted("rejected")])
        seen = np.nan_to_num(divide(sent, arrived)).clip(0, 1)
        expected = np.where(self._operated, self._expected, seen)
        shortfall = (expected * arrived - sent) * self._operated
        # The small excess keeps a loop that nobody leaves solvable.
        system, held_back = np.eye(self.count) * (1 + 1e-9), np.zeros(self.count)
        for source, target, share, lost in self.links:
            system[target, source] -= share * expected[int(lost), source]
            held_back[target] += share * shortfall[int(lost), source]
        held_back, waiting = np.linalg.solve(system, np.column_stack([held_back, waiting])).T
        return Coming(np.maximum(arrived + held_back, 0.0), waiting)
