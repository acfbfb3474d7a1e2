"""Journeys, several facilities for one stream, shifts and the trace, as a user meets them."""

import pytest
from scenario_support import cli, desk, holds, marketplace

import market
from market.kinds.marketplace import Marketplace
from market.simulation.comparison import with_verdict


def simulated(scenario, horizon=30_000, **run):
    run = {"horizon": horizon, "replications": 10} | run
    result = market.run(scenario | {"run": run}, workers=1)
    assert with_verdict(result.to_dict()["metrics"], "differs", "exact") == []
    return result


def check(result, **expected):
    for name, value in expected.items():
        name = name.replace("__", ".")
        assert result.metrics.loc[name, "predicted"] == pytest.approx(value, abs=6e-5)
        assert result.metrics.loc[name, "basis"] == "exact"
        assert holds(result, name, value)


def pair(rate, routing, first=None, second=None, **stream):
    calls = {"name": "calls", "arrival_rate": rate, "facility": ["a", "b"], "routing": routing}
    return marketplace(
        [calls | stream], [{"name": "a", **(first or {})}, {"name": "b", **(second or {})}]
    )


def test_the_shorter_of_two_queues():
    check(simulated(pair(1.6, "shortest")), sojourn__calls=2.9557, utilization__a=0.8)


def test_random_routing_makes_two_queues_of_their_own():
    # M/M/1 at rate 0.8, with speeds 1 and 2.
    result = simulated(pair(1.6, "random", second={"service_rate": 2}))
    check(result, sojourn__calls=(5 + 1 / 1.2) / 2, utilization__b=0.4)


def test_juniors_and_seniors():
    plain = {"name": "plain", "arrival_rate": 3, "facility": ["juniors", "seniors"]}
    hard = {"name": "hard", "arrival_rate": 1, "facility": "seniors", "priority": 0}
    facilities = [
        {"name": "juniors", "servers": 3},
        {"name": "seniors", "servers": 2, "discipline": "nonpreemptive"},
    ]
    result = simulated(marketplace([plain | {"routing": "shared"}, hard], facilities))
    check(result, wait__plain=0.6251, wait__hard=0.7192)


def test_a_shared_queue_of_like_servers_is_one_queue():
    one = market.solve(desk(4, {"patience": 2}, {"servers": 5, "admit_below": 9})).predictions
    halves = {"servers": 2, "admit_below": 3}, {"servers": 3, "admit_below": 6}
    result = simulated(pair(4, "shared", *halves, patience=2), horizon=5000)
    names = ("abandonment.calls", "acceptance.calls", "mean_in_system.calls", "utilization")
    check(result, **{name: one[name] for name in names})


def test_an_overflow_pool_carries_what_erlang_b_leaves():
    pools = {"servers": 1, "admit_below": 1}, {"servers": 1, "admit_below": 1}
    result = simulated(pair(1, "shared", *pools), horizon=5000)
    check(result, utilization__a=1 / 2, utilization__b=1 / 2 - 1 / 5, acceptance__calls=4 / 5)


def test_overload_counts_what_each_rule_can_reach():
    def unstable(*arguments, **keys):
        return market.solve(pair(*arguments, **keys)).to_dict()["unstable"]

    fast = {"service_rate": 3}
    assert "at a" in unstable(2.5, "random", second=fast)
    assert unstable(2.5, "shortest", second=fast) is None
    assert "is 110% of" in unstable(4.4, "shared", second=fast)
    growth = [{"key": "streams.calls.arrival_rate", "shape": "ramp", "end": 1000, "to": 3}]
    spells = simulated(pair(1, "shortest") | {"changes": growth}, 1000).to_dict()["overloads"]
    assert spells["spells"][0]["start"] == pytest.approx(500, abs=1)


def test_priority_for_the_shared_can_starve_a_facilitys_own():
    flexible = {"name": "any", "arrival_rate": 1.2, "facility": ["a", "b"], "routing": "shared"}
    own = {"name": "own", "arrival_rate": 0.7, "facility": "a", "priority": 2}
    facilities = [{"name": "a", "discipline": "nonpreemptive"}, {"name": "b"}]
    run = {"horizon": 2000}
    # Even when its own queue never empties, a gives the shared work over 0.3 of its time.
    assert market.run(marketplace([flexible, own], facilities, run=run)).to_dict()["unstable"]


