import gc
import json
import warnings
import weakref

import mesa
import pandas as pd
import pytest
from scenario_support import desk, example, holds, marketplace, run

import market
from agents import OwnCustomer, PlatformOperator, Provider, Server, Strategist
from market.simulation import replication


def test_it_is_a_mesa_model_of_servers_customers_and_strategists():
    model = market.MarketModel(example("network", run={"horizon": 30, "period": 10}))
    while model.running:
        model.step()
    assert isinstance(model, mesa.Model)
    assert [len(model.agents_by_type[role]) for role in (Server, Provider, PlatformOperator)] == [
        7,
        7,
        1,
    ]
    assert len(model.agents_by_type[OwnCustomer]) > 0
    assert model.datacollector.get_model_vars_dataframe()["time"].tolist() == [10, 20, 30]


def test_stepping_follows_the_path_of_a_run():
    scenario = example("admission", run={"horizon": 40, "period": 10, "replications": 1})
    model = market.MarketModel(scenario)
    for _ in range(4):
        model.step()
    stepped = model.datacollector.get_model_vars_dataframe()["profit"]
    assert stepped.tolist() == pytest.approx(market.run(scenario).timeline["profit"].tolist())


def test_a_change_in_mid_run_takes_hold():
    model = market.MarketModel(
        desk(10, facility={"service_rate": 50}, run={"horizon": 2000, "period": 1000})
    )
    model.step()
    model.change("streams.calls.arrival_rate", 30)
    model.step()
    assert model.last_period.metrics["utilization"] == pytest.approx(0.6, abs=0.02)
    with pytest.raises(market.InputError, match="must be at least 0"):
        model.change("streams.calls.arrival_rate", -1)


@pytest.mark.parametrize("engine", ["agents", "compiled"])
def test_finished_replications_are_let_go(monkeypatch, engine):
    models = []

    class Watched(replication.Replica):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            models.append(weakref.ref(self))

    monkeypatch.setattr(replication, "Replica", Watched)
    run("network", run={"horizon": 5, "replications": 4, "engine": engine})
    gc.collect()
    assert [model() for model in models] == [None] * 4


def test_its_policy_is_plain_data():
    model = market.MarketModel(example("network", policy={"servers": 8}))
    assert json.loads(json.dumps(model.policy)) == {"servers": 8, "payout": 20, "threshold": 1}


def test_a_model_that_is_dropped_is_freed():
    model = market.MarketModel(desk(0.5, run={"horizon": 100}))
    model.step()
    numbers = [agent.unique_id for agent in model.agents]
    assert len(set(numbers)) == len(numbers) > 0
    model = weakref.ref(model)
    gc.collect()
    assert model() is None


def test_mesa_can_run_it_in_batches():
    scenarios = [example("admission", run={"horizon": 20, "period": 10})]
    parameters = {"scenario": scenarios, "replication": [0, 1]}
    rows = mesa.batch_run(market.MarketModel, parameters, display_progress=False)
    assert [row["time"] for row in rows] == [20, 20]
    assert rows[0]["profit"] != rows[1]["profit"]


def batch(parameters, **options):
    given = {"scenario": "admission", "run.horizon": 20, "run.period": 10} | parameters
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of iterations, in newer versions
        return mesa.batch_run(market.MarketModel, given, display_progress=False, **options)


def test_iterations_take_different_paths_which_the_seed_fixes():
    first, again, other = (
        [row["profit"] for row in batch({"seed": seed, "replication": [0, 1]}, iterations=3)]
        for seed in (5, 5, 6)
    )
    assert first == again
    assert len({*first, *other}) == 12


def test_a_batch_varies_a_key():
    few, many = batch({"reward": 100, "arrival_rate": [1, 10]}, iterations=1)
    assert 0 < few["profit"] < 300 < many["profit"]  # each customer who is served brings 100


def test_the_collector_has_a_row_for_each_server_provider_and_firm():
    def collected(name, **settings):
        model = market.MarketModel(name, **settings, **{"run.horizon": 20, "run.period": 10})
        model.step()
        model.step()
        collector = model.datacollector
        last = collector.get_model_vars_dataframe().iloc[-1]
        return collector.get_agent_vars_dataframe().xs(2, level="Step"), last

    agents, _ = collected("network", **{"policy.servers": 7})
    assert agents["role"].value_counts().to_dict() == {"server": 7, "provider": 7}
    assert agents.query("role == 'provider'")["utilization"].between(0, 1).all()
    agents, last = collected("pooling")
    assert agents.query("role == 'firm'")["cost"].sum() == pytest.approx(last["total_cost"])


def test_a_batch_has_the_agents_of_each_rows_own_step():
    given = {"scenario": "pooling", "collect_agents": True}
    rows = pd.DataFrame(batch(given, iterations=1, data_collection_period=1))
    firms = rows.query("role == 'firm'").groupby("time")
    assert list(firms.groups) == [10, 20]
    assert firms["cost"].sum().tolist() == pytest.approx(firms["total_cost"].first().tolist())


