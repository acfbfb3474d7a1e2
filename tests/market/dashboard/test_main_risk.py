"""The main risk on the first screen, against loads and profits worked by hand."""

import pytest

import market
from market.base.units import using
from market.dashboard.main_risk import main_risk
from market.dashboard.watch import Watch
from market.scenario.scenario import units_of

DESK = {
    "kind": "marketplace",
    "time_unit": "hours",
    "currency": "$",
    "market": {
        "facilities": [{"name": "desk", "service_rate": 10, "servers": 1, "server_cost": 20}],
        "streams": [{"name": "calls", "facility": "desk", "arrival_rate": 5, "price": 10}],
    },
    "run": {"horizon": 100, "period": 1},
}


def spike(rate):
    change = {"key": "streams.calls.arrival_rate", "shape": "shock", "start": 40, "end": 41}
    return {"changes": [change | {"to": rate}]}


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({}, "Theory expects no overload; servers at desk are busy 50% of the time."),
        (spike(12), "the market is overloaded by hour 41."),
        (spike(9.6), "by hour 41."),
        # M/M/1 at load 0.5 has a wait of 0.1.
        ({"promises": [{"metric": "wait.calls", "at_most": 0.05}]}, "3 minutes for calls breaks."),
        # From hour 50, one call an hour at $10 meets a server at $20.
        (
            {
                "changes": [
                    {"key": "streams.calls.arrival_rate", "shape": "step", "start": 50, "to": 1}
                ]
            },
            "it loses $10.00 per hour by hour 55.",
        ),
    ],
)
def test_the_first_screen_names_the_worst_moment(more, expected):
    scenario = market.load(DESK | more)
    with using(units_of(scenario, page=True)):
        said = main_risk(Watch(scenario))
    assert said.endswith(expected)
    assert said.startswith("Main risk") == bool(more)


def test_providers_who_quit_overload_the_market_in_time():
    # 20 exp(-0.05 t) providers fall below the load of 5 at t = 27.7, in the period that ends at 40.
    keys = {"request_rate": 5, "value": 2, "providers": 20, "reservation": 0, "service_rate": 1}
    scenario = market.load(
        {
            "kind": "platform",
            "market": keys,
            "policy": {"price": 1, "payout": 0.5},
            "growth": {"providers": {"signed_up": 20, "churn": 0.05}},
            "run": {"horizon": 100, "period": 20},
        }
    )
    with using(units_of(scenario)):
        assert main_risk(Watch(scenario)).endswith("the market is overloaded by time 40.")


def test_a_steady_state_gives_no_profit_while_either_side_is_paid_for():
    free = {"growth.acquisition_cost": 0, "growth.providers.acquisition_cost": 0}
    assert "profit" in Watch(market.load("two-sided", free)).predictions
    for key in free:
        predictions = Watch(market.load("two-sided", free | {key: 5})).predictions
        assert "profit" not in predictions and "utilization" in predictions
