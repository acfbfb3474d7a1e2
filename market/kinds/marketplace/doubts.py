"""Which of a marketplace's approximate figures may be too far off to be shown.

Theory takes those who are sent on to a facility to come at random, as a Poisson process does. That
fails for an overflow whose bursts it cannot follow, behind busy servers whose service times are far
from exponential, and behind a few servers that lose many customers.
"""

from collections.abc import Iterator, Mapping

from analytics.theory.flows import Routing, reachable
from analytics.verdicts import Prediction
from market.kinds.marketplace.facility_station import FacilityStation
from market.kinds.marketplace.queue_station import QueueStation
from market.kinds.marketplace.stations import AnyStation

_BURSTS = "the bursts in which overflow customers come"
_SPACING = "the spacing of customers who come from a busy stage with irregular or fixed service"
_EVENNESS = "the even spacing of customers who come from a small stage that loses many"
_NOTABLE_FLOW, _NOTABLE_INCOME = 0.05, 0.04  # errors, as shares of a throughput and of the profit
_NOTABLE_OVERFLOW = 0.1  # of a facility's customers
_NOTABLE_SPACING = 0.25  # utilization squared, times the service scv's distance from 1
_NOTABLE_WAIT = 0.01  # of the sojourn
_NOTABLE_COST = 0.08  # of the profit. A doubtful wait is taken to be off by up to half.
_TIMES = ("wait", "sojourn", "mean_in_system", "customer_surplus", "customer_utility")
_OVERALL = ("profit", "wait", "utilization", "customer_surplus")

Figures = Mapping[str, Mapping[str, Prediction]]  # by station, and then by metric


def doubtful_figures(
    stations: Mapping[str, AnyStation],
    routing: Routing,
    inflows: Mapping[str, float],
    figures: Figures,
    profit: float,
) -> dict[str, str]:
    """Return the names of the figures that may be far off, each with the cause."""
    doubts: dict[str, str] = {}
    waiting_costs, spaced = 0.0, []
    for name in dict.fromkeys(_irregularly_fed(stations, routing, figures)):
        station, own = stations[name], figures[name]
        for row in station.rows if isinstance(station, QueueStation) else ():
            wait, sojourn = (own.get(f"{stem}.{row.name}") for stem in ("wait", "sojourn"))
            if wait and sojourn and wait.value > _NOTABLE_WAIT * sojourn.value:
                times = [f"{stem}.{row.name}" for stem in _TIMES]
                doubts |= dict.fromkeys(own if row.patience else times, _SPACING)
                waiting_costs += row.holding_cost * wait.value * inflows[row.name]
                spaced.append(name)
    if spaced:
        names = ["wait", "customer_surplus", *_journeys(routing, spaced, "time")]
        doubts |= dict.fromkeys(names, _SPACING)
    if waiting_costs > _NOTABLE_COST * abs(profit):
        doubts["profit"] = _SPACING
    errors = _throughput_errors(stations, routing, figures)
    if off := [name for name, (share, _) in errors.items() if share > _NOTABLE_FLOW]:
        names = [metric for name in off for metric in figures[name]]
        doubts |= dict.fromkeys([*names, *_journeys(routing, off, "time", "completion")], _EVENNESS)
    if sum(income for _, income in errors.values()) > _NOTABLE_INCOME * abs(profit):
        doubts["profit"] = _EVENNESS
    if overflowed := reachable(_fed_in_unknown_bursts(stations, routing, inflows), routing.after):
        names = [metric for name in overflowed for metric in figures[name]]
        names += [*_OVERALL, *_journeys(routing, overflowed, "time", "completion")]
        doubts |= dict.fromkeys(names, _BURSTS)
    return doubts


def _journeys(routing: Routing, through: list[str], *stems: str) -> list[str]:
    """Return the metrics of the journeys that may lead through some stations."""
    doors = (door for name in reachable(through, routing.before) for door in routing.doors[name])
    return [f"journey_{stem}.{door}" for door in doors for stem in stems]


def _irregularly_fed(
    stations: Mapping[str, AnyStation], routing: Routing, figures: Figures
) -> Iterator[str]:
    """Yield the stations whose customers leave the stage before far from at random."""
    for name, station in stations.items():
        if isinstance(station, FacilityStation) and routing.leaving[name]:
            busy = figures[name].get(f"utilization.{name}")
            for link in (each for each in routing.leaving[name] if not each.lost):
                scv = station.unit_demands[routing.places[link.source][1]].work_scv
                if busy and link.share * busy.value**2 * abs(scv - 1) > _NOTABLE_SPACING:
                    yield routing.places[link.target][0]


def _throughput_errors(
    stations: Mapping[str, AnyStation], routing: Routing, figures: Figures
) -> dict[str, tuple[float, float]]:
    """Return roughly by what share each facility serves more than predicted, and that income.

    A loss system's busy servers vary less than a Poisson count does, by the share lost / served
    times the idle servers. Its departures keep half of that, and the next stage loses as much less.
    """
    errors: dict[str, tuple[float, float]] = {}
    evenness: dict[str, float] = {}
    for name in (name for block in routing.blocks for name in block):
        station, own = stations[name], {key: each.value for key, each in figures[name].items()}
        if not isinstance(station, FacilityStation):
            continue
        served = lost = income = 0.0
        for row, demand in zip(station.rows, station.unit_demands, strict=True):
            if flow := own.get(f"throughput.{row.name}"):
                share = own[f"acceptance.{row.name}"] - own[f"abandonment.{row.name}"]
                served, lost = served + flow, lost + flow * (1 / max(share, 1e-9) - 1)
                income += flow * demand.choice.prices[0]
        if served:
            before = [each for each in routing.before[name] if each in errors]
            error = max(
                (errors[x][0] + evenness[x] * lost / (served + lost) for x in before), default=0
            )
            errors[name] = error, error * income
            idle = (station.servers or 0) * (1 - own.get(f"utilization.{name}", 1.0))
            onward = max((x.share for x in routing.leaving[name] if not x.lost), default=0.0)
            evenness[name] = onward * min(lost / served * idle, 1.0) / 2
    return errors


def _fed_in_unknown_bursts(
    stations: Mapping[str, AnyStation], routing: Routing, inflows: Mapping[str, float]
) -> list[str]:
    """Return the facilities that take an overflow as if it came at random."""
    found = []
    for link in (each for each in routing.links if each.lost):
        name = routing.places[link.target][0]
        if isinstance(station := stations[name], QueueStation):
            known = isinstance(station, FacilityStation) and station.allows_for(link.source)
            sent_on = inflows[link.target] - routing.outside[link.target]
            notable = sent_on > _NOTABLE_OVERFLOW * sum(routing.rates(name, inflows))
            if notable and not known:
                found.append(name)
    return list(dict.fromkeys(found))
