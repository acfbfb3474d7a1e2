"""What ``solve`` advises for a marketplace, against enumeration by formulas of the test's own."""

import itertools
import math

import erlang_support
import numpy as np
import pytest
from scenario_support import desk, marketplace
from scipy.optimize import fsolve
from scipy.sparse import lil_array
from scipy.sparse.linalg import spsolve

import market


def sojourn(rate, servers, speed):
    """The mean time in an M/M/c queue, by Erlang C."""
    load = rate / speed
    if load >= servers:
        return math.inf
    terms = [load**n / math.factorial(n) for n in range(servers + 1)]
    waits = terms[-1] / (sum(terms) - load / servers * sum(terms[:-1]))
    return waits / (servers * speed - rate) + 1 / speed


def line(speeds, costs, promises, rate=7):
    """Patient customers pass the facilities f0, f1, ... in turn, and pay 90 at the first."""
    streams = [{"name": f"s{at}", "facility": f"f{at}"} for at in range(len(speeds))]
    for stream, following in itertools.pairwise(streams):
        stream["onward"] = {following["name"]: 1}
    streams[0] |= {"arrival_rate": rate, "price": 90}
    facilities = [
        {"name": f"f{at}", "servers": "best", "service_rate": speed, "server_cost": cost}
        for at, (speed, cost) in enumerate(zip(speeds, costs, strict=True))
    ]
    return marketplace(streams, facilities, promises=promises)


@pytest.mark.parametrize("limit", [1.35, 1.6, 2.2])
def test_stages_are_traded_to_keep_a_promise_on_the_journey(limit):
    speeds, costs = (4, 2, 2.5), (9, 70, 22)
    kept = (
        sizes
        for sizes in itertools.product(range(1, 12), repeat=3)
        if sum(map(sojourn, [7] * 3, sizes, speeds)) <= limit
    )
    cheapest = min(kept, key=lambda sizes: np.dot(sizes, costs))
    scenario = line(speeds, costs, [{"metric": "journey_time.s0", "at_most": limit}])
    assert tuple(market.solve(scenario).policy.values()) == cheapest


def test_a_long_line_keeps_a_promise_at_the_stage_that_it_is_about():
    least = next(size for size in range(4, 20) if sojourn(7, size, 2) - 0.5 <= 0.01)
    scenario = line([2] * 12, [1] * 12, [{"metric": "wait.s5", "at_most": 0.01}])
    assert list(market.solve(scenario).policy.values()) == [4] * 5 + [least] + [4] * 6


def test_nothing_is_bought_for_a_promise_that_no_staffing_keeps():
    # Service alone takes 0.5. The other promise needs 5 servers, and stability 4.
    promises = [{"metric": "sojourn.s0", "at_most": 0.4}, {"metric": "wait.s0", "at_most": 0.2}]
    assert sojourn(7, 5, 2) - 0.5 < 0.2 < sojourn(7, 4, 2) - 0.5
    solved = market.solve(line([2], [10], promises))
    assert solved.policy == {"servers.f0": 5}
    assert "break the promise of a time in the system of at most 0.4 for s0" in solved.summary


def two_classes(unit=1.0, order=1):
    """Each class has one value, and they share a server of speed 10."""
    classes = [("rushed", 4, 60, 30), ("relaxed", 7, 22, 4)][::order]
    streams = [
        {"name": name, "arrival_rate": rate * unit, "value": value, "waiting_cost": cost * unit}
        | {"facility": "till", "joining": "equilibrium", "price": "best"}
        for name, rate, value, cost in classes
    ]
    return marketplace(streams, [{"name": "till", "service_rate": 10 * unit}])


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "order"), [(1, 1), (1 / 60, -1)])
def test_two_prices_move_together(unit, order):
    # Whoever joins can be charged its whole surplus, so the choice is of the two rates.
    rushed, relaxed = np.meshgrid(np.linspace(0, 4, 81), np.linspace(0, 5.9, 591))
    time = 1 / (10 - rushed - relaxed)
    best = np.max(rushed * (60 - 30 * time) + relaxed * (22 - 4 * time))
    profit = market.solve(two_classes(unit, order)).predictions["profit"] / unit
    assert profit == pytest.approx(best, rel=2e-4)


