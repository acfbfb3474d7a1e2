"""A marketplace's predictions: each station's at the flows that reach it, and their totals."""

import math
from dataclasses import dataclass, field, replace

from analytics.theory import journeys
from analytics.theory.flows import Rates, reachable
from analytics.theory.journeys import Rating, Visit
from analytics.theory.queues import ClassFigures, Demand, QueueFigures
from analytics.verdicts import Prediction
from market.base.wording import as_clause, listed
from market.kinds.forecast import Forecast, approximate, predictions
from market.kinds.marketplace.accounts import has_money
from market.kinds.marketplace.decisions import join_probability, put_off, servers_of
from market.kinds.marketplace.doubts import doubtful_figures
from market.kinds.marketplace.flows import Flows, flows_of
from market.kinds.marketplace.links import closed_loop
from market.kinds.marketplace.queue_station import QueueStation, mean_price
from market.kinds.marketplace.rows import StreamRow
from market.kinds.marketplace.schema import Market
from market.kinds.marketplace.stations import PartStation
from market.schema.document import get_key
from policies.adaptive.state import Policy

_NOBODY = 1e-9  # a share of joiners


@dataclass
class Balance:
    """The marketplace with its flows in balance.

    Attributes:
        inflows: Customers per unit of time at each door; NaN if theory does not know.
        poisson: The doors at which formulas for Poisson arrivals are exact.
        profit: Each station's, or None if theory does not know.
        visits: How a visit to each stream goes, from which journeys are predicted.
        ratings: How good a visit to each door is, from which bad visits are predicted.
        unstable: The first stability condition that fails.
        outside: The first thing that a part's theory does not allow for.
        doubts: The figures that may be far off, each with what theory does not allow for.
    """

    inflows: dict[str, float]
    poisson: set[str] = field(default_factory=set)
    predictions: dict[str, Prediction] = field(default_factory=dict)
    profit: dict[str, Prediction | None] = field(default_factory=dict)
    visits: dict[str, Visit] = field(default_factory=dict)
    ratings: dict[str, Rating] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    unstable: str | None = None
    outside: str | None = None
    doubts: dict[str, str] = field(default_factory=dict)


def predict(world: Market, policy: Policy, quick: bool) -> Forecast:
    """Return the predictions, with the flows between the parts in balance."""
    found = balance(world, policy, quick)
    bad = _bad_visits(world, policy, found)
    if found.unstable:
        return Forecast(unstable=found.unstable, bad_visits=bad)
    figures = found.predictions
    served = {
        row.name: each.value if (each := figures.get(f"throughput.{row.name}")) else math.nan
        for row in world.streams
    }
    overall = {
        "profit": _combined([(each, 1.0) for each in found.profit.values()], average=False),
        "utilization": _combined(
            [
                (figures.get(f"utilization.{row.name}"), servers_of(row, policy) or 0)
                for row in world.facilities
            ]
        ),
        "wait": _combined(
            [(figures.get(f"wait.{name}"), rate) for name, rate in served.items() if rate]
        ),
        "customer_surplus": _combined(
            [
                (figures.get(f"customer_surplus.{row.name}"), 1.0)
                for row in world.streams
                if row.value is not None
            ],
            average=False,
        ),
    }
    figures |= _journeys(world, found.visits)
    known = {name: each for name, each in overall.items() if each}
    whole = Forecast(
        known | figures, warnings=tuple(found.warnings), bad_visits=bad, outside=found.outside
    )
    return _without_doubts(whole, found.doubts, "profit" if has_money(world) else "wait")


def _without_doubts(whole: Forecast, doubts: dict[str, str], objective: str) -> Forecast:
    """Withhold the doubtful figures, and warn of the policy only if its objective is one."""
    if not doubts:
        return whole
    cause = doubts.get(objective) or next(iter(doubts.values()))
    shown = whole.withheld(cause, whole.predictions.keys() - doubts.keys())
    if shown is whole:
        return whole
    if objective in shown.predictions:
        why = f"Theory does not allow for {cause}. Figures that it may get wrong are left out."
        shown = replace(shown, warnings=(why,), outside=whole.outside)
    return replace(shown, warnings=whole.warnings + shown.warnings, bad_visits=whole.bad_visits)


def _bad_visits(world: Market, policy: Policy, found: Balance) -> dict[str, float]:
    """Return the share of journeys that are bad, by the key of the demand that begins them."""
    ratings = dict(found.ratings)
    for row in (row for row in world.streams if row.name in ratings and put_off(row, policy)):
        joins, (bad, served_well, onward) = join_probability(row, policy), ratings[row.name]
        ratings[row.name] = Rating(min(bad + 1 - joins, 1.0), served_well, onward)
    keys = {row.name: f"streams.{row.name}.arrival_rate" for row in world.streams}
    for part in world.parts:
        keys |= {door: f"parts.{part.name}.{key}" for door, key in part.entrances.items()}
    return {keys[door]: share for door, share in journeys.bad_shares(ratings).items()}


