"""Providers who are recruited, trained and lost, against the theory of alternating renewals."""

import math

import numpy as np
import pytest
from scipy.stats import binom

import market
from analytics.errors import InputError
from analytics.theory.recruitment import Funnel, follow_funnel
from market import MarketModel

# A cycle is 1 / 0.01 + 20 + 1 / 0.02 = 170 long, and a provider is ready for 50 of it.
FUNNEL = {"marketing": 0.01, "onboarding": 20, "churn": 0.02}
SETTLED = 300 * 50 / 170


def platform(providers=FUNNEL, policy=(), growth=(), sections=(), **keys):
    stated = {"request_rate": 5, "value": 2, "providers": 300, "reservation": 0, "service_rate": 1}
    return {
        "kind": "platform",
        "market": stated | {"queue": False} | keys,
        "policy": {"price": 1, "payout": 0.5, **dict(policy)},
        "growth": {"providers": providers, **dict(growth)},
        "run": {"horizon": 200, "period": 20, "replications": 3, "engine": "compiled"},
        **dict(sections),
    }


def run(scenario, **settings):
    settings = {f"run.{key}": value for key, value in settings.items()}
    return market.run(market.load(scenario, settings), workers=1)


def test_the_equations_settle_at_the_share_of_a_cycle_that_is_spent_ready():
    path = follow_funnel(300, 0, np.array([2000.0]), [Funnel(**FUNNEL)])
    assert path.ready[-1] == pytest.approx(SETTLED, rel=2e-4)
    assert path.onboarding[-1] == pytest.approx(300 * 20 / 170, rel=2e-4)
    assert 300 * Funnel(**FUNNEL).steady_share() == pytest.approx(SETTLED)


def test_the_equations_are_the_bass_curve_if_nobody_is_trained_or_lost():
    path = follow_funnel(1000, 0, np.array([100.0]), [Funnel(0.002, 0.1)])
    fading = np.exp(-0.102 * path.times)
    assert path.ready == pytest.approx(1000 * (1 - fading) / (1 + 50 * fading), abs=3)


def test_the_number_at_work_settles_at_88():
    result = run(platform(), horizon=1500, period=250, replications=8)
    late = result.timeline.tail(5)
    # The number has a deviation of 7.9 and forgets in about 30, so this mean has an error of 0.6.
    assert late["active_providers"].mean() == pytest.approx(SETTLED, abs=1.8)
    assert late["active_providers_predicted"].iloc[-1] == pytest.approx(SETTLED, abs=0.02)
    assert result.to_dict()["metrics"]["provider_lifetime"]["mean"] == pytest.approx(50, rel=0.03)


def test_nobody_works_before_onboarding_ends_and_demand_is_short_once_they_do():
    result = run(platform({"marketing": 0.005, "onboarding": 40}, request_rate=60), replications=6)
    assert result.timeline["throughput"].tolist()[:2] == [0, 0]
    # 300 (1 - exp(-0.005 (t - 40))) providers pass the load of 60 at t = 84.6.
    first, second = result.to_dict()["recruitment"]["short_sides"]
    assert (first["side"], second["side"]) == ("providers", "demand")
    assert second["start"] == pytest.approx(40 - math.log(0.8) / 0.005, abs=7)
    assert "A lack of providers holds growth back until" in result.summary


def test_providers_who_come_only_while_it_pays_are_not_said_to_leave():
    # The first few are always busy and earn 0.5, and the later ones share the same 5 jobs.
    spread = {"shape": "uniform", "low": 0, "high": 0.3}
    result = run(platform({"signed_up": 2, **FUNNEL}, reservation=spread), replications=2)
    assert "would leave" not in result.summary


@pytest.mark.parametrize("adapt", [{}, {"providers": "choose", "every": 2, "smoothing": 0.5}])
def test_those_who_are_ready_still_go_by_their_reservation(adapt):
    spread = {"shape": "uniform", "low": 0, "high": 1}
    scenario = platform(
        {"signed_up": 150, **FUNNEL}, {"payout": 0, "bonus": 0.405}, reservation=spread
    )
    model = MarketModel(scenario | {"adapt": adapt})
    while model.running:
        model.step()
        assert model.workforce.working == model.workforce.ready[:121].ljust(300, b"\0")


