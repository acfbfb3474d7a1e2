"""Theory for whatever parts of a marketplace it applies to."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from analytics.theory import queues, tandem
from analytics.theory.queues import ClassFigures, Demand, Queue, QueueFigures
from analytics.verdicts import Prediction
from market import limits
from market.kinds.base import Forecast, Policy, predictions
from market.kinds.marketplace.layout import join_probability, servers_of
from market.kinds.marketplace.parts import Links, Part
from market.kinds.marketplace.schema import FacilityRow, Market, StreamRow
from market.results.wording import as_clause
from market.scenario.document import set_key

_MOST_PASSES = 500

Memo = dict[str, tuple[Policy, list[float], Forecast]]


@dataclass(frozen=True)
class Flow:
    """Customers per unit of time; NaN if theory does not know."""

    rate: float = math.nan
    poisson: bool = False


@dataclass
class Pass:
    """One sweep over the marketplace, given what comes in at each door."""

    inflows: dict[str, Flow]
    predictions: dict[str, Prediction] = field(default_factory=dict)
    served: dict[str, Flow] = field(default_factory=dict)
    lost: dict[str, Flow] = field(default_factory=dict)
    profit: list[Prediction | None] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unstable: str | None = None


def queue_of(facility: FacilityRow, servers: int) -> Queue:
    """Return a facility as theory sees it."""
    return Queue(servers, facility.speeds, facility.discipline, facility.admit_below)


def demand_of(facility: FacilityRow, row: StreamRow, flow: Flow, joining: float) -> Demand:
    """Return a stream as theory sees it, once those who balk are gone."""
    return Demand(
        flow.rate * joining,
        row.work + ((row.second_work or row.work) if facility.batch else 0.0),
        row.work_shape.scv,
        row.work_shape.exponential,
        1 + joining * (row.arrival_scv - 1) if row.arrival_rate else 1.0,
        flow.poisson,
        row.patience or math.inf,
        row.priority if facility.discipline.endswith("preemptive") else 0,
        row.priority_rate if facility.discipline == "delay_dependent" else 1.0,
        row.deadline,
    )


def predict(world: Market, policy: Policy, quick: bool) -> Forecast:
    """Return the predictions, with the flows between the parts in balance."""
    found = balance(world, policy, quick)
    if found.unstable:
        return Forecast(unstable=found.unstable)
    overall = {
        "profit": _combined([(each, 1.0) for each in found.profit], average=False),
        "utilization": _combined(
            [
                (found.predictions.get(f"utilization.{row.name}"), servers_of(row, policy))
                for row in world.facilities
            ]
        ),
        "wait": _combined(
            [
                (found.predictions.get(f"wait.{row.name}"), found.served[row.name].rate)
                for row in world.streams
            ]
        ),
    }
    known = {name: each for name, each in overall.items() if each}
    return Forecast(known | found.predictions, warnings=tuple(found.warnings))


def _combined(
    terms: list[tuple[Prediction | None, float]], average: bool = True
) -> Prediction | None:
    known = [(each, weight) for each, weight in terms if each is not None]
    weights = sum(weight for _, weight in known)
    if len(known) < len(terms) or not weights > 0:
        return None
    exact = all(each.basis == "exact" for each, _ in known)
    value = sum(each.value * weight for each, weight in known) / (weights if average else 1)
    return Prediction(value, "exact" if exact else "approximate")


def balance(world: Market, policy: Policy, quick: bool = True, memo: Memo | None = None) -> Pass:
    """Pass the flows along the links until they stop changing, or something is overloaded.

    A planner who is still revising ``policy`` passes the same ``memo`` each time, and the flows
    then go on past an overload.
    """
    past_overload, memo = memo is not None, {} if memo is None else memo
    inflows = _inflows(world, None)
    for _ in range(_MOST_PASSES):
        found = Pass(inflows)
        for facility in world.facilities:
            _facility(world, facility, policy, found)
        for part in world.parts:
            _part(
                world, part, _forecast(world, part, part.own(policy), inflows, quick, memo), found
            )
        for row in world.streams:
            if row.name not in found.served:
                found.served[row.name] = found.lost[row.name] = Flow()
                found.profit.append(None)
        inflows, before = _inflows(world, found), inflows
        stopped = found.unstable and not past_overload
        if stopped or all(_same(inflows[door], before[door]) for door in inflows):
            return found
    return Pass(inflows, served=dict.fromkeys(inflows, Flow()), profit=[None])


def _same(new: Flow, old: Flow) -> bool:
    unknown = math.isnan(new.rate) and math.isnan(old.rate)
    return new.poisson == old.poisson and (
        unknown or math.isclose(new.rate, old.rate, rel_tol=1e-11)
    )


def _inflows(world: Market, last: Pass | None) -> dict[str, Flow]:
    """Return what comes to each door. It is Poisson only from one source that is."""
    sources: dict[str, list[Flow]] = {door: [] for door in world.fed}
    for row in world.streams:
        outside = Flow() if row.arrival_times else Flow(row.arrival_rate, row.poisson)
        sources[row.name] = [outside] if outside.rate else []
    senders: list[tuple[str, Links]] = [(row.name, row) for row in world.streams]
    senders += [(door, part) for part in world.parts for door in part.doors]
    for name, links in senders:
        served, lost = (last.served[name], last.lost[name]) if last else (Flow(0.0), Flow(0.0))
        for target, chance in links.onward.items():
            sources[target].append(Flow(served.rate * chance, served.poisson))
        if links.overflow:
            sources[links.overflow].append(Flow(lost.rate))
    return {
        door: Flow(sum(each.rate for each in flows), len(flows) == 1 and flows[0].poisson)
        for door, flows in sources.items()
    }


def _facility(world: Market, facility: FacilityRow, policy: Policy, found: Pass) -> None:
    rows, queue = world.users(facility), queue_of(facility, servers_of(facility, policy))
    flows = [found.inflows[row.name] for row in rows]
    if len(rows) > 1 and any(row.name in world.fed for row in rows):
        # Streams that meet again need not be independent.
        flows = [Flow(each.rate) for each in flows]
    demands = [
        demand_of(facility, row, flow, join_probability(row, policy))
        for row, flow in zip(rows, flows, strict=True)
    ]
    queueing = [
        each for row, each in zip(rows, demands, strict=True) if row.facility and each.rate > 0
    ]
    if why := queues.overload(queue, queueing):
        found.unstable = f"at {facility.name}, {why}"
    figures = None
    if not found.unstable and len(queueing) == len(rows) and in_reach(facility, rows):
        figures = (
            _two_stages(facility, queue, rows, demands)
            if facility.batch
            else queues.evaluate(queue, demands)
        )
    if figures is None:
        found.profit.append(None)
        return
    name = f"utilization.{facility.name}"
    sure = figures.lossless and all(
        each.poisson or row.name not in world.fed for row, each in zip(rows, flows, strict=True)
    )
    found.predictions |= predictions(
        {name: figures.utilization}, [name] if sure or figures.exact else []
    )
    for row, demand, each in zip(rows, demands, figures.classes, strict=True):
        _stream(row, demand, each, figures, sure, found)
    found.profit.append(_running_cost(facility, queue, figures))


def in_reach(facility: FacilityRow, rows: list[StreamRow]) -> bool:
    """Return whether a facility and its streams use only mechanisms that theory covers."""
    retrying = facility.admit_below < math.inf and any(row.retry_rate for row in rows)
    odd_patience = any(row.patience and row.patience_scv != 1 for row in rows)
    return not (retrying or odd_patience or facility.orders or facility.threshold > 1)


def _two_stages(
    facility: FacilityRow, queue: Queue, rows: list[StreamRow], demands: list[Demand]
) -> QueueFigures | None:
    plain = queue.servers == len(queue.speeds) == len(rows) == 1 and queue.limit == math.inf
    if not plain or rows[0].patience or (facility.batch or 0) > tandem.MAX_BATCH:
        return None
    row, demand, speed = rows[0], demands[0], queue.speeds[0]
    rates = speed / row.work, speed / (row.second_work or row.work)
    market = tandem.TandemMarket(*rates, 0.0, 0.0, 0.0, service_scv=demand.work_scv)
    flow = tandem.flow(market, facility.regime, facility.batch or 1, demand.rate)
    each = ClassFigures(flow.first_sojourn - 1 / rates[0], flow.sojourn, demand.rate * flow.sojourn)
    exact = demand.poisson and (demand.exponential or facility.batch == 1)
    return QueueFigures(flow.utilization, (each,), exact, lossless=True)


def _running_cost(facility: FacilityRow, queue: Queue, figures: QueueFigures) -> Prediction | None:
    if facility.switching_cost or (facility.speed_costs and figures.levels is None):
        return None
    cost = facility.server_cost * queue.servers
    if facility.speed_costs and figures.levels is not None:
        level = np.minimum(np.arange(len(figures.levels)), len(facility.speed_costs) - 1)
        cost += float(figures.levels @ np.array(facility.speed_costs)[level])
    return Prediction(
        -cost, "exact" if figures.exact or not facility.speed_costs else "approximate"
    )


def _stream(
    row: StreamRow,
    demand: Demand,
    each: ClassFigures,
    figures: QueueFigures,
    sure: bool,
    found: Pass,
) -> None:
    served = demand.rate * max(1 - each.rejected - each.abandoned, 0.0)
    values = {
        "throughput": served,
        "wait": each.wait,
        "sojourn": each.sojourn,
        "mean_in_system": each.present,
        "acceptance": 1 - each.rejected,
        "abandonment": each.abandoned,
        "service_level": each.on_time,
    }
    profit = None
    if each.present is not None:
        if row.value is not None:
            gained = (row.value - row.price) * served - row.waiting_cost * each.present
            values["customer_utility"] = gained / demand.rate
        lost = row.rejection_cost * each.rejected + row.abandonment_cost * each.abandoned
        earned = row.price * served - row.holding_cost * each.present - demand.rate * lost
        profit = Prediction(
            earned, "exact" if figures.exact or (sure and not row.holding_cost) else "approximate"
        )
    exact = values if figures.exact else ("throughput", "acceptance", "abandonment") if sure else ()
    found.predictions |= {
        f"{stem}.{row.name}": one for stem, one in predictions(values, exact).items()
    }
    found.served[row.name] = Flow(served, figures.poisson_output)
    found.lost[row.name] = Flow(demand.rate - served)
    found.profit.append(profit)


def as_fed(world: Market, part: Part, inflows: dict[str, Flow]) -> Part | None:
    """Return a part with the demand that others send it; None if that is nothing, or unknown."""
    rates = {
        key: inflows[door].rate
        for door, key in zip(part.doors, part.door_keys, strict=True)
        if door in world.fed
    }
    if not all(rate > 0 for rate in rates.values()):
        return None
    document = part.model_dump(exclude_none=True) if rates else {}
    for key, rate in rates.items():
        set_key(document, key, min(max(rate, limits.SMALLEST), limits.LARGEST))
    return type(part).model_validate(document) if rates else part


def _forecast(
    world: Market, part: Part, policy: Policy, inflows: dict[str, Flow], quick: bool, memo: Memo
) -> Forecast:
    """Return a part's own forecast, which is worked out again only when something has changed."""
    rates = [inflows[door].rate for door in part.doors if door in world.fed]
    if part.name not in memo or memo[part.name][:2] != (policy, rates):
        met = as_fed(world, part, inflows)
        found = part.rules.predict(met, policy, quick=quick or bool(rates)) if met else Forecast()
        memo[part.name] = policy, rates, found
    return memo[part.name][2]


def _part(world: Market, part: Part, forecast: Forecast, found: Pass) -> None:
    kind = part.rules
    fed = {at: found.inflows[door] for at, door in enumerate(part.doors) if door in world.fed}
    found.warnings += [f"{part.name}: {each}" for each in forecast.warnings]
    if forecast.unstable:
        found.unstable = f"in {part.name}, {as_clause(forecast.unstable)}"
    exact = len(fed) <= 1 and all(flow.poisson for flow in fed.values())
    own = {
        name: each if exact else Prediction(each.value, "approximate")
        for name, each in forecast.predictions.items()
    }
    found.predictions |= {part.metric(name): each for name, each in own.items()}
    earned = own.get(kind.objective(part))
    found.profit.append(
        earned and Prediction(earned.value * (-1 if kind.minimises(part) else 1), earned.basis)
    )
    idle = bool(fed) and not any(flow.rate for flow in fed.values())  # as on the first pass
    for at, door in enumerate(part.doors):
        served, lost = forecast.flows[at] if forecast.flows else (0.0 if idle else math.nan,) * 2
        found.served[door], found.lost[door] = Flow(served), Flow(lost)
