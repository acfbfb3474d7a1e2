import math

import pytest
from kind_support import Example, confirmed
from pytest import approx

import market
from market.commands.reproduce.tandem.optima import TABLE_1, VALUES

TANDEM = Example("tandem", horizon=100_000)
ALL = {"join_rate", "sojourn", "utilization", "mean_batch", "customer_utility", "profit"}


@pytest.mark.parametrize("cost", TABLE_1)
def test_table_1(cost):
    for value, exact, limited, mean in zip(VALUES, *TABLE_1[cost], strict=True):
        for regime, batch in (("exact", exact), ("limited", limited)):
            found = TANDEM.solve({"value": value, "switching_cost": cost}, regime=regime)
            assert (found["policy"]["batch"] if found["predictions"]["profit"] else None) == batch
        assert found["predictions"].get("mean_batch") == (mean and approx(mean, abs=0.004))


@pytest.mark.parametrize(
    ("regime", "policy", "profit"),
    [("exact", (3, 20.2014, 0.380226), 6.41366), ("limited", (5, 21.7215, 0.386541), 6.66999)],
)
def test_the_optimum_of_each_regime(regime, policy, profit):
    found = TANDEM.solve(regime=regime)
    assert [found["policy"][key] for key in ("batch", "price", "join_rate")] == approx(
        policy, rel=3e-6
    )
    assert found["predictions"]["profit"] == approx(profit, abs=5e-6)
    assert found["predictions"]["customer_utility"] == approx(0, abs=1e-6)


def test_costly_switching_favours_exact():
    best, other = (
        TANDEM.solve({"switching_cost": 40}, **held) for held in ({}, {"regime": "limited"})
    )
    assert best["policy"]["regime"] == "exact"
    profits = best["predictions"]["profit"], other["predictions"]["profit"]
    assert profits == approx((3.44887, 1.88519), abs=5e-6)


@pytest.mark.parametrize(
    ("regime", "price", "rates", "stable"),
    [
        ("exact", 10, [0, 0.126418, 0.447147], [True, False, True]),
        ("limited", 10, [0.457974], [True]),
        ("exact", 29, [0], [True]),
        ("limited", 29, [0], [True]),
    ],
)
def test_equilibria(regime, price, rates, stable):
    found = TANDEM.solve(regime=regime, batch=5, price=price)["details"]["equilibria"]
    assert [each["join_rate"] for each in found] == approx(rates, abs=5e-7)
    assert [each["stable"] for each in found] == stable


def test_the_price_of_batch_one_is_38():
    found = TANDEM.solve({"second_rate": 3}, batch=1)
    assert found["policy"]["price"] == approx(30 - (1 + math.sqrt((16 / 3 - 1) * (4 * 20 - 1))) / 4)


@pytest.mark.parametrize(("value", "pays"), [(10.6, False), (11.99, False), (12.01, True)])
def test_39_is_not_enough_for_batch_one_to_pay(value, pays):
    found = TANDEM.solve({"value": value}, batch=1)
    assert (found["predictions"]["profit"] > 0) == pays == (found["details"]["reason"] is None)


def test_everyone_joins_when_few_could():
    result = TANDEM.run({"potential_rate": 0.15})
    assert result["policy"]["join_rate"] == 0.15
    assert result["counts"]["balked"] == 0
    assert confirmed(result) >= ALL


@pytest.mark.parametrize(
    ("changes", "held", "exact"),
    [
        ({}, {"regime": "limited"}, ALL),
        ({}, {"regime": "exact"}, ALL),
        ({}, {"batch": 1}, ALL),
        ({"second_rate": 3}, {"regime": "limited"}, ALL),
        ({"first_rate": 3}, {"regime": "exact"}, ALL),
        ({"service_scv": 0.3}, {"batch": 1}, ALL),
        ({"service_scv": 2}, {"regime": "exact"}, {"join_rate", "mean_batch", "profit"}),
        ({}, {"price": 24}, ALL),
        ({}, {"join_rate": 0.3}, ALL),
        ({"value": 15, "switching_cost": 30}, {}, {"join_rate", "profit"}),
    ],
    ids=[
        "limited",
        "exact",
        "batch 1",
        "fast second",
        "fast first",
        "regular",
        "irregular",
        "held price",
        "held rate",
        "no profit",
    ],
)
def test_simulation_confirms_each_variant(changes, held, exact):
    assert confirmed(TANDEM.run(changes, **held)) >= exact


def test_free_waiting_is_refused_even_if_only_large_batches_pay():
    # A switch costs more than one customer is worth, but shared among five it leaves a margin.
    with pytest.raises(market.InputError, match="waiting_cost"):
        market.solve(market.load("tandem", {"market.waiting_cost": 0, "market.switching_cost": 40}))