def _combined(
    terms: list[tuple[Prediction | None, float]], average: bool = True
) -> Prediction | None:
    """Return the weighted mean or sum of some predictions; None if any is unknown."""
    known = [(each, weight) for each, weight in terms if each is not None]
    weights = sum(weight for _, weight in known)
    if len(known) < len(terms) or not weights > 0:
        return None
    value = sum(each.value * weight for each, weight in known) / (weights if average else 1)
    return _prediction(value, all(each.basis == "exact" for each, _ in known))


def nobody_leaves(streams: list[str]) -> str:
    """Return why a closed loop is overloaded."""
    return f"customers keep coming to {listed(streams)}, and the links let nobody leave"


def balance(world: Market, policy: Policy, quick: bool = True) -> Balance:
    """Solve the flow equations, and give each station the theory that fits it."""
    stations, routing, inflows = flows = flows_of(world, policy, quick)
    found = Balance(inflows)
    if closed := closed_loop(world, policy):
        found.unstable = nobody_leaves(closed)
        return found
    found.poisson = _poisson_doors(world, flows)
    figures: dict[str, dict[str, Prediction]] = {name: {} for name in stations}
    for name in (name for block in routing.blocks for name in block):
        station, rates = stations[name], flows.rates(name)
        found.profit[name] = None
        found.predictions = figures[name]
        if isinstance(station, PartStation):
            _part(station, rates, found)
        elif isinstance(station, QueueStation):
            found.profit[name] = _queues(world, station, rates, found)
    found.predictions = {name: each for own in figures.values() for name, each in own.items()}
    profit = sum(each.value for each in found.profit.values() if each)
    found.doubts = doubtful_figures(stations, routing, inflows, figures, profit)
    return found


def _poisson_doors(world: Market, flows: Flows) -> set[str]:
    """Return the doors whose customers come from outside as Poisson or from a Jackson network."""
    routing = flows.routing
    rough = {row.name for row in world.streams if row.arrival_rate and not row.poisson}
    rough |= {row.name for row in world.streams if row.arrival_times}
    outside_form = [
        name
        for name, each in flows.stations.items()
        if routing.leaving[name]
        and not (
            isinstance(each, QueueStation)
            and rough.isdisjoint(routing.doors[name])
            and each.has_product_form(each.demands(flows.rates(name)))
        )
    ]
    for name in reachable(outside_form, routing.after):
        rough.update(link.target for link in routing.leaving[name])
    return set(routing.places) - rough


def _queues(
    world: Market, station: QueueStation, rates: Rates, found: Balance
) -> Prediction | None:
    """Add the figures of a facility or a pool, and return its profit."""
    rows, servers, demands = station.rows, station.servers or 0, station.demands(rates)
    if why := station.overload(demands, servers):
        found.unstable = found.unstable or why
        for row in rows:  # in an endless queue, all are late or give up, if they can
            bad = float(row.deadline is not None or row.patience is not None)
            found.ratings[row.name] = Rating(bad, 1 - bad, row.onward)
        return None
    demands = [
        replace(each, poisson=row.name in found.poisson, deadline=row.deadline)
        for row, each in zip(rows, demands, strict=True)
    ]
    figures = station.figures(demands, servers)
    if figures is None:
        for row, always_served in zip(rows, station.always_served, strict=True):
            if always_served and row.deadline is None:
                found.ratings[row.name] = Rating(0.0, row.join_probability, row.onward)
        return None
    exact_inflows = all(row.name in found.poisson or row.name not in world.fed for row in rows)
    exact_counts = figures.lossless and exact_inflows and not any(x.choice.settles for x in demands)
    if not (exact_inflows or any(each.rate for each in demands)):
        figures = replace(figures, exact=False)  # the flows that give it nothing may be approximate
    staffed = zip(station.facilities, station.sizes(servers), strict=True)
    for (facility, size), own in zip(staffed, figures.facilities or [figures], strict=True):
        name = f"utilization.{facility.name}"
        found.predictions |= predictions(
            {name: own.utilization if size else None},
            [name] if exact_counts or figures.exact else [],
        )
    cost = station.running_cost(servers, figures)
    steady_cost = not any(facility.speed_costs for facility in station.facilities)
    terms = [_prediction(cost and -cost, figures.exact or steady_cost)]
    for row, demand, each in zip(rows, demands, figures.classes, strict=True):
        found.predictions |= stream_predictions(row, demand, each, figures, exact_counts)
        exact = figures.exact or (
            exact_counts and not (row.holding_cost or demand.choice.prices[1:])
        )
        terms.append(_prediction(station.earned(row, demand, each), exact))
        if demand.rate:
            considering = demand.rate / found.inflows[row.name]
            found.visits[row.name] = _visit(row, considering, demand.rate, each, figures.exact)
            in_time = 1.0 if row.deadline is None else each.on_time
            if in_time is not None and (would_pay := _would_pay(demand, each)) is not None:
                good = considering * each.joined * each.served * in_time
                found.ratings[row.name] = Rating(considering * would_pay - good, good, row.onward)
            if row.value is not None:
                balking = 1 - considering * each.joined
                found.predictions |= predictions(
                    {(name := f"balking.{row.name}"): balking},
                    [name] * (exact_counts or figures.exact),
                )
    return _combined([(each, 1.0) for each in terms], average=False)


