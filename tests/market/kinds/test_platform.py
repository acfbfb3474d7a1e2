"""The platform with two sides, against brute force and a separate simulation's figures."""

import math

import numpy as np
import pytest
from scenario_support import holds
from scipy import optimize

import market
from analytics.theory.birth_death import erlang_b
from market.simulation.comparison import with_verdict

UNIFORM = {"shape": "uniform", "low": 0, "high": 1}
BAI = {"providers": 50, "waiting_cost": 1, "reservation": UNIFORM}
TEN = {"request_rate": 20, "providers": 10, "reservation": 0, "queue": False}


def platform(keys, policy=None, **sections):
    keys = {"value": UNIFORM, "service_rate": 1} | keys
    return {"kind": "platform", "market": keys, "policy": policy or {}, **sections}


def simulated(scenario, horizon, replications=10):
    result = market.run(
        scenario | {"run": {"horizon": horizon, "replications": replications}}, workers=1
    )
    assert with_verdict(result.to_dict()["metrics"], "differs", "exact") == []
    return result


def erlang_wait(rate, servers):
    blocked = erlang_b(servers, rate)
    return blocked / (1 - rate / servers * (1 - blocked)) / (servers - rate)


def asking(requests, price, servers):
    """The rate at which customers of uniform value ask, by Erlang C."""
    return optimize.brentq(
        lambda rate: 1 - rate / requests - price - erlang_wait(rate, servers), 1e-9, servers - 1e-9
    )


@pytest.mark.parametrize(
    ("requests", "expected"),
    [(10, (6, 0.6109, 0.2159, 1.3170)), (100, (16, 0.8052, 0.4124, 4.8767))],
)
def test_the_best_price_and_payout(requests, expected):
    result = simulated(platform(BAI | {"request_rate": requests}), 3000)
    predicted, policy = result.metrics.predicted, result.policy
    found = predicted["active_providers"], policy["price"], policy["payout"], predicted["profit"]
    assert found == pytest.approx(expected, abs=6e-5)
    assert holds(result, "profit", expected[3])
    assert (result.metrics.basis.dropna() != "approximate").all()


@pytest.mark.parametrize(
    ("requests", "price", "payout", "profit"),
    [(10, 0.6109, 0.2159, 1.3170), (100, 0.8052, 0.4124, 4.8767)],
)
def test_agents_who_know_no_formula_settle_at_the_equilibrium(requests, price, payout, profit):
    throughput = profit / (price - payout)
    start = round((payout * throughput * 50) ** 0.5) - 2
    held = {"price": price, "payout": 1.02 * payout, "providers": start}
    adapt = {"joiners": "learn", "providers": "choose"}
    result = simulated(platform(BAI | {"request_rate": requests}, held, adapt=adapt), 5000, 2)
    assert result.timeline["throughput"].tail(50).mean() == pytest.approx(throughput, rel=0.05)


@pytest.mark.parametrize(
    ("pricing", "ends", "planned", "doubled"),
    [("static", [0.61635] * 2, 4.22288, 5.47548), ("surge", [0.5380, 0.7135], 4.26944, 5.76143)],
)
def test_surge_prices_against_one_price(pricing, ends, planned, doubled):
    solved = market.solve(platform(TEN, {"pricing": pricing}))
    assert np.atleast_1d(solved.policy["price"])[[0, -1]] == pytest.approx(ends, abs=6e-5)
    assert solved.predictions["profit"] == pytest.approx(planned, abs=1e-5)
    held = simulated(platform(TEN, {"pricing": pricing}, actual={"request_rate": 40}), 1000)
    assert held.metrics.loc["profit", "predicted"] == pytest.approx(doubled, abs=5e-5)
    assert holds(held, "profit", doubled)


def test_surge_prices_with_a_queue_cannot_be_bettered_by_moving_one():
    keys = {"request_rate": 8, "providers": 3, "reservation": 0, "waiting_cost": 0.5}
    best = simulated(platform(keys, {"pricing": "surge"}), 3000)
    prices, profit = best.policy["price"], best.metrics.loc["profit", "predicted"]
    assert profit > market.solve(platform(keys)).predictions["profit"]
    for at, step in ((at, step) for at in range(5) for step in (-0.02, 0.02)):
        moved = [price + step * (n == at) for n, price in enumerate(prices)]
        assert (
            market.solve(platform(keys, {"price": moved, "payout": 0})).predictions["profit"]
            < profit
        )


