"""When it pays a provider to belong to the network."""

import math
from dataclasses import dataclass

from analytics.ledger import Period
from policies.adaptive.tracker import Tracker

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
        """Return the least payout at which membership pays.

        If ``lenient``, the load is taken two standard errors lower, so that noise drives no member
        out.
        """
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
