"""Customers who weigh value against price and time, against closed forms and a separate chain."""

import math

import numpy as np
import pytest
from scenario_support import desk, holds, marketplace
from scipy import integrate, optimize, stats

import market
from agents import OwnCustomer, Strategist
from market.simulation.comparison import with_verdict

NAOR = {"joining": "sees_queue", "value": 10.5, "waiting_cost": 1}
UNIFORM = {"shape": "uniform", "low": 2, "high": 12}
SIZE = {"horizon": 20_000, "replications": 10}


def simulated(scenario, **run):
    result = market.run(scenario | {"run": SIZE | run}, workers=1)
    assert with_verdict(result.to_dict()["metrics"], "differs", "exact") == []
    return result


@pytest.mark.parametrize(
    ("price", "metric", "expected"), [(0, "throughput.calls", 0.854268), (8.5, "profit", 5.363469)]
)
def test_naors_queue(price, metric, expected):
    result = simulated(desk(0.9, NAOR | {"price": price}))
    assert result.metrics.loc[metric, "predicted"] == pytest.approx(expected, abs=1e-6)
    assert result.metrics.loc[metric, "basis"] == "exact"
    assert holds(result, metric, expected)


def test_naors_best_toll_is_solved_and_is_found_by_optimize():
    solved = market.solve(desk(0.9, NAOR | {"price": "best"}))
    assert solved.policy == {"price.calls": 8.5}
    assert solved.summary.startswith("Charge calls 8.5")
    scenario = desk(0.9, NAOR | {"price": 2}, stress={"customers": 2000})
    assert market.optimize(scenario, workers=1).to_dict()["policy"] == {"price.calls": 8.5}


def chain(rate, servers, patience, prices, cost, density):
    """Solve the generator of a desk of speed 1 directly, with values integrated numerically."""
    size = 60
    price = [prices[min(n, len(prices) - 1)] for n in range(size)]
    least = [price[n] + cost * (1 + max(n + 1 - servers, 0) / servers) for n in range(size)]
    join = density.sf(least)
    worth = [
        integrate.quad(lambda v: v * density.pdf(v), x, max(x, density.isf(1e-13)))[0]
        for x in least
    ]
    generator = np.zeros((size, size))
    for n in range(size - 1):
        generator[n, n + 1] = rate * join[n]
        generator[n + 1, n] = min(n + 1, servers) + max(n + 1 - servers, 0) / patience
    generator -= np.diag(generator.sum(axis=1))
    chances = np.linalg.lstsq(np.vstack([generator.T, np.ones(size)]), np.eye(size + 1)[-1])[0]
    # One who is k-th in line must outlast k steps forward.
    served = [
        math.prod(
            (servers + (k - 1) / patience) / (servers + k / patience)
            for k in range(1, n + 2 - servers)
        )
        for n in range(size)
    ]
    profit = rate * chances @ (join * served * price)
    surplus = (
        rate * chances @ np.multiply(worth, served) - profit - cost * chances @ np.arange(size)
    )
    return {"profit": profit, "customer_surplus": surplus, "balking.calls": 1 - chances @ join}


@pytest.mark.parametrize(
    ("value", "density"),
    [
        (UNIFORM, stats.uniform(2, 10)),
        ({"shape": "exponential", "mean": 6}, stats.expon(scale=6)),
        (
            {"shape": "lognormal", "mean": 6, "scv": 1},
            stats.lognorm(math.log(2) ** 0.5, scale=6 / 2**0.5),
        ),
    ],
)
def test_prices_by_state_and_values_of_their_own(value, density):
    stream = {"joining": "sees_queue", "value": value, "waiting_cost": 2, "patience": 4}
    result = simulated(desk(5, stream | {"price": [1, 1, 2, 3.5]}, {"servers": 3}), horizon=4000)
    for name, expected in chain(5, 3, 4, [1, 1, 2, 3.5], 2, density).items():
        assert result.metrics.loc[name, "predicted"] == pytest.approx(expected, rel=1e-5)
        assert holds(result, name, expected)


def test_an_empirical_value_is_drawn_as_given():
    stream = {"joining": "equilibrium", "price": 5}
    stream["value"] = {"shape": "empirical", "samples": [1, 5, 5, 9]}
    result = simulated(desk(1, stream))
    assert holds(result, "throughput.calls", 0.75)
    assert holds(result, "customer_surplus", 1.0)


