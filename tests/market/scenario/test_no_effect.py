"""Warnings of keys without effect. A simulation with and without a key says if it has one."""

import tomllib
from pathlib import Path

import pytest
from scenario_support import cli, desk, holds, marketplace

import market
from analytics.errors import InputError
from market.kinds import KINDS
from market.scenario.scenario import examples, keys_without_effect, reading_warnings, written

CALLS, DESK = "market.streams.calls", "market.facilities.desk"
SHORT = {"horizon": 40, "period": 10, "replications": 1}
RATE = "streams.calls.arrival_rate"
SHIFTS = {"key": "facilities.desk.servers", "shape": "table", "times": [0, 9], "values": [2, 4]}


def warnings(scenario, settings=None, varied=()):
    return reading_warnings(market.load(scenario, settings), varied)


def figures(scenario):
    model = market.MarketModel(market.load(scenario, {"run": SHORT | {"horizon": 100}}))
    while model.running:
        model.step()
    return {name: round(value, 9) for name, value in model.metrics.items() if abs(value) > 0}


def moves(scenario, key, value):
    return figures(scenario) != figures(market.load(scenario, {key: value}))


def two_streams(**sections):
    streams = [
        {"name": "calls", "arrival_rate": 1.1, "facility": "desk", "price": 3},
        {"name": "mail", "arrival_rate": 0.6, "facility": "desk"},
    ]
    return marketplace(streams, [{"name": "desk", "servers": 2}], **sections)


def with_part(kind, fed=False):
    scenario = desk(2, {"onward": {"shop": 0.9}} if fed else {}, {"servers": 4})
    scenario["market"]["parts"] = [
        {"name": "shop", "kind": kind, **written(market.load(kind))["market"]}
    ]
    return scenario


PLAIN = two_streams()
LIMITED = {f"{DESK}.admit_below": 3}
IMPATIENT = {f"{CALLS}.patience": 0.4}
DISPATCHED = {f"{CALLS}.facility": None, f"{CALLS}.group": "all", f"{DESK}.group": "all"}
FED = {f"{CALLS}.arrival_rate": 0, "market.streams.mail.onward.calls": 0.9}
REPLAY = {
    f"{CALLS}.arrival_rate": 0,
    f"{CALLS}.arrival_times": [1, 2, 3],
    f"{CALLS}.works": [2, 1, 4],
}
LEARNING = {f"{CALLS}.value": 4, f"{CALLS}.waiting_cost": 2, "adapt.joiners": "learn"}
SOLVED = {f"{DESK}.servers": "best", f"{DESK}.server_cost": 1, f"{CALLS}.holding_cost": 4}
HELD = {"policy.admit_below": 3, "policy.speeds": [8, 12]}
BUSIER = {"actual.arrival_rate": 13}

# A scenario, a key and its value, and settings under which it has no effect, then has one.
CASES = [
    (PLAIN, f"{DESK}.payout", 0.5, {}, DISPATCHED),
    (PLAIN, f"{CALLS}.priority", 3, {}, {f"{DESK}.discipline": "preemptive"}),
    (PLAIN, f"{CALLS}.priority_rate", 9, {}, {f"{DESK}.discipline": "delay_dependent"}),
    (PLAIN, f"{DESK}.discipline", "nonpreemptive", {}, {f"{CALLS}.priority": 2}),
    (PLAIN, f"{CALLS}.second_work", 0.2, {}, {f"{DESK}.batch": 2}),
    (PLAIN, f"{DESK}.regime", "exact", {f"{DESK}.batch": 1}, {f"{DESK}.batch": 3}),
    (PLAIN, f"{CALLS}.retry_rate", 2, IMPATIENT, LIMITED),
    (PLAIN, f"{CALLS}.rejection_cost", 2, {}, DISPATCHED),
    (PLAIN, f"{CALLS}.overflow", "mail", LIMITED | {f"{CALLS}.retry_rate": 1}, LIMITED),
    (PLAIN, f"{CALLS}.abandonment_cost", 2, LIMITED, {"market.patience": 0.4}),
    (PLAIN, f"{CALLS}.patience_scv", 0, {}, IMPATIENT),
    (PLAIN, f"{CALLS}.patience", 0.1, {f"{DESK}.admit_below": 2}, LIMITED),
    (PLAIN, f"{CALLS}.waiting_cost", 2, {}, {f"{CALLS}.value": 5}),
    (PLAIN, f"{CALLS}.arrival_scv", 3, FED, {}),
    (PLAIN, f"{CALLS}.service_scv", 3, REPLAY, REPLAY | {f"{DESK}.batch": 2}),
    (PLAIN, "market.service_shape", "lognormal", {"market.service_scv": 0}, {}),
    (desk(1.5), f"{DESK}.threshold", 3, DISPATCHED, {}),
    (PLAIN, f"{DESK}.servers", 5, {"policy.servers.desk": 2}, {}),
    (PLAIN, f"{DESK}.servers", 5, {"changes": [SHIFTS]}, {"changes": [SHIFTS | {"start": 5}]}),
    (PLAIN, f"market.{RATE}", 6, {f"actual.{RATE}": 1}, SOLVED | {f"actual.{RATE}": 1}),
    (desk(0.8), "market.patience", 0.1, IMPATIENT, {}),
    (PLAIN, "actual.streams.calls.join_probability", 0.3, LEARNING, {f"{CALLS}.value": 4}),
    (PLAIN, "adapt.learning_rate", 0.9, {}, LEARNING),
    ("network", "market.own_price", 70, {"market.own_rate": 0}, {}),
    ("admission", "market.arrival_rate", 2, HELD | BUSIER, BUSIER),
    ("admission", "adapt.operator", "replan", HELD, {"actual.arrival_rate": 2}),
    (
        "tandem",
        "policy.regime",
        "exact",
        {"policy.batch": 1},
        {"policy.batch": 2, "market.switching_cost": 0},
    ),
    ("surplus", "market.demand_potential", 60, {"policy.secondary_rate": 0}, {}),
]


