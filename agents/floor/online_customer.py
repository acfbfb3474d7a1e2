"""A customer of the platform."""

from agents.floor.customer import Customer
from agents.floor.router import SharedQueue
from agents.floor.station import Station


class OnlineCustomer(Customer):
    """Asks a group for any facility that is available, where service starts at once."""

    def find_station(self, now: float) -> Station | None:
        entrance = self.entrance
        available = entrance.group.available
        if not available:
            return None
        return entrance.plan.dispatch.choose(available, entrance.draw_dispatch(), now)

    def enter(self, station: Station | SharedQueue, now: float) -> None:
        station.dispatched += 1  # type: ignore[union-attr]
        station.receive(self, now, at_once=True)
