import math

import pytest
from scenario_support import desk, example, holds, marketplace, run

import market

RUN = {"precision": 0.02}


def two_classes(discipline, first, second, **facility):
    streams = [
        {
            "name": name,
            "facility": "desk",
            "arrival_rate": 0.35 * facility.get("servers", 1),
            **keys,
        }
        for name, keys in (("first", first), ("second", second))
    ]
    return marketplace(streams, [{"name": "desk", "discipline": discipline, **facility}], run=RUN)


@pytest.mark.parametrize(
    "scenario",
    [
        desk(2.4, {"deadline": 0.5}, {"servers": 3}, run=RUN),
        desk(4, {"patience": 0.7, "price": 3, "abandonment_cost": 1}, {"servers": 3}, run=RUN),
        desk(0.7, {"service_scv": 2, "service_shape": "lognormal"}, run=RUN),
        desk(3, {"service_scv": 0.2}, {"servers": 2, "admit_below": 2}, run=RUN),
        desk(
            2, {}, {"service_rate": [1, 2, 3], "speed_costs": [0, 1, 3], "admit_below": 6}, run=RUN
        ),
        desk(1, {"join_probability": 0.3, "value": 9, "waiting_cost": 1}, {"batch": 3}, run=RUN),
        two_classes("nonpreemptive", {"priority": 1}, {"priority": 2}, servers=2),
        two_classes(
            "preemptive", {"priority": 1, "work": 0.5}, {"priority": 2, "service_scv": 0.5}
        ),
        two_classes("delay_dependent", {"priority_rate": 3}, {"priority_rate": 1}),
    ],
    ids=[
        "M/M/c",
        "Erlang A",
        "M/G/1",
        "Erlang B",
        "speeds",
        "two stages",
        "M/M/c priority",
        "pre-emption",
        "delay-dependent",
    ],
)
def test_textbook_queues_agree_with_their_exact_theory(scenario):
    exact = run(scenario).metrics.query("basis == 'exact'")
    assert len(exact) >= 7
    assert set(exact["verdict"]) == {"agrees"}


def test_there_is_no_prediction_where_there_is_no_theory():
    scenario = desk(1, {"retry_rate": 2}, {"service_rate": 2, "admit_below": 1}, run=RUN)
    result = run(scenario)
    assert set(result.metrics["basis"]) == {"none"}
    # One server with retries: the wait is rho / (1 - rho) * (1 / service_rate + 1 / retry_rate).
    assert holds(result, "wait", 1.0)


def test_customers_sent_onward_meet_jacksons_network():
    streams = [
        {"name": "triage", "facility": "a", "arrival_rate": 2, "onward": {"doctor": 0.25}},
        {"name": "doctor", "facility": "b"},
    ]
    result = run(marketplace(streams, [{"name": "a", "service_rate": 3}, {"name": "b"}], run=RUN))
    assert result.metrics.loc["sojourn.doctor", "predicted"] == pytest.approx(1 / (1 - 0.5))
    assert holds(result, "sojourn.doctor", 2.0)


def test_those_turned_away_overflow():
    streams = [
        {"name": "near", "facility": "a", "arrival_rate": 1, "overflow": "far"},
        {"name": "far", "facility": "b"},
    ]
    facilities = [{"name": "a", "admit_below": 1}, {"name": "b", "service_rate": 4}]
    assert holds(run(marketplace(streams, facilities, run=RUN)), "throughput.far", 0.5)


def test_a_part_on_its_own_is_its_kind():
    part = {"name": "shop", "kind": "admission", **market.load("admission").to_dict()["market"]}
    solution = market.solve({"kind": "marketplace", "market": {"parts": [part]}})
    assert solution.policy["shop.admit_below"] == 6
    assert solution.predictions["profit"] == pytest.approx(13.191293, abs=1e-6)


def test_the_best_number_of_servers_is_the_cheapest_by_erlang_c():
    def cost(servers, load=8):
        waiting = load**servers / math.factorial(servers) * servers / (servers - load)
        delayed = waiting / (sum(load**n / math.factorial(n) for n in range(servers)) + waiting)
        return 2 * servers + 9 * delayed * load / (servers - load)

    scenario = desk(8, {"holding_cost": 9}, {"servers": "best", "server_cost": 2})
    assert market.solve(scenario).policy["servers.desk"] == min(range(9, 30), key=cost)


def test_replayed_customers_wait_as_worked_by_hand():
    replay = {"arrival_times": [0, 1, 2, 10], "works": [3, 3, 1, 1]}
    result = run(desk(0, replay, run={"horizon": 20, "replications": 1}))
    assert result.metrics.loc["wait", "mean"] == (0 + 2 + 4 + 0) / 4


def test_an_overflow_in_a_circle_is_refused():
    with pytest.raises(market.InputError, match="goes round in a circle"):
        example(
            "marketplace",
            market={"streams.calls.overflow": "referrals", "streams.referrals.overflow": "calls"},
        )


def test_rows_follow_the_markets_variability_when_it_is_stored_or_moves():
    stored = market.load(market.load(desk(0.5, actual={"service_scv": 4})).to_dict())
    assert stored.actual.streams[0].service_scv == 4
    step = {"key": "service_scv", "shape": "step", "start": 500, "to": 4}
    timeline = run(desk(0.5, changes=[step], run={"horizon": 1000, "period": 500})).timeline
    assert timeline["wait_predicted"].tolist() == pytest.approx([1, 2.5])


def test_a_parts_warnings_are_passed_on():
    part = {"name": "shop", "kind": "surplus", **market.load("surplus").to_dict()["market"]}
    scenario = {"kind": "marketplace", "market": {"parts": [part]}}
    warnings = market.solve(example(scenario, actual={"parts.shop.primary_rate": 8.2})).warnings
    assert any(each.startswith("shop: ") for each in warnings)


@pytest.mark.parametrize(("planned", "actual"), [("best", 1), (2, "best")])
def test_actual_cannot_overrule_the_policys_servers(planned, actual):
    scenario = desk(1, facility={"servers": planned, "server_cost": 1})
    with pytest.raises(market.InputError, match=r"policy\.servers\.desk"):
        example(scenario, actual={"facilities.desk.servers": actual})
