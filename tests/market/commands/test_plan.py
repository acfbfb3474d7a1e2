"""A plan over time, against enumeration with Erlang's formulas and hand-worked limits."""

import itertools
import math

import numpy as np
import pytest
import tomli_w
from scenario_support import cli, desk, example, marketplace
from scipy.linalg import expm

import market
from market.commands.plan import simulated

RATE = "streams.calls.arrival_rate"
QUICK = {"customers": 15_000}


def table(*values, length, key=RATE):
    times = [at * length for at in range(len(values))]
    return {"key": key, "shape": "table", "times": times, "values": values}


def steps(*rates, length=200, stream=None, facility=None, **sections):
    run = {"horizon": length * len(rates), "period": length}
    changes = [table(*rates, length=length), *sections.pop("changes", ())]
    facility = {"servers": "best", "server_cost": 1} | (facility or {})
    return desk(rates[0], stream, facility, changes=changes, run=run, stress=QUICK, **sections)


def plan(scenario, **more):
    return market.plan(scenario, workers=1, **more)


def delay_chance(servers, load):
    if servers <= load:
        return math.inf
    queued = load**servers / math.factorial(servers) * servers / (servers - load)
    return queued / (queued + sum(load**n / math.factorial(n) for n in range(servers)))


def mean_present(servers, load):
    return load + delay_chance(servers, load) * load / max(servers - load, 1e-9)


def on_time(servers, load, deadline):
    return 1 - delay_chance(servers, load) * math.exp(-(servers - load) * deadline)


def least(load, share=0.8, deadline=0.2):
    """The loads below leave room for the plan's margin, which is wide in so short a search."""
    return next(each for each in itertools.count(1) if on_time(each, load, deadline) >= share)


PROMISED = {"stream": {"deadline": 0.2}, "promises": [{"metric": "on_time.calls", "at_least": 0.8}]}


@pytest.mark.parametrize("change_cost", [0, 150])
def test_it_matches_enumeration(change_cost):
    rates = (2, 5.3, 2, 3.6)

    def cost(sizes):
        present = map(mean_present, sizes, rates)
        return 200 * (sum(sizes) + 2 * sum(present)) + change_cost * np.abs(np.diff(sizes)).sum()

    best = min(itertools.product(range(3, 10), repeat=4), key=cost)
    constant = min(range(6, 10), key=lambda size: cost([size] * 4))
    scenario = steps(*rates, stream={"holding_cost": 2}, adapt={"change_cost": change_cost})
    result = plan(scenario)
    assert tuple(result.schedule["servers.desk"]) == best
    assert result.to_dict()["constant_policy"] == {"servers.desk": constant}
    assert result.to_dict()["result"]["mean"] == pytest.approx(-cost(best) / 800, rel=0.02)
    assert result.gain["mean"] == pytest.approx((cost([constant] * 4) - cost(best)) / 800, abs=0.1)


def test_the_command_keeps_a_promise_and_writes_a_scenario_that_runs(tmp_path):
    source, planned, folder = tmp_path / "desk.toml", tmp_path / "planned.toml", tmp_path / "plan"
    source.write_text(tomli_w.dumps(steps(2.4, 4.4, 6.4, stream={"deadline": 0.2})))
    arguments = ["plan", source, "--require", "on_time.calls>=0.8", "--out", folder, "--workers", 1]
    told = cli(*arguments, "-o", planned, "--json").json
    a, b, c = (least(each) for each in (2.4, 4.4, 6.4))
    assert told["summary"].startswith(
        f"Run {a} servers at desk until time 200, then {b} until time 400, then {c}:"
    )
    assert "keeps every promise in every period" in told["summary"]
    assert (folder / "schedule.csv").read_text("utf-8-sig").splitlines()[
        0
    ] == "start,end,servers.desk"
    again = market.run(planned, workers=1)
    assert again.metrics.loc["profit", "mean"] == pytest.approx(told["result"]["mean"])
    assert (again.warnings, again.to_dict()["promises"][0]["status"]) == ([], "kept")
    stored = market.read(folder)
    assert {"decision-servers.desk", "capacity-desk", "timeline-on_time.calls"} <= set(
        stored.charts
    )
    assert stored.tables["capacity"].demand.tolist() == pytest.approx([2.4, 4.4, 6.4])
    assert "exists already" in cli(*arguments, "-o", planned).err


