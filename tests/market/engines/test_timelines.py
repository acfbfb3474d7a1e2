"""Short stories worked out by hand, which both engines must tell to the minute."""

import math
from dataclasses import replace

import pytest
from floor_support import ENGINES, counters, records, scripted, start, timeline

from analytics.distributions import Distribution
from policies.disciplines import Priority
from policies.layout import Facility, HoldingCost, Layout, Stream
from policies.rules import Admission, Joining, Referral, Reserve, Speeds, Switching

pytestmark = pytest.mark.parametrize("engine", ENGINES)
CONSTANT = Distribution(scv=0)
UNIT = Speeds((1.0,))


def shop(*streams, speeds=UNIT, **settings):
    return Layout(streams, (Facility("shop", speeds, **settings),), groups=1)


def test_first_come_first_served(engine):
    layout = shop(scripted("a", (0, 3), (1, 2), (2, 1), (10, 1)))
    floor = start(engine, layout)
    assert timeline(floor, 20) == [(0, 3), (3, 5), (5, 6), (10, 11)]
    streams, facilities = counters(floor, 20)
    assert streams.wait[0] == streams.queue_time[0] == 2 + 3
    assert streams.sojourn[0] == streams.system_time[0] == 3 + 4 + 4 + 1
    assert (facilities.busy_time[0], facilities.staffed_time[0]) == (7, 20)


def test_two_servers_share_one_queue(engine):
    layout = shop(scripted("a", (0, 5), (1, 2), (2, 4), (2.5, 1)), servers=2)
    assert timeline(start(engine, layout)) == [(0, 5), (1, 3), (3, 7), (5, 6)]


def low_and_high():
    return scripted("low", (0, 4), (1, 1), lane=1), scripted("high", (2, 1), lane=0)


def test_static_priority_waits_for_the_service_in_hand(engine):
    layout = shop(*low_and_high(), discipline=Priority.static([0, 1]))
    assert timeline(start(engine, layout)) == [(0, 4), (5, 6), (4, 5)]


def test_preempted_customer_resumes_ahead_of_its_class(engine):
    layout = shop(*low_and_high(), discipline=Priority.static([0, 1], preemptive=True))
    assert timeline(start(engine, layout)) == [(0, 5), (5, 6), (2, 3)]


def test_preemption_takes_the_latest_starter_of_the_worst_rank(engine):
    streams = (
        scripted("low", (0, 10), (1, 10), lane=2),
        scripted("middle", (2, 10), lane=1),
        scripted("high", (3, 2), lane=0),
    )
    layout = shop(*streams, servers=3, discipline=Priority.static([0, 1, 2], preemptive=True))
    assert timeline(start(engine, layout)) == [(0, 10), (1, 13), (2, 12), (3, 5)]


@pytest.mark.parametrize(
    ("ratio", "secondary_first"),
    # At time 10 the primary has waited 8 and the secondary 2, so they tie at a ratio of 4.
    [(0, False), (1, False), (3.9, False), (4, False), (4.1, True), (math.inf, True)],
)
def test_delay_dependent_priority(engine, ratio, secondary_first):
    streams = scripted("primary", (0, 10), (2, 1), lane=0), scripted("secondary", (8, 1), lane=1)
    layout = shop(*streams, discipline=Priority.delay_dependent([1, ratio]))
    expected = [(11, 12), (10, 11)] if secondary_first else [(10, 11), (11, 12)]
    assert timeline(start(engine, layout))[1:] == expected


def test_ratio_zero_yields_however_long_it_has_waited(engine):
    streams = scripted("primary", (0, 10), (9.99, 1), lane=0), scripted("secondary", (1, 1), lane=1)
    layout = shop(*streams, discipline=Priority.delay_dependent([1, 0]))
    assert timeline(start(engine, layout))[1:] == [(11, 12), (10, 11)]