def test_a_price_rises_to_keep_a_promise():
    # A sojourn of 1 at speed 3 lets 2 join. Of 6 whose values are even on 0 to 12, those are the
    # ones above 8, which is the price and 0.1 for their time.
    value = {"shape": "uniform", "low": 0, "high": 12}
    stream = {"joining": "equilibrium", "value": value, "waiting_cost": 0.1, "price": "best"}
    promises = [{"metric": "sojourn.calls", "at_most": 1}]
    solved = market.solve(desk(6, stream, {"service_rate": 3}, promises=promises))
    assert solved.policy["price.calls"] == pytest.approx(7.9, rel=1e-4)


def test_a_losing_branch_of_a_large_network_is_cut_back_and_named():
    # Each branch has six stages, at a cost of 1 a customer each. One sells at 14, and one at 6.5.
    streams = [
        {"name": "in", "arrival_rate": 30, "facility": "in", "onward": {"a0": 0.5, "b0": 0.5}}
    ]
    facilities = [{"name": "in", "servers": 90}]
    for (branch, price), at in itertools.product([("a", 14), ("b", 6.5)], range(6)):
        end = {"onward": {f"{branch}{at + 1}": 1}} if at < 5 else {"price": price}
        streams.append(
            {"name": f"{branch}{at}", "facility": f"{branch}{at}", "patience": 0.3} | end
        )
        facilities.append({"name": f"{branch}{at}", "servers": "best", "server_cost": 1})

    def profit_of_b(servers):
        rate = 15
        for _ in range(6):
            rate *= 1 - erlang_support.steady(rate, servers, 1, 0.3, 0)["abandonment"]
        return 6.5 * rate - 6 * servers

    assert max(map(profit_of_b, (2, 8, 15, 19))) < profit_of_b(1) < 0
    solved = market.solve(marketplace(streams, facilities))
    assert {solved.policy[f"servers.b{at}"] for at in range(6)} == {1}
    assert min(solved.policy[f"servers.a{at}"] for at in range(6)) > 12
    assert "(better still, close b0, b1" in solved.summary
    for stream, closes in (("a5", True), ("b5", False)):
        promise = {"metric": f"abandonment.{stream}", "at_most": 0.9}
        promised = market.solve(marketplace(streams, facilities, promises=[promise]))
        assert ("close b0" in promised.summary) == closes


def test_an_overflow_that_cannot_pay_for_one_server_is_to_be_closed():
    # Erlang A leaves the agency under 0.1 customers, worth 1, and its server costs 5.
    assert 4 * erlang_support.steady(4, 9, 1, 1, 0)["abandonment"] < 0.1
    streams = [
        {"name": "calls", "facility": "team", "arrival_rate": 4, "overflow": "spill"},
        {"name": "spill", "facility": "agency"},
    ]
    facilities = [
        {"name": "team", "servers": 9},
        {"name": "agency", "servers": "best", "server_cost": 5},
    ]
    priced = [each | {"price": 10, "patience": 1} for each in streams]
    assert "close agency" in market.solve(marketplace(priced, facilities)).summary


def test_a_shop_that_loses_at_any_price_is_told_not_to_open():
    stream = {"joining": "sees_queue", "value": 5, "waiting_cost": 1, "price": "best"}
    assert "better not to open" in market.solve(desk(1, stream, {"server_cost": 6})).summary


def test_two_classes_with_price_lists_are_both_in_equilibrium():
    lists = {"a": (1.8, 14, 1.0, [5, 10, 12]), "b": (0.6, 18, 5.0, [2, 12])}
    streams = [
        {"name": name, "arrival_rate": rate, "value": value, "waiting_cost": cost, "price": prices}
        | {"facility": "desk", "joining": "equilibrium"}
        for name, (rate, value, cost, prices) in lists.items()
    ]
    found = market.solve(marketplace(streams, [{"name": "desk", "servers": 2}])).predictions

    # Each is indifferent at its last price: a at a time of (14 - 12) / 1, and b at (18 - 12) / 5.
    def steady_state(shares):
        present = np.arange(400)
        rates = [
            rate * np.where(present < len(prices) - 1, 1, share)
            for (rate, _, _, prices), share in zip(lists.values(), shares, strict=True)
        ]
        levels = np.cumprod(np.append(1, sum(rates)[:-1] / np.minimum(present[1:], 2)))
        joiners = [each * levels / levels.sum() for each in rates]
        times = 1 + np.maximum(present - 1, 0) / 2
        return [each.sum() for each in joiners], [each @ times / each.sum() for each in joiners]

    shares = fsolve(lambda each: np.subtract(steady_state(each)[1], [2, 1.2]), [0.7, 0.1])
    assert all(0 < each < 1 for each in shares)
    assert [found["throughput.a"], found["throughput.b"]] == pytest.approx(
        steady_state(shares)[0], rel=1e-5
    )