def test_a_held_number_is_kept_as_long_as_enough_are_ready():
    result = run(platform({"signed_up": 90, **FUNNEL}, {"providers": 30}))
    assert result.timeline["active_providers"].tolist() == pytest.approx([30] * 10)
    assert result.timeline["lost_providers"].min() > 0


def test_one_who_quits_finishes_the_job_in_hand():
    keys = {"service_rate": 0.02, "service_scv": 0, "request_rate": 100}
    quitting = {"key": "growth.providers.churn", "shape": "step", "start": 10, "to": 1000}
    result = run(platform({"signed_up": 7}, sections={"changes": [quitting]}, **keys))
    assert result.timeline["active_providers"].iloc[1] == 0
    assert (result.timeline["throughput"] * 20).tolist()[:4] == pytest.approx([0, 0, 7, 0])


def test_sign_ups_by_marketing_are_paid_for_out_of_the_cash():
    rush = {"marketing": 100, "word_of_mouth": 0.001, "onboarding": 500, "acquisition_cost": 2}
    result = run(platform(rush, growth={"cash": 599}, fixed_cost=1))
    told = result.to_dict()
    assert told["metrics"]["cumulative_profit"]["mean"] == pytest.approx(-300 * 2 - 200)
    assert told["metrics"]["cost_per_new_provider"]["mean"] == pytest.approx(2)
    assert told["cash"]["chance_of_running_out"] == 1
    assert market.load(result.scenario.to_dict()).cash == 599


def test_marketing_can_stop_by_a_change_or_by_hand():
    stop = {"key": "growth.providers.marketing", "shape": "step", "start": 40, "to": 0}
    planned = MarketModel(platform({"marketing": 0.01}, sections={"changes": [stop]}))
    by_hand = MarketModel(platform({"marketing": 0.01}))
    for period in range(5):
        if period == 2:
            by_hand.change("growth.providers.marketing", 0)
        planned.step()
        by_hand.step()
    assert planned.workforce.ready == by_hand.workforce.ready
    low, high = binom.interval(0.999, 300, 1 - math.exp(-0.4))
    assert low <= planned.metrics["ready_providers"] <= high


def test_the_period_changes_nothing():
    spread = {"shape": "uniform", "low": 0, "high": 0.2}
    scenario = platform({"word_of_mouth": 0.05, **FUNNEL}, reservation=spread)
    fine, coarse = (run(scenario, period=x, replications=2).to_dict() for x in (7, 100))
    for name in ("profit", "active_providers", "provider_surplus", "ready_providers"):
        assert fine["metrics"][name]["mean"] == pytest.approx(coarse["metrics"][name]["mean"])


@pytest.mark.parametrize("providers", [200, 400])
def test_the_actual_market_may_have_other_providers_than_were_planned_for(providers):
    rush = {"signed_up": 10, "marketing": 100}
    result = run(platform(rush, sections={"actual": {"providers": providers}}), horizon=20)
    assert result.to_dict()["recruitment"]["signed_by_marketing"] == providers - 10


def test_the_opening_plan_is_for_the_first_providers():
    spread = {"shape": "uniform", "low": 0, "high": 1}
    scenario = platform(
        {"signed_up": 10, **FUNNEL}, value=spread, reservation=spread, request_rate=40
    )
    small = {"kind": "platform", "market": scenario["market"] | {"providers": 10}}
    assert market.solve(scenario | {"policy": {}}).policy == market.solve(small).policy


@pytest.mark.parametrize(
    ("scenario", "settings", "message"),
    [
        ("network", {"growth.providers.signed_up": 3}, 'only the kind "platform"'),
        (platform(), {"growth.providers.signed_up": 301}, "there are only 300 providers"),
        (platform(), {"growth.providers.marketing": 0}, "nobody would ever work"),
        (platform(), {"growth.providers.onboardng": 1}, "growth.providers.onboardng.*onboarding"),
        (platform(), {"changes": [{"key": "providers", "shape": "step", "to": 9}]}, "ever could"),
        (platform({"marketing": 1e6, "churn": 1e6}), {}, "sign up again .* times"),
    ],
)
def test_what_cannot_be_simulated_is_refused(scenario, settings, message):
    with pytest.raises(InputError, match=message):
        market.run(market.load(scenario, settings), workers=1)