def test_it_resumes_where_it_was_interrupted(tmp_path, monkeypatch):
    scenario, real, calls = (
        steps(2, 4, length=2000, stream={"holding_cost": 2}),
        simulated.evaluate,
        [],
    )

    def counted(*arguments, **options):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(*arguments, **options)

    monkeypatch.setattr(simulated, "evaluate", counted)
    with pytest.raises(KeyboardInterrupt):
        plan(scenario, out=tmp_path)
    resumed, used = plan(scenario, out=tmp_path), len(calls)
    assert plan(scenario).summary == resumed.summary
    assert len(calls) - used == used - 1


def test_todays_staff_limits_the_first_periods_and_it_says_what_that_breaks():
    adapt = {"hiring_delay": 2}
    result = plan(steps(2.3, 3.6, 3.6, 6.4, facility={"servers": 4}, adapt=adapt, **PROMISED))
    schedule = result.schedule
    assert schedule["servers.desk"].tolist()[:2] == [4, 4]
    assert schedule.order_by.tolist()[2:] == [0, 200]
    assert "order each new server 400 units of time ahead" in result.summary
    assert "; but no plan that was found keeps" in result.summary
    assert "served on time: it is missed in 1 period, from time 200" in result.summary


@pytest.mark.slow
def test_nobody_is_released_while_the_staff_waits_for_recruits():
    stream, facility = {"patience": 1, "deadline": 0.1}, {"servers": 12}
    scenario = steps(10, 30, 30, 30, 30, 30, length=10, stream=stream, facility=facility)
    scenario = market.load(scenario, {"adapt.hiring_delay": 3, "stress.customers": 60_000})
    result = plan(scenario, require=["on_time.calls>=0.8"])
    assert result.schedule["servers.desk"].tolist()[:3] == [12, 12, 12]


@pytest.mark.slow
def test_a_first_period_that_needs_far_more_than_its_mean_load_is_mended():
    """From empty, the load averages 150 in the first period, and is 260 at its end."""
    ramp = {"key": RATE, "shape": "ramp", "end": 10, "factor": 1.5}
    facility, run = {"servers": 400, "server_cost": 1}, {"horizon": 10, "period": 1}
    scenario = desk(400, {"patience": 0.3}, facility, changes=[ramp], run=run)
    result = market.plan(scenario, require=["abandonment.calls<=0.03"])
    ends = np.arange(1, 11)
    loads = 380 * (1 - np.exp(-ends)) + 20 * ends  # of m' = 400 + 20 t - m
    assert (result.schedule["servers.desk"] <= loads + np.sqrt(loads)).all()
    assert result.to_dict()["promises"][0]["status"] == "kept"


def forward_profit(rates, servers, length, price, holding, wage):
    """The earnings of an M/M/c queue from empty, with unit service and no server in overtime."""
    present, total = np.arange(200), 0.0
    chances = 1.0 * (present == 0)
    for rate, size in zip(rates, servers, strict=True):
        busy = np.minimum(present, size)
        generator = np.diag(np.full(199, rate), 1) + np.diag(busy[1:], -1)
        move = expm((generator - np.diag(generator.sum(axis=1))) * length / 200)
        for _ in range(200):
            chances = chances @ move
            total += (chances @ (price * busy - holding * present) - wage * size) * length / 200
    return total


@pytest.mark.slow
def test_it_carries_a_backlog_through_a_peak_that_is_not_worth_hiring_for():
    rates, money = (2, 2, 7, 2, 2, 2, 2, 4.5, 4.5, 4.5, 4.5, 4.5), (10, 0.05, 6)
    stream = {"price": money[0], "holding_cost": money[1]}
    scenario = steps(
        *rates, length=6, stream=stream, facility={"server_cost": 6}, adapt={"change_cost": 60}
    )
    result = plan(scenario)
    servers = result.schedule["servers.desk"].tolist()
    best = max(
        forward_profit(rates, [low] * 7 + [high] * 5, 6, *money) - 60 * (high - low)
        for low, high in itertools.combinations_with_replacement((3, 4, 5, 6), 2)
        if high > 4.5
    )
    assert servers[2] < 7
    assert result.to_dict()["result"]["mean"] > 0.95 * best / 72


def test_it_buys_nothing_for_a_promise_of_less_than_the_service_time():
    scenario = steps(2, 5.3, stream={"holding_cost": 2})
    result = plan(scenario, require=["sojourn.calls<=0.8"])
    best = [
        min(range(3, 12), key=lambda size: size + 2 * mean_present(size, load)) for load in (2, 5.3)
    ]
    assert result.schedule["servers.desk"].tolist() == best
    assert "buys nothing" in " ".join(result.warnings)


