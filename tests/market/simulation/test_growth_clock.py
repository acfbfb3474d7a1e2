"""A growing market on its own clock, against equations that are solved here."""

import numpy as np
import pytest
from scenario_support import desk, holds
from scipy.integrate import solve_ivp

import market
from analytics.theory.growth import Growth, critical_mass, net_growth

RIDES = {
    "kind": "platform",
    "market": {
        "value": {"shape": "uniform", "low": 5, "high": 25},
        "providers": 30,
        "reservation": {"shape": "uniform", "low": 25, "high": 45},
        "service_rate": 8,
        "queue": False,
    },
    "policy": {"price": 10, "commission": 0.25},
    "growth": {
        "population": 1000,
        "users": 200,
        "visit_rate": 0.1,
        "word_of_mouth": 0.06,
        "churn_after_bad": 0.2,
        "acquisition_cost": 40,
        "marketing": 0.002,
    },
    "run": {"horizon": 60, "replications": 2},
}
# With batches of one it is an M/G/1 queue with two stages of 0.1 each. The sojourn at a rate of 2
# is 0.2 + 2 * 0.06 / (2 * 0.6) = 0.3, which costs just what the price leaves of the value.
TANDEM = {
    "kind": "tandem",
    "market": {
        "first_rate": 10,
        "second_rate": 10,
        "value": 10,
        "waiting_cost": 10,
        "switching_cost": 1,
    },
    "policy": {"regime": "exact", "batch": 1, "price": 7},
    "growth": {"population": 400, "users": 40, "visit_rate": 0.05, "marketing": 0.01},
    "run": {"horizon": 200, "period": 50, "replications": 3},
}


def run(scenario, settings=None):
    return market.run(market.load(scenario, settings), workers=1)


def figures(result):
    """Return the whole-run figures, those of the story included."""
    told = result.to_dict()
    growth, paid_back = told["growth"], told["milestones"]["break_even"]
    return [
        *(entry["mean"] for entry in told["metrics"].values()),
        *(growth[name] or 0 for name in ("cash_needed", "peak_users", "critical_mass")),
        *(each["users"] for each in growth["stalls"]),
        paid_back["time"] if paid_back else 0,
        *result.timeline[["users_predicted", "cumulative_profit_predicted"]].iloc[-1],
    ]


def test_the_period_changes_no_figure_of_a_platform_in_equilibrium():
    fine, coarse = (figures(run(RIDES, {"run.period": period})) for period in (0.7, 60))
    assert fine == pytest.approx(coarse, rel=1e-9)


def test_the_unit_of_time_changes_no_path():
    rates = {"visit_rate": 0.1, "word_of_mouth": 0.06, "marketing": 0.002}
    weekly = {f"growth.{name}": 7 * rate for name, rate in rates.items()} | {
        "market.service_rate": 56,
        "market.reservation": {"shape": "uniform", "low": 175, "high": 315},
        "run.horizon": 60 / 7,
    }
    names = ["users", "cumulative_profit", "active_providers"]
    by_day, by_week = (run(RIDES, each).metrics["mean"][names] for each in ({}, weekly))
    assert by_day.tolist() == pytest.approx(by_week.tolist(), rel=1e-6)


def test_cash_is_the_deepest_loss_between_two_rows_too():
    # 1,000 adopt at a cost of 2,000, and each user brings 2. So it has earned 1,000 t² - 2,000 t.
    growth = {"population": 10**6, "visit_rate": 2, "marketing": 1e-3, "acquisition_cost": 2}
    fast = {"servers": 100, "service_rate": 1e4}
    size = {"horizon": 10, "period": 10, "replications": 10}
    told = run(desk(1, {"price": 1}, fast, growth=growth, run=size)).to_dict()
    assert told["growth"]["cash_needed"] == pytest.approx(1000, rel=0.05)
    assert told["milestones"]["break_even"]["time"] == pytest.approx(2, rel=0.03)


