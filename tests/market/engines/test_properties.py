"""What holds for any layout, tried on random ones that mix every mechanism and then change."""

import math
from dataclasses import replace
from itertools import starmap

import numba
import numpy as np
import pytest
from floor_support import counters, records, start, trace
from hypothesis import given, settings
from hypothesis import strategies as st

import market
from agents import User
from agents.floor.customer import Customer
from analytics.distributions import UNIFORM, Distribution, RandomAmount
from analytics.ledger import PROVIDER_COLUMNS, USER_COUNTERS, ProviderCounters
from analytics.profile import Profile
from analytics.theory.growth import Growth
from analytics.theory.recruitment import Funnel
from analytics.theory.user_classes import Differences, OwnRates
from market.engines.compiled.lookahead import PREFETCH_ABOVE
from market.engines.compiled.versions import Version
from market.engines.own_rules.bound import BoundRule
from market.model.market_model import MarketModel, Replica
from policies.disciplines import FirstComeFirstServed, Priority
from policies.layout import Facility, HoldingCost, Layout, Roster, Stream
from policies.rules import (
    Admission,
    CustomAdmission,
    CustomPrice,
    Fleet,
    Joining,
    Prices,
    Referral,
    Reserve,
    Route,
    Speeds,
    Switching,
)
from policies.scores import HighestScore, ScoredDispatch

SHAPES = (
    Distribution(),
    Distribution(scv=0),
    Distribution(scv=0.3),
    Distribution("lognormal", 2),
    Distribution("hyperexponential", 4),
    Distribution.empirical((0.0, 1.0, 1.0, 6.0)),
)
VALUES = (
    RandomAmount(),
    RandomAmount(4.0),
    RandomAmount(1.0, 5.0, UNIFORM),
    RandomAmount(0.0, 4.0, SHAPES[3]),
)
WAVE = Profile(lambda time: 1 + np.sin(time / 5), np.linspace(0, 100, 101))
quick = settings(max_examples=120, derandomize=True, deadline=None, database=None)


def one_of(rng, *choices):
    return choices[rng.integers(len(choices))]


def random_discipline(rng, lanes, preemptive):
    if lanes == 1:
        return FirstComeFirstServed()
    orders = [
        (rng.integers(3, size=lanes).tolist(), rng.random()) for _ in range(one_of(rng, 1, 3))
    ]
    if preemptive or rng.random() < 0.5:
        return Priority.mixed(orders, preemptive=preemptive)
    return Priority.delay_dependent([one_of(rng, 0, 0.5, 1, 3, math.inf) for _ in range(lanes)])


def random_fleet(rng, index, like):
    members = bytes((rng.random(rng.integers(1, 7)) < 0.7).tolist())
    fleet = Fleet(members, one_of(rng, 0.0, 0.5), one_of(rng, 0, 0, 1), rng.random() < 0.6)
    discipline = random_discipline(rng, like.discipline.lanes if like else one_of(rng, 1, 3), False)
    speeds, group = one_of(rng, Speeds((1.0,)), Speeds((1.0, 2.0))), one_of(rng, None, 0)
    return Facility(f"facility {index}", speeds, sum(members), discipline, group=group, fleet=fleet)


def random_growth(rng, like):
    rates = rng.random(6) * [0.1, 0.01, 0.1, 0.02, 1, 0.1] * (rng.random(6) < 0.8)
    users = like.users if like else int(rng.integers(30))
    own = [OwnRates(one_of(rng, *VALUES[1:]), one_of(rng, *VALUES)) for _ in range(2)]
    differences = like.differences if like else one_of(rng, None, Differences(*own))
    return Growth(int(rng.integers(30, 80)), users, *rates, 20, 8.0, differences)


