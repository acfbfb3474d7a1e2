"""Ranges, the worlds that are drawn from them, and a plan that is held in each."""

import math

import pytest
from scenario_support import desk
from scipy import stats

import market
from market.experiments.worlds import draw_worlds, hold_plan, percentiles
from market.schema.document import parse

RATE = "streams.calls.arrival_rate"


def held(scenario, ranges, spread=0):
    return hold_plan(market.load(scenario, {"stress": {"ranges": ranges, "spread": spread}}))


@pytest.mark.parametrize(
    ("given", "reference"),
    [
        ([0.2, 0.6], stats.uniform(0.2, 0.4)),
        ({"shape": "uniform", "low": 0.2, "high": 0.6}, stats.uniform(0.2, 0.4)),
        ({"shape": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
        ({"shape": "normal", "mean": 1, "sd": 2}, stats.truncnorm(-0.5, math.inf, 1, 2)),
        ({"shape": "exponential", "mean": 3}, stats.expon(scale=3)),
        ({"shape": "lognormal", "mean": 2, "scv": 3}, stats.lognorm(math.log(4) ** 0.5, scale=1)),
        ({"shape": "empirical", "samples": [3, 1, 2]}, stats.randint(1, 4)),
    ],
)
def test_a_range_may_be_a_distribution(given, reference):
    (factor,) = held(desk(0.4), {RATE: given}).factors
    shares = [0.05, 0.4, 0.9]
    assert list(map(factor.quantile, shares)) == pytest.approx(reference.ppf(shares))


def test_a_dotted_key_needs_no_quotes():
    ranges = parse(
        "streams.calls.work = [1, 2]\ngrowth.churn = { shape = 'normal', mean = 1, sd = 1 }"
    )
    found = market.load(desk(0.4, stress={"ranges": ranges})).stress.ranges
    assert list(found) == ["streams.calls.work", "growth.churn"]


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"growth.chrun": [0, 1]}, "Did you mean growth.churn"),
        ({"request_rate": [1, 2]}, "users bring request_rate"),
        ({"changes.0.start": [0, 95]}, "changes.0.start: at 95, .*later than start"),
        ({"pickup": "wide"}, "must be its two ends"),
        ({"pickup": {"shape": "normal", "mean": 1}}, 'sd: the shape "normal" needs it'),
        ({"pickup": {"shape": "triangular", "low": 1, "mode": 3, "high": 2}}, "must rise"),
    ],
)
def test_a_range_that_cannot_be_used_is_refused(ranges, message):
    with pytest.raises(market.InputError, match=message):
        held("launch", ranges)


def test_any_number_can_be_drawn_and_agents_are_not_told():
    values = {"value.high": 20, "growth.churn": 0.01, "changes.0.end": 60, "policy.price": 11}
    values |= {"growth.users": 50}
    world, policy = held("launch", {key: [each, each] for key, each in values.items()}).at(values)
    assert (world.market.value.high, world.actual.value.high, world.actual.value.low) == (25, 20, 5)
    assert (world.growth.churn, world.growth.users, world.changes[0].end) == (0.01, 50, 60)
    assert policy["price"] == 11


def test_a_firm_inside_a_part_can_differ():
    key = "parts.depot.firms.North.work"
    world, _ = held("telemedicine", {key: [1, 3]}).at({key: 2.5})
    depot = next(each for each in world.actual.parts if each.name == "depot")
    assert [each.name for each in depot.firms if each.work == 2.5] == ["North"]


def test_changes_vary_in_size_and_timing_but_decisions_do_not():
    changes = [
        {"key": RATE, "shape": "shock", "start": 30, "end": 50, "factor": 3},
        {"key": "facilities.desk.servers", "shape": "step", "start": 20, "to": 9},
    ]
    plan = held(desk(2, None, {"servers": 5}, changes=changes, run={"horizon": 100}), {}, 0.2)
    ranges = {x.name: (x.low, x.high) for x in plan.factors if x.name.startswith("changes")}
    assert ranges == {"changes.0.factor": (2.6, 3.4), "changes.0.start": (20, 40)}
    shock = plan.at({"changes.0.start": 38.0})[0].changes[0]
    assert (shock.start, shock.end) == (38, 58)


def test_scenarios_share_worlds_and_keep_their_own_values():
    low, high = (held(desk(rate), {}, 0.2) for rate in (0.2, 0.4))
    for world in draw_worlds([*low.factors, *high.factors], 3, seed=1):
        assert high.values(world)[RATE] == pytest.approx(2 * low.values(world)[RATE])


def test_an_overloaded_world_stays_in_the_denominator():
    assert percentiles([-math.inf] * 3 + list(range(8))) == {"p10": None, "p50": 2, "p90": 6}
