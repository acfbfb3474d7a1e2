"""A user's policy or class is used, with the market answering it, or else it is refused."""

import pytest
from scenario_support import desk, example, marketplace

import market
from agents import Firm, Joiners, OnlineCustomer, OwnCustomer, Provider, Server, Strategist, User

SHORT = {"horizon": 20, "period": 10, "replications": 2}
RULES = {
    "discipline": lambda waiting, now: waiting[-1],
    "admission": lambda present: present < 1,
    "dispatch": lambda available, uniform: available[0],
    "price": lambda present, now: 8.0,
}
SPREAD = {"shape": "uniform", "low": 2, "high": 12}
RIDES = {"request_rate": 9, "value": 15, "providers": 30, "reservation": SPREAD, "service_rate": 2}


def platform(held=None, **keys):
    policy = {"price": 10, "payout": 6} | (held or {})
    return {"kind": "platform", "market": RIDES | keys, "policy": policy, "run": SHORT}


@pytest.mark.parametrize(
    ("scenario", "rule", "why"),
    [
        ("tandem", "price", "only a platform's customers and a marketplace's own streams"),
        (platform(), "dispatch", "would never be called"),
        (platform(queue=False), "discipline", "nobody waits there"),
        ("pooling", "dispatch", "would never be called"),
        (desk(0.5), "dispatch", "would never be called"),
    ],
)
def test_a_rule_is_refused_where_it_would_not_be_called_or_answered(scenario, rule, why):
    with pytest.raises(market.InputError, match=why):
        market.run(scenario, policies={rule: RULES[rule]})


@pytest.mark.parametrize(
    ("scenario", "why"),
    [
        (platform(waiting_cost=3), 'equilibrium of requests.*joiners = "learn"'),
        (platform(patience=1), 'equilibrium of the providers.*"choose"'),
        (example("tandem", run=SHORT), 'equilibrium of customers.*joiners = "learn"'),
    ],
)
def test_a_server_that_picks_is_refused_where_a_side_could_not_answer(scenario, why):
    class Latest(Server):
        def pick(self, now):
            return super().pick(now)

    with pytest.raises(market.InputError, match=why):
        market.run(scenario, agents=[Latest])


def test_only_a_rule_that_reaches_an_equilibrium_is_refused():
    chooses = {"joining": "equilibrium", "value": 5, "waiting_cost": 1}
    streams = [
        {"name": "a", "facility": "east", "arrival_rate": 2, **chooses},
        {"name": "b", "facility": "west", "arrival_rate": 2},
    ]
    scenario = marketplace(streams, [{"name": "east"}, {"name": "west"}], run=SHORT)
    with pytest.raises(market.InputError, match="equilibrium of a cannot"):
        market.run(scenario, policies={"admission.east": RULES["admission"]})
    result = market.run(scenario, policies={"admission.west": RULES["admission"]}, workers=1)
    assert result.tables["streams"]["rejected"].astype(bool).tolist() == [False, True]


@pytest.mark.parametrize(
    ("role", "scenario"),
    [
        (OnlineCustomer, "pooling"),
        (User, "pooling"),
        (Provider, platform()),
        (Joiners, platform()),
        (Firm, "network"),
    ],
)
def test_a_class_is_refused_where_its_role_is_not_played(role, scenario):
    with pytest.raises(market.InputError, match=r"Mine would stand for .* this market has none"):
        market.run(scenario, agents=[type("Mine", (role,), {})])


def test_two_classes_cannot_play_one_role():
    with pytest.raises(market.InputError, match="One and Two are both a Server"):
        market.run(desk(0.5), agents=[type(name, (Server,), {}) for name in ("One", "Two")])


def test_providers_must_be_able_to_answer_customers_who_decide_for_themselves():
    class Nobody(OwnCustomer):
        def joins(self, now):
            return False

    with pytest.raises(market.InputError, match="equilibrium of the providers"):
        market.run(platform(), agents=[Nobody])
    held = market.run(platform({"providers": 5}), agents=[Nobody], workers=1)
    assert held.metrics.loc["throughput", "mean"] == 0


@pytest.mark.parametrize(
    ("name", "rule"),
    [("admission", "admission"), ("pooling", "discipline"), ("network", "dispatch")],
)
def test_a_rule_that_returns_nothing_is_refused(name, rule):
    with pytest.raises(market.InputError, match=f"{rule} returned None"):
        market.run(example(name, run=SHORT), policies={rule: lambda *_: None}, workers=1)


def test_a_rule_that_replaces_a_decision_replaces_its_instruction_and_predictions():
    # With room for one and speed 8, Erlang's formula admits 8 / (8 + 10).
    scenario = example("admission", policy={"speeds": [8]}, run={"horizon": 200})
    result = market.run(scenario, policies={"admission": RULES["admission"]}, workers=1)
    assert result.metrics.loc["acceptance", "mean"] == pytest.approx(8 / 18, abs=0.02)
    assert result.summary.startswith("Use your admission rule")
    assert result.metrics["predicted"].isna().all()


def test_a_tandems_customers_answer_a_strategists_price():
    class Greedy(Strategist):
        def step(self):
            self.decide("price", 31.0, "more than the value of 30")

    scenario = example("tandem", run={"horizon": 200, "period": 100, "replications": 2})
    first, second = market.run(scenario, agents=[Greedy], workers=1).timeline["join_rate"]
    assert first > 0.2 and second == 0