def random_facility(rng, index, like=None):
    if like.fleet if like else rng.random() < 0.2:
        return random_fleet(rng, index, like)
    lanes = like.discipline.lanes if like else one_of(rng, 1, 3)
    preemptive = like.discipline.preemptive if like else rng.random() < 0.5
    two_stages = like.switching is not None if like else rng.random() < 0.3
    speeds = Speeds(tuple(rng.uniform(0.5, 3, 3)), tuple(rng.random(2)))
    shifts = np.append(0.0, rng.choice(160, 12, replace=False) + one_of(rng, 1.0, 0.5))
    return Facility(
        f"facility {index}",
        one_of(rng, Speeds((1.0,)), Speeds((2.0,)), speeds),
        servers=one_of(rng, 1, 1, 2, 4, 0 if like else 1),
        discipline=random_discipline(rng, lanes, preemptive),
        admission=one_of(rng, None, None, Admission(2), Admission(6)),
        reserve=one_of(rng, None, None, Reserve(1), Reserve(3)),
        switching=Switching(one_of(rng, 1, 2, 5), rng.random() < 0.5) if two_stages else None,
        group=one_of(rng, None, 0, 0, 1),
        holding=one_of(rng, None, HoldingCost(0.1, 2.0), HoldingCost(1.0, 0.0, 1.01)),
        roster=one_of(rng, None, None, Roster(np.sort(shifts), rng.integers(4, size=13))),
        finishes_queue=rng.random() < 0.5,
    )


def random_joining(rng, dispatched):
    chance, cost = one_of(rng, 1.0, rng.random()), one_of(rng, 0.0, 0.5, 1.0)
    at_rest = Joining(chance, True, cost, 2.0)
    by_sight = at_rest if dispatched else Joining(chance, True, cost)
    return one_of(rng, None, None, Joining(rng.random(), put_off=cost > 0), at_rest, by_sight)


def random_route(rng, facilities):
    listed = rng.permutation(facilities)[: rng.integers(1, 6)]
    return Route(tuple(listed.tolist()), one_of(rng, "random", "shortest", "shared", "shared"))


def random_stream(rng, index, streams, facilities, like=None):
    dispatched = like.group is not None if like else rng.random() < 0.3
    route = None if dispatched else one_of(rng, None, random_route(rng, facilities))
    route = like.route if like else route
    grows = like.growth if like else index == 0 and rng.random() < 0.6
    later = range(index + 1, streams)
    return Stream(
        f"stream {index}",
        one_of(rng, 0.5, 1.0, rng.uniform(0.1, 2), 0.0),
        facility=None if dispatched or route else int(rng.integers(facilities)),
        group=int(rng.integers(2)) if dispatched else None,
        route=route,
        lane=like.lane if like and route else int(rng.integers(3)),
        gaps=one_of(rng, *SHAPES[:3]),
        profile=one_of(rng, None, None, WAVE),
        growth=random_growth(rng, like and like.growth) if grows else None,
        work=one_of(rng, 0.5, 1.0),
        second_work=0.25,
        work_shape=one_of(rng, *SHAPES),
        value=one_of(rng, *VALUES),
        price=one_of(rng, Prices(), Prices((1.0,)), Prices((0.0, 1.0, 2.5))),
        joining=random_joining(rng, dispatched),
        journeys=rng.random() < 0.5,
        journey_histogram=one_of(rng, None, 1),
        patience=one_of(rng, math.inf, rng.uniform(0.5, 5)),
        patience_shape=one_of(rng, *SHAPES[:4]),
        retry_rate=one_of(rng, 0.0, 0.3, 2.0),
        onward=one_of(rng, None, Referral((int(rng.integers(streams)), index), (0.3, 0.1))),
        overflow=one_of(rng, None, *later),
        deadline=1.0,
        deadline_on=one_of(rng, "wait", "sojourn"),
        histogram=one_of(rng, None, 0, 1),
        histogram_of=one_of(rng, "wait", "sojourn"),
    )


def random_layouts(seed):
    """A layout and three revisions, which change rates and rules and add rows."""
    rng = np.random.default_rng(seed)
    layout = Layout((), (), histograms=("a", "b"), groups=2, discount_rate=one_of(rng, 0.0, 0.05))
    for _ in range(4):
        facilities = [
            one_of(rng, old, random_facility(rng, index, old))
            for index, old in enumerate(layout.facilities)
        ]
        for _ in range(rng.integers(not facilities, 4)):
            facilities.append(random_facility(rng, len(facilities)))
        count = len(layout.streams) + int(rng.integers(not layout.streams, 4))
        streams = [random_stream(rng, index, count, len(facilities)) for index in range(count)]
        for index, old in enumerate(layout.streams):
            other = random_stream(rng, index, count, len(facilities), old)
            streams[index] = one_of(rng, old, other, replace(old, rate=rng.random()))
        layout = replace(layout, streams=tuple(streams), facilities=tuple(facilities))
        yield layout


