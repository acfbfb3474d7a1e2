"""The operator who forecasts, against rates that are known."""

import numpy as np
import pytest
from scenario_support import desk, example, marketplace

import market
from policies.adaptive.forecasting import Forecaster, Foresight, forecast, seasonal_factors
from policies.adaptive.keeping import Limit, PromiseKeeper

RATE = "streams.calls.arrival_rate"


def counted(rates, seed=1):
    return np.random.default_rng(seed).poisson(100 * np.asarray(rates)) / 100


@pytest.mark.parametrize(
    "rate",
    [
        lambda t: 50 + 0 * t,
        lambda t: 20 + t,
        lambda t: 20 + 30 * (t > 56),
        lambda t: (20 + t / 2) * (1 + 0.5 * np.sin(2 * np.pi * t / 12)),
        lambda t: 40.0 * (t % 7 < 5),
    ],
    ids=["level", "trend", "jump", "season on a trend", "closed at weekends"],
)
def test_the_forecast_follows_level_trend_and_season(rate):
    path, _ = forecast(counted(rate(np.arange(60))), 100, 4)
    assert path.tolist() == pytest.approx(rate(np.arange(60, 64)).tolist(), rel=0.05, abs=0.01)


def test_noise_and_smooth_growth_show_no_season():
    for seed in range(30):
        for rates in (np.full(40, 5.0), 5 + 20 / (1 + np.exp(5 - np.arange(40) / 4))):
            assert np.ptp(seasonal_factors(counted(rates, seed))) < 0.15


def test_it_keeps_idle_servers_through_a_trough_if_changes_cost_more():
    wave = [30, 30, 10, 10] * 6
    quick, holding = Forecaster(20, Foresight()), Forecaster(20, Foresight(idle_time=250))
    for each in wave[:-2]:
        quick.observe(100 * each, 100)
        holding.observe(100 * each, 100)
    assert (quick.announced, holding.announced) == pytest.approx((10, 30), rel=0.03)


def test_counts_that_are_low_by_chance_do_not_lower_the_forecast():
    """Of 160 expected, 145 is 1.2 standard deviations short, and 110 is 4."""
    forecaster = Forecaster(40, Foresight(3))
    for count in (160, 150, 145):
        forecaster.observe(count, 4)
    assert forecaster.announced >= 40
    forecaster.observe(110, 4)
    assert forecaster.announced < 35


def test_the_keeper_finds_the_least_size_and_buys_nothing_for_a_hopeless_promise():
    wait, stay = (Limit(name, name, lambda time: time / 0.1 - 1) for name in ("wait", "stay"))

    def figures(servers):
        return {"wait": 1 / (servers - 20), "stay": 0.15 + 1 / servers} if servers > 20 else None

    assert PromiseKeeper([wait]).least(figures, 3, 20, 1000) == 30
    assert PromiseKeeper([wait]).least(figures, 3, 20, 25) == 25
    assert PromiseKeeper([stay]).least(figures, 22, 20, 1000) == 22
    assert PromiseKeeper([stay, wait]).least(figures, 22, 20, 1000) == 30


def staffed(changes, horizon=200, replications=1, stream=None, adapt=None, **sections):
    run = {"horizon": horizon, "period": 10, "replications": replications}
    facility = {"servers": "best", "server_cost": 1}
    adapt = {"operator": "forecast", "hiring_delay": 3} | (adapt or {})
    stream = stream or {"holding_cost": 1}
    return market.run(
        desk(40, stream, facility, changes=changes, run=run, adapt=adapt, **sections), workers=1
    )


def test_it_never_reads_the_future():
    ramp = {
        "key": RATE,
        "shape": "table",
        "times": [0, 200],
        "values": [40, 60],
        "interpolate": True,
    }
    jump = {"key": RATE, "shape": "step", "start": 100, "factor": 1.5}
    first, second = (staffed(each).timeline["servers.desk"] for each in ([ramp], [ramp, jump]))
    assert first[:11].tolist() == second[:11].tolist()
    assert second[16] > 1.3 * first[16]


def test_it_recruits_past_its_delay_and_keeps_a_promise_that_earns_nothing():
    ramp = {"key": RATE, "shape": "ramp", "end": 300, "factor": 1.5}
    promises = [{"metric": "on_time.calls", "at_least": 0.8}]
    result = staffed([ramp], 300, 10, {"deadline": 0.2, "patience": 3}, promises=promises)
    assert result.to_dict()["promises"][0]["status"] != "broken"
    # The last load is 59.7, and the square-root rule needs about 5 more.
    assert 63 <= result.timeline["servers.desk"].iloc[-1] <= 74