def test_customers_of_one_value_join_until_they_gain_nothing():
    """Edelson and Hildebrand: they join at the service rate less cost / (value - price)."""
    stream = {"joining": "equilibrium", "value": 10, "waiting_cost": 2, "price": 6}
    result = simulated(desk(3, stream))
    assert result.metrics.loc["throughput.calls", "predicted"] == pytest.approx(0.5)
    assert holds(result, "throughput.calls", 0.5)
    assert holds(result, "customer_surplus", 0.0)
    best = market.solve(desk(3, stream | {"price": "best"}))
    assert best.policy["price.calls"] == pytest.approx(10 - 20**0.5, abs=5e-3)


def test_two_classes_in_one_queue_settle_together():
    streams = [
        {"name": name, "facility": "desk", "arrival_rate": 1, "joining": "equilibrium"}
        | {"value": {"shape": "uniform", "low": 0, "high": high}, "waiting_cost": 1}
        for name, high in (("a", 10), ("b", 30))
    ]
    time = optimize.brentq(lambda t: 1 - 1 / t - max(1 - t / 10, 0) - (1 - t / 30), 1, 30)
    found = market.solve(marketplace(streams, [{"name": "desk"}])).predictions
    assert found["sojourn.b"] == pytest.approx(time)
    assert found["throughput.a"] == pytest.approx(max(1 - time / 10, 0), abs=1e-7)


@pytest.mark.slow
def test_the_equilibrium_follows_a_market_that_moves():
    stream = {"joining": "equilibrium", "value": 10, "waiting_cost": 2, "price": 6}
    changes = [
        {"key": "streams.calls.arrival_rate", "shape": "ramp", "end": 10_000, "to": 6},
        {"key": "streams.calls.price", "shape": "step", "start": 10_000, "to": 2},
    ]
    result = simulated(desk(1, stream, changes=changes), period=5000, replications=4)
    assert result.timeline["throughput.calls"].tolist() == pytest.approx(
        [0.5, 0.5, 0.75, 0.75], abs=0.02
    )
    assert result.to_dict()["overloads"]["count"] == 0


def test_servers_and_price_are_chosen_together():
    stream = {"joining": "sees_queue", "value": UNIFORM, "waiting_cost": 2}

    def profit(price, servers):
        return (
            chain(5, servers, math.inf, [price], 2, stats.uniform(2, 10))["profit"] - 1.5 * servers
        )

    found = market.solve(
        desk(5, stream | {"price": "best"}, {"servers": "best", "server_cost": 1.5})
    )
    best = max(profit(price, servers) for price in np.linspace(4, 7, 7) for servers in (2, 3, 4, 5))
    own = profit(found.policy["price.calls"], found.policy["servers.desk"])
    assert found.predictions["profit"] == pytest.approx(own)
    assert own >= best


def test_a_crowd_that_sees_the_queue_is_no_overload_but_one_that_only_sees_a_price_can_be():
    assert market.solve(desk(50, NAOR)).predictions["throughput.calls"] == pytest.approx(1)
    blind = {"joining": "sees_queue", "value": UNIFORM}
    assert market.solve(desk(2, blind | {"price": [0, 8]})).to_dict()["unstable"] is None
    assert "120%" in market.solve(desk(2, blind | {"price": [8, 6]})).to_dict()["unstable"]


@pytest.mark.slow
def test_those_who_retry_outside_a_full_room_put_nobody_off():
    scenario = desk(3, NAOR | {"retry_rate": 1}, {"admit_below": 2}, run={"horizon": 1000})
    assert market.run(scenario, workers=1).to_dict()["unstable"]


def test_the_best_price_stops_short_of_saturation_if_waiting_is_free():
    solved = market.solve(desk(3, {"joining": "equilibrium", "value": UNIFORM, "price": "best"}))
    assert solved.predictions["wait.calls"] == pytest.approx(20, rel=0.01)
    assert "Nothing counts against the wait of calls" in solved.warnings[0]


