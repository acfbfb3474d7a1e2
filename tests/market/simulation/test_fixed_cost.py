"""The fixed cost and the cash at the start, against figures worked by hand."""

import pytest
from scenario_support import desk, run

import market

COST = 7.0
BOTTOM_LINES = [
    ("admission", "profit", -1),
    ("marketplace", "profit", -1),
    ("network", "platform_profit", -1),
    ("platform", "profit", -1),
    ("pooling", "total_cost", 1),
    ("surplus", "revenue", -1),
    ("tandem", "profit", -1),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "metric", "sign"), BOTTOM_LINES)
def test_it_shifts_the_bottom_line_of_every_kind_and_no_decision(name, metric, sign):
    short = {"horizon": 50, "replications": 2}
    free, costly = (run(name, run=short, market={"fixed_cost": cost}) for cost in (0, COST))
    assert costly.policy == free.policy
    for column in ("mean", "predicted"):
        change = costly.metrics.loc[metric, column] - free.metrics.loc[metric, column]
        assert change == pytest.approx(sign * COST)
    payments = costly.tables["payments"].set_index("reason")
    assert payments.loc["fixed cost", "rate"] == pytest.approx(COST)


def test_a_part_has_a_fixed_cost_of_its_own():
    shop = {"name": "shop", "kind": "admission", **market.load("admission").to_dict()["market"]}
    scenario = {"kind": "marketplace", "market": {"parts": [shop]}}
    short, costs = {"horizon": 20, "replications": 2}, {"fixed_cost": 2, "parts.shop.fixed_cost": 5}
    free, costly = run(scenario, run=short), run(scenario, run=short, market=costs)
    change = (costly.metrics[["mean", "predicted"]] - free.metrics[["mean", "predicted"]]).T
    assert change["profit"].tolist() == pytest.approx([-7, -7])
    assert change["profit.shop"].tolist() == pytest.approx([-5, -5])


def test_a_market_without_money_is_still_run_for_its_wait():
    solution = market.solve(market.load(desk(0.5), {"market.fixed_cost": COST})).to_dict()
    assert solution["objective"] == "wait"
    assert solution["predictions"]["wait"] == pytest.approx(1.0)  # M/M/1: 0.5 / (1 - 0.5)
    assert solution["predictions"]["profit"] == pytest.approx(-COST)


def launch(cash, **settings):
    """Servers cost 2 and the rest 8, and from time 10 on 18. Nobody pays anything."""
    scenario = desk(
        1,
        facility={"servers": 2, "server_cost": 1, "service_rate": 10},
        growth={"population": 100, "users": 100, "visit_rate": 0.01, "churn": 0.01, "cash": cash},
        changes=[{"key": "fixed_cost", "shape": "step", "start": 10, "to": 18}],
        run={"horizon": 40, "period": 10, "replications": 3},
    )
    return market.run(market.load(scenario, {"market.fixed_cost": 8} | settings), workers=1)


def test_cash_runs_out_when_the_cumulative_loss_passes_it():
    result = launch(cash=255)
    losses, summary = [-100, -300, -500, -700], result.to_dict()
    assert result.timeline.cumulative_profit.tolist() == pytest.approx(losses)
    assert result.timeline.cumulative_profit_predicted.tolist() == pytest.approx(losses)
    assert summary["growth"]["cash_needed"] == pytest.approx(700)
    assert summary["cash"]["chance_of_running_out"] == 1
    assert summary["cash"]["median_time"] == pytest.approx(10 + 155 / 20)
    assert "cash runs out in every replication" in summary["risk"]


def test_enough_cash_is_no_risk_and_a_user_is_worth_the_same_whatever_the_fixed_cost():
    costly, cheap = launch(701), launch(701, **{"market.fixed_cost": 1})
    assert costly.to_dict()["cash"]["chance_of_running_out"] == 0
    assert "runs out" not in costly.summary
    values = [each.metrics.loc["lifetime_value", "mean"] for each in (costly, cheap)]
    assert values[0] == pytest.approx(values[1])


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("admission", {"market.fixed_cost": 1, "market.discount_rate": 0.1}, "be discounted"),
        (desk(0.5), {"market.streams.calls.fixed_cost": 1}, "unknown key"),
        (
            "launch",
            {"growth.cash": 1, "changes": [{"key": "growth.cash", "shape": "step", "to": 2}]},
            "only the money at the start",
        ),
    ],
)
def test_what_could_have_no_effect_is_refused(name, settings, message):
    with pytest.raises(market.InputError, match=message):
        market.load(name, settings)


@pytest.mark.parametrize("name", ["tandem", "surplus", "marketplace"])
def test_a_fixed_cost_that_takes_all_the_profit_is_a_reason_not_to_open(name):
    free = market.solve(name).to_dict()
    profit = free["predictions"][free["objective"]]
    for share, told in ((0.9, False), (1.1, True)):
        summary = market.solve(market.load(name, {"market.fixed_cost": share * profit})).summary
        assert ("better not to open" in summary) == told
