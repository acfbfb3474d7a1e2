"""A kind from outside the package, and the policy that every kind uses."""

import pickle
import subprocess
import sys

import pytest

import market
from analytics.errors import InputError
from analytics.ledger import Metric, Payment, count, income, mean_wait
from market.kinds import KINDS, find_kind, register_kind
from market.kinds.base import Kind, Plan
from market.kinds.forecast import Forecast, predictions
from market.kinds.variables import DecisionVariable
from market.schema.fields import (
    Cost,
    DemandRate,
    Mark,
    Positive,
    Price,
    Section,
    Variability,
    key,
    marked_keys,
)
from policies.adaptive.state import AgentState, NetworkState, Policy
from policies.layout import Facility, Layout, Stream
from policies.rules import Speeds


class Kiosk(Kind):
    """An M/M/1 queue that pays 1 for each unit of speed and 1 for each customer present."""

    name = "kiosk"
    demand_keys = ("arrival_rate",)

    class market(Variability):
        arrival_rate: DemandRate = key("Customers per unit of time.")

    class held(Section):
        speed: Positive | None = key("Services per unit of time.", None)

    def solve(self, market, held):
        return Plan(Policy({"speed": held.speed or market.arrival_rate + market.arrival_rate**0.5}))

    def steady_state(self, world, policy, quick):
        rate, speed = world.arrival_rate, policy["speed"]
        if rate >= speed:
            return Forecast(unstable="arrival_rate < speed fails")
        values = {"profit": 5 * rate - speed - rate / (speed - rate)}
        return Forecast(predictions(values, values if world.markovian else ()))

    def lay_out(self, world, policy):
        stream = Stream("buyers", world.arrival_rate, 0, demand_key="arrival_rate", **world.habits)
        costs = count("staffed_time", 0) * policy["speed"] + count("system_time", 0)
        payments = (
            Payment("buyers", "owner", "fares", count("served", 0) * 5),
            Payment("owner", "outside", "costs", costs),
        )
        profit = Metric("profit", income(payments, "owner"), signed=True)
        till = Facility("till", Speeds((policy["speed"],)))
        return Layout((stream,), (till,), payments, (profit, mean_wait("wait", 0, 0.1)))

    def objective(self, world):
        return "profit"

    def describe(self, policy):
        return f"Work at speed {policy['speed']:g}"

    def decision_variables(self, world, policy):
        return [DecisionVariable.of(policy, "speed")]


@pytest.fixture
def kiosk():
    register_kind(Kiosk)
    yield {
        "kind": "kiosk",
        "market": {"arrival_rate": 4},
        "run": {"horizon": 500, "replications": 8},
        "stress": {"customers": 2000, "samples": 8, "behaviour": False},
    }
    del KINDS["kiosk"]


def test_a_new_kind_runs_and_reports(kiosk, tmp_path):
    result = market.run(kiosk, out=tmp_path / "out", workers=1)
    metrics = result.to_dict()["metrics"]
    assert result.policy == {"speed": 6}
    assert metrics["profit"]["mean"] == pytest.approx(20 - 6 - 2, rel=0.05)
    assert metrics["wait"]["mean"] == pytest.approx(4 / (6 * 2), rel=0.15)
    assert "Work at speed 6" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_new_kind_is_swept(kiosk):
    table = market.sweep(kiosk, {"market.arrival_rate": [1, 9]}, workers=1).table
    assert table["policy.speed"].tolist() == [2, 12]


def test_a_new_kind_is_stressed(kiosk):
    found = market.stress(kiosk, workers=1).to_dict()
    assert found["instruction"] == "Work at speed 6"
    assert "arrival_rate" in [each["factor"] for each in found["ranges"]]


def test_a_name_is_registered_once(kiosk):
    with pytest.raises(InputError, match="new, lower-case name"):
        register_kind(Kiosk)


def test_a_kind_is_imported_only_when_it_is_used():
    program = "import sys, market; market.load('surplus'); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert [name for name in KINDS if f"market.kinds.{name}" in modules] == ["surplus"]


def test_a_policy_keeps_its_state_apart_from_its_decisions():
    state = NetworkState(sizing="paper", opening_size=3)
    policy = Policy({"servers": 3}, state) | {"payout": 2.0}
    assert dict(policy) == {"servers": 3, "payout": 2.0}
    assert policy.state is state
    assert policy != policy.with_state(AgentState())
    with pytest.raises(TypeError):
        policy["servers"] = 4


def test_a_marketplace_with_parts_can_go_to_a_worker():
    shop = {"name": "shop", "kind": "network", **market.load("network").to_dict()["market"]}
    scenario = market.load({"kind": "marketplace", "market": {"parts": [shop]}})
    assert pickle.loads(pickle.dumps(scenario)).market == scenario.market


def test_a_new_payout_changes_the_accounts_alone():
    model = market.MarketModel("network")
    before = model.layout
    model.change("policy.payout", 33)
    assert model.layout.streams is before.streams
    assert model.layout == model.spec.lay_out(model.world, model.current_policy, None) != before
    model.change("policy.threshold", 2)
    assert model.layout.facilities[0].reserve.threshold == 2


def test_a_key_is_known_by_its_mark_and_not_by_its_name():
    class Shop(Section):
        name: str
        fee: Price | None = None
        list_price: Positive = 1.0

    class Mall(Section):
        rent: list[Cost]
        shops: list[Shop]

    mall = Mall(rent=[2.0], shops=[Shop(name="A b")])
    assert marked_keys(mall, Mark.UNCERTAIN) == {"rent", "shops.A b.fee"}
    assert marked_keys(mall, Mark.PRICE) == {"shops.A b.fee"}


def test_a_marketplace_says_how_to_staff_each_facility():
    policy = Policy({"servers.desk": 27, "servers.lab": 1})
    told = find_kind("marketplace").describe(policy)
    assert told == "Staff the desk with 27 servers, the lab with 1 server"