def _would_pay(demand: Demand, each: ClassFigures) -> float | None:
    """Return the share who would join if there were no wait; None if theory does not know."""
    choice = demand.choice
    if not (choice.weighs and choice.waiting_cost):
        return each.joined
    return None if choice.prices[1:] else float(choice.value.share_above(choice.prices[0]))


def _visit(
    row: StreamRow, considering: float, rate: float, each: ClassFigures, exact: bool
) -> Visit:
    sojourn = math.nan if each.sojourn is None or each.joined < _NOBODY else each.sojourn
    time_lost = 0.0
    if each.abandoned:  # by Little's law, less the time of the served
        stay = math.nan if each.present is None else each.present / rate / each.joined
        time_lost = (stay - each.served * sojourn) / (each.abandoned + each.rejected)
    joined = considering * each.joined
    return Visit(joined, each.served, sojourn, time_lost, row.onward, row.overflow, exact)


def _journeys(world: Market, visits: dict[str, Visit]) -> dict[str, Prediction]:
    """Return the figures of the journeys that begin at each stream."""
    entered = {row.name for row in world.streams if row.arrival_rate}
    found = {}
    for name, (completed, time) in journeys.predict(visits).items():
        if name in entered and visits[name].joined >= _NOBODY:
            found[f"journey_completion.{name}"] = completed
            found |= {f"journey_time.{name}": time} if time else {}
    return found


def _prediction(value: float | None, exact: bool) -> Prediction | None:
    return None if value is None else Prediction(value, "exact" if exact else "approximate")


def stream_predictions(
    row: StreamRow, demand: Demand, each: ClassFigures, figures: QueueFigures, exact_counts: bool
) -> dict[str, Prediction]:
    """Return one stream's metrics. Its rates and shares can be exact though its times are not."""
    joiners = demand.rate * each.joined * (each.joined >= _NOBODY)
    served, price = joiners * each.served, mean_price(demand, each)
    values = {"throughput": served, "mean_in_system": each.present if joiners else 0.0}
    if joiners:
        in_time = 1.0 if row.deadline is None else each.on_time
        values = {
            "throughput": served,
            "wait": each.wait,
            "sojourn": each.sojourn,
            "mean_in_system": each.present,
            "acceptance": 1 - each.rejected,
            "abandonment": each.abandoned,
            "on_time": None if served and in_time is None else each.served * (in_time or 0.0),
            "service_level": each.on_time if served else None,
        }
    present = values["mean_in_system"]
    if row.value is not None and present is not None and (price is not None or not served):
        gained = (each.value - (price or 0.0)) * served - row.waiting_cost * present
        values["customer_surplus"] = gained
        values["customer_utility"] = gained / joiners if joiners else None
    counts = ["throughput", "acceptance", "abandonment"] + ["on_time"] * (row.deadline is None)
    exact = values if figures.exact else counts if exact_counts else ()
    return {f"{stem}.{row.name}": one for stem, one in predictions(values, exact).items()}


def _part(station: PartStation, rates: Rates, found: Balance) -> None:
    """Add a part's own forecast, which is exact only if others feed it one Poisson stream."""
    part, forecast = station.part, station.forecast(rates)
    found.warnings += [f"{part.name}: {each}" for each in forecast.warnings]
    if forecast.outside and not found.outside:
        found.outside = f"{forecast.outside} in {part.name}"
    if forecast.unstable and not found.unstable:
        found.unstable = f"in {part.name}, {as_clause(forecast.unstable)}"
    exact = len(station.fed) <= 1 and all(part.doors[at] in found.poisson for at in station.fed)
    own = forecast.predictions if exact else approximate(forecast.predictions)
    found.predictions |= {part.metric(name): each for name, each in own.items()}
    for door, key in part.entrances.items() if forecast.unstable else ():
        bad = forecast.bad_visits.get(key, 0.0)
        found.ratings[door] = Rating(bad, 1 - bad, part.onward)
    for (door, key), (served, lost) in zip(part.entrances.items(), forecast.flows, strict=False):
        came = rates[part.doors.index(door)] or get_key(part.model_dump(), key) or served or 1.0
        bad = forecast.bad_visits.get(key, lost / came)
        found.ratings[door] = Rating(bad, min(served / came, 1 - bad), part.onward)
    if earned := own.get(part.rules.objective(part)):
        sign = -1 if part.rules.minimises(part) else 1
        found.profit[part.name] = Prediction(earned.value * sign, earned.basis)
