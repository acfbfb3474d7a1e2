"""A customer of the platform."""

from agents.floor.customer import Customer
from agents.floor.router import SharedQueue
from agents.floor.station import Station
from policies.scores import ScoredDispatch


class OnlineCustomer(Customer):
    """Asks a group for any facility that is available, where service starts at once."""

    def find_station(self, now: float) -> Station | None:
        entrance = self.entrance
        available = entrance.group.available
        if not available:
            return None
        rule, uniform = entrance.plan.dispatch, entrance.draw_dispatch()
        if isinstance(rule, ScoredDispatch):
            return rule.choose(available, uniform, now)
        return rule.choose(available, uniform)

    def enter(self, station: Station | SharedQueue, now: float) -> None:
        station.dispatched += 1  # type: ignore[union-attr]
        station.receive(self, now, at_once=True)
