"""The Mesa data collector of a model that a user steps."""

from collections.abc import Callable, Iterable
from typing import Any

from agents.floor.server import Server
from agents.mesa_internals import RoleCollector
from agents.strategic.firm import Firm
from agents.strategic.provider import Provider


def _utilization(provider: Provider) -> float | None:
    period = provider.model.last_period
    facility = provider.view.first_facility + provider.number
    if facility >= len(period.facilities):  # it was recruited as the period ended
        return None
    return float(period.count("busy_time", facility) / period.length)


def _coalition(firm: Firm) -> int:
    return next(at for at, members in enumerate(firm.partition) if firm.number in members)


_REPORTERS: dict[type, dict[str, Callable[[Any], object]]] = {
    Server: {
        "role": lambda server: "provider" if server.station.plan.fleet else "server",
        "name": lambda server: server.station.plan.name,
        "on_duty": lambda server: server.on_duty,
        "busy": lambda server: server.customer is not None,
        "jobs": lambda server: server.jobs if server.station.plan.fleet else None,
        "fares": lambda server: server.fares if server.station.plan.fleet else None,
    },
    Provider: {
        "role": lambda provider: "provider",
        "name": lambda provider: provider.name,
        "member": lambda provider: provider.member,
        "utilization": _utilization,
    },
    Firm: {
        "role": lambda firm: "firm",
        "name": lambda firm: firm.name,
        "coalition": _coalition,
        "cost": lambda firm: firm.model.last_period.metrics[f"cost.{firm.name}"],
    },
}


def _reporter(column: str) -> Callable[[object], object]:
    """Return what reads a column from an agent; None if the agent's role has no such column."""

    def report(agent: object) -> object:
        own = next(each for role, each in _REPORTERS.items() if isinstance(agent, role))
        return own[column](agent) if column in own else None

    return report


def data_collector(metrics: Iterable[str], of_agents: bool) -> RoleCollector:
    """Return a collector of the time and the last period's metrics, and perhaps of the agents."""
    of_model = {name: lambda model, name=name: model.last_period.metrics[name] for name in metrics}
    columns = {name: _reporter(name) for own in _REPORTERS.values() for name in own}
    return RoleCollector(
        tuple(_REPORTERS), {"time": "now", **of_model}, columns if of_agents else None
    )
