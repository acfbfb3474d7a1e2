"""Users with their own rates, against gamma mixtures in closed form and equations solved apart.

If a rate is gamma with mean m and scv v, the share of users who outlast the time t is
E exp(-rate t) = (1 + m v t) ** (-1 / v).
"""

import numpy as np
import pytest
from scenario_support import desk
from scipy.integrate import solve_ivp
from scipy.stats import poisson

import market
from agents import User
from analytics.distributions import Distribution, RandomAmount
from analytics.theory.user_classes import quadrature
from market.engines.user_weights import weight_trees, with_room
from policies.user_rules import VISIT, move_weights, place_at, set_weight


def gamma(mean, scv):
    return {"shape": "gamma", "mean": mean, "scv": scv}


def outlast(mean, scv, time):
    return (1 + mean * scv * time) ** (-1 / scv)


def grown(growth, stream=None, facility=None, replications=2, **sections):
    run = {"horizon": 100, "period": 20, "replications": replications}
    facility = {"servers": 100, "service_rate": 100} | (facility or {})
    return desk(1, stream, facility, growth=growth, run=run, **sections)


def run(scenario):
    return market.run(scenario, workers=1)


def follows(result, metric, expected, noise=0.02):
    timeline, expected = result.timeline, list(expected)
    assert timeline[f"{metric}_predicted"].tolist() == pytest.approx(expected, rel=2e-3)
    assert timeline[metric].tolist() == pytest.approx(expected, rel=noise)


TIMES = np.arange(20, 101, 20)
COHORT = {"population": 40_000, "users": 40_000, "visit_rate": 0.01, "churn": gamma(0.05, 2)}


def test_retention_flattens_and_lifetime_value_follows():
    rates = {"visit_rate": gamma(0.1, 3), "churn": gamma(0.05, 2)}
    result = run(grown(rates | {"population": 10**6, "marketing": 4e-4}, {"price": 3}))
    cohorts, told = result.tables["retention"], result.to_dict()["growth"]
    last = cohorts[cohorts.time == 100]
    ages = 100 - (last.joined_from + last.joined_until) / 2
    assert last.retained.tolist() == pytest.approx(outlast(0.05, 2, ages).tolist(), abs=0.03)
    lifetime = 20 * (11**0.5 - 1)  # the integral of (1 + t / 10) ** -0.5 up to 100
    expected = {"span": 100, "lifetime": lifetime, "retained": 11**-0.5}
    assert told["newcomer"] == pytest.approx(expected, rel=1e-3)
    assert told["lifetime_value"] == pytest.approx(lifetime * 0.1 * 3, rel=1e-3)


def test_bad_visits_drive_the_frequent_visitors_away_first():
    growth = COHORT | {"visit_rate": gamma(0.1, 2), "churn": 0, "churn_after_bad": 0.25}
    result = run(grown(growth, None, {"servers": 1, "admit_below": 1, "service_rate": 0.001}))
    follows(result, "users", 40_000 * outlast(0.025, 2, TIMES))


@pytest.mark.slow
def test_two_sorts_of_user_share_the_prospects_and_the_congestion():
    visiting, churning = np.array([0.01, 0.01, 0.05, 0.05]), np.array([0.001, 0.03, 0.001, 0.03])

    def slopes(_, state):
        content, others, users = state[:4], state[4:8], state[:4] + state[4:8]
        load = visiting @ users / 20
        bad = poisson.pmf(10, load) / poisson.cdf(10, load)  # Erlang's loss formula
        won = (20_000 - state.sum()) * (0.001 + 0.08 * content.sum() / 20_000) / 4
        return [
            *(won - churning * content - visiting * (bad * content - (1 - bad) * others)),
            *(visiting * (bad * 0.6 * users - others) - churning * others),
            (churning + visiting * bad * 0.4) @ users - 0.01 * state[8],
        ]

    path = solve_ivp(slopes, (0, 100), [250] * 4 + [0] * 5, t_eval=TIMES, rtol=1e-8).y
    growth = {
        **{"population": 20_000, "users": 1000, "marketing": 0.001, "word_of_mouth": 0.08},
        **{"churn_after_bad": 0.4, "return_rate": 0.01},
        "visit_rate": {"shape": "empirical", "samples": [0.01, 0.05]},
        "churn": {"shape": "empirical", "samples": [0.001, 0.03]},
    }
    room = {"servers": 10, "admit_below": 10, "service_rate": 20}
    follows(run(grown(growth, None, room, 8)), "users", path[:8].sum(axis=0), 0.03)


