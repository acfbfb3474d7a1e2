"""Flows between facilities, and the best numbers of servers for them."""

import itertools
import math

import numpy as np
import pytest
from scenario_support import desk, example, holds, marketplace, run

import market

OPEN = {"servers": "best", "server_cost": 1}


def erlang_a(rate, servers, work, patience):
    """The rate of service, from the birth-and-death chain."""
    present = np.arange(1, 400)
    busy = np.minimum(present, servers)
    weights = np.cumprod(rate / (busy / work + (present - busy) / patience))
    return weights @ busy / work / (1 + weights.sum())


def erlang_b(load, servers):
    terms = [load**n / math.factorial(n) for n in range(servers + 1)]
    return terms[-1] / sum(terms)


def waiting(load, servers):
    """The mean number who wait, by Erlang C."""
    blocked = erlang_b(load, servers)
    return blocked / (1 - load / servers * (1 - blocked)) * load / (servers - load)


def chain(rate, works, price, last=OPEN, **sections):
    """Impatient customers pass the facilities f0, f1, ... in turn, and pay at the last."""
    streams = [
        {"name": f"s{at}", "facility": f"f{at}", "work": work, "patience": 0.5}
        for at, work in enumerate(works)
    ]
    for stream, following in itertools.pairwise(streams):
        stream["onward"] = {following["name"]: 1}
    streams[0]["arrival_rate"], streams[-1]["price"] = rate, price
    facilities = [{"name": f"f{at}", **OPEN} for at in range(len(works))]
    facilities[-1] |= last
    return marketplace(streams, facilities, **sections)


def chain_profit(rate, works, price, sizes):
    for work, size in zip(works, sizes, strict=True):
        rate = erlang_a(rate, size, work, 0.5)
    return price * rate - sum(sizes)


def sizes(scenario):
    policy = market.solve(scenario).policy
    return tuple(size for key, size in policy.items() if key.startswith("servers."))


def test_feedback_near_one_is_staffed_for_every_round():
    stream = {"holding_cost": 2, "onward": {"calls": 0.9995}}
    best = min(range(21, 40), key=lambda size: size + 2 * waiting(20, size))
    assert sizes(desk(0.01, stream, OPEN)) == (best,)


def test_a_loop_through_a_facility_with_no_customers_of_its_own():
    streams = [
        {"name": "work", "facility": "a", "arrival_rate": 0.1, "onward": {"check": 1}},
        {"name": "check", "facility": "b", "onward": {"work": 0.8}},
    ]
    found = market.solve(marketplace(streams, [{"name": "a"}, {"name": "b"}])).predictions
    assert found["sojourn.check"] == pytest.approx(1 / (1 - 0.5))


def test_a_loop_that_nobody_leaves_is_overloaded():
    closed = {"onward": {"calls": 1}}
    assert "nobody leave" in market.solve(desk(0.001, closed, {"servers": 900})).summary
    with pytest.raises(market.InputError, match=r"overloaded at any size.*nobody leave"):
        market.solve(desk(0.001, closed, OPEN))


def test_giving_up_is_a_way_out_of_a_loop():
    scenario = desk(0.01, {"onward": {"calls": 1}, "patience": 2}, {"servers": 60})
    found = market.solve(scenario).predictions
    served = found["throughput.calls"]
    assert served == pytest.approx(erlang_a(served + 0.01, 60, 1, 2), rel=1e-9)


def test_a_loop_whose_way_out_is_too_narrow_is_overloaded():
    streams = [
        {"name": "in", "facility": "a", "arrival_rate": 3, "patience": 1, "overflow": "back"},
        {"name": "back", "facility": "b", "onward": {"in": 1}},
    ]
    facilities = [{"name": "a", "servers": 2}, {"name": "b", "servers": 50}]
    assert market.solve(marketplace(streams, facilities)).to_dict()["unstable"].startswith("at b")


@pytest.mark.parametrize(("works", "price"), [((1, 2), 6), ((0.5, 1.5, 1), 5)])
def test_linked_facilities_get_the_joint_optimum(works, price):
    grid = itertools.product(range(1, 12), repeat=len(works))
    best = max(grid, key=lambda each: chain_profit(4, works, price, each))
    assert min(best) > 1
    assert sizes(chain(4, works, price)) == best


def test_no_single_move_improves_a_long_chain():
    works = [1 + at % 3 / 2 for at in range(20)]
    found = sizes(chain(5, works, 120))
    profit = chain_profit(5, works, 120, found)
    assert profit > 0
    for at, step in itertools.product(range(20), (-1, 1)):
        moved = [size + step * (each == at) for each, size in enumerate(found)]
        assert chain_profit(5, works, 120, moved) <= profit


def test_a_facility_sends_on_no_more_than_a_fixed_one_can_take():
    scenario = chain(10, (1, 1), 30, last={"servers": 5})
    del scenario["market"]["streams"][1]["patience"]
    assert sizes(scenario) == (max(n for n in range(1, 20) if erlang_a(10, n, 1, 0.5) < 5),)