def test_it_works_off_a_backlog_faster_than_an_operator_who_replans():
    jump = [{"key": RATE, "shape": "step", "start": 50, "factor": 1.5}]
    present = {
        operator: staffed(jump, 130, 2, adapt={"operator": operator}).timeline.present.iloc[-1]
        for operator in ("forecast", "replan")
    }
    assert present["forecast"] < 80 < 200 < present["replan"]


@pytest.mark.parametrize(
    "name", ["admission", "tandem", "network", pytest.param("platform", marks=pytest.mark.slow)]
)
def test_every_kinds_operator_can_forecast(name):
    key = {"admission": "arrival_rate", "tandem": "potential_rate", "platform": "request_rate"}
    key = key.get(name, "online_rate")
    ramp = [{"key": key, "shape": "ramp", "end": 200, "factor": 4}]
    run = {"horizon": 200, "period": 50, "replications": 1, "precision": None}
    start = {"potential_rate": 0.1} if name == "tandem" else {}
    scenario = example(name, market=start, changes=ramp, adapt={"operator": "forecast"}, run=run)
    assert len(market.run(scenario, workers=1).tables["decisions"])


@pytest.mark.parametrize("metric", ["sojourn.calls", "journey_time.calls"])
def test_a_promise_of_less_than_the_service_time_changes_no_decision(metric):
    ramp = [{"key": RATE, "shape": "ramp", "end": 100, "factor": 1.5}]
    promised = staffed(ramp, 100, promises=[{"metric": metric, "at_most": 0.8}])
    servers = promised.timeline["servers.desk"].tolist()
    assert servers == staffed(ramp, 100).timeline["servers.desk"].tolist()


@pytest.mark.parametrize("patience", [None, 0.5])
def test_a_later_stage_recruits_with_the_first_for_its_share_of_a_jump(patience):
    """The load goes from 40 to 80 at time 30, is seen at 40, and recruits come at 60."""
    first = {"name": "in", "facility": "a", "arrival_rate": 40, "onward": {"on": 0.5}, "price": 5}
    streams = [first | {"patience": patience}, {"name": "on", "facility": "b", "price": 5}]
    scenario = marketplace(
        [each | {"holding_cost": 0.2} for each in streams],
        [{"name": name, "servers": "best", "server_cost": 1} for name in "ba"],
        changes=[{"key": "streams.in.arrival_rate", "shape": "step", "start": 30, "factor": 2}],
        adapt={"operator": "forecast", "hiring_delay": 2},
        run={"horizon": 150, "period": 10, "replications": 2},
    )
    servers = market.run(scenario, workers=1).timeline["servers.b"]
    assert servers[:6].min() > 20
    assert servers[6:].min() > 38  # of 40 that are needed
    assert servers[11:].max() < 52


def held_then_changed(name, key, before, after, adapt, **sections):
    """Return the decisions in the last period, after a held one was changed at a third."""
    change = {"key": f"policy.{key}", "shape": "step", "start": 1000, "to": after}
    run = {"horizon": 3000, "period": 500, "replications": 1, "precision": None}
    scenario = example(
        name, policy={key: before}, changes=[change], adapt=adapt, run=run, **sections
    )
    return market.run(scenario, workers=1).timeline.iloc[2:]


@pytest.mark.parametrize(
    ("name", "key", "before", "after", "adapt"),
    [
        ("tandem", "batch", 2, 8, {"operator": "replan"}),
        ("admission", "admit_below", 3, 9, {"operator": "forecast"}),
        ("network", "servers", 8, 12, {"operator": "replan", "hiring_delay": 2}),
        ("pooling", "capacity", 72.0, 73.0, {"firms": "choose"}),
    ],
)
def test_agents_who_replan_keep_to_a_schedule(name, key, before, after, adapt):
    assert held_then_changed(name, key, before, after, adapt)[key].tolist() == [after] * 4


def test_an_operator_staffs_for_a_price_that_was_changed_by_hand():
    """By Erlang B at a load of 5, a 14th server earns 0.43 at a price of 100, and a 15th 0.16."""
    stream, facility = {"patience": 1e-6}, {"servers": "best", "server_cost": 0.4}
    scenario = desk(
        5,
        stream,
        facility,
        policy={"price": {"calls": 0.45}},
        adapt={"operator": "replan", "hiring_delay": 0},
        run={"horizon": 3000, "period": 1000},
    )
    model = market.MarketModel(scenario)
    assert model.policy["servers.desk"] == 1
    model.change("policy.price.calls", 100)
    model.step()
    assert model.policy["servers.desk"] == pytest.approx(14, abs=1)