@pytest.mark.parametrize(("scenario", "key", "value", "without", "cured"), CASES)
def test_a_key_is_warned_of_exactly_where_it_moves_nothing(scenario, key, value, without, cured):
    idle, working = market.load(scenario, without), market.load(scenario, cured)
    assert not moves(idle, key, value)
    (warning,) = warnings(idle, {key: value})
    assert warning.startswith(f"{key} has no effect: ")
    assert list(keys_without_effect(idle, [key])) == [key]
    assert moves(working, key, value)
    assert not warnings(working, {key: value})
    assert not keys_without_effect(working, [key])


def test_a_part_answers_as_its_kind_and_as_its_links_have_it():
    key = "actual.parts.shop.arrival_rate"
    assert not moves(with_part("admission", fed=True), key, 3)
    assert "come from the links" in warnings(with_part("admission", fed=True), {key: 3})[0]
    assert not warnings(with_part("admission"), {key: 3})
    assert not warnings(with_part("admission", fed=True), {"market.parts.shop.arrival_rate": 3})
    overflow = {"market.parts.shop.overflow": "calls"}
    assert not warnings(with_part("admission"), overflow)
    assert "nobody leaves the part" in warnings(with_part("surplus"), overflow)[0]
    assert (
        "[market] alone"
        in warnings(with_part("network"), {"actual.parts.shop.policy.payout": 9})[0]
    )


def test_examples_templates_drafts_and_their_stored_forms_get_no_warning():
    log = Path(market.__file__).parents[1] / "runs" / "sample-log.csv"
    templates = [tomllib.loads(market.new(kind)) for kind in KINDS]
    draft = market.load(market.fit(log).scenario, {"stand_ins": None})  # those are warned of
    for source in (*examples(), *templates, draft):
        assert warnings(source) == warnings(market.load(source).to_dict()) == ()


@pytest.mark.parametrize(
    "cure",
    [
        {"changes": [{"key": "facilities.desk.admit_below", "shape": "step", "start": 9, "to": 3}]},
        {"actual.facilities.desk.admit_below": 3},
        {"stress.ranges": {"facilities.desk.admit_below": [2, 5]}},
    ],
)
def test_another_section_can_give_a_key_its_effect(cure):
    scenario = desk(0.9, {"rejection_cost": 2})
    assert len(warnings(scenario)) == 1
    assert not warnings(scenario, cure)


def test_keys_that_are_varied_together_give_each_other_an_effect():
    scenario = market.load(desk(0.9, {"abandonment_cost": 2}))
    cost = "Market.Streams.0.Abandonment_Cost"
    assert list(keys_without_effect(scenario, [cost, f"{DESK}.servers", "no.such.key"])) == [cost]
    assert not keys_without_effect(scenario, [cost, "market.patience"])
    assert not reading_warnings(scenario, ["market.patience"])
    assert not reading_warnings(market.load(scenario, policies={"admission": bool}))


def test_a_replaced_key_is_a_fault_only_once_it_is_set_or_varied():
    scenario = desk(1, facility={"servers": 3}, changes=[SHIFTS])
    assert not warnings(scenario)
    assert not warnings(scenario, varied=["changes.0.values.1"])
    assert "changes.0.values" in warnings(scenario, varied=[f"{DESK}.servers"])[0]
    once = market.load(scenario, {f"{DESK}.servers": 1})
    again = market.load(market.load(once, {f"{DESK}.servers": 6}), {"run.seed": 2})
    assert len(reading_warnings(once)) == 1
    assert reading_warnings(again) == reading_warnings(once)
    assert not warnings(again, {f"{DESK}.servers": None})


