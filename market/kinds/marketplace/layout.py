"""A marketplace's layout: its own rows first, then each part's."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from analytics.distributions import Distribution
from analytics.ledger import (
    Metric,
    income,
)
from market.kinds.base import Policy
from market.kinds.marketplace import accounts
from market.kinds.marketplace.decisions import join_probability, prices_of, put_off, servers_of
from market.kinds.marketplace.doors import STREAMS_WITH_PERCENTILES, doors_of
from market.kinds.marketplace.forecast import expected_times, parts_as_fed
from market.kinds.marketplace.placement import Offsets, placement
from market.kinds.marketplace.rows import FacilityRow, StreamRow
from market.kinds.marketplace.schema import Market
from market.schema.amounts import random_amount
from policies.disciplines import Discipline, FirstComeFirstServed, Priority
from policies.layout import Facility, Layout, Replay, Stream
from policies.rules import Admission, Joining, Prices, Reserve, Route, Speeds, Switching


def lay_out(world: Market, policy: Policy) -> Layout:
    """Return the whole marketplace."""
    own = _own_layout(world, policy) if world.streams or world.facilities else Layout((), ())
    streams, facilities, histograms = [*own.streams], own.facilities, own.histograms
    payments, metrics = own.payments, [*own.metrics]
    profit, before, starts = income(own.payments, "operator"), Offsets().after(own), []
    for part in parts_as_fed(world, policy):
        placed, earned = placement(part.name, before).lay_out(part, policy.part(part.name))
        starts.append(before.streams)
        before = before.after(placed)
        streams += placed.streams
        facilities += placed.facilities
        payments += placed.payments
        metrics += placed.metrics
        histograms += placed.histograms
        profit += earned
    for door in doors_of(world, tuple(starts), before.histograms):
        streams[door.stream], journeys = door.link(streams[door.stream])
        metrics += journeys
        histograms += door.histograms
    turnover = sum(row.arrival_rate * max(prices_of(row, policy)) for row in world.streams)
    shown = accounts.has_money(world) or any(any(each.price.amounts) for each in own.streams)
    metrics.insert(0, Metric("profit", profit, scale=0.1 * turnover, signed=True, shown=shown))
    return Layout(tuple(streams), facilities, payments, tuple(metrics), histograms, before.groups)


def _own_layout(world: Market, policy: Policy) -> Layout:
    separately = len(world.streams) <= STREAMS_WITH_PERCENTILES
    places = {row.name: at for at, row in enumerate(world.facilities)}
    lanes, two_stages, times = _lanes(world), set(), expected_times(world, policy)
    for row in world.facilities:
        two_stages |= {stream.name for stream in world.users(row) if row.batch}
    streams = tuple(
        replace(
            _stream(row, policy, times.get(row.name, 0.0)),
            facility=places[row.facilities[0]] if len(row.facilities) == 1 else None,
            route=Route(tuple(places[name] for name in row.facilities), row.routing)
            if row.routed and row.routing
            else None,
            group=world.groups.index(row.group) if row.group else None,
            lane=lanes[row.name],
            second_work=(row.second_work or row.work) * (row.name in two_stages),
            histogram=at if separately else 0,
        )
        for at, row in enumerate(world.streams)
    )
    facilities = tuple(_facility(world, row, policy, lanes) for row in world.facilities)
    histograms = tuple(f"wait.{row.name}" for row in world.streams) if separately else ("wait",)
    payments = accounts.payments(world, policy)
    metrics = accounts.metrics(world, payments)
    return Layout(streams, facilities, payments, metrics, histograms, len(world.groups))


def _lanes(world: Market) -> dict[str, int]:
    """Give each stream the first lane that is free at all its facilities, the dispatched first."""
    lanes = {row.name: at for at, row in enumerate(row for row in world.streams if row.group)}
    free = dict.fromkeys((row.name for row in world.facilities), len(lanes))
    for row in (row for row in world.streams if row.facility):
        lanes[row.name] = max(free[name] for name in row.facilities)
        free |= dict.fromkeys(row.facilities, lanes[row.name] + 1)
    return lanes


@lru_cache(maxsize=64)
def _replay(times: tuple[float, ...], works: tuple[float, ...]) -> Replay:
    return Replay(np.array(times), np.array(works))


def _stream(row: StreamRow, policy: Policy, expected_time: float) -> Stream:
    joining = Joining(join_probability(row, policy), put_off=put_off(row, policy))
    if row.weighs:
        time = None if row.joining == "sees_queue" else expected_time
        joining = Joining(joining.probability, True, row.waiting_cost, time)
    return Stream(
        row.name,
        row.arrival_rate,
        replay=_replay(tuple(row.arrival_times), tuple(row.works or ()))
        if row.arrival_times
        else None,
        work=row.work,
        value=random_amount(row.value),
        price=Prices(prices_of(row, policy)),
        joining=joining if row.value is not None or row.join_probability < 1 else None,
        patience_shape=Distribution(scv=row.patience_scv),
        retry_rate=row.retry_rate,
        deadline=math.inf if row.deadline is None else row.deadline,
        demand_key=f"streams.{row.name}.arrival_rate",
        **row.habits,
    )


def _discipline(row: FacilityRow, users: dict[int, StreamRow]) -> Discipline:
    if row.discipline == "fcfs" or not users:
        return FirstComeFirstServed()
    by_lane = [users.get(lane) for lane in range(max(users) + 1)]
    if row.discipline == "delay_dependent":
        return Priority.delay_dependent([each.priority_rate if each else 1.0 for each in by_lane])
    mixture = [([each.priority if each else 0 for each in by_lane], 1.0)]
    if row.orders and row.order_probabilities:
        ranks = [
            [order.index(each.name) if each else 0 for each in by_lane] for order in row.orders
        ]
        mixture = list(zip(ranks, row.order_probabilities, strict=True))
    return Priority.mixed(mixture, preemptive=row.discipline == "preemptive")


def _facility(world: Market, row: FacilityRow, policy: Policy, lanes: dict[str, int]) -> Facility:
    return Facility(
        row.name,
        Speeds(row.speeds, tuple(row.speed_costs or (0.0,))),
        servers_of(row, policy),
        _discipline(row, {lanes[stream.name]: stream for stream in world.users(row)}),
        admission=Admission(row.admit_below) if row.admit_below < math.inf else None,
        reserve=Reserve(row.threshold) if row.threshold > 1 else None,
        switching=Switching(row.batch, row.regime == "exact") if row.batch else None,
        group=world.groups.index(row.group) if row.group else None,
        finishes_queue=row.closing == "finish_queue",
    )