def test_rng_takes_the_place_of_the_seed():
    models = [
        market.MarketModel(desk(0.5, run={"horizon": 200, "period": 200, "seed": seed}), rng=rng)
        for seed, rng in ((1, 7), (7, None), (1, None))
    ]
    for model in models:
        model.step()
    assert models[0].metrics["wait"] == models[1].metrics["wait"] != models[2].metrics["wait"]


@pytest.mark.parametrize("engine", ["agents", "compiled"])
@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("facilities.desk.discipline", "preemptive", "the discipline at desk"),
        ("facilities.desk.batch", 3, "whether desk has two stages"),
        ("streams.log.arrival_times", [1, 9], "the arrivals that log replays"),
        ("facilities.spare.servers", 4, "the policy decides it"),
        ("facilities.desk.servers", "best", "the policy decides it"),
    ],
)
def test_a_change_that_an_engine_cannot_make_is_refused(engine, key, value, words):
    streams = [
        {"name": "calls", "arrival_rate": 0.5, "facility": "desk"},
        {"name": "log", "arrival_times": [1, 2], "works": [1, 1], "facility": "desk"},
    ]
    scenario = marketplace(
        streams,
        [{"name": "desk", "server_cost": 1}, {"name": "spare"}],
        policy={"servers": {"spare": 2}},
        run={"horizon": 10, "period": 5, "engine": engine},
    )
    model = market.MarketModel(scenario)
    model.step()
    with pytest.raises(market.InputError, match=words):
        model.change(key, value)
    model.step()
    assert (model.log, model.now) == ([], 10)


def test_a_change_without_effect_warns():
    model = market.MarketModel(desk(0.5, run={"horizon": 10}))
    with pytest.warns(UserWarning, match="rejection_cost"):
        model.change("streams.calls.rejection_cost", 3)
    model.change("facilities.desk.admit_below", 2)
    model.change("streams.calls.rejection_cost", 4)


def test_a_users_discipline_runs_on_agents_and_says_so():
    # Shortest first, without interruptions, at load 0.8: Phipps's integral gives 1.882.
    scenario = desk(0.8, run={"horizon": 10_000, "replications": 8})
    policies = {"discipline": lambda waiting, now: min(waiting, key=lambda each: each.work)}
    result = market.run(scenario, policies=policies, workers=1)
    assert result.engine == "agents"
    assert any("agents engine" in each for each in result.warnings)
    assert holds(result, "wait", 1.882)
    assert result.metrics.loc["wait", "basis"] == "none"


def test_a_users_customer_makes_its_own_decision():
    class Nobody(OwnCustomer):
        def joins(self, now):
            return False

    result = market.run(
        desk(1, facility={"service_rate": 2}, run={"horizon": 100}), agents=[Nobody], workers=1
    )
    assert result.tables["streams"].loc[0, "balked"] == result.customers > 0


def test_a_users_strategist_decides_between_periods():
    class Thrifty(Strategist):
        def step(self):
            self.decide("payout", self.current("payout") - 1, "every period a little less")

    scenario = example("network", run={"horizon": 40, "period": 10, "replications": 2})
    result = market.run(scenario, agents=[Thrifty], workers=1)
    assert result.timeline["payout"].tolist() == [20, 19, 18, 17]
    assert set(result.tables["decisions"]["agent"]) == {"Thrifty"}


def test_the_kernel_refuses_python_that_it_cannot_call():
    with pytest.raises(market.InputError, match="compiled engine cannot call"):
        market.run(
            desk(0.5, run={"engine": "compiled"}), policies={"admission": lambda present: True}
        )


@pytest.mark.parametrize("adapt", [{}, {"operator": "replan"}, {"providers": "choose"}], ids=str)
def test_a_network_can_be_resized_by_hand(adapt):
    model = market.MarketModel(example("network", adapt=adapt, run={"horizon": 40, "period": 10}))
    for servers in (5, 12, 4):
        model.change("policy.servers", servers)
        assert sum(each.group is not None for each in model.layout.facilities) == servers
        model.step()
    assert len(model.layout.facilities) == 12


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("network", "patience", 2),
        ("admission", "policy.speeds", [123]),
        ("marketplace", "policy.servers.agents", -3),
    ],
)
def test_a_change_that_is_refused_leaves_the_model_as_it_was(name, key, value):
    model = market.MarketModel(example(name, run={"horizon": 10, "period": 5}))
    policy = model.policy
    with pytest.raises(market.InputError):
        model.change(key, value)
    model.step()
    assert (model.policy, model.log, model.now) == (policy, [], 5)


def test_looking_ahead_among_thousands_of_servers_changes_no_result():
    large = {"market": {"online_rate": 3000}, "policy": {"servers": 1100}}
    agents, compiled = (
        run(
            "network", **large, run={"horizon": 2, "period": 1, "replications": 1, "engine": engine}
        )
        for engine in ("agents", "compiled")
    )
    assert agents.customers == compiled.customers
    assert agents.metrics["mean"].tolist() == pytest.approx(compiled.metrics["mean"].tolist(), 1e-9)