def test_a_facility_with_no_room_to_queue_wastes_capacity_under_shortest():
    # By Erlang B, a carries 1.7 / 2.7 once the queue at b is long. That leaves 1.07 for b.
    scenario = pair(1.7, "shortest", {"admit_below": 1}) | {"run": {"horizon": 2000}}
    assert market.sweep(scenario, {"run.seed": [1]}, workers=1).table.status[0] == "unstable"


def test_overload_in_time_is_found_on_the_route_that_has_it():
    streams = [
        {"name": name, "arrival_rate": 0.1, "facility": among, "routing": "shared"}
        for name, among in (("easy", ["a", "b"]), ("hard", ["b", "c"]))
    ]
    facilities = [{"name": "a", "servers": 9}, {"name": "b"}, {"name": "c"}]
    growth = [{"key": "streams.hard.arrival_rate", "shape": "step", "start": 100, "to": 2.2}]
    result = simulated(marketplace(streams, facilities, changes=growth), 1000, replications=3)
    assert "the pool of b, c is overloaded from time 100 to the end" in result.summary


def test_customers_left_at_a_facility_that_never_opens_again_have_not_cleared():
    nights = {"shape": "table", "times": [0, 12], "values": [3, 0], "cycle": 24}
    changes = [
        {"key": "facilities.a.servers", **nights},
        {"key": "facilities.b.servers", "shape": "step", "start": 12, "to": 0},
    ]
    result = simulated(pair(1, "random") | {"changes": changes}, 480, period=24)
    assert "its queue never clears" in result.summary


def test_a_journey_time_is_not_exact_if_those_who_were_slow_balk_more():
    streams = [
        {"name": "in", "arrival_rate": 1, "facility": "desk", "onward": {"lab": 1}},
        {"name": "lab", "facility": "lab", "joining": "sees_queue", "value": 2, "waiting_cost": 1},
    ]
    facilities = [{"name": "desk", "service_rate": [0.5, 3]}, {"name": "lab"}]
    basis = market.solve(marketplace(streams, facilities)).metrics.basis
    assert (basis["journey_completion.in"], basis["journey_time.in"]) == ("exact", "approximate")


def jackson(**lab):
    streams = [
        {"name": "in", "arrival_rate": 1, "facility": "desk", "onward": {"lab": 0.5}},
        {"name": "lab", "arrival_rate": 0.2, "facility": "lab", "onward": {"in": 0.4}},
    ]
    return marketplace(
        streams, [{"name": "desk", "service_rate": 2}, {"name": "lab", "service_rate": 1.5, **lab}]
    )


def test_journeys_in_a_jackson_network():
    at_desk = (1 + 0.4 * 0.2) / 0.8
    desk_time, lab_time = 1 / (2 - at_desk), 1 / (1.5 - 0.2 - at_desk / 2)
    from_desk = (desk_time + 0.5 * lab_time) / 0.8
    result = simulated(jackson(), records=True, horizon=8000)
    check(result, journey_time__in=from_desk, journey_time__lab=lab_time + 0.4 * from_desk)
    check(result, sojourn__lab=lab_time)
    visits = result.tables["customers"].groupby(["replication", "customer"])
    journeys = visits.agg(first=("stream", "first"), start=("arrival", "min"), end=("end", "max"))
    times = (journeys.end - journeys.start)[journeys["first"] == "in"]
    assert result.metrics.loc["journey_time_p90.in", "mean"] == pytest.approx(
        times.quantile(0.9), rel=0.02
    )


def test_the_completed_share_counts_losses_further_on():
    streams = [
        {"name": "in", "arrival_rate": 1, "facility": "desk", "onward": {"lab": 0.5}},
        {"name": "lab", "facility": "lab"},
    ]
    facilities = [{"name": "desk", "service_rate": 2}, {"name": "lab", "admit_below": 1}]
    result = simulated(marketplace(streams, facilities), horizon=8000)
    check(result, journey_completion__in=1 - 0.5 / 3)  # Erlang B at a load of 0.5
    assert result.metrics.loc["journey_time.in", "basis"] == "approximate"


