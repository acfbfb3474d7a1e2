import math

import erlang_support
import pytest
from scenario_support import cli, desk, example, marketplace

import market
from market.commands.optimize import candidates, contest

QUICK = {"customers": 4000}


@pytest.mark.slow
def test_with_fast_retries_nine_servers_beat_the_papers_seven(tmp_path):
    settings = "--set", "market.retry_rate=10", "--set", "policy.sizing=paper"
    found = cli("optimize", "network", *settings, "--json", "-o", tmp_path).json
    assert (found["policy"]["servers"], found["paper_policy"]["servers"]) == (9, 7)
    assert found["gain"]["mean"] == pytest.approx(486.7 - 470, abs=2)
    assert 0 < found["gain"]["ci_low"] < found["gain"]["mean"] < found["gain"]["ci_high"]


@pytest.mark.parametrize("kind", ["pooling", "tandem", "admission", "surplus"])
def test_where_theory_is_exact_it_claims_no_gain(kind):
    result = market.optimize(example(kind, stress=QUICK), workers=1)
    assert result.policy == result.paper_policy
    assert result.gain == {"mean": 0, "ci_low": 0, "ci_high": 0}
    assert "gain is zero" in result.summary


@pytest.mark.slow
def test_a_robust_policy_has_the_stated_speeds_though_each_world_has_its_own():
    scenario = example("admission", stress=QUICK | {"samples": 8})
    result = market.optimize(scenario, robust=True, workers=1)
    assert set(result.policy["speeds"]) <= {4, 8, 12, 16}
    assert market.solve(market.load(scenario, result.settings)).policy == result.policy


def test_a_requirement_is_met_at_the_least_cost():
    # An own customer waits (0.7 + 1 / servers) / 3, which is under 0.265 from 11 servers on.
    result = market.optimize(
        example("network", stress=QUICK), require=["own_wait<=0.265"], workers=1
    )
    assert result.policy["servers"] == 11
    assert result.gain["ci_high"] < 0
    assert "breaks the promise of" in result.summary and "15.9 minutes" in result.summary


def test_it_finds_a_way_out_of_overload():
    result = market.optimize(
        example("network", actual={"online_rate": 40}, stress=QUICK), workers=1
    )
    assert result.policy["servers"] > 40 / 3
    assert result.gain["mean"] == math.inf


def test_any_key_can_be_chosen():
    # One server at load 1: with room for n it earns 10 n / (n + 1) - 0.8 n / 2, most at n = 4.
    scenario = desk(1, {"price": 10, "holding_cost": 0.8}, {"admit_below": 1}, stress=QUICK)
    key = "market.facilities.desk.admit_below"
    assert market.optimize(scenario, vary={key: "1:8:8"}, workers=1).to_dict()["settings"] == {
        key: 4
    }


def test_a_robust_policy_copes_with_the_whole_range():
    ranges = {"spread": 0, "behaviour": False, "ranges": {"online_rate": [10, 25]}}
    told = market.optimize(
        example("network", stress=QUICK | ranges), robust=True, workers=1
    ).to_dict()
    assert told["policy"]["servers"] > 25 / 3
    assert (
        told["worst_regret"]["overloaded_worlds"],
        told["paper_worst_regret"]["overloaded_worlds"],
    ) == (0, 1)


def test_a_requirement_that_cannot_be_read_is_refused():
    with pytest.raises(market.InputError, match="own_wait<=0"):
        market.optimize("network", require=["own_wait is short"])
    with pytest.raises(market.InputError, match="Did you mean own_wait"):
        market.optimize("network", require=["own_wai<=1"])


@pytest.mark.slow
def test_under_bursty_arrivals_the_owner_must_sell_less_to_keep_its_word():
    scenario = example("surplus", actual={"arrival_scv": 1.5}, stress={"customers": 10_000})
    told = market.optimize(scenario, workers=1).to_dict()
    assert (told["ground"], told["broken_promises"]) == ("promises", [])
    assert told["policy"]["secondary_rate"] < told["paper_policy"]["secondary_rate"]


HANG_UPS = {"work": 2, "patience": 0.2, "deadline": 0.25}


def test_the_fewest_servers_that_keep_everyone_on_time_are_found():
    least = next(
        size
        for size in range(1, 40)
        if erlang_support.steady(6, size, 0.5, 0.2, 0.25)["on_time"] >= 0.8
    )
    scenario = desk(6, HANG_UPS, {"servers": 60, "server_cost": 1}, stress=QUICK)
    result = market.optimize(scenario, require=["on_time.calls>=0.8"], workers=1)
    assert result.policy == {"servers.desk": least}


def test_no_servers_keep_no_promise_and_the_losses_are_told():
    scenario = desk(6, HANG_UPS, {"servers": 9, "server_cost": 1}, stress={"customers": 1000})
    result = market.optimize(scenario, require=["service_level.calls>=0.7"], workers=1)
    assert result.policy == {"servers.desk": 1}
    assert "give up, and demand is held fixed" in result.summary
    assert any("Promise `on_time.calls`" in each for each in result.warnings)