@pytest.mark.parametrize(("reserve", "expected"), [(0, 55.4), (10, 68.7)])
def test_a_reserve_ends_the_wild_goose_chase(reserve, expected):
    keys = {"request_rate": 100, "providers": 100, "reservation": 0, "queue": False, "pickup": 1}
    row = simulated(platform(keys, {"price": 0, "reserve": reserve, "payout": 0}), 300).metrics.loc[
        "throughput"
    ]
    assert [row["mean"], row["predicted"]] == pytest.approx([expected] * 2, rel=0.007)


def drawn(requests, price, pay):
    return max(k for k in range(51) if not k or pay * asking(requests, price, k) / k >= k / 50)


@pytest.mark.parametrize("held", [{"commission": 0.3}, {"payout": 0.3}])
def test_the_best_price_for_given_pay_matches_enumeration(held):
    def profit(price):
        pay = held.get("payout") or 0.7 * price
        providers = drawn(30, price, pay)
        return (price - pay) * asking(30, price, providers) if providers else 0.0

    solved = market.solve(platform(BAI | {"request_rate": 30}, held))
    assert solved.predictions["profit"] == pytest.approx(
        profit(solved.policy["price"] - 1e-7), rel=1e-4
    ) or (
        solved.predictions["profit"]
        == pytest.approx(profit(solved.policy["price"] + 1e-7), rel=1e-4)
    )
    assert solved.predictions["profit"] >= max(map(profit, np.linspace(0.4, 0.9, 26)))


def test_the_equilibria_and_the_tipping_point_match_enumeration():
    keys = BAI | {"request_rate": 60, "reservation": {"shape": "uniform", "low": 0.3, "high": 0.5}}
    pays = [k for k in range(1, 51) if 0.5 * asking(60, 0.6, k) / k >= 0.3 + 0.2 * k / 50]
    found = market.solve(platform(keys, {"price": 0.6, "payout": 0.5})).details["equilibria"]
    listed = [(each["providers"], each["stable"]) for each in found]
    assert listed == [(0, True), (pays[0], False), (pays[-1], True)]


def test_both_sides_answer_the_actual_world_and_a_change():
    held = {"price": 0.6, "payout": 0.3}
    solved = market.solve(platform(BAI | {"request_rate": 10}, held, actual={"request_rate": 30}))
    providers = drawn(30, 0.6, 0.3)
    assert solved.predictions["throughput"] == pytest.approx(asking(30, 0.6, providers))
    assert f"for {providers} providers" in solved.summary
    raised = [{"key": "policy.payout", "shape": "step", "start": 100, "to": 0.5}]
    timeline = simulated(
        platform(BAI | {"request_rate": 30}, held, changes=raised), 200, 2
    ).timeline
    assert timeline.active_providers.iloc[[0, -1]].tolist() == pytest.approx(
        [providers, drawn(30, 0.6, 0.5)]
    )


def test_patience_a_deadline_and_a_bonus_are_predicted_exactly():
    keys = BAI | {"request_rate": 30, "patience": 0.5, "deadline": 0.1}
    result = simulated(platform(keys, {"price": 0.4, "commission": 0.6, "bonus": 0.05}), 2000)
    agreed = with_verdict(result.to_dict()["metrics"], "agrees", "exact")
    assert {"on_time", "abandonment", "take_rate", "customer_surplus", "provider_surplus"} <= set(
        agreed
    )


def test_an_operator_who_replans_follows_the_demand():
    jump = [{"key": "request_rate", "shape": "step", "start": 100, "to": 100}]
    scenario = platform(BAI | {"request_rate": 10}, changes=jump, adapt={"operator": "replan"})
    final = simulated(scenario, 1000, 1).to_dict()["final_policy"]
    assert (final["price"], final["payout"]) == pytest.approx((0.8052, 0.4124), rel=0.04)


def test_as_a_part_it_settles_for_what_it_is_sent():
    part = platform(BAI | {"request_rate": 10})["market"]
    part |= {"name": "visits", "kind": "platform", "policy": {"price": 0.6, "payout": 0.3}}
    calls = {"name": "calls", "arrival_rate": 60, "facility": "desk", "onward": {"visits": 0.5}}
    keys = {
        "streams": [calls],
        "facilities": [{"name": "desk", "service_rate": 99}],
        "parts": [part],
    }
    result = simulated({"kind": "marketplace", "market": keys}, 500)
    assert holds(result, "throughput.visits", asking(30, 0.6, drawn(30, 0.6, 0.3)))


def test_a_market_that_cannot_pay_is_not_opened():
    solved = market.solve(platform(BAI | {"request_rate": 10, "reservation": 2}))
    assert solved.summary.startswith("Do not open the platform (no price and pay make a profit)")


