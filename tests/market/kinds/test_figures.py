import numpy as np
import pandas as pd
import pytest
from page_support import figure_names, series, short_run

import market
from market.commands.run.figures.earnings import merged
from market.kinds.figures import pictures_of
from market.kinds.pooling.figures import core_corners


def test_the_profit_curve_starts_where_the_network_is_stable_and_peaks_at_the_plan():
    drawn = series(market.solve("network"), "profit-by-size")
    curve = drawn["The paper's formula"]

    assert curve.x[0] == 4  # 10 online customers need more than 10 / (10 - 7) servers
    assert curve.x[np.argmax(curve.y)] == drawn["The plan"].x[0] == 7


@pytest.mark.parametrize(
    ("most", "corners"),
    [
        ([1, 1, 1], [(0, 0, 1), (0, 1, 0), (1, 0, 0)]),
        ([0.5, 0.5, 0.5], [(0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)]),
        ([1, 1, 0.25], [(0, 0.75, 0.25), (0, 1, 0), (0.75, 0, 0.25), (1, 0, 0)]),
        ([0.3, 0.3, 0.3], []),
    ],
)
def test_the_core_is_the_triangle_with_its_corners_cut(most, corners):
    assert sorted(set(map(tuple, core_corners(np.array(most))))) == corners


def test_the_core_of_three_like_firms_follows_from_the_square_root_rule():
    # n firms pay 2 sqrt(n) beyond their load, which sets what one adds to the other two.
    firms = [{"name": name, "arrival_rate": 1, "delay_cost": 1} for name in "ABC"]
    plan = market.solve({"kind": "pooling", "market": {"capacity_cost": 1, "firms": firms}})

    drawn = series(plan, "core")

    assert max(drawn["The core"].y) == pytest.approx((1 + 2**0.5 - 3**0.5) / (3 - 3**0.5))
    assert (*drawn["In use"].x, *drawn["In use"].y) == pytest.approx((1 / 2, 1 / 3))


def test_an_exact_batch_has_a_tipping_point_between_two_stable_equilibria():
    held = {"policy.regime": "exact", "policy.batch": 5, "policy.price": 10}
    drawn = series(market.solve(market.load("tandem", held)), "utility")

    nobody, busy = drawn["Stable equilibrium"].x

    assert nobody == 0 < drawn["Tipping point"].x[0] < busy < 0.5
    assert drawn["Tipping point"].y[0] == pytest.approx(0, abs=1e-9)


def test_learners_leave_their_path_on_the_utility_curve():
    result = short_run("tandem", 1000, {"adapt.joiners": "learn", "run.period": 100})

    assert series(result, "utility")["The joiners' path"].x == result.timeline["join_rate"].tolist()


def test_the_staircase_rises_with_the_speeds_and_ends_at_the_limit():
    held = {"policy.admit_below": 4, "policy.speeds": [4, 4, 12, 16]}
    drawn = series(market.solve(market.load("admission", held)), "staircase")

    assert (drawn["Speed"].x, drawn["Speed"].y) == ([0.5, 2.5, 3.5, 4.5], [4, 12, 16, 16])
    assert drawn["Turned away"].x == [3.5]


def test_the_frontier_conserves_work_and_the_contract_uses_up_the_promise():
    plan = market.solve("surplus")
    drawn, rate = series(plan, "frontier"), plan.policy["secondary_rate"]
    line, total = drawn["Possible waits"], 8 + rate

    queue = 8 * np.array(line.x) + rate * np.array(line.y)

    assert queue == pytest.approx(total**2 / (10 * (10 - total)))  # that of M/M/1
    assert drawn["The contract"].x == pytest.approx([0.7])


def test_a_marketplace_shows_its_flows_and_each_parts_picture():
    assert figure_names(market.solve("telemedicine"))[:3] == [
        "flows",
        "staircase.nurses",
        "profit-by-size.doctors",
    ]


def test_a_kind_without_a_module_has_no_picture():
    assert pictures_of("auction", market.solve("network")._subject()) == []


@pytest.mark.parametrize(
    ("example", "settings"),
    [
        ("network", {"market.own_rate": 11}),
        ("pooling", {"policy.capacity": 10}),
        ("admission", {"market.reward": 0}),
        ("surplus", {"policy.secondary_rate": 5}),
        ("surplus", {"market.primary_wait_limit": 0.01}),
    ],
)
def test_a_closed_or_unstable_market_has_a_report_without_the_picture(example, settings):
    scenario = market.load(example, settings)

    assert figure_names(market.solve(scenario)) == []
    assert "Over time" in short_run(scenario, 3).to_html()


def test_a_networks_providers_are_one_party():
    payments = pd.DataFrame(
        [
            ("platform", "provider 1", "payouts", 2.0),
            ("platform", "provider 2", "payouts", 3.0),
            ("provider 2", "outside", "waiting", 1.0),
        ],
        columns=["payer", "payee", "reason", "rate"],
    )

    assert merged(payments).to_numpy().tolist() == [
        ["platform", "all providers", "payouts", 5.0],
        ["all providers", "outside", "waiting", 1.0],
    ]