def test_it_stops_short_of_an_overload_that_theory_does_not_see():
    # Calls interrupt mail, and hang up when all servers have one. By Erlang B they keep 3.58 of
    # five servers busy, and 3.01 of four, so only five leave room for the mail.
    streams = [
        {"name": "calls", "arrival_rate": 5, "patience": 1e-6, "service_scv": 0.5},
        {"name": "mail", "arrival_rate": 1.2, "priority": 2},
    ]
    facility = {"name": "desk", "discipline": "preemptive", "servers": 9, "server_cost": 1}
    scenario = marketplace(
        [each | {"facility": "desk"} for each in streams], [facility], stress={"customers": 1000}
    )
    assert market.optimize(scenario, workers=1).policy == {"servers.desk": 5}


def test_under_growth_the_promise_is_kept_in_the_last_period_too():
    step = {"key": "streams.calls.arrival_rate", "shape": "step", "start": 360, "to": 8}
    scenario = desk(
        3,
        {"patience": 1, "deadline": 0.1},
        {"servers": 2, "server_cost": 1},
        changes=[step],
        promises=[{"metric": "on_time.calls", "at_least": 0.85}],
        run={"horizon": 400, "period": 40},
        stress={"customers": 1000},
    )
    on_time = [erlang_support.steady(8, size, 1, 1, 0.1)["on_time"] for size in (10, 11)]
    assert on_time[0] < 0.83 < 0.87 < on_time[1]
    assert market.optimize(scenario, workers=1).policy == {"servers.desk": 11}


def test_the_runner_up_is_tried_when_the_winner_fails(monkeypatch):
    # At load 4, with a server at 1 and a customer present at 1, Erlang C makes the costs of 6, 7
    # and 5 servers 10.57, 11.18 and 11.22.
    scenario = desk(4, {"holding_cost": 1}, {"servers": 20, "server_cost": 1}, stress=QUICK)

    def unlucky(problem, case):
        if case["seed"] != 1 and case["proposal"] == {"policy.servers.desk": 6}:
            return {"status": "unstable", "reason": "it was unlucky", "policy": {}}
        return candidates.evaluate_candidate(problem, case)

    monkeypatch.setattr(contest, "evaluate_candidate", unlucky)
    result = market.optimize(scenario, workers=1)
    assert result.policy == {"servers.desk": 7}
    table = result.tables["candidates"].drop_duplicates("policy.servers.desk")
    assert table.set_index("policy.servers.desk").loc[7, "role"] == "best"
    assert "unlucky" in result.to_dict()["rejected"][0]["reason"]


def test_a_promise_that_nothing_keeps_comes_first():
    scenario = desk(2, facility={"servers": 4, "server_cost": 1}, stress={"customers": 1000})
    result = market.optimize(scenario, require=["sojourn.calls<=0.5"], workers=1)
    assert result.summary.startswith("No policy that was tried keeps the promise of a time in")
    assert result.policy["servers.desk"] < 10


def test_a_price_that_demand_ignores_is_no_advice():
    scenario = desk(0.5, {"price": 1}, stress={"customers": 1000})
    result = market.optimize(scenario, vary={"market.streams.calls.price": [1, 2, 50]}, workers=1)
    assert "demand is fixed at every price of calls" in result.summary
    assert any("the highest that was tried" in each for each in result.warnings)


def test_servers_that_a_rota_sets_are_not_searched():
    rota = {"key": "facilities.desk.servers", "shape": "step", "start": 5, "to": 3}
    scenario = desk(
        1, facility={"servers": 2, "server_cost": 1}, changes=[rota], run={"horizon": 9}
    )
    with pytest.raises(market.InputError, match=r"\[\[changes\]\] move"):
        market.optimize(scenario, workers=1)


def test_given_servers_are_traded_and_nothing_is_bought_for_a_hopeless_promise():
    # Two single servers in line, each of speed 1 at a load of 0.8, wait 4 each; two wait 0.19 and
    # three 0.024. A journey of 2.25 needs 2 and 3, and the third goes where it costs least.
    streams = [
        {"name": "first", "arrival_rate": 0.8, "facility": "dear", "onward": {"second": 1}},
        {"name": "second", "facility": "cheap"},
    ]
    facilities = [
        {"name": "dear", "servers": 3, "server_cost": 5},
        {"name": "cheap", "servers": 2, "server_cost": 1},
    ]
    require = ["journey_time.first<=2.25", "sojourn.second<=0.9"]
    scenario = marketplace(streams, facilities, stress={"customers": 1000})
    told = market.optimize(scenario, require=require, workers=1).to_dict()
    assert told["policy"] == {"servers.dear": 2, "servers.cheap": 3}
    assert told["broken_promises"] == ["sojourn.second at most 0.9"]
