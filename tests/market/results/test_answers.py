"""The sentences with which a result opens."""

import html
import io
import re

import pytest
from rich.console import Console
from scenario_support import desk, example, run

import market
from market.render.terminal import show

UNITS = {"time_unit": "hours", "currency": "$"}
DEMAND = "streams.calls.arrival_rate"


def lead(result):
    return result._shown().lead


@pytest.mark.parametrize("name", ["platform", "pooling", "surplus", "tandem", "network"])
def test_a_steady_run_opens_with_its_plan(name):
    result = run(name, run={"horizon": 30, "replications": 2})

    assert market.solve(name).to_dict()["instruction"][1:] in lead(result).partition(": the")[0]


def test_the_terminal_and_the_report_open_with_the_same_words():
    result, printed = market.solve("network"), io.StringIO()
    show(result._shown(), Console(file=printed))
    header = re.search(r"<header>.*</header>", result.to_html(), re.S)[0]

    assert result.summary.startswith(lead(result))
    assert printed.getvalue().splitlines()[-1].startswith(lead(result))
    assert lead(result) in " ".join(html.unescape(re.sub("<[^>]*>", "", header)).split())
    assert "You fixed the payout; theory chose the number of servers." in lead(result)


def test_a_plan_names_its_currency_and_earnings_by_hand():
    # M/M/2 at load 1.5: all 1.5 an hour pay 4, and two servers cost 1 each.
    scenario = desk(1.5, {"price": 4}, {"servers": 2, "server_cost": 1}, **UNITS)

    assert "theory expects a profit of $4.00 per hour" in lead(market.solve(scenario))
    assert "busy 75% of the time" in lead(market.solve(scenario))
    assert "pay $20 for each" in lead(market.solve(example("network")))


def test_an_overloaded_market_is_told_to_add_capacity():
    result = market.run(desk(3, facility={"servers": 2}, run={"horizon": 50}), workers=1)

    assert lead(result).startswith("Add capacity, or let in less demand, since the market is over")


def test_a_run_tells_a_change_at_its_own_time_and_not_at_the_end_of_its_period():
    step = {"key": "policy.servers", "shape": "step", "start": 10, "to": 9}
    size = {"horizon": 20, "period": 5, "replications": 2}
    result = run("network", changes=[step], policy={"servers": 7}, run=size)

    assert re.match(r"Run 7 servers and .*; run 9 servers from hour 10 ", lead(result))


def test_a_desk_at_full_load_is_in_the_opening():
    # From hour 10, 30 callers an hour meet two servers who take one an hour each.
    rush = {"key": DEMAND, "shape": "step", "start": 10, "to": 30}
    size = {"horizon": 20, "period": 5, "replications": 20}
    scenario = desk(0.2, {"patience": 1}, {"servers": 2}, changes=[rush], run=size, **UNITS)

    words = lead(market.run(scenario, workers=1))

    assert re.search(r"at full load, .* for 10 hours in all, first from hour 10\b", words)


def test_service_that_collapses_is_in_the_opening():
    # Seven servers have time for 21 online customers an hour, and were planned for 10.
    result = run("network", actual={"online_rate": 20}, run={"horizon": 300, "replications": 2})

    assert re.search(r"first.try.* falls from \S+ as planned to", lead(result).partition(". ")[0])
    assert lead(result).startswith("Revise the plan")


def test_a_market_without_money_is_told_its_wait():
    # M/M/1 at load 0.75 waits 0.75 / (1 - 0.75).
    assert "wait of 3 hours" in lead(market.solve(desk(0.75, **UNITS)))


def test_money_from_stand_ins_is_called_so_until_they_are_replaced(tmp_path):
    price = "market.streams.calls.price"
    market.solve(desk(0.5, {"price": 10}, stand_ins={price: 10})).save(tmp_path / "stored")
    stored = market.read(tmp_path / "stored")

    assert "a stand-in profit of 5" in lead(stored)
    assert next(iter(stored._shown().headlines)).startswith("Stand-in profit")
    assert "stand-in" not in market.solve(market.load(stored.scenario, {price: 12})).summary