def test_an_order_is_drawn_for_each_busy_period_and_kept_through_it(engine):
    # In each busy period one customer holds the server while two of each class gather.
    days = range(0, 4000, 10)
    first = scripted("a", *[(day + at, 1) for day in days for at in (0, 0.1, 0.3)], lane=0)
    second = scripted("b", *[(day + at, 1) for day in days for at in (0.2, 0.4)], lane=1)
    rule = Priority.mixed([([0, 1], 0.25), ([1, 0], 0.75)])
    starts = records(start(engine, shop(first, second, discipline=rule)), 4000).start % 10
    stories = [tuple(story) for story in starts.to_numpy().reshape(-1, 5)]
    a_first, b_first = (0, 1, 3, 2, 4), (0, 3, 1, 4, 2)
    assert set(stories) == {a_first, b_first}
    assert abs(stories.count(a_first) - 100) < 4 * math.sqrt(400 * 0.25 * 0.75)


def test_admission_limit_counts_the_one_in_service_and_a_departure_makes_room(engine):
    layout = shop(scripted("a", (0, 3), (1, 1), (2, 1), (3, 1)), admission=Admission(2))
    assert timeline(start(engine, layout)) == [(0, 3), (3, 4), "rejected", (4, 5)]


def test_speed_follows_the_number_present_and_costs_accrue(engine):
    # One unit is done alone, the other two at double speed, and then the second works alone.
    layout = shop(
        scripted("a", (0, 3), (1, 2)),
        speeds=Speeds((1.0, 2.0), costs=(0.5, 1.0, 7.0)),
        holding=HoldingCost(10.0, exponent=2.0),
    )
    floor = start(engine, layout)
    assert timeline(floor, 6) == [(0, 2), (2, 4)]
    _, facilities = counters(floor, 6)
    assert facilities.holding_cost[0] == 10 * (1 + 4 + 2)
    assert facilities.speed_cost[0] == 1 + 7 + 2 + 2 * 0.5


def test_discounting(engine):
    layout = replace(shop(scripted("a", (1, 2)), holding=HoldingCost(3.0)), discount_rate=0.5)
    streams, facilities = counters(start(engine, layout), 9)
    assert streams.discounted_admitted[0] == pytest.approx(math.exp(-0.5))
    assert streams.discounted_served[0] == pytest.approx(math.exp(-1.5))
    assert facilities.discounted_cost[0] == pytest.approx(6 * (math.exp(-0.5) - math.exp(-1.5)))


@pytest.mark.parametrize(
    ("exact", "expected", "switches"),
    [
        (True, [(0, 4), (1, 6), (6, 14), (11, 16), "present"], 2),
        (False, [(0, 4), (1, 6), (6, 9), (11, 14), (20, 23)], 4),
    ],
)
def test_two_stages(engine, exact, expected, switches):
    arrivals = [(time, 1) for time in (0, 0.5, 0.7, 11, 20)]
    stream = scripted("a", *arrivals, second_work=2.0, work_shape=CONSTANT)
    floor = start(engine, shop(stream, switching=Switching(2, exact)))
    assert timeline(floor) == expected
    assert counters(floor, 1000)[1].switches[0] == switches


def test_reserve_keeps_a_server_free_for_dispatch(engine):
    streams = scripted("own", (0, 1), (3, 1)), scripted("online", (1, 1), (3.5, 1), (5, 1), group=0)
    floor = start(engine, shop(*streams, reserve=Reserve(2), group=0))
    assert timeline(floor, 10) == [(3, 4), (1, 2), "present", "rejected", (5, 6)]
    assert counters(floor, 10)[1].available_time[0] == 7


def test_patience_ends_when_service_starts(engine):
    stream = scripted("a", (0, 5), (1, 1), (3, 4), patience=3.0, patience_shape=CONSTANT)
    floor = start(engine, shop(stream))
    assert timeline(floor) == [(0, 5), "abandoned", (5, 9)]
    assert counters(floor, 1000)[0].queue_time[0] == 3 + 2