def test_the_prediction_averages_over_a_cycle_of_visits():
    # Two lines at loads of 0.5 by night and 4 by day lose 1/13 and 8/13 of the calls (Erlang B).
    days = {"key": "growth.visit_rate", "shape": "table", "times": [0, 0.5], "factors": [1, 8]}
    scenario = desk(
        1,
        {"price": 1},
        {"servers": 2, "admit_below": 2, "service_rate": 1000},
        growth={"population": 500, "users": 500, "visit_rate": 1},
        changes=[days | {"cycle": 1}],
        run={"horizon": 6, "period": 3, "replications": 2},
    )
    timeline, served = run(scenario).timeline, (500 * 12 / 13 + 4000 * 5 / 13) / 2
    assert timeline.profit_predicted.tolist() == pytest.approx([served] * 2, rel=0.005)
    assert timeline.bad_visits_predicted.tolist() == pytest.approx(
        [1 - served / 2250] * 2, rel=0.01
    )


def test_the_opening_plan_is_for_the_first_users_whatever_rate_is_stated():
    def planned(rate, **sections):
        sized = {"servers": "best", "service_rate": 4, "server_cost": 6}
        return market.solve(desk(rate, {"price": 5, "patience": 0.1}, sized, **sections))

    grown = planned(1, growth={"population": 900, "users": 300, "visit_rate": 0.2})
    assert grown.policy == planned(60).policy != planned(1).policy
    assert "first users, who make it 60" in grown.warnings[0]


def test_a_desk_that_loses_money_at_first_is_still_staffed_for_its_first_users():
    # Three visits an hour bring at most 3, so no server earns its 6, and the fewest are best.
    sized = {"servers": "best", "service_rate": 12, "server_cost": 6}
    growth = {"population": 9000, "users": 15, "visit_rate": 0.2}
    plan = market.solve(desk(3, {"price": 1, "patience": 0.1}, sized, growth=growth))

    assert plan.policy == {"servers.desk": 1}
    assert not any("No plan pays" in each for each in plan.warnings)


def test_too_few_users_for_any_profit_still_get_a_plan_that_opens():
    plan = market.solve(market.load(RIDES, {"policy": {}, "growth.users": 5}))
    assert plan.warnings[0].startswith("No plan pays with the first 5 users")
    assert plan.policy["payout"] > 0


@pytest.mark.parametrize(
    ("adapt", "tolerance"), [({}, 0.08), ({"joiners": "learn", "every": 2}, 0.25)]
)
def test_a_tandems_joining_stays_at_its_equilibrium_as_users_grow(adapt, tolerance):
    result = run(TANDEM, {"adapt": adapt})
    assert result.metrics["mean"]["join_rate"] == pytest.approx(2, rel=tolerance)
    visits = 0.05 * (400 - 360 * (np.exp(-1.5) - np.exp(-2)) / 0.5)  # in the last period
    last = result.timeline.iloc[-1]
    assert [last.bad_visits, last.bad_visits_predicted] == pytest.approx(
        [1 - 2 / visits] * 2, abs=0.04
    )


def test_a_tandems_customers_answer_a_scheduled_price():
    dearer = [{"key": "policy.price", "shape": "step", "start": 100, "to": 11}]
    result = run(TANDEM, {"growth": None, "market.potential_rate": 9, "changes": dearer})
    assert result.timeline.join_rate.tolist() == pytest.approx([2, 2, 0, 0], abs=0.35)


@pytest.mark.parametrize("engine", ["compiled", "agents"])
def test_those_who_would_pay_leave_a_platform_with_no_providers(engine):
    settings = {
        "policy.commission": 0.99,
        "market.queue": True,
        "market.waiting_cost": 1,
        "growth": {"population": 900, "users": 900, "visit_rate": 0.1, "churn_after_bad": 0.2},
        "run.engine": engine,
    }
    result, left = run(RIDES, settings), 900 * np.exp(-0.1 * 0.75 * 0.2 * 60)
    assert result.timeline.users_predicted.iloc[-1] == pytest.approx(left, rel=1e-4)
    assert result.metrics["mean"]["users"] == pytest.approx(left, rel=0.08)  # 3 standard errors