def staffed(price, **sections):
    """One call an hour, and ten servers who cost 100 an hour together."""
    size = {"horizon": 100, "period": 10, "replications": 20}
    facility = {"servers": 10, "server_cost": 10}
    return desk(1, {"price": price}, facility, run=size, **UNITS, **sections)


def test_a_loss_is_called_one_and_nobody_is_told_to_keep_it():
    words = lead(market.run(staffed(4), workers=1))

    assert words.startswith("Revise the plan: the simulation gives a profit of -$9")
    assert "; but it does not cover its costs." in words
    assert "cover" not in lead(market.run(staffed(0), workers=1))  # it has only costs


def test_a_closed_weekend_is_no_collapse():
    week = {"key": DEMAND, "shape": "table", "cycle": 100, "times": [0, 70], "factors": [1, 0]}

    assert not lead(market.run(staffed(400, changes=[week]), workers=1)).startswith("Revise")


def launched(price=400, changes=(), **growth):
    users = {"population": 1000, "users": 100, "visit_rate": 0.005} | growth
    return lead(market.run(staffed(price, growth=users, changes=list(changes)), workers=1))


def test_users_who_leave_are_the_worst_risk():
    # Of 100 users, 100 / e = 37 are left, and they have paid 2,000 x 0.005 x 63 an hour.
    assert re.search(r"; but users fall from 100 to 3[4-9]\b", launched(2000, churn=0.01))


def test_a_launch_that_may_not_take_off_says_so():
    # Each of 900 prospects adopts with the chance 1 - exp(-0.1), so about half the runs reach 186.
    words = launched(marketing=0.001, take_off=186)

    assert 20 <= int(re.search(r"but it fails to take off in (\d+)%", words)[1]) <= 80


def test_a_mature_market_is_held_to_no_target():
    users = {"population": 1000, "users": 400, "visit_rate": 0.005, "churn": 0.001}
    result = market.run(staffed(400, growth=users), workers=1)

    assert not re.search(r"tak\w+ off", result.summary + " ".join(result._shown().headlines))


def test_the_cash_that_a_launch_needs_is_named():
    # Nobody comes for 20 hours, which cost 2,000. Then s hours on, fares come in at the rate
    # 2,000 (1 - (exp(-0.1 s) - 0.1 exp(-s)) / 0.9), which covers the 100 an hour from s = 1.23. By
    # then 78 more are lost. Each fare moves the mean of the 20 runs by 20, and about two have come.
    campaign = {"key": "growth.marketing", "shape": "step", "start": 20, "to": 0.1}
    words = launched(changes=[campaign], users=0)

    assert words.startswith("Use a marketing rate of 0.1 per hour from hour 20: ")
    cash = re.search(r"it needs \$([\d,]+) in cash, and pays back at hour", words)[1]
    assert int(cash.replace(",", "")) == pytest.approx(2078, abs=60)


def test_users_who_cost_more_than_they_pay_are_to_be_weighed():
    # All 900 prospects are won at once, for 1,000 each, and pay 400 x 0.005 x 100 each.
    campaign = {"key": "growth.marketing", "shape": "step", "to": 5}
    words = launched(changes=[campaign], acquisition_cost=1000)

    found = re.search(r"but the planned change .* costs \$([\d,]+) in all, so weigh", words)
    assert int(found[1].replace(",", "")) == pytest.approx(900 * (1000 - 200), rel=0.02)


def test_a_collapse_is_told_with_the_time_before_which_to_act():
    # Demand all but ends at minute 10,000, and a thin market is one that learners leave.
    dip = {"key": "potential_rate", "shape": "step", "start": 10_000, "factor": 0.05}
    size = {"horizon": 30_000, "replications": 3}
    words = lead(run("collapse", changes=[dip], run=size, start=None))

    assert words.startswith("Revise the plan before minute 10,000, which is to charge $10 and ")