@pytest.mark.parametrize("part", ["", "visits"])
def test_new_terms_open_a_closed_platform_alone_or_as_a_part(part):
    scenario = platform(TEN | {"value": 1, "reservation": 2})
    if part:
        parts = [scenario["market"] | {"name": part, "kind": "platform"}]
        scenario = {"kind": "marketplace", "market": {"parts": parts}}
    model = market.MarketModel(
        scenario | {"run": {"horizon": 20, "period": 10, "engine": "agents"}}
    )
    assert model.layout.facilities[0].servers == 0
    # All ask at this price. Each of ten providers then earns nearly 5, and needs only 2.
    for key, value in (("price", 0.5), ("payout", 5)):
        model.change(f"policy.{part}.{key}" if part else f"policy.{key}", value)
    model.step()
    assert model.layout.facilities[0].servers == 10


def test_too_many_who_ask_whatever_the_wait_are_an_overload():
    solved = market.solve(platform(TEN | {"queue": True}, {"price": 0.25, "payout": 0}))
    assert "15 requests, and 10 providers can serve only 10" in solved.summary
    free = market.solve(platform(TEN | {"queue": True, "request_rate": 200}))
    assert math.isclose(free.predictions["utilization"], 0.95)
    assert "Nothing counts against the wait" in free.warnings[0]


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"payout": 1, "commission": 0.2}, "policy.commission: .* Keep one"),
        ({"pricing": "static", "price": [1, 2]}, "policy.price: a list needs"),
        ({"reserve": 10}, "policy.reserve: nobody would be dispatched"),
        ({"providers": 11}, "policy.providers: there are only 10"),
    ],
)
def test_bad_input_gets_one_clear_message(policy, message):
    with pytest.raises(market.InputError, match=message):
        market.solve(platform(TEN, policy))


@pytest.mark.parametrize("requests", [1e10, 1e12])
def test_boundless_demand_is_priced_as_customers_of_the_highest_value(requests):
    def loss(rate, providers):
        return providers**2 / 50 - rate * (1 - erlang_wait(rate, providers))

    best = max(
        -optimize.minimize_scalar(loss, bounds=(0, 0.999 * k), args=(k,)).fun for k in range(1, 51)
    )
    solution = market.solve(platform(BAI | {"request_rate": requests}))
    assert solution.metrics.predicted["profit"] == pytest.approx(best, rel=1e-4)


def test_the_best_price_counts_the_bonus_of_all_whom_it_draws():
    def profit(price):
        requests = 10 * math.exp(-price / 0.6)
        for k in range(25, 0, -1):
            jobs = requests * (1 - erlang_b(k, requests))
            if 0.4 * jobs / k + 0.15 >= 0.2:
                return (price - 0.4) * jobs - 0.15 * k
        return 0.0

    value = {"shape": "exponential", "mean": 0.6}
    keys = {"request_rate": 10, "value": value, "providers": 25, "reservation": 0.2, "queue": False}
    solved = market.solve(platform(keys, {"payout": 0.4, "bonus": 0.15}))
    assert solved.predictions["profit"] == pytest.approx(profit(solved.policy["price"]))
    assert solved.predictions["profit"] >= max(map(profit, np.linspace(0.4, 4, 37))) > 0


def test_the_instruction_names_a_reserve():
    solved = market.solve(platform(TEN | {"pickup": 1}, {"price": 0.5, "payout": 0, "reserve": 2}))
    assert "for 10 providers, with a reserve of 2:" in solved.summary


def test_those_who_wait_for_nobody_raise_a_surge_price():
    keys = {"request_rate": 2, "providers": 3, "reservation": 5, "patience": 1}
    solved = market.solve(platform(keys, {"price": [0.5, 1], "payout": 0}))
    # One asks at the rate 1 while nobody waits, and gives up at the rate 1: half of the time.
    assert solved.predictions["balking"] == pytest.approx(1 - 0.5 * 0.5)


@pytest.mark.parametrize("engine", ["agents", "compiled"])
def test_a_pickup_that_takes_just_the_deadline_is_on_time(engine):
    # The one provider is the only one idle, so every pickup takes exactly 0.1.
    terms = {"request_rate": 1, "value": 10, "providers": 1, "reservation": 0, "service_rate": 1}
    scenario = {
        "kind": "platform",
        "market": terms | {"queue": False, "pickup": 0.1, "deadline": 0.1},
        "policy": {"price": 5, "payout": 1, "providers": 1},
        "run": {"horizon": 500, "replications": 2, "engine": engine},
    }
    means = market.run(scenario, workers=1).metrics["mean"]
    assert means["on_time"] == pytest.approx(means["fill_rate"], abs=0.005)