def test_the_constant_policy_obeys_the_hiring_delay_and_the_period_changes_nothing():
    stream, facility = {"price": 5, "patience": 1e-6}, {"servers": 2}
    adapt = {"hiring_delay": 2, "every": 50}
    scenario = steps(6, 7, 7, length=100, stream=stream, facility=facility, adapt=adapt)
    first, second = (
        plan(market.load(scenario, {"run.period": period}), step=100) for period in (20, 300)
    )
    # Erlang B: two servers lose 18/25 of a load of 6, and 24.5/32.5 of a load of 7.
    earned = 5 * (6 * 7 / 25 + 2 * 7 * 8 / 32.5) / 3 - 2
    told = first.to_dict()
    assert told["constant_policy"] == {"servers.desk": 2}
    assert told["constant"]["result"]["mean"] == pytest.approx(earned, rel=0.02)
    assert told["constant"]["gain"]["ci_low"] > 0
    assert first.schedule.order_by[1] == 0
    assert first.schedule.equals(second.schedule)
    assert told["result"] == pytest.approx(second.to_dict()["result"])


def test_closed_hours_stay_closed_and_servers_without_a_cost_are_kept_few():
    hours = table(9, 0, 9, length=200, key="facilities.desk.servers")
    facility = {"servers": 9, "server_cost": 0}
    result = plan(steps(2.4, 0, 4.4, facility=facility, changes=[hours], **PROMISED))
    assert result.schedule["servers.desk"].tolist() == [least(2.4), 0, least(4.4)]
    assert sum("cost 1 per unit" in each or "stays closed" in each for each in result.warnings) == 2


@pytest.mark.slow
def test_linked_facilities_are_each_sized_for_their_flow_and_a_step_may_span_periods():
    streams = [
        {"name": "calls", "facility": "desk", "arrival_rate": 4, "onward": {"lab": 0.6}},
        {"name": "lab", "facility": "bench", "deadline": 0.2},
    ]
    streams[0]["deadline"] = 0.2
    rows = [{"name": name, "servers": 20, "server_cost": 1} for name in ("desk", "bench")]
    sections = {"changes": [table(4.4, 7.2, length=200)], "run": {"horizon": 400, "period": 100}}
    scenario = marketplace(streams, rows, stress={"customers": 30_000}, **sections)
    schedule = plan(scenario, step=200, require=["on_time.calls>=0.8", "on_time.lab>=0.8"]).schedule
    assert schedule["servers.desk"].tolist() == [least(4.4), least(7.2)]
    assert schedule["servers.bench"].tolist() == [least(2.64), least(4.32)]


def test_without_theory_it_starts_from_the_simulated_load():
    """Nobody waits, so any shape of work gives Erlang's loss formula, which theory lacks here."""
    stream = {"patience": 1e-6, "service_scv": 0.2, "patience_scv": 0}
    scenario = steps(3, 12, stream=stream, facility={"servers": 1})
    result = plan(scenario, require=["abandonment.calls<=0.1"])
    # Erlang B: 5 servers lose 0.110 and 6 lose 0.052; 14 lose 0.117 and 15 lose 0.086.
    assert result.schedule["servers.desk"].tolist() == [6, 15]


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"changes": None}, {}, "nothing in this market moves"),
        ({}, {"step": 0}, "give a length of time above 0"),
        ({"run.period": None}, {"step": 1e-320}, "give a length from"),
        ({"run.period": None}, {"step": 1e-9}, "steps, and the limit is 2,000"),
        ({}, {"step": 0.01}, "40,000 steps, and the limit is 2,000"),
        ({}, {"require": "wiat<=1"}, "there is no metric wiat"),
        (
            {"market.facilities.desk": {"name": "desk", "servers": 9}},
            {},
            "Give a facility a server_cost",
        ),
    ],
)
def test_bad_input_gets_one_clear_message(settings, options, message):
    with pytest.raises(market.InputError, match=message):
        plan(market.load(steps(2, 4), settings), **options)


@pytest.mark.slow
def test_a_network_that_is_a_part_gets_its_servers_and_its_payout():
    part = example("network").to_dict()["market"] | {"name": "doctors", "kind": "network"}
    changes = [table(10, 30, length=100, key="parts.doctors.online_rate")]
    run = {"horizon": 200, "period": 100}
    scenario = {"kind": "marketplace", "market": {"parts": [part]}, "changes": changes, "run": run}
    result = plan(scenario | {"stress": QUICK})
    for row, rate in zip(result.schedule.to_dict("records"), (10, 30), strict=True):
        free = {"market.online_rate": rate, "policy.sizing": "retry", "policy.payout": None}
        best = market.solve(market.load("network", free))
        assert row["doctors.servers"] == pytest.approx(best.policy["servers"], abs=1)
        assert row["doctors.payout"] == pytest.approx(best.policy["payout"], rel=0.15)
    ran = market.run(result.planned_scenario, workers=1).timeline
    assert ran["doctors.servers"].tolist() == result.schedule["doctors.servers"].tolist()