def test_overflow_to_cheaper_servers_counts():
    streams = [
        {"name": "near", "facility": "a", "arrival_rate": 6, "price": 4, "overflow": "far"},
        {"name": "far", "facility": "b", "price": 2.5},
    ]
    facilities = [{"name": "a", **OPEN}, {"name": "b", "service_rate": 20}]
    streams[0]["patience"] = 0.1

    def profit(size):
        lost = 6 - erlang_a(6, size, 1, 0.1)
        return 4 * (6 - lost) + 2.5 * lost - size

    assert sizes(marketplace(streams, facilities)) == (max(range(1, 15), key=profit),)


def test_a_part_downstream_counts():
    shop = {"name": "shop", "kind": "admission", "arrival_rate": 4, "service_rates": [50]}
    shop |= {"service_costs": [0], "reward": 5, "holding_cost": 1}
    scenario = desk(4, {"patience": 0.5, "onward": {"shop": 1}}, OPEN)
    scenario["market"]["parts"] = [shop]

    def profit(size):
        served = erlang_a(4, size, 1, 0.5)
        return 5 * served - served / (50 - served) - size

    assert sizes(scenario) == (max(range(1, 15), key=profit),)


def test_the_cost_of_speed_counts():
    # It costs 9 while anybody is present: 0.6, 0.462 and 0.452 of the time with 1, 2 and 3 servers.
    assert sizes(desk(0.6, {}, OPEN | {"speed_costs": [0, 9]})) == (2,)


def test_a_best_plan_that_loses_money_says_so():
    assert "loses money" in market.solve(chain(4, (1, 2), 2)).summary
    assert "loses money" not in market.solve(chain(4, (1, 2), 6)).summary


def test_what_theory_does_not_know_downstream_is_said():
    scenario = chain(4, (1, 1), 6, last={"servers": 9})
    scenario["market"]["streams"][1]["patience_scv"] = 2
    solution = market.solve(scenario)
    assert "profit" not in solution.predictions
    assert any("no profit for f1" in each for each in solution.warnings)


def test_an_unknown_inflow_has_no_best_size():
    scenario = chain(4, (1, 1), 6)
    scenario["market"]["streams"][0]["patience_scv"] = 2
    scenario["market"]["facilities"][0]["servers"] = 5
    with pytest.raises(market.InputError, match=r"f1\.servers: theory does not know how many"):
        market.solve(scenario)


@pytest.mark.parametrize(
    ("key", "to", "rate", "price"), [("s0.arrival_rate", 12, 12, 6), ("s1.price", 40, 4, 40)]
)
def test_an_operator_who_replans_counts_what_is_earned_downstream(key, to, rate, price):
    step = {"key": f"streams.{key}", "shape": "step", "start": 200, "to": to}
    settings = {"horizon": 1200, "period": 200, "replications": 1}
    scenario = chain(4, (1, 2), 6, changes=[step], adapt={"operator": "replan"}, run=settings)
    grid = itertools.product(range(1, 18), range(1, 30))
    best = max(grid, key=lambda each: chain_profit(rate, (1, 2), price, each))
    last = run(scenario).timeline[["servers.f0", "servers.f1"]].iloc[-1]
    assert last.tolist() == pytest.approx(best, abs=1)


def test_on_time_counts_those_who_are_refused_or_give_up():
    stream = {"patience": 0.6, "deadline": 0.2, "join_probability": 0.8}
    scenario = desk(6, stream, {"servers": 3, "admit_below": 6}, run={"precision": 0.02})
    result = run(scenario)
    for name in ("on_time.calls", "service_level.calls"):
        assert result.metrics.loc[name, "basis"] == "exact"
        assert holds(result, name, result.metrics.loc[name, "predicted"])


def test_with_no_deadline_on_time_is_the_share_served():
    scenario = example(desk(3, {}, {"servers": 2, "admit_below": 2}))
    assert market.solve(scenario).predictions["on_time.calls"] == pytest.approx(1 - erlang_b(3, 2))


def test_a_small_room_is_staffed_to_its_size_and_not_to_the_load():
    best = max(range(1, 11), key=lambda size: 3 * 30 * (1 - erlang_b(30, size)) - size)
    assert sizes(desk(30, {"price": 3}, OPEN | {"admit_below": 10})) == (best,) == (10,)


def test_many_facilities_share_a_fixed_one_evenly():
    # With 1, 2 and 3 servers a desk serves 0.865, 1.459 and 1.782, and the lab can take under 16.
    desks = [
        {"name": f"s{at}", "facility": f"f{at}", "arrival_rate": 2, "patience": 1}
        | {"onward": {"tests": 1}}
        for at in range(12)
    ]
    streams = [*desks, {"name": "tests", "facility": "lab", "price": 5}]
    facilities = [{"name": f"f{at}", **OPEN} for at in range(12)] + [{"name": "lab", "servers": 16}]
    assert sorted(sizes(marketplace(streams, facilities))) == [1] * 3 + [2] * 9