def live_through(engine, seed, marks_per_layout=1, ruled=False):
    first, *others = (with_rules(each, seed) if ruled else each for each in random_layouts(seed))
    floor = start(engine, first, seed)
    for step, layout in enumerate([*others, None]):
        marks = np.linspace(40 * step, 40 * step + 40, marks_per_layout + 1)[1:]
        floor.advance(marks, np.full(len(marks), step))  # a cohort for each layout
        if layout:
            floor.apply(layout)
    return floor


@quick
@given(st.integers(0, 10**9))
def test_both_engines_follow_the_same_path(seed):
    agents, compiled = live_through("agents", seed), live_through("compiled", seed)
    end = np.array([160.0])
    np.testing.assert_allclose(compiled.advance(end), agents.advance(end), rtol=1e-12, atol=1e-9)
    np.testing.assert_array_equal(compiled.histograms, agents.histograms)
    assert records(compiled, 160).equals(records(agents, 160))
    assert trace(compiled, 200, 600).equals(trace(agents, 200, 600))
    np.testing.assert_array_equal(compiled.user_cohorts, agents.user_cohorts)
    for at in (at for at, each in enumerate(agents.layout.facilities) if each.fleet):
        np.testing.assert_array_equal(compiled.fleet_totals(at), agents.fleet_totals(at))
    table = agents.cohort_table()
    np.testing.assert_allclose(compiled.cohort_table()[: len(table)], table, rtol=1e-12, atol=1e-9)


def bound(sort, function):
    return BoundRule(sort, market.rule(function))


PRICE = CustomPrice(bound("price", lambda present, now, step=0.7: step * (present % 3) + now % 1))
DOOR = CustomAdmission(bound("admission", lambda present, most=5: present not in (most, 9)))
DISPATCH = ScoredDispatch(
    bound("dispatch", lambda facility, present, speed, idle: min(idle, 2) * speed - present // 2)
)
SCORES = (  # each with many ties
    HighestScore(bound("score", lambda work, waited, stream: stream % 2 - int(3 * work)), True),
    HighestScore(bound("score", lambda work, waited, stream: work * (int(waited) % 3))),
)


def with_rules(layout, seed):
    """The layout with the user's rules in about half of the places, the same in each revision."""

    def stream(index, row):
        rng = np.random.default_rng([seed, 0, index])
        price, dispatch = one_of(rng, row.price, PRICE), one_of(rng, row.dispatch, DISPATCH)
        return replace(row, price=price, dispatch=dispatch)

    def facility(index, row):
        rng = np.random.default_rng([seed, 1, index])
        door, order = one_of(rng, row.admission, DOOR), one_of(rng, row.discipline, *SCORES)
        return replace(row, admission=door, discipline=order)

    return replace(
        layout,
        streams=tuple(starmap(stream, enumerate(layout.streams))),
        facilities=tuple(starmap(facility, enumerate(layout.facilities))),
    )


@settings(quick, max_examples=25)
@given(st.integers(0, 10**9))
def test_both_engines_follow_the_same_path_under_the_users_rules(seed):
    agents, compiled = (live_through(each, seed, ruled=True) for each in ("agents", "compiled"))
    end = np.array([160.0])
    np.testing.assert_allclose(compiled.advance(end), agents.advance(end), rtol=1e-12, atol=1e-9)
    assert records(compiled, 160).equals(records(agents, 160))


def simplified(layout, option):
    """The layout without what needs the kernel's full loop, and with one of the options at most."""

    def stream(each):
        return replace(
            each,
            **dict.fromkeys(("route", "growth", "onward", "overflow")),
            facility=each.facilities[0] if each.facilities else None,
            joining=each.joining and Joining(0.7, True, 0.5, 1.0) if option == "joining" else None,
            value=each.value if option == "joining" else RandomAmount(),
            price=each.price if option == "joining" else Prices(each.price.amounts[-1:]),
            second_work=0.0,
            journeys=False,
        )

    def facility(each):
        rule, lanes = each.discipline, each.discipline.lanes
        if lanes > 1 and option != "orders":
            rule = Priority.mixed([([2, 0, 1], 1.0)], preemptive=option == "preemption")
        elif lanes > 1:
            rule = Priority.mixed([([2, 0, 1], 0.5), ([0, 1, 1], 0.5)], preemptive=False)
        return replace(
            each,
            **dict.fromkeys(("fleet", "switching")),
            discipline=rule,
            speeds=each.speeds if option == "speeds" else Speeds(each.speeds.rates[:1]),
            holding=each.holding if option == "holding" else None,
        )

    return replace(
        layout,
        streams=tuple(map(stream, layout.streams)),
        facilities=tuple(map(facility, layout.facilities)),
        discount_rate=0.05 * (option == "discount"),
    )


@settings(quick, max_examples=12)
@given(seed=st.integers(0, 10**9))
@pytest.mark.parametrize(
    "option", [None, "joining", "orders", "preemption", "speeds", "holding", "discount", "rules"]
)
def test_the_kernels_lighter_loops_follow_the_same_path(option, seed):
    layouts = (simplified(each, option) for each in random_layouts(seed))
    first, *others = (with_rules(each, seed) if option == "rules" else each for each in layouts)
    agents, compiled = (start(engine, first, seed, records=0) for engine in ("agents", "compiled"))
    for step, layout in enumerate([*others, None], 1):
        found, expected = (each.advance(np.array([40.0 * step])) for each in (compiled, agents))
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-9)
        if layout:
            agents.apply(layout)
            compiled.apply(layout)
    assert compiled.version <= (Version.WITH_OPTIONS if option else Version.PLAIN)
    np.testing.assert_array_equal(compiled.histograms, agents.histograms)
    np.testing.assert_allclose(compiled.cohort_table(), agents.cohort_table(), atol=1e-9)
    assert trace(compiled, 200, 600).equals(trace(agents, 200, 600))