def test_the_first_users_keep_rates_of_their_own():
    growth = {"population": 60_000, "users": 20_000, "marketing": 10, "visit_rate": 0.01}
    growth |= {"churn": 0.05, "first_users_visit_rate": 0.04, "first_users_churn": gamma(0.01, 1)}
    first, new = 20_000 * outlast(0.01, 1, TIMES), 40_000 * np.exp(-0.05 * TIMES) * 10 / 9.95
    result = run(grown(growth))
    follows(result, "users", first + new)
    follows(result, "weighted_users", 4 * first + new)


def test_a_change_scales_every_users_own_rate():
    doubled = [{"key": "growth.churn", "shape": "step", "start": 40, "to": 0.1}]
    ages = TIMES + np.maximum(TIMES - 40, 0)
    follows(run(grown(COHORT, changes=doubled)), "users", 40_000 * outlast(0.05, 2, ages))


def test_a_change_by_hand_scales_them_too_and_leaves_their_differences():
    model = market.MarketModel(grown(COHORT | {"population": 50, "users": 50}))
    before = {user: user.churn for user in model.agents_by_type[User]}
    model.change("growth.churn", 0.005)
    model.step()
    assert len(set(before.values())) == 50
    assert all(x.churn == pytest.approx(before[x] / 10) for x in model.agents_by_type[User])
    with pytest.raises(market.InputError, match="how users differ cannot change"):
        model.change("growth.churn.scv", 1)


def test_both_engines_agree_on_enough_users_for_prefetching():
    growth = COHORT | {"users": 5000, "visit_rate": gamma(0.01, 3), "marketing": 0.001}
    scenario = grown(growth | {"churn_after_bad": 0.5}, None, {"servers": 1, "admit_below": 1}, 1)
    agents, compiled = (
        run(scenario | {"run": scenario["run"] | {"engine": engine}}).timeline
        for engine in ("agents", "compiled")
    )
    assert agents.equals(compiled)


@pytest.mark.slow
def test_sweep_and_stress_reach_the_distribution():
    scenario = grown(COHORT, {"price": 1})
    table = market.sweep(scenario, {"growth.churn.scv": [0.5, 4]}, workers=1).table
    expected = 40_000 * outlast(0.05, np.array([0.5, 4]), 100)
    assert table.users.tolist() == pytest.approx(expected.tolist(), rel=0.03)
    ranged = scenario | {"stress": {"ranges": {"growth.churn": [0.02, 0.12]}, "samples": 16}}
    users = market.stress(ranged, workers=1).to_dict()["outcomes"]["users"]
    assert users["p50"] == pytest.approx(40_000 * outlast(0.07, 2, 100), rel=0.05)


@pytest.mark.parametrize(
    ("keys", "changes", "message"),
    [
        ({"visit_rate": gamma(0, 1)}, [], "visit_rate: its mean must be above 0"),
        ({"churn": {"shape": "gamma", "mean": 1}}, [], r"growth\.churn.*scv"),
        ({"churn": 0, "first_users_churn": 0.1}, [], "newcomers never leave"),
        ({}, [{"key": "growth.churn.scv", "shape": "step", "to": 1}], "says how users differ"),
    ],
)
def test_differences_that_cannot_be_are_refused(keys, changes, message):
    with pytest.raises(market.InputError, match=message):
        market.load(grown(COHORT | keys, changes=changes))


@pytest.mark.parametrize("scv", [0.01, 1.5, 50])
def test_a_few_classes_follow_a_heavy_tail_at_every_age(scv):
    rates, shares = quadrature(RandomAmount(0.0, 1.0, Distribution("gamma", scv)), 14)
    ages = np.geomspace(0.01, 300, 30)
    assert np.exp(-np.outer(ages, rates)) @ shares == pytest.approx(outlast(1, scv, ages), abs=5e-3)


@pytest.mark.parametrize("users", [2, 8, 9, 64, 600])
def test_the_trees_find_the_user_whom_a_scan_would(users):
    weights = np.arange(users) % 4 + 0.0
    trees = with_room(weight_trees(np.array([weights, weights]), users), users + 70)
    set_weight(trees, VISIT, users, 5.0)
    move_weights(trees, users, 1)
    weights[1] = 5
    points = np.arange(weights.sum()) + 0.5
    found = [place_at(trees, VISIT, point) for point in points]
    assert found == weights.cumsum().searchsorted(points).tolist()