def test_a_promise_on_journeys_counts_those_still_under_way():
    shut = [{"key": "facilities.lab.servers", "shape": "step", "start": 50, "to": 0}]
    scenario = jackson() | {
        "changes": shut,
        "promises": [{"metric": "journey_time.in", "at_most": 12}],
    }
    (promise,) = simulated(scenario, horizon=200, period=50).to_dict()["promises"]
    assert (promise["status"], promise["first_break"]["time"]) == ("broken", 50)


@pytest.mark.parametrize("key", ["facilities.desk.servers", "policy.servers.desk"])
def test_a_year_of_hourly_shifts_is_laid_out_a_few_times(key, monkeypatch):
    layouts, lay_out = [], Marketplace.lay_out
    counted = staticmethod(lambda *given: layouts.append(1) or lay_out(*given))
    monkeypatch.setattr(Marketplace, "lay_out", counted)
    servers = [2 + hour % 3 for hour in range(24)]
    changes = [
        {"key": key, "shape": "table", "times": list(range(24)), "values": servers, "cycle": 24}
    ]
    held = {"servers": {"desk": 2}} if "policy" in key else {}
    scenario = desk(1e-9, facility={"server_cost": 1}, changes=changes, policy=held)
    result = simulated(scenario, horizon=8760, period=24, replications=2)
    assert len(layouts) < 20
    assert result.metrics.loc["profit", "mean"] == pytest.approx(-3)
    assert len(result.tables["decisions"]) == (2 * 8759 if held else 0)


def test_shifts_give_the_same_path_as_laying_out_again():
    changes = [
        {"key": "policy.servers.desk", "shape": "season", "amplitude": 1, "cycle": 10},
        {"key": "facilities.desk.service_rate", "shape": "step", "start": 33, "to": 1.5},
    ]
    run = {"horizon": 100, "period": 5, "replications": 1}
    scenario = desk(2, changes=changes, policy={"servers": {"desk": 3}}, run=run)
    model = market.MarketModel(scenario)  # which its user may overrule, so it has no roster
    while model.running:
        model.step()
    assert model.layout.facilities[0].roster is None
    figures = market.run(scenario).metrics["mean"]
    for name in ("wait.calls", "utilization.desk", "throughput.calls"):
        assert figures[name] == pytest.approx(model.metrics[name])


def test_the_trace_of_a_window_agrees_with_the_records(tmp_path):
    settings = ["--set", "run.horizon=60", "--set", "run.replications=2", "--records"]
    assert (
        cli("run", "marketplace", *settings, "--trace", "20:70", "-o", tmp_path / "run").status == 0
    )
    result = market.read(tmp_path / "run")
    events, visits = result.tables["trace"], result.tables["customers"].query("replication == 1")
    served = visits[(visits.outcome == "served") & (visits.end >= 20)].sort_values("end")
    exits = events[events.event == "served"]
    assert (
        exits[["time", "customer"]].to_numpy().tolist()
        == served[["end", "customer"]].to_numpy().tolist()
    )
    assert any("before the end of run.trace" in each for each in result.warnings)
    assert "run.trace" in cli("run", "marketplace", "--trace", "5").err


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"facility": []}, "calls.facility: the list is empty"),
        ({"facility": ["a", "c"], "routing": None}, 'calls.facility: there is no facility "c"'),
        ({"facility": ["a", "a"]}, '"a" is listed twice'),
        ({"facility": ["a", 3]}, r"calls.facility \(entry 2\): must be text"),
        ({"routing": None}, "calls.routing: say how"),
        ({"routing": "nearest"}, "calls.routing: must be"),
    ],
)
def test_bad_input_gets_one_clear_message(keys, message):
    scenario = pair(1, "shared")
    scenario["market"]["streams"][0] |= keys
    with pytest.raises(market.InputError, match=message):
        market.solve(scenario)


def test_keys_that_the_layout_leaves_without_effect_are_named():
    warnings = market.solve(desk(0.5, {"routing": "shared"}, {"closing": "leave_queue"})).warnings
    assert [each.split()[0].rpartition(".")[2] for each in warnings] == ["routing", "closing"]