@quick
@given(st.integers(0, 10**9))
def test_customers_are_conserved_and_littles_law_holds(seed):
    floor = live_through("agents", seed)
    streams, facilities = counters(floor, 160)
    table = records(floor, 160)
    for outcome in ("served", "balked", "rejected", "abandoned", "present"):
        assert streams[outcome].sum() == (table.outcome == outcome).sum()
    alive = [agent for agent in floor.floor.model.agents if isinstance(agent, Customer)]
    assert len(alive) == streams.present.sum()
    assert streams.served.sum() == facilities.completed.sum()
    assert (streams.admitted + streams.refused).sum() == table.attempts.sum()
    # The area under the number present is the sum of the stays, counting those not yet over.
    assert streams.system_time.sum() == pytest.approx((table.end.fillna(160) - table.arrival).sum())
    assert streams.paid.sum() == pytest.approx(table.quote[table.outcome == "served"].sum())
    assert (facilities.busy_time <= facilities.staffed_time + 1e-9).all()


@settings(quick, max_examples=60)
@given(st.integers(0, 10**9))
def test_users_are_conserved_and_each_visit_is_judged_at_most_once(seed):
    floor = live_through("agents", seed)
    seen = dict(zip(USER_COUNTERS, floor.advance(np.array([160.0]))[0, 1:], strict=False))
    growth, alive = floor.layout.streams[0].growth, floor.floor.model.agents
    users = [agent for agent in alive if isinstance(agent, User)]
    won = seen["won_by_marketing"] + seen["won_by_word_of_mouth"]
    lost = seen["lost_to_churn"] + seen["lost_to_bad_visits"]
    assert len(users) == seen["users"] == (growth.users if growth else 0) + won - lost
    assert seen["former_users"] == lost - seen["returned"]
    assert seen["content_users"] == sum(user.content for user in users)
    if growth and growth.users_differ:
        visiting = seen["weighted_users"] * growth.visit_rate
        assert visiting == pytest.approx(sum(user.visit_rate for user in users))
    assert (floor.user_cohorts[:, 0].sum(), floor.user_cohorts[:, 1:].sum()) == (
        len(users) + lost,
        lost,
    )
    first_visits = records(floor, 160).drop_duplicates("customer")
    open_visits = sum(isinstance(agent, Customer) and agent.user is not None for agent in alive)
    visits = (first_visits.stream == 0).sum() if growth else 0
    assert seen["good_visits"] + seen["bad_visits"] + open_visits == visits


@settings(quick, max_examples=30)
@given(st.integers(0, 10**9))
def test_taking_readings_does_not_disturb_the_path(seed):
    seldom, often = live_through("compiled", seed), live_through("compiled", seed, 37)
    assert records(seldom, 160).equals(records(often, 160))