def test_many_rows_with_one_fault_give_one_warning():
    streams = [
        {"name": f"s{at}", "arrival_rate": 1, "facility": "desk", "priority": at + 2}
        for at in range(40)
    ]
    facilities = [{"name": "desk"}, {"name": "spare", "batch": 2, "service_rate": 3}]
    ranks, spare = warnings(marketplace(streams, facilities))
    assert "market.streams.s0.priority" in ranks
    assert "and 37 more have no effect" in ranks
    assert spare.startswith("market.facilities.spare has no effect: no stream uses")


def step(key, start, **amount):
    return {"key": key, "shape": "step", "start": start, **amount}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([step("streams.calls.holding_cost", 5, factor=3)], "multiplies a value of 0"),
        ([step(RATE, 20, to=0.2), step(RATE, 10, to=1.5)], "a later entry"),
        ([step("facilities.desk.servers", 5, factor=1.2)], "rounds back"),
        ([step("streams.calls.priority", 5, to=4)], "does not serve by rank"),
    ],
)
def test_a_change_that_does_nothing_is_named(changes, words):
    scenario = two_streams(changes=changes)
    assert not moves(scenario, "changes", changes[1:])
    (warning,) = warnings(scenario)
    assert warning.startswith(f"changes.0 (on {changes[0]['key']}) has no effect")
    assert words in warning


def test_changes_that_build_on_each_other_get_no_warning():
    cost = "streams.calls.holding_cost"
    changes = [step(cost, 5, to=1), step(cost, 9, factor=3), step(cost, 20, to=2)]
    assert not warnings(two_streams(changes=changes))


def test_exponential_growth_from_zero_is_named():
    growth = {"key": RATE, "shape": "exponential", "end": 30, "to": 2}
    assert "cannot leave 0" in warnings(desk(0, changes=[growth]))[0]


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"run": SHORT | {"precision": 0.02}}, "run.precision"),
        ({"run": {"horizon": 50, "max_customers": 9000}}, "run.max_customers"),
        ({"promises": [{"metric": "service_level.calls", "at_least": 0.8}]}, "promises.0"),
        ({"stress.ranges": {"streams.calls.retry_rate": [1, 2]}}, "stress.ranges.streams"),
    ],
)
def test_the_other_sections_are_checked(settings, key):
    (warning,) = warnings(PLAIN, settings)
    assert warning.startswith(key)


def test_the_command_line_prints_the_warning_and_goes_on():
    ending = cli("solve", "marketplace", "--set", "market.facilities.agents.payout=2", "--json")
    assert ending.status == 0
    assert "payout has no effect" in ending.json["warnings"][0]


@pytest.mark.parametrize(
    ("sections", "mean_rate"),
    [
        ({"changes": [SHIFTS | {"key": RATE, "times": [0, 10, 30], "values": [0, 9, 2]}]}, 5),
        ({"changes": [{"key": RATE, "shape": "ramp", "end": 40, "to": 6}]}, 3),
        ({"actual": {"streams": [{"name": "calls", "arrival_rate": 4}]}}, 4),
    ],
)
def test_a_stream_with_a_rate_of_zero_can_be_brought_to_life(sections, mean_rate):
    scenario = desk(0, {"work": 0.001}, run=SHORT | {"replications": 20}, **sections)
    result = market.run(scenario, workers=1)
    assert holds(result, "throughput.calls", mean_rate)
    assert not warnings(scenario)


def test_a_rate_of_zero_that_stays_zero_is_refused_or_named():
    with pytest.raises(InputError, match=r"nobody would come.*a factor leaves 0"):
        market.load(desk(0, changes=[step(RATE, 5, factor=2)]))
    with pytest.raises(InputError, match="nobody would come"):
        market.load(PLAIN, {f"market.{RATE}": None})
    assert "nobody comes to the stream" in warnings(PLAIN, {f"market.{RATE}": 0})[0]
    with pytest.raises(InputError, match=r"online_rate: must be above 0.*rate to plan for"):
        market.load("network", {"market.online_rate": 0})


def test_a_priority_discipline_that_the_pooling_plan_has_no_order_for_is_refused():
    with pytest.raises(InputError, match=r"actual\.discipline: .*Set market\.discipline"):
        market.MarketModel(market.load("pooling", {"actual.discipline": "preemptive"}))