def test_a_users_agent_reads_the_queue_and_the_price_that_a_users_policy_sets():
    class Thrifty(OwnCustomer):
        def joins(self, now):
            assert self.expected_time() == self.queue_seen + 1
            return self.price < 3

    scenario = desk(2, {"price": 1}, run={"horizon": 500, "replications": 2, "records": True})
    policies = {"price": lambda present, now: present + 1.0}
    table = market.run(scenario, agents=[Thrifty], policies=policies).tables["customers"]
    assert (table.quote == table.queue_seen + 1).all()
    assert ((table.outcome == "balked") == (table.queue_seen >= 2)).all()
    assert (table.price == table.quote * (table.outcome == "served")).all()
    with pytest.raises(market.InputError, match="price returned None"):
        market.run(scenario, policies={"price": lambda present, now: None})
    with pytest.raises(market.InputError, match="a marketplace's own streams pay"):
        market.run("tandem", policies=policies)
    with pytest.raises(market.InputError, match="equilibrium of calls cannot be worked out"):
        market.run(desk(1, NAOR | {"joining": "equilibrium"}), policies=policies)


def test_a_strategist_sets_a_price():
    class Doubler(Strategist):
        def step(self):
            self.decide("price.calls", 2 * self.current("price.calls"), "it is worth it")

    run = {"horizon": 30, "period": 10, "replications": 1, "records": True}
    table = market.run(desk(0.9, {"price": 1}, run=run), agents=[Doubler]).tables["customers"]
    assert (table.quote == 2 ** (table.arrival // 10)).all()


def test_actual_changes_one_number_of_a_distribution():
    scenario = desk(0.5, {"joining": "equilibrium", "value": UNIFORM, "price": 7})
    solved = market.solve(market.load(scenario, {"actual.streams.calls.value.high": 22}))
    assert solved.predictions["throughput.calls"] == pytest.approx(0.5 * 15 / 20)


@pytest.mark.parametrize(
    ("stream", "message"),
    [
        ({"value": UNIFORM | {"low": 20}}, "calls.value.low: it is above high"),
        ({"value": {"shape": "uniform", "low": 1}}, "value.high: the shape .* needs it"),
        ({"value": {"shape": "exponential", "mean": 1, "scv": 2}}, "value.scv: .* does not use"),
        ({"value": {"shape": "normal"}}, "value.shape: must be"),
        ({"value": {"shape": "empirical", "samples": []}}, "value.samples: must have at least 1"),
        ({"value": {"low": 1, "high": 2}}, "value.shape: this key is missing"),
        ({"joining": "sees_queue"}, "calls.value: .* Give a number"),
        ({"price": []}, "calls.price: must have at least 1"),
        ({"price": [1, -2]}, r"calls.price \(entry 2\): must be at least 0"),
        ({"price": "best"}, "calls.price: customers who come at any price"),
        (
            NAOR | {"joining": "equilibrium", "patience": 1, "patience_scv": 2},
            "no steady-state time",
        ),
        (
            NAOR | {"price": "best", "service_scv": 3},
            "calls.price: theory cannot predict the profit",
        ),
    ],
)
def test_bad_input_gets_one_clear_message(stream, message):
    with pytest.raises(market.InputError, match=message):
        market.solve(desk(0.5, stream))


def test_classes_with_their_own_price_lists_settle_on_their_own_sojourns():
    rates, lists, present = np.array([4, 0.3]), ([5, 1], [1, 2, 6]), np.arange(2000)
    prices = np.array([[each[min(n, len(each) - 1)] for n in present] for each in lists])

    def sojourns(expected):
        joining = rates[:, None] * np.clip((12 - prices - expected[:, None]) / 10, 0, 1)
        found = joining * np.append(1, np.cumprod(joining.sum(axis=0))[:-1])
        return found @ (present + 1) / found.sum(axis=1)

    expected = optimize.fsolve(lambda times: sojourns(times) - times, [9.0, 2.0], factor=0.1)
    keys = {"facility": "desk", "joining": "equilibrium", "value": UNIFORM, "waiting_cost": 1}
    streams = [
        keys | {"name": name, "arrival_rate": float(rate), "price": price}
        for name, rate, price in zip("ab", rates, lists, strict=True)
    ]
    solved = market.solve(marketplace(streams, [{"name": "desk"}])).predictions
    assert [solved["sojourn.a"], solved["sojourn.b"]] == pytest.approx(expected, rel=1e-5)