@pytest.mark.parametrize("engine", ["agents", "compiled"])
def test_two_policies_meet_the_same_customers(engine):
    def customers(servers):
        own = [Stream(f"own {index}", 0.5, facility=index) for index in range(servers)]
        online = Stream("online", 0.8, group=0, retry_rate=1.0)
        shops = tuple(
            Facility(f"shop {index}", Speeds((1.0,)), group=0) for index in range(servers)
        )
        table = records(start(engine, Layout((online, *own), shops, groups=1)), 500)
        return table[table.stream <= 3][["stream", "arrival", "work"]].to_numpy()

    np.testing.assert_array_equal(customers(3), customers(5))


def test_both_engines_agree_on_a_layout_large_enough_for_prefetching():
    size = PREFETCH_ABOVE // 2 + 1  # servers, and as many streams
    own = [Stream(f"own {index}", 0.7, facility=index, patience=2.0) for index in range(size)]
    online = Stream("online", 0.2 * size, group=0, retry_rate=1.0)
    shops = tuple(Facility(f"shop {index}", Speeds((1.0,)), group=0) for index in range(size))
    layout = Layout((online, *own), shops, groups=1)
    agents, compiled = start("agents", layout), start("compiled", layout)
    assert compiled._arrays.clock["prefetches"]
    assert records(compiled, 5).equals(records(agents, 5))


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="only under make bounds")
def test_the_bounds_checks_catch_an_index_out_of_range():
    layout = Layout((Stream("calls", 1.0, facility=0),), (Facility("desk", Speeds((1.0,))),))
    floor = start("compiled", layout)
    floor._arrays.streams["facility"] = 1
    with pytest.raises(IndexError):
        counters(floor, 100)


def test_events_that_were_called_off_do_not_pile_up():
    stream = Stream("patient", 0.9, facility=0, patience=1e9)
    floor = start("agents", Layout((stream,), (Facility("shop", Speeds((1.0,))),)), records=0)
    streams, _ = counters(floor, 20_000)
    assert streams.served[0] > 15_000
    assert len(floor.floor.calendar) < 1500


def random_recruiting_platform(seed):
    rng = np.random.default_rng(seed)
    rates = rng.random(4) * [0.2, 0.3, 5, 0.2] * (rng.random(4) < 0.8)
    recruits = dict(zip(Funnel._fields, rates.tolist(), strict=True))
    recruits["signed_up"] = int(rng.integers(0 if rates[0] else 1, 10))
    users = {"population": 60, "users": 20, "visit_rate": 0.2, "marketing": 0.02}
    shock = {"key": "growth.providers.churn", "shape": "shock", "start": 8, "end": 11, "to": 1}
    return {
        "kind": "platform",
        "market": {
            **{"request_rate": 5, "value": 3, "providers": 16, "service_rate": 1},
            "reservation": one_of(rng, 0, {"shape": "uniform", "low": 0, "high": 0.8}),
            **one_of(rng, {"queue": False}, {"patience": 1}, {"queue": False, "pickup": 0.3}),
        },
        "policy": {"price": 2, "payout": 1, "reserve": 0, **one_of(rng, {}, {}, {"providers": 5})},
        "growth": {"providers": recruits, **one_of(rng, {}, users)},
        "adapt": one_of(rng, {}, {"providers": "choose", "every": 3}),
        "changes": one_of(rng, [], [shock]),
        "run": {"horizon": 20, "period": 4, "seed": seed},
    }


@settings(quick, max_examples=12)
@given(st.integers(0, 10**9))
def test_providers_are_conserved_and_take_the_same_path_on_both_engines(seed):
    scenario = random_recruiting_platform(seed)
    first, model = scenario["growth"]["providers"]["signed_up"], MarketModel(scenario)
    while model.running:
        model.step()
        seen = ProviderCounters(*model.reading[PROVIDER_COLUMNS])
        signed = first + seen.signed_by_marketing + seen.signed_by_word_of_mouth
        assert signed - seen.quit == seen.ready + seen.onboarding <= 16
        assert sum(model.workforce.ready) == seen.ready
        # A job is only ever begun by one who can work, and so nobody else waits for one.
        idle = [server.number for server in model.engine.stations[0].idle]
        assert all(model.workforce.ready[number] for number in idle)
        assert seen.work_time <= seen.ready_time + 1e-9
    compiled = Replica(replace(model.spec, engine="compiled", watched=False), 0)
    compiled.advance(np.array([20.0]))
    np.testing.assert_allclose(compiled.reading, model.reading, rtol=1e-9, atol=1e-9)