@pytest.mark.slow
def test_with_growth_it_buys_capacity_that_pays_only_later():
    """A server costs what it could earn at 80% load, so only users who stay can justify spares."""
    growth = {"population": 3000, "users": 200, "visit_rate": 0.02, "word_of_mouth": 0.04}
    growth |= {"churn_after_bad": 0.9}
    facility = {"servers": 5, "server_cost": 0.6}
    run = {"horizon": 240, "period": 20}
    scenario = desk(
        4, {"price": 1, "patience": 0.02}, facility, growth=growth, run=run, stress=QUICK
    )
    result = plan(scenario)
    # For itself the first period, with a load of about 6, is best served by 5 or 6 (Erlang B).
    assert result.schedule["servers.desk"][0] >= 8
    assert result.gain["ci_low"] > 0


@pytest.mark.slow
def test_demand_that_triples_earns_what_the_best_size_for_each_period_does():
    stream = {"price": 12, "holding_cost": 8}
    facility = {"service_rate": 4, "servers": "best", "server_cost": 30}
    ramp = {"key": RATE, "shape": "ramp", "end": 2000, "factor": 3}
    run = {"horizon": 2000, "period": 40}
    scenario = desk(100, stream, facility, changes=[ramp], run=run, adapt={"operator": "forecast"})
    told = market.plan(scenario).to_dict()
    assert told["result"]["mean"] > 0.97 * 336
    assert 0.85 * 336 < told["operator"]["result"]["mean"] < told["result"]["mean"]


@pytest.mark.slow
def test_a_daily_wave_holds_in_every_period_with_few_more_than_the_offered_load_rule():
    season = {"key": RATE, "shape": "season", "amplitude": 0.5, "cycle": 24}
    stream, run = {"patience": 2, "deadline": 0.1}, {"horizon": 48, "period": 1}
    scenario = desk(100, stream, {"servers": 100, "server_cost": 1}, changes=[season], run=run)
    result = market.plan(scenario, require=["on_time.calls>=0.8"])
    assert result.schedule["servers.desk"].sum() <= 1.05 * 4860
    fresh = market.run(market.load(result.planned_scenario, {"run.seed": 99})).timeline
    assert min(fresh["on_time.calls"].min(), fresh["on_time_predicted.calls"].min()) >= 0.8


@pytest.mark.slow
def test_a_growing_desk_keeps_its_promise_for_less_than_a_constant_21():
    stream = {"work": 0.1, "patience": 0.25, "deadline": 0.02}
    ramp = {"key": RATE, "shape": "ramp", "end": 800, "factor": 2}
    run = {"horizon": 800, "period": 40}
    scenario = desk(100, stream, {"servers": 14, "server_cost": 30}, changes=[ramp], run=run)
    result = market.plan(scenario, require=["service_level.calls>=0.8"])
    assert result.to_dict()["result"]["mean"] > -21 * 30
    exact = market.run(result.planned_scenario).timeline["service_level_predicted.calls"]
    assert exact.min() >= 0.8


@pytest.mark.slow
def test_a_promise_to_a_few_customers_is_not_given_up():
    """So few calls overflow that a period's error is wider than the promise."""
    streams = [
        {"name": "calls", "facility": "team", "arrival_rate": 3, "patience": 1, "price": 12},
        {"name": "spill", "facility": "agency", "patience": 1, "deadline": 0.5, "price": 12},
    ]
    streams[0]["overflow"] = "spill"
    facilities = [
        {"name": "team", "service_rate": 0.25, "servers": "best", "server_cost": 0.5},
        {"name": "agency", "service_rate": 0.5, "servers": "best", "server_cost": 3},
    ]
    scenario = {
        "kind": "marketplace",
        "market": {"streams": streams, "facilities": facilities},
        "changes": [
            {"key": "streams.calls.arrival_rate", "shape": "step", "start": 200, "factor": 1.5}
        ],
        "promises": [{"metric": "on_time.spill", "at_least": 0.95}],
        "run": {"horizon": 400, "period": 100},
    }
    found = market.plan(scenario, workers=1).to_dict()
    assert found["promises"][0]["status"] != "broken"
    assert not any("buys nothing" in each for each in found["warnings"])
