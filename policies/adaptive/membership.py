"""When it pays a provider to belong to the network."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analytics.distributions import Floats
from analytics.ledger import Period
from policies.adaptive.tracker import Tracker, Trackers

_GOLDEN = (math.sqrt(5) - 1) / 2
_DOUBT = 2.0  # standard errors by which a loss must show before a member leaves


def cost_factor(provider: int, spread: float) -> float:
    """Return a provider's waiting cost as a multiple of the stated one.

    The factors fill the range from 1 - spread to 1 + spread evenly, however many there are.
    """
    return 1 + spread * (2 * ((0.5 + provider * _GOLDEN) % 1) - 1)


@dataclass
class MembershipRule:
    """Compares the payout with the waiting that an online customer causes one's own.

    That is the payout bound, worked out from the provider's estimates of its own load.
    """

    arrivals: Tracker
    speed: Tracker
    online: Tracker
    service_scv: float

    def observe(self, period: Period, number: int, member: bool) -> None:
        """Take in a period at the facility of that ``number``."""
        if number >= len(period.facilities) or not period.count("staffed_time", number):
            return  # it has only just been approached
        length = period.length
        self.arrivals.observe(period.count("arrived", number + 1), length)
        self.speed.observe(period.count("completed", number), period.count("busy_time", number))
        if member:
            self.online.observe(period.count("dispatched", number), length)

    def least_payout(self, waiting_cost: float, threshold: int, *, lenient: bool) -> float:
        """Return the bound; if ``lenient``, for the lightest load that the estimates allow."""
        if not (speed := self.speed.rate):
            return math.inf
        load = self.arrivals.rate / speed
        if lenient:
            load *= math.exp(-_DOUBT * math.hypot(self.arrivals.error, self.speed.error))
        if load >= 1:
            return math.inf
        added_waiting = load * (1 + self.service_scv) / (2 * speed * (1 - load))
        reserve = (threshold - 1) / self.online.announced if load else 0.0
        return waiting_cost * (added_waiting + reserve)


class MembershipRules:
    """The `MembershipRule` of many providers, on arrays. Each has a row."""

    def __init__(self, service_scv: float, smoothing: float) -> None:
        self._service_scv = service_scv
        self._trackers = Trackers(3, smoothing)

    def extend(self, rules: Sequence[MembershipRule]) -> None:
        """Add providers, whose estimates go on from those of their own rules."""
        self._trackers.extend([(each.arrivals, each.speed, each.online) for each in rules])

    def hand_back(self, rules: Sequence[MembershipRule]) -> None:
        """Bring the providers' own rules up to date."""
        self._trackers.hand_back([(each.arrivals, each.speed, each.online) for each in rules])

    def review(
        self,
        rows: slice,
        period: Period,
        numbers: NDArray[np.intp],
        members: NDArray[np.bool_],
        threshold: int,
    ) -> Floats:
        """Take in a period, and return the waiting that an online customer causes each one's own.

        It is infinite for one who cannot keep up with its own customers.

        Args:
            rows: The providers.
            period: The one that has just ended.
            numbers: Their facilities.
            members: Which of them are members, and so lenient.
            threshold: The one in force.
        """
        rates, errors, announced = self._trackers.observe(rows, *_counts(period, numbers, members))
        speed = rates[:, 1]
        with np.errstate(divide="ignore", invalid="ignore"):
            load = rates[:, 0] / speed
            load *= np.exp(-_DOUBT * members * np.hypot(errors[:, 0], errors[:, 1]))
            waiting = load * (1 + self._service_scv) / (2 * speed * (1 - load))
            if threshold > 1:
                waiting += np.where(load > 0, (threshold - 1) / announced[:, 2], 0.0)
        return np.where(load < 1, waiting, np.inf)


def _counts(
    period: Period, numbers: NDArray[np.intp], members: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """Return the events and the time behind each provider's three rates; no time for none seen."""
    events, time = np.zeros((2, len(numbers), 3))
    opened = numbers.searchsorted(len(period.facilities))  # the rest have only just been approached
    numbers = numbers[:opened]
    staffed = period.column("staffed_time")[numbers] != 0
    events[:opened, 0] = period.column("arrived")[1:][numbers]
    events[:opened, 1] = period.column("completed")[numbers]
    events[:opened, 2] = period.column("dispatched")[numbers]
    time[:opened, 0] = staffed * period.length
    time[:opened, 1] = staffed * period.column("busy_time")[numbers]
    time[:, 2] = time[:, 0] * members
    return events, time
