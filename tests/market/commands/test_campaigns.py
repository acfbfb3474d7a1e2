"""The marketing that ``plan`` and ``optimize`` advise, against a grid on the mean field."""

import itertools

import numpy as np
import pytest
from scipy.special import gammaincc, gammaln, xlogy

import market
from market.experiments.campaigns import campaign_warnings, campaigns_of, with_campaigns
from market.model.schedule import ParameterSchedule

KEYS = ("growth.marketing", "growth.providers.marketing")
TIMES = np.arange(0.125, 100, 0.25)
SCENARIO = {
    "kind": "platform",
    "market": {"value": 5, "providers": 200, "reservation": 0, "service_rate": 1, "queue": False},
    "policy": {"price": 2, "payout": 1},
    "growth": {
        **{"population": 2000, "users": 600, "visit_rate": 0.1, "marketing": 0.002},
        "acquisition_cost": 12,
        "providers": {
            **{"signed_up": 5, "marketing": 0.005, "onboarding": 10, "churn": 0.01},
            "acquisition_cost": 15,
        },
    },
    "run": {"horizon": 100, "period": 5},
    "stress": {"customers": 1000},
}
# The same market where nothing is spent on users, who then neither come nor go.
WITHOUT_USERS = SCENARIO | {
    "market": SCENARIO["market"] | {"request_rate": 60},
    "growth": {"providers": SCENARIO["growth"]["providers"]},
}


def profit(to_users, to_providers):
    """Return the total profit by Euler's method, for each row of marketing rates at `TIMES`."""
    users, ready, training = (np.full(len(to_users), each) for each in (600.0, 5.0, 0.0))
    earned, signed = 0.0, [0.0] * 40
    for at in range(len(TIMES)):
        load = users / 10
        erlang = np.exp(xlogy(ready, load) - load - gammaln(ready + 1)) / gammaincc(ready + 1, load)
        won = (2000 - users) * to_users[:, at] / 4
        signed.append((200 - ready - training) * to_providers[:, at] / 4)
        earned += load * (1 - erlang) / 4 - 12 * won - 15 * signed[-1]
        users, training = users + won, training + signed[-1] - signed[at]
        ready = ready + signed[at] - 0.01 * ready / 4
    return earned


def best_on_a_grid():
    shapes = [0 * TIMES] + [x * (end > TIMES) for x in (1, 2, 4) for end in range(5, 101, 5)]
    users, providers = np.transpose(list(itertools.product(shapes, shapes)), (1, 0, 2))
    return profit(0.002 * users, 0.005 * providers).max()


def earned(advised):
    schedule = ParameterSchedule(advised, 100)
    to_users = schedule.curve(KEYS[0], TIMES) if advised.growth else 0 * TIMES
    return profit(to_users[None], schedule.curve(KEYS[1], TIMES)[None])[0]


@pytest.mark.slow
def test_a_plan_earns_as_much_as_the_best_on_a_grid():
    result = market.plan(SCENARIO, workers=1)
    assert earned(result.planned_scenario) > 0.98 * best_on_a_grid()
    # A user brings 0.1 for each unit of time, which never repays its cost of 12.
    assert result.summary.startswith("Subsidize providers until")
    assert "but not users" in result.summary.partition(":")[0]


@pytest.mark.slow
def test_the_settings_of_optimize_earn_as_much():
    settings = market.optimize(WITHOUT_USERS, workers=1).to_dict()["settings"]
    assert earned(market.load(WITHOUT_USERS, settings)) > 0.98 * best_on_a_grid()


def test_marketing_that_costs_nothing_is_not_searched():
    scenario = market.load(SCENARIO, {"growth.acquisition_cost": None})
    assert [each.side for each in campaigns_of(scenario) if not each.free] == ["providers"]
    (warning,) = campaign_warnings(scenario, {})
    assert warning.startswith("Marketing to users costs nothing")


def test_a_campaign_overrules_the_scenarios_own_change():
    boost = {"key": KEYS[1], "shape": "shock", "start": 50, "end": 60, "to": 0.1}
    world = market.load(SCENARIO, {"changes": [boost]})
    campaign = campaigns_of(world)[0].at(0.02, 10.0, 30.0)
    settings = with_campaigns(world, campaign)
    rates = ParameterSchedule(market.load(world, settings), 100).curve(KEYS[1], TIMES)
    assert rates.tolist() == (0.02 * (abs(TIMES - 20) < 10)).tolist()


@pytest.mark.slow
def test_a_plan_keeps_within_the_cash_where_it_can():
    # The best campaign pays for 36 sign-ups at 15 before the first of them can work.
    result = market.plan(market.load(WITHOUT_USERS, {"growth.cash": 300}), workers=1)
    run = market.run(market.load(result.planned_scenario, {"run.seed": 77}), workers=1).to_dict()
    assert run["cash"]["chance_of_running_out"] == 0
    assert run["metrics"]["cumulative_profit"]["ci_low"] > profit(*[0 * TIMES[None]] * 2)[0]
    assert result.summary.startswith("Subsidize providers until")  # since a late one never repays