def served_by_the_second(rate, first, second, patience, size=36):
    """What a second team serves of those who give up on a first, from their joint chain."""
    moves = lil_array((size * size, size * size))
    for one, other in itertools.product(range(size), repeat=2):
        giving_up = [
            max(n - servers, 0) / patience for n, servers in [(one, first), (other, second)]
        ]
        for to_one, to_other, chance in [
            (one + 1, other, rate),
            (one - 1, other, min(one, first)),
            (one - 1, min(other + 1, size - 1), giving_up[0]),
            (one, other - 1, min(other, second) + giving_up[1]),
        ]:
            if chance and to_one < size:
                moves[to_one * size + to_other, one * size + other] += chance
                moves[one * size + other, one * size + other] -= chance
    moves[0, :] = 1
    levels = spsolve(moves.tocsr(), np.eye(size * size)[0]).reshape(size, size).sum(axis=0)
    return levels @ np.minimum(np.arange(size), second)


def overflowing(first, second):
    streams = [
        {"name": "calls", "arrival_rate": 9, "facility": "team", "overflow": "spill"},
        {"name": "spill", "facility": "agency"},
    ]
    facilities = [{"name": "team", "servers": first}, {"name": "agency", "servers": second}]
    return marketplace([each | {"patience": 0.3} for each in streams], facilities)


@pytest.mark.parametrize(("first", "second"), [(11, 1), (8, 3), (4, 6)])
def test_an_overflow_comes_in_bursts(first, second):
    found = market.solve(overflowing(first, second)).predictions["throughput.spill"]
    assert found == pytest.approx(served_by_the_second(9, first, second, 0.3), rel=0.04)


def test_no_figure_is_shown_where_arrivals_are_far_from_random():
    # Three busy servers with a fixed service time send on customers at nearly even intervals.
    scenario = line([2.45, 2], [1, 1], [])
    scenario["market"]["streams"][0]["service_scv"] = 0
    solved = market.solve(scenario)
    assert {"wait.s0", "throughput.s1", "profit"} <= solved.predictions.keys()
    assert "wait.s1" not in solved.predictions


def test_no_profit_is_shown_behind_a_single_server_that_loses_half():
    # Two single servers of speed 1 with no room, and a rate of 1. Their joint chain has the second
    # busy 3/8 of the time, where Poisson arrivals at the rate 1/2 would keep it busy 1/3.
    scenario = line([1, 1], [0, 0], [], rate=1)
    first, second = scenario["market"]["streams"]
    second["price"] = first.pop("price")
    for each in scenario["market"]["facilities"]:
        each |= {"servers": 1, "admit_below": 1}
    shown = market.solve(scenario).predictions
    assert shown["throughput.s0"] == pytest.approx(1 / 2)
    assert not {"throughput.s1", "profit"} & shown.keys()


@pytest.mark.parametrize("rate", [20, 45])
def test_a_desk_that_earns_nothing_gets_the_fewest_servers_that_keep_its_promise(rate):
    calls = {"name": "calls", "facility": "desk", "arrival_rate": rate, "patience": 2}
    staff = {"name": "desk", "servers": "best", "service_rate": 1, "server_cost": 1}
    scenario = marketplace([calls | {"deadline": 0.1}], [staff])
    scenario["promises"] = [{"metric": "on_time.calls", "at_least": 0.8}]
    fewest = next(
        servers
        for servers in itertools.count(rate)
        if erlang_support.steady(rate, servers, 1, 2, 0.1)["on_time"] >= 0.8
    )
    assert market.solve(scenario).policy["servers.desk"] == fewest
