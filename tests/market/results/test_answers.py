"""The two sentences that open a report."""

import re

import pytest
from scenario_support import desk, example, run

import market

UNITS = {"time_unit": "hours", "currency": "$"}


def lead(result):
    return result._shown().lead


@pytest.mark.parametrize("name", ["platform", "pooling", "surplus", "tandem", "network"])
def test_a_steady_run_opens_with_its_plan(name):
    result = run(name, run={"horizon": 30, "replications": 2})

    assert lead(result).startswith(market.solve(name).to_dict()["instruction"] + ": it ")


def test_a_plan_names_its_currency_and_earnings_by_hand():
    # M/M/2 at load 1.5: all 1.5 an hour pay 4, and two servers cost 1 each.
    scenario = desk(1.5, {"price": 4}, {"servers": 2, "server_cost": 1}, **UNITS)

    assert "by theory it earns $4.00 per hour" in lead(market.solve(scenario))
    assert "busy 75% of the time" in lead(market.solve(scenario))
    assert "pay $20 for each" in lead(market.solve(example("network")))


def test_an_overloaded_market_is_told_to_add_capacity():
    result = market.run(desk(3, facility={"servers": 2}, run={"horizon": 50}), workers=1)

    assert lead(result).startswith("Add capacity, or let in less demand. The market is overloaded")


def test_a_schedule_of_servers_is_told_with_its_ends_and_its_time():
    step = {"key": "policy.servers", "shape": "step", "start": 10, "to": 9}
    result = run(
        "network",
        changes=[step],
        policy={"servers": 7},
        run={"horizon": 20, "period": 5, "replications": 2},
    )

    assert lead(result).startswith("Plan for servers to go from 7 to 9 by hour 15")


def test_a_market_without_money_is_told_its_wait():
    # M/M/1 at load 0.75 waits 0.75 / (1 - 0.75).
    assert "it gives a mean wait of 3 hours" in lead(market.solve(desk(0.75, **UNITS)))


def staffed(price, **sections):
    """One call an hour, and ten servers who cost 100 an hour together."""
    size = {"horizon": 100, "period": 10, "replications": 20}
    facility = {"servers": 10, "server_cost": 10}
    return desk(1, {"price": price}, facility, run=size, **UNITS, **sections)


def test_a_loss_is_called_one_and_nobody_is_told_to_keep_it():
    words = lead(market.run(staffed(0), workers=1))

    assert words.startswith('Revise the plan with "market optimize": as it stands it loses $100 ')
    assert "The worst risk: it does not cover its costs" in words
    assert "by theory it loses $96.00 per hour" in lead(market.solve(staffed(4)))


def launched(price=400, changes=(), **growth):
    users = {"population": 1000, "users": 100, "visit_rate": 0.005} | growth
    return lead(market.run(staffed(price, growth=users, changes=list(changes)), workers=1))


def test_users_who_leave_are_the_worst_risk():
    # Of 100 users, 100 / e = 37 are left, and they have paid 2,000 x 0.005 x 63 an hour.
    assert re.search(r"earns .* risk: users fall from 100 to 3[4-9]\.$", launched(2000, churn=0.01))


def test_a_launch_that_may_not_take_off_says_so():
    # Each of 900 prospects adopts with the chance 1 - exp(-0.1), so about half the runs reach 186.
    words = launched(marketing=0.001, take_off=186)

    assert 20 <= int(re.search(r"risk: it fails to take off in (\d+)%", words)[1]) <= 80


def test_the_cash_that_a_launch_needs_is_named():
    # Nobody comes for 20 hours, which cost 2,000. Then s hours on, fares come in at the rate
    # 2,000 (1 - (exp(-0.1 s) - 0.1 exp(-s)) / 0.9), which covers the 100 an hour from s = 1.23. By
    # then 78 more are lost. Each fare moves the mean of the 20 runs by 20, and about two have come.
    campaign = {"key": "growth.marketing", "shape": "step", "start": 20, "to": 0.1}
    words = launched(changes=[campaign], users=0)

    assert words.startswith("Keep the planned change of marketing to 0.1: ")
    cash = re.search(r"but it needs \$([\d,]+) in cash before it pays\.$", words)[1]
    assert int(cash.replace(",", "")) == pytest.approx(2078, abs=60)


def test_users_who_cost_more_than_they_pay_are_to_be_weighed():
    # All 900 prospects are won at once, for 1,000 each, and pay 400 x 0.005 x 100 each.
    campaign = {"key": "growth.marketing", "shape": "step", "to": 5}
    words = launched(changes=[campaign], acquisition_cost=1000)

    found = re.match(r"Weigh the planned change of marketing to 5, which costs \$([\d,]+)", words)
    assert int(found[1].replace(",", "")) == pytest.approx(900 * (1000 - 200), rel=0.02)


def test_a_collapse_is_told_with_the_time_before_which_to_act():
    # Demand all but ends at minute 10,000, and a thin market is one that learners leave.
    dip = {"key": "potential_rate", "shape": "step", "start": 10_000, "factor": 0.05}
    size = {"horizon": 30_000, "replications": 3}
    words = lead(run("collapse", changes=[dip], run=size, start=None))

    assert words.startswith("Revise the plan before minute 10,000, when potential rate begins to ")