def test_orbit_retries_until_it_gets_in_or_gives_up(engine):
    online = {"group": 0, "retry_rate": 50.0, "patience": 3.0, "patience_shape": CONSTANT}
    layout = shop(scripted("own", (0, 5)), scripted("online", (1, 1), (4, 1), **online), group=0)
    floor = start(engine, layout)
    _, gave_up, got_in = records(floor, 20).itertuples()
    assert (gave_up.outcome, gave_up.end) == ("abandoned", 4)
    assert 5 < got_in.start < 5.3
    streams, _ = counters(floor, 20)
    assert streams.orbit_time[1] == pytest.approx(3 + got_in.start - 4)
    assert streams.refused[1] == gave_up.attempts + got_in.attempts - 1
    assert (streams.admitted[1], streams.first_try[1]) == (1, 0)


def test_balkers_never_enter(engine):
    layout = shop(scripted("a", (0, 1), (1, 1), joining=Joining(0.0)))
    assert timeline(start(engine, layout)) == ["balked", "balked"]


def test_served_customers_go_onward_and_rejected_ones_overflow(engine):
    desk = scripted("desk", (0, 2), (1, 2), onward=Referral((1,), (1.0,)), overflow=1)
    back = Stream("back", 0.0, facility=1, work=3.0, work_shape=CONSTANT)
    facilities = Facility("desk", UNIT, admission=Admission(1)), Facility("back", UNIT)
    floor = start(engine, Layout((desk, back), facilities))
    assert timeline(floor) == [(0, 2), "rejected", (1, 4), (4, 7)]


def test_of_two_who_give_up_together_the_earlier_arrival_goes_first(engine):
    impatient = {"patience_shape": CONSTANT}
    streams = (
        scripted("hog", (0, 0.5), (0.1, 0.1), (0.2, 50)),
        scripted("early", (1, 1), patience=4.0, overflow=3, **impatient),
        scripted("late", (2, 1), patience=3.0, overflow=4, **impatient),
        Stream("after early", 0.0, facility=1, work=1.0, work_shape=CONSTANT),
        Stream("after late", 0.0, facility=1, work=2.0, work_shape=CONSTANT),
    )
    floor = start(engine, Layout(streams, (Facility("desk", UNIT), Facility("back", UNIT))))
    assert timeline(floor)[-2:] == [(5, 6), (6, 8)]


def test_a_released_server_finishes_its_work_and_a_hired_one_starts_at_once(engine):
    stream = scripted("a", (0, 4), (0, 6), (1, 5), (1, 1))
    floor = start(engine, shop(stream, servers=2))
    counters(floor, 2)
    floor.apply(shop(stream, servers=1))  # the first goes home at 4
    counters(floor, 8)
    floor.apply(shop(stream, servers=2))
    assert timeline(floor, 20) == [(0, 4), (0, 6), (6, 11), (8, 9)]
    _, facilities = counters(floor, 20)
    assert (facilities.busy_time[0], facilities.staffed_time[0]) == (16, 40 - 4)


def test_a_closing_facility_serves_out_its_queue(engine):
    stream = scripted("a", (0, 2), (0, 2), (9, 1))
    floor = start(engine, shop(stream))
    counters(floor, 1)
    floor.apply(shop(stream, servers=0))
    assert timeline(floor) == [(0, 2), (2, 4), "present"]


def test_a_change_of_rate_keeps_the_part_of_the_gap_that_has_passed(engine):
    stream = Stream("a", 0.25, facility=0, gaps=CONSTANT)
    floor = start(engine, shop(stream))
    for time, rate in ((6, 1.0), (8, 0.0), (20, 0.5)):
        counters(floor, time)
        floor.apply(shop(replace(stream, rate=rate)))
    assert list(records(floor, 24).arrival) == [4, 6.5, 7.5, 21, 23]


def test_a_crowd_stops_the_run(engine):
    floor = start(engine, shop(scripted("a", *[(time, 99) for time in range(9)])), crowd=3)
    streams, _ = counters(floor, 50)
    assert (floor.overloaded, floor.now, streams.present[0]) == (True, 3, 4)
