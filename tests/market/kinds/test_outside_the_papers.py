"""The five papers' markets with patience or irregular times: a sound figure, or none."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from kind_support import Example, confirmed
from pytest import approx

import market

NETWORK, SHOP = Example("network", horizon=300), Example("admission", horizon=500)
ONE_SPEED = {"service_rates": [12], "service_costs": [0], "holding_exponent": 1}


@pytest.mark.parametrize(
    ("kind", "changes", "outside", "exact"),
    [
        ("pooling", {"patience": 0.1}, "customers who give up", set()),
        ("tandem", {"patience": 5}, "customers who give up", set()),
        ("surplus", {"patience": 1}, "customers who give up", set()),
        ("surplus", {"arrival_scv": 3}, "arrivals this bursty", {"utilization", "revenue"}),
        ("network", {"arrival_scv": 0.2}, "this regular", {"utilization", "server_availability"}),
        ("admission", {"service_scv": 9}, "service times this variable", set()),
    ],
)
def test_figures_that_may_be_far_off_are_withheld_in_the_first_sentence(
    kind, changes, outside, exact
):
    found = Example(kind, horizon=1).solve(changes)
    assert set(found["predictions"]) == exact and not found["alternatives"]
    assert outside in found["details"]["outside_theory"]
    assert "not known to be best" in found["summary"].split(". ")[0]


def test_a_patience_that_hardly_matters_keeps_the_papers_figures():
    found = Example("tandem", horizon=1).solve({"patience": 1e6})
    assert found["predictions"]["profit"] == approx(6.66999, rel=1e-5)


def test_a_marketplace_says_which_part_is_outside_theory():
    lab = market.load("tandem").to_dict()["market"] | {"name": "lab", "kind": "tandem"}
    scenario = {"kind": "marketplace", "market": {"parts": [lab | {"patience": 5}]}}
    assert "does not allow for customers who give up in lab" in market.solve(scenario).summary


def birth_death_profit(speeds, patience):
    """The example's profit with one speed for each number present, by detailed balance."""
    present = np.arange(len(speeds) + 1)
    shares = np.cumprod([1, *(10 / (np.array(speeds) + present[:-1] / patience))])
    costs = 0.1 * present**2 + [0, *({4: 0, 8: 2, 12: 6, 16: 14}[each] for each in speeds)]
    return shares @ (2 * np.array([0, *speeds]) - costs) / shares.sum()


def test_admission_with_patience_finds_the_best_of_an_enumeration():
    rising = (combinations_with_replacement((4, 8, 12, 16), size) for size in range(1, 13))
    policies = (each for of_one_size in rising for each in of_one_size)
    best = max(birth_death_profit(each, 0.2) for each in policies)
    found = SHOP.solve({"patience": 0.2})
    assert found["predictions"]["profit"] == approx(best)
    assert found["basis"]["profit"] == "exact"


@pytest.mark.parametrize("scv", [0.25, 0.4, 2.5])
def test_admission_with_ample_room_has_pollaczek_and_khinchines_wait(scv):
    found = SHOP.solve(ONE_SPEED | {"service_scv": scv}, admit_below=200)
    assert found["predictions"]["wait"] == approx(10 / 12 / 2 * (1 + scv) / 2, rel=1e-5)


def test_admission_with_room_for_one_has_palms_loss():
    # An arrival is lost if the service outlasts its gap, of which (1 + 12 * 0.5 / 10) ** -2 do.
    found = SHOP.solve(ONE_SPEED | {"arrival_scv": 0.5}, admit_below=1)
    assert found["predictions"]["acceptance"] == approx(1 - 1.6**-2)


def test_simulation_confirms_admission_with_patience():
    assert confirmed(SHOP.run({"patience": 0.3})) >= {"profit", "acceptance", "abandonment"}


def test_a_network_whose_customers_leave_at_once_is_erlangs_loss_system():
    # Erlang B at a load of 1 is 1/2, 1/5, 1/16, 1/65. A lost customer costs 60 and a server 100.
    changes = {"own_rate": 0, "patience": 1e-6, "server_cost": 100, "rejection_cost": 0}
    found = NETWORK.solve(changes | {"retry_rate": 1e-4}, payout=20)
    assert found["policy"]["servers"] == 2
    assert found["predictions"]["platform_profit"] == approx(600 * 4 / 5 - 200, rel=1e-4)


def test_a_member_is_paid_for_the_own_customers_that_it_loses():
    # One who never waits is lost. A job takes 1/10, of which the server would have been free 10/17.
    assert NETWORK.solve({"patience": 1e-7})["policy"]["payout"] == approx(50 * 7 / 17, rel=1e-4)


@pytest.mark.parametrize("patience", [0.05, 2])
def test_simulation_is_near_the_theory_of_a_network_with_patience(patience):
    metrics = NETWORK.run({"patience": patience, "retry_rate": 10})["metrics"]
    for name in ("platform_profit", "server_profit", "first_try_service_level", "utilization"):
        assert metrics[name]["predicted"] == approx(metrics[name]["mean"], rel=0.03)