@pytest.mark.parametrize(("joining", "put_off"), [("sees_queue", 4 / 7), ("equilibrium", 3 / 4)])
def test_a_balk_is_a_bad_visit_only_if_the_wait_is_to_blame(joining, put_off):
    # Half would pay, 20 in a unit of time, and they accept a time of 0.2 or a little more. Those
    # who see the queue make it M/M/1/2 at a load of 2. In equilibrium 1 / (10 - 5) is that time.
    value = {"shape": "empirical", "samples": [0.5, 3.0001]}
    stream = {"joining": joining, "value": value, "price": 1, "waiting_cost": 10}
    growth = {"population": 100, "users": 100, "visit_rate": 0.4}
    size = {"horizon": 100, "replications": 5}
    result = run(desk(40, stream, {"servers": 1, "service_rate": 10}, growth=growth, run=size))
    assert holds(result, "bad_visits", put_off / 2)
    assert result.timeline.bad_visits_predicted.iloc[-1] == pytest.approx(put_off / 2, rel=0.01)


def test_the_critical_mass_separates_the_starts_that_die_out_from_those_that_grow():
    def bad(visits):
        return 0.75 / (1 + (visits / 40) ** 2)

    def last_users(start):
        def slopes(_, state):
            content, other, former = state
            users, b = content + other, bad(0.1 * (content + other))
            told = (2000 - users - former) * 0.05 * content / 2000
            return [
                told - 0.1 * (b * content - (1 - b) * other),
                0.1 * (0.6 * b * users - other),
                0.04 * b * users - 0.01 * former,
            ]

        return solve_ivp(slopes, (0, 3000), [start, 0, 0], rtol=1e-8).y[:2, -1].sum()

    growth = Growth(2000, 0, 0.1, word_of_mouth=0.05, churn_after_bad=0.4, return_rate=0.01)
    levels = np.geomspace(1, 1900, 30)
    gains = np.array([net_growth(each, growth, bad) for each in levels])
    mass = critical_mass(levels, gains, growth, bad)
    assert net_growth(0.9 * mass, growth, bad) > 0  # so a rise at first says nothing
    assert last_users(0.98 * mass) < 1 < mass < last_users(1.02 * mass)


def test_no_prediction_is_shown_where_chance_decides_the_number_of_users():
    growth = {"population": 500, "users": 2, "visit_rate": 0.01, "word_of_mouth": 0.2, "churn": 0.1}
    result = run(desk(1, None, {"servers": 9}, growth=growth, run={"horizon": 60}))
    assert np.isnan(result.timeline.users_predicted.iloc[-1])
    assert any("chance decides how many users" in each for each in result.warnings)


@pytest.mark.parametrize(
    "rates",
    [
        {"word_of_mouth": 1e9},
        {"churn": 1e9},
        {"marketing": 1e5, "churn": 1e5, "return_rate": 1e5},
    ],
)
def test_absurd_rates_are_refused(rates):
    with pytest.raises(market.InputError, match=r"growth\.(churn|word_of_mouth): .* Lower it"):
        run(RIDES, {f"growth.{name}": rate for name, rate in rates.items()})


def test_a_prediction_that_ends_within_the_first_period_leaves_the_run_whole():
    # 100 (1 - exp(-0.1 t)) users pass the desk's capacity of 50 at time 6.9, and nobody leaves.
    growth = {"population": 100, "visit_rate": 1, "marketing": 0.1, "churn_after_bad": 0.01}
    size = {"horizon": 20, "period": 20, "replications": 3}
    scenario = desk(1, {"deadline": 1}, {"service_rate": 50}, growth=growth, run=size)
    result = market.run(scenario, workers=1)

    assert "users_predicted" not in result.timeline
    assert any("There is no prediction from" in each for each in result.warnings)
