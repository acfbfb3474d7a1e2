"""Predictions that move, against closed forms, a dense chain and the simulation."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scenario_support import cli, desk, marketplace
from scipy import integrate, linalg

import market
from analytics.theory.transient import rough
from analytics.theory.transient.chain import Arrivals, Budget, Stretch, TooLargeError, follow
from analytics.theory.transient.waits import fates
from market.simulation import transient

RATE = "streams.calls.arrival_rate"
SEASON = {"key": RATE, "shape": "season", "amplitude": 0.6, "cycle": 6}


def roster(*servers, key="facilities.desk.servers"):
    times = list(range(len(servers)))
    return {"key": key, "shape": "table", "times": times, "values": servers, "cycle": len(servers)}


def run(scenario, horizon, replications):
    settings = {"horizon": horizon, "period": 1, "replications": replications}
    return market.run(scenario | {"run": settings}, workers=1)


def stretch(start, end, servers, rate, deadline=math.inf, **more):
    everyone = lambda present, _: np.ones(len(present))  # noqa: E731
    arrivals = Arrivals(lambda times: rate + 0 * times, everyone, deadline)
    return Stretch(start, end, servers, (1.0,), (arrivals,), **more)


def test_ample_servers_have_the_offered_load_of_the_infinite_server_queue():
    timeline = run(desk(10, facility={"servers": 60}, changes=[SEASON]), 6, 2).timeline
    w = 2 * np.pi / 6

    def load(t):
        return 10 * (1 - np.exp(-t)) + 6 * (np.sin(w * t) - w * np.cos(w * t) + w * np.exp(-t)) / (
            1 + w * w
        )

    expected = [integrate.quad(load, start, start + 1)[0] for start in range(6)]
    assert timeline["mean_in_system_predicted.calls"].tolist() == pytest.approx(expected, rel=1e-5)


def test_a_long_stretch_settles_at_erlang_c():
    budget = Budget()
    paths = follow([stretch(a, a + 200, 2, 1.2, deadline=0.5) for a in (0, 200, 400)], budget)
    found, waits = fates(paths, budget)[1], 2 * 0.6**2 / 1.6
    assert found.wait / found.started == pytest.approx(waits / 0.8, rel=1e-5)
    assert found.on_time / found.started == pytest.approx(1 - waits * math.exp(-0.4), rel=1e-5)


def test_those_who_come_before_opening_wait_for_it_or_give_up():
    """With ample servers from time 1, one who comes at t starts if its patience outlasts 1 - t."""
    budget = Budget()
    stretches = [stretch(0, 1, 0, 3, 0.25, patience=2), stretch(1, 2, 40, 3, 0.25, patience=2)]
    found = fates(follow(stretches, budget), budget)[0]
    assert found.started == pytest.approx(6 * (1 - math.exp(-0.5)))
    assert found.on_time == pytest.approx(6 * (1 - math.exp(-0.125)))
    assert found.wait == pytest.approx(3 * (4 - 6 * math.exp(-0.5)))


def test_a_server_whose_shift_ends_finishes_the_work_in_hand():
    """Two servers with no waiting room, and then one: three states, by the matrix exponential."""
    before = linalg.expm(np.array([[-2, 2, 0], [1, -3, 2], [0, 2, -2.0]]))[0]
    after = np.array([[-2, 2, 0], [1, -1, 0], [0, 2, -2.0]])
    busy = integrate.quad(lambda t: before @ linalg.expm(after * t) @ [0, 1, 2], 0, 1)[0]
    path = follow([stretch(0, 1, 2, 2, limit=2), stretch(1, 2, 1, 2, limit=1)], Budget())[1]
    assert path.time_in @ path.states.busy == pytest.approx(busy, rel=1e-5)


def test_a_chain_that_is_too_large_is_given_up_and_the_run_says_so(monkeypatch):
    with pytest.raises(TooLargeError):
        follow([stretch(0, 1, 50_000, 1)], Budget())
    monkeypatch.setattr(transient, "_MOST_STRETCHES", 3)
    result = run(desk(1, facility={"servers": 4}, changes=[SEASON]), 6, 2)
    assert any("predicted by offered load" in each for each in result.warnings)
    assert set(result.tables["period_verdicts"].basis) == {"approximate"}


CALLS = {"name": "calls", "facility": "desk", "arrival_rate": 4}
CHAINS = {
    "shifts": desk(
        4,
        {"patience": 2, "deadline": 1.3, "price": 3, "holding_cost": 1},
        {"closing": "leave_queue", "server_cost": 1},
        changes=[SEASON, roster(2, 6, 1, 0, 4)],
    ),
    "overload": desk(5, {"deadline": 0.4}, {"servers": 4}, changes=[SEASON]),
    "a limited room and a new speed": desk(
        4,
        {"deadline": 0.5},
        {"servers": 2, "admit_below": 5},
        changes=[roster(1, 3, 2, key="facilities.desk.service_rate")],
    ),
    "joining by sight": desk(
        6,
        {"joining": "sees_queue", "value": {"shape": "uniform", "low": 0, "high": 8}}
        | {"waiting_cost": 2, "price": [1, 1, 2], "deadline": 0.3},
        changes=[SEASON, roster(1, 3, 2)],
    ),
    "two streams": marketplace(
        [CALLS | {"deadline": 0.2}, CALLS | {"name": "mail", "arrival_rate": 1, "deadline": 2}],
        [{"name": "desk"}],
        changes=[SEASON, roster(7, 4, 5)],
    ),
}


@pytest.mark.parametrize(
    "replications", [150, pytest.param(6000, marks=pytest.mark.slow)], ids=["quick", "close"]
)
@pytest.mark.parametrize("name", CHAINS)
def test_exact_predictions_agree_with_the_simulation_in_every_period(name, replications):
    result = run(CHAINS[name], 6, replications)
    verdicts = result.tables["period_verdicts"].query("basis == 'exact'")
    assert {"wait.calls", "on_time.calls", "utilization.desk"} <= set(verdicts.metric)
    assert "differs" not in {*verdicts.verdict, *result.metrics.query("basis == 'exact'").verdict}
    assert "Each period's exact prediction holds" in result.summary


def test_a_planted_error_differs_and_fails_the_check(monkeypatch, tmp_path):
    true = transient.follow

    def too_fast(stretches, budget):
        return true([replace(each, service_rates=(1.1,)) for each in stretches], budget)

    monkeypatch.setattr(transient, "follow", too_fast)
    result = run(desk(50, facility={"servers": 55}, changes=[SEASON]), 6, 60)
    assert "Exact theory differs on" in result.summary
    assert (result.tables["period_verdicts"].verdict == "differs").sum() > 6
    folder = result.save(tmp_path / "first")
    assert cli("run", folder / "scenario.toml", "--check", "--out", tmp_path / "again").status == 1


@pytest.mark.parametrize(
    ("scenario", "metric", "method"),
    [
        (
            desk(2, {"service_scv": 3}, {"servers": 9}, changes=[SEASON]),
            "wait.calls",
            "offered load",
        ),
        (desk(2, changes=[roster(3, 0, 4)]), "wait.calls", "forward equations"),
        (
            marketplace(
                [CALLS | {"onward": {"lab": 0.5}}, {"name": "lab", "facility": "bench"}],
                [{"name": "desk", "servers": 5}, {"name": "bench", "servers": 3}],
                changes=[SEASON],
            ),
            "wait.lab",
            "forward equations",
        ),
    ],
    ids=["not exponential", "a last server stays", "fed by another"],
)
def test_what_is_not_a_chain_is_labelled_approximate(scenario, metric, method):
    rows = run(scenario, 6, 20).tables["period_verdicts"].query("metric == @metric")
    assert (set(rows.basis), set(rows.method)) == ({"approximate"}, {method})


def test_the_offered_load_lags_behind_a_step_in_demand():
    step = {"key": RATE, "shape": "step", "start": 20, "to": 30}
    scenario = desk(10, {"service_shape": "lognormal"}, {"servers": 100}, changes=[step])
    found = run(scenario, 24, 2).timeline["utilization_predicted.desk"].tail(4) * 100
    assert found.tolist() == pytest.approx(30 + 20 * np.diff(np.exp(-np.arange(5.0))), abs=0.2)


def test_a_schedule_pays_for_its_changes_in_the_period_in_which_they_come():
    changes = [roster(2, 5, 4, key="policy.servers.desk")]
    scenario = desk(1e-9, None, {"server_cost": 1}, changes=changes, adapt={"change_cost": 10})
    result = run(scenario | {"policy": {"servers": {"desk": 2}}}, 4, 2)
    for column in ("profit", "profit_predicted"):
        assert result.timeline[column].tolist() == pytest.approx([-2, -35, -14, -22])
    assert result.tables["payments"].set_index("reason").rate["changes"] == pytest.approx(15)
    assert not any("no effect" in each for each in result.warnings)
    assert market.load(result.scenario.to_dict()).adapt.change_cost == 10


@pytest.mark.parametrize("scv", [0, 0.5, 3])
def test_a_chain_for_general_work_settles_at_pollaczek_khinchine(scv):
    budget, spans = Budget(), (0, 600, 1200)
    paths = follow([stretch(a, a + 600, 1, 0.6, variability=(1 + scv) / 2) for a in spans], budget)
    found = rough.with_residual(fates(paths, budget)[1], paths[1])
    assert found.wait / found.started == pytest.approx(0.6 / 0.4 * (1 + scv) / 2, rel=1e-3)


SATURATED = {"key": RATE, "shape": "step", "start": 100, "to": 0.997}


def test_a_nearly_saturated_period_is_predicted_by_its_path_and_not_its_steady_state():
    """Lindley's recursion gives the waits. The steady one would be over 200."""
    rng, now, wait = np.random.default_rng(5), np.zeros(4000), np.zeros(4000)
    waited, came = np.zeros(3), np.zeros(3)
    for _ in range(300):
        gap = rng.exponential(size=4000) / np.where(now < 100, 0.5, 0.997)
        wait = np.maximum(wait + rng.gamma(4, 0.25, 4000) * (now > 0) - gap, 0)
        now += gap
        periods = np.minimum(now // 100, 2).astype(int)
        waited, came = waited + np.bincount(periods, wait, 3), came + np.bincount(periods, None, 3)
    scenario = desk(0.5, {"service_scv": 0.25}, changes=[SATURATED])
    result = market.run(scenario | {"run": {"horizon": 300, "period": 100}}, workers=1)
    predicted = result.timeline["wait_predicted.calls"][:2].tolist()
    assert predicted == pytest.approx((waited / came)[:2], rel=0.1)


def test_where_there_is_no_such_path_the_period_has_no_prediction_and_the_reason():
    """With one replication, no interval can refute the steady state."""
    calls = CALLS | {"arrival_rate": 0.5, "priority": 1}
    streams = [calls, calls | {"name": "mail", "arrival_rate": 1e-3, "priority": 2}]
    scenario = marketplace(
        streams, [{"name": "desk", "discipline": "nonpreemptive"}], changes=[SATURATED]
    )
    settings = {"horizon": 200, "period": 100, "replications": 1}
    result = market.run(scenario | {"run": settings}, workers=1)
    first, second = result.timeline["wait_predicted.calls"]
    assert (first, second) == pytest.approx((1, math.nan), rel=0.05, nan_ok=True)
    assert "too short" in result.to_dict()["unpredicted"][0]["reason"]


def test_an_approximation_that_the_simulation_refutes_is_withheld(monkeypatch):
    true = transient.follow

    def too_slow(stretches, budget):
        return true([replace(each, service_rates=(0.6,)) for each in stretches], budget)

    monkeypatch.setattr(transient, "follow", too_slow)
    result = run(desk(20, facility={"servers": 50}, changes=[roster(50, 50, 0, 50)]), 4, 20)
    assert result.metrics.basis["mean_in_system.calls"] == "none"
    assert "mean_in_system_predicted.calls" not in result.timeline
    (refuted,) = (x for x in result.to_dict()["unpredicted"] if "does not apply" in x["reason"])
    agree, judged = re.search(r"(\d+) of (\d+) approximations", result._agreement()).groups()
    assert int(judged) - int(agree) >= refuted["figures"] > 0


def test_a_handful_of_customers_refute_no_exact_prediction():
    """Few of those who come just before the horizon, behind a long queue, are served by then."""
    scenario = desk(6, changes=[roster(12, 12, 12, 1, 1, 1)])
    for seed in range(4):
        settings = {"horizon": 6, "period": 1, "replications": 40, "seed": seed}
        assert "differs" not in market.run(scenario | {"run": settings}, workers=1).summary


def test_the_period_does_not_change_a_linked_markets_prediction_for_the_whole_run():
    scenario = marketplace(
        [CALLS | {"onward": {"lab": 0.5}}, {"name": "lab", "facility": "bench"}],
        [{"name": "desk", "servers": 5}, {"name": "bench", "servers": 3}],
        changes=[SEASON],
    )
    short, long = (
        market.run(scenario | {"run": {"horizon": 6, "period": each}}, workers=1).metrics.predicted
        for each in (0.4, 6)
    )
    assert short["wait.lab"] == long["wait.lab"] > 0


def test_a_small_platform_in_a_large_market_is_held_to_its_own_sums():
    # One in 100 asks, and gains 0.1 on average. The first period starts empty, and serves fewer.
    value = {"shape": "uniform", "low": 0, "high": 20}
    terms = {"request_rate": 100, "value": value, "providers": 500, "reservation": 1}
    scenario = {
        "kind": "platform",
        "market": terms | {"service_rate": 1, "queue": False},
        "policy": {"price": 19.8, "payout": 5, "providers": 2},
        "changes": [{"key": "request_rate", "shape": "step", "start": 15, "factor": 2}],
        "run": {"horizon": 20, "period": 1, "replications": 400},
    }
    timeline = market.run(scenario, workers=1).timeline.dropna(subset="customer_surplus_predicted")

    assert timeline["time"].min() > 1
    steady = timeline.set_index("time")["customer_surplus_predicted"][10]
    assert steady == pytest.approx(0.1 * (1 - 0.2))  # Erlang B of two servers at load 1 is 0.2
