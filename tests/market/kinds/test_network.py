import pytest
from kind_support import Example, confirmed
from pytest import approx

import market

NETWORK = Example("network", horizon=500)
PAIR = {"online_rate": 5, "own_rate": 5}
SERVERS = {"utilization", "server_availability", "own_wait", "server_profit"}


@pytest.mark.parametrize(
    ("cost", "servers", "level"), [(1, 5, 0.410), (2, 6, 0.576), (4, 7, 0.698)]
)
def test_best_size_and_service_level(cost, servers, level):
    found = NETWORK.solve({"rejection_cost": cost}, sizing="paper")
    assert found["policy"]["servers"] == servers
    assert found["predictions"]["service_level"] == approx(level, abs=5e-4)


@pytest.mark.parametrize(("cost", "level"), [(6, 0.68), (12, 0.83), (18, 0.91)])
def test_service_level_with_dear_servers(cost, level):
    found = NETWORK.solve(
        {"own_rate": 5, "server_cost": 16, "rejection_cost": cost}, sizing="paper"
    )
    assert found["predictions"]["service_level"] == approx(level, abs=0.005)


@pytest.mark.parametrize("speed", range(10, 21))
def test_faster_servers_make_a_smaller_network(speed):
    found = NETWORK.solve({"service_rate": speed, "own_rate": speed / 2, "rejection_cost": 1})
    assert found["details"]["paper_servers"] == (3 if speed <= 18 else 2)


def test_the_exact_formulas_and_the_servers_own_decision():
    found, offers = NETWORK.solve(servers=5, sizing="paper"), 10 / (5 * 0.1)
    assert found["predictions"]["server_availability"] == approx(1 - 0.7 - 10 / 50)
    assert found["predictions"]["utilization"] == approx((7 + offers) / (10 + offers))
    assert found["predictions"]["own_wait"] == approx((7 + offers) / ((10 + offers) * 3))
    assert found["policy"]["payout"] == approx(15 * 0.7 / (10 * 0.3))
    assert {found["basis"][name] for name in SERVERS} == {"exact"}
    assert found["basis"]["service_level"] == "approximate"
    assert found["details"]["server_threshold"] == 1


def test_at_the_least_payout_a_server_earns_what_it_would_alone():
    alone = 7 * 50 - 15 * 0.7**2 / 0.3
    for servers in (0, 6):
        assert NETWORK.solve(servers=servers)["predictions"]["server_profit"] == approx(alone)


def test_a_threshold_adds_its_reserve_to_the_queue():
    plain, raised = (NETWORK.solve(servers=5, threshold=at)["predictions"] for at in (1, 4))
    assert 7 * raised["own_wait"] == approx(3 + 7 * plain["own_wait"])


@pytest.mark.parametrize(
    ("retry_rate", "level", "orbit"),
    [(0.2, 0.4126, 35.59), (1, 0.3810, 8.122), (10, 0.2124, 1.855), (100, 0.0410, 1.169)],
)
def test_the_retry_rate_moves_what_the_paper_holds_fixed(retry_rate, level, orbit):
    found = NETWORK.solve(PAIR | {"retry_rate": retry_rate}, servers=2)
    assert found["alternatives"]["service_level"] == approx(0.4375)
    assert found["predictions"]["service_level"] == approx(level, abs=5e-5)
    assert found["predictions"]["orbit_size"] == approx(orbit, rel=5e-4)
    assert "ignores the retry rate" in found["warnings"][0]


@pytest.mark.slow
def test_fast_retries_call_for_a_larger_network():
    default, paper = (
        NETWORK.solve({"retry_rate": 10}, **held) for held in ({}, {"sizing": "paper"})
    )
    assert (default["policy"]["servers"], default["details"]["paper_servers"]) == (9, 7)
    assert paper["policy"]["servers"] == 7
    assert "at 7 servers, and the retry-aware one at 9. Remove" in paper["warnings"][0]


@pytest.mark.parametrize(("servers", "profit"), [(7, 470), (8, 483.5), (9, 486.7), (10, 484.5)])
@pytest.mark.slow
def test_simulated_profit_under_fast_retries(servers, profit):
    result = NETWORK.run({"retry_rate": 10}, longer=4, servers=servers, payout=20)
    found = result["metrics"]["platform_profit"]
    assert found["mean"] == approx(profit, abs=found["ci_high"] - found["ci_low"])
    assert found["predicted"] == approx(profit, rel=0.01)
    assert found["ci_high"] < found["alternative"]["predicted"]  # the paper's is too hopeful


def test_stability_needs_spare_capacity():
    assert (
        "10, and the servers have time to spare for only 9" in NETWORK.solve(servers=3)["unstable"]
    )
    assert NETWORK.solve(servers=4)["unstable"] is None


def test_a_price_below_the_payout_bound_is_infeasible():
    found = NETWORK.solve({"online_price": 3})
    assert (found["details"]["feasible"], found["predictions"]["platform_profit"]) == (False, 0)
    assert "a payout of 3.5" in found["details"]["reason"]


@pytest.mark.parametrize(
    ("changes", "held", "exact"),
    [
        (PAIR | {"retry_rate": 10}, {"servers": 2}, SERVERS | {"service_level", "platform_profit"}),
        ({}, {"threshold": 3, "servers": 6}, SERVERS),
        (
            {"own_rate": [3, 5], "service_rate": [14, 12]},
            {"threshold": 2},
            SERVERS | {"service_level"},
        ),
        ({"own_rate": [3, 5, 0, 6], "service_rate": 10}, {"servers": 4}, {"utilization"}),
        ({"service_scv": 2, "service_shape": "lognormal", "own_rate": 5}, {}, SERVERS),
        (
            {"service_scv": 0, "online_rate": 1},
            {"servers": 1},
            SERVERS | {"first_try_service_level"},
        ),
        ({"arrival_scv": 2}, {}, {"utilization", "server_availability"}),
        ({"own_rate": 0}, {}, {"utilization", "service_level"}),
        ({"online_price": 3}, {}, {"utilization", "own_wait", "platform_profit"}),
    ],
    ids=[
        "pair",
        "threshold",
        "two kinds",
        "four loads",
        "lognormal",
        "one server",
        "bursty",
        "no own",
        "closed",
    ],
)
def test_simulation_confirms_each_variant(changes, held, exact):
    assert confirmed(NETWORK.run(changes, longer=2, **held)) >= exact


@pytest.mark.parametrize(("discount_rate", "threshold"), [(0.01, 1), (50, float("inf"))])
def test_a_server_who_discounts_heavily_never_serves_its_own(discount_rate, threshold):
    # Never serving one costs 15 / discount_rate, and serving it loses offers worth a few units.
    scenario = market.load("network", {"market.server_discount_rate": discount_rate})
    assert market.solve(scenario).details["server_threshold"] == threshold
