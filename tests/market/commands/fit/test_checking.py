"""Rosters from logs, and drafts against their logs, which are simulated apart from the engines."""

import numpy as np
import pandas as pd
import pytest
from log_support import dated, desk, fitted, path_of, poisson, warned

import market
from market.commands.fit.checking.calibration import Comparison
from market.commands.fit.estimating.measures import tally
from market.render.html import specification

CALLS = np.repeat([0, 40, 90, 60, 30, 0], [7, 2, 3, 4, 3, 5])
ROSTER = np.repeat([0, 3, 6, 4, 2, 0], [7, 2, 3, 4, 3, 5])
SERVERS, HOURS = "facilities.service.servers", 3600 * np.arange(0.5, 24)


@pytest.fixture(scope="module")
def calls():
    rng = np.random.default_rng(1)
    return desk(rng, poisson(rng, np.tile(CALLS, 12)), ROSTER, 200, patience=300, wrap_up=20)


def wait_and_losses(log):
    return (log["start"] - log["arrival"]).mean(), log["start"].isna().mean()


@pytest.mark.parametrize("served_by", ["who", None])
def test_shifts_and_wrap_up_are_recovered_and_need_no_tuning(calls, served_by):
    result = market.fit(dated(calls), served_by=served_by)
    found = result.to_dict()
    assert path_of(result.scenario, SERVERS, HOURS).tolist() == ROSTER.tolist()
    assert found["staffing"]["service"]["wrap_up"] == pytest.approx(20, abs=0.01)
    assert (found["check"]["verdict"], found["check"]["tuned"]) == ("reproduces", [])
    assert result.summary.startswith("The model reproduces the log")
    assert (result.scenario.about.time_unit, result.scenario.about.start) == (
        "seconds",
        "2025-03-03",
    )


def test_the_check_has_the_logs_figures_and_those_that_a_run_gives(calls):
    result = market.fit(dated(calls))
    check, (wait, lost) = result.to_dict()["check"], wait_and_losses(calls)
    assert (check["observed_wait"], check["observed_abandonment"]) == pytest.approx(
        (wait, lost), rel=1e-3
    )
    on_time = calls["start"] - calls["arrival"] <= check["deadline"]
    assert check["observed_on_time"] == pytest.approx(on_time.mean(), abs=1e-3)
    run = market.run(result.scenario, workers=1).metrics["mean"]
    assert run["wait.customers"] == pytest.approx(check["simulated_wait"], rel=0.05)
    assert run["wait.customers"] == pytest.approx(wait, rel=0.15)
    by_hour = result.tables["check_hours"].set_index("hour")
    ten = calls[calls["arrival"] // 3600 % 24 == 10]
    assert by_hour.loc[10, "observed_wait"] == pytest.approx(wait_and_losses(ten)[0], rel=1e-3)
    assert by_hour.index.tolist() == list(range(7, 19))


def test_time_away_is_measured_and_taken_off_the_roster():
    # Two are on duty, and customers always wait. The second takes a break as long as each service.
    starts = np.concatenate([np.arange(0, 36000, 100), np.arange(50, 36000, 100)[::2]]) + 1000.0
    log = pd.DataFrame({"start": starts, "who": np.repeat(["a", "b"], [360, 180])})
    log = log.assign(arrival=log["start"] - 1000, end=log["start"] + 100)
    log.loc[0, "arrival"] = 1000
    staff = fitted(dated(log), served_by="who")["staffing"]["service"]
    assert staff["time_away"] == pytest.approx(1 / 4, abs=0.02)


def test_too_many_stated_servers_are_made_up_for_by_availability():
    rng = np.random.default_rng(1)
    log = desk(rng, poisson(rng, [45] * 200), 3, 200, patience=400)
    result = market.fit(dated(log), servers=4)
    check = result.to_dict()["check"]
    assert check["untuned_wait"] < 0.5 * check["observed_wait"]
    assert check["simulated_wait"] == pytest.approx(wait_and_losses(log)[0], rel=0.05)
    assert result.scenario.market.facilities[0].service_rate == pytest.approx(3 / 4, abs=0.05)
    assert "Tuned for that: availability" in result.summary
    far_off = market.fit(dated(log), servers=9)
    assert far_off.summary.startswith("The model does not reproduce the log")
    assert far_off.scenario.market.facilities[0].service_rate == 1


def test_a_fixed_delay_is_not_passed_off_as_a_queue():
    rng = np.random.default_rng(1)
    log = pd.DataFrame({"arrival": poisson(rng, [15] * 60)})
    log["start"] = log["arrival"] + rng.gamma(4, 40, len(log))
    result = market.fit(dated(log.assign(end=log["start"] + rng.gamma(3, 1000, len(log)))))
    assert result.summary.startswith("The model does not reproduce the log")
    assert "fixed delay" in result.summary and result.to_dict()["check"]["tuned"] == []


def test_days_that_differ_become_a_random_change_and_growth_is_said():
    rng = np.random.default_rng(1)
    days = rng.lognormal(0, 0.2, 60)
    result = market.fit(
        dated(pd.DataFrame({"arrival": poisson(rng, np.outer(days, CALLS).ravel())}))
    )
    (random,) = (each for each in result.scenario.changes if each.shape == "random")
    assert random.deviation == pytest.approx(days.std(ddof=1) / days.mean(), abs=0.02)
    growing = pd.DataFrame({"arrival": poisson(rng, np.linspace(10, 30, 24 * 30))})
    assert warned(fitted(dated(growing)), "with a trend", "ends +")


def test_a_full_room_becomes_a_limit_and_other_refusals_a_share():
    market_table = {
        "streams": [{"name": "calls", "arrival_rate": 3, "facility": "desk"}],
        "facilities": [{"name": "desk", "servers": 2, "admit_below": 5}],
    }
    run = {"horizon": 300, "replications": 2, "records": True}
    records = market.run({"kind": "marketplace", "market": market_table, "run": run}, workers=1)
    log = records.tables["customers"]
    assert market.fit(log).scenario.market.facilities[0].admit_below == 5
    refused = pd.DataFrame(
        {"arrival": log["arrival"][:200], "status": ["ok"] * 3 * 50 + ["busy"] * 50}
    )
    assert market.fit(refused).scenario.market.streams[0].join_probability == 0.75


def test_a_holdout_is_simulated_with_its_own_arrivals_and_staff(tmp_path):
    rng = np.random.default_rng(1)  # the second week is busier, and has one server fewer
    rates, roster = np.tile(CALLS, 14) * np.repeat([1, 1.15], 168), np.tile(ROSTER, 14)
    roster[168:] -= roster[168:] > 0
    log = desk(rng, poisson(rng, rates), roster, 200, patience=300)
    result = market.fit(dated(log), holdout=0.5)
    found, later = result.to_dict(), log[log["arrival"] > 7 * 86400]
    wait, lost = wait_and_losses(later)
    assert found["rows_used"] == len(log) - len(later)
    assert found["backtest"]["observed_wait"] == pytest.approx(wait, rel=1e-3)
    assert found["backtest"]["simulated_wait"] == pytest.approx(wait, rel=0.15)
    assert found["backtest"]["simulated_abandonment"] == pytest.approx(lost, abs=0.025)
    assert wait > 1.5 * found["observed_wait"]
    again = market.read(result.save(tmp_path / "fit"))
    assert again.to_html() == result.to_html()
    assert {"check_wait", "backtest_abandonment", "roster"} <= set(again.charts)
    assert specification(lambda: again.charts["roster"])["layer"]


@pytest.mark.parametrize(
    ("columns", "share", "message"),
    [(3, 1, "a share between 0 and 1"), (3, 0.001, "each need 10"), (1, 0.5, "nothing to test")],
)
def test_a_holdout_that_cannot_be_made_is_refused(calls, columns, share, message):
    with pytest.raises(market.InputError, match=f"--holdout.*{message}"):
        market.fit(dated(calls.iloc[:600, :columns]), holdout=share)


def test_rates_and_times_are_told_in_units_that_read_well():
    summary = market.fit("sample-log").summary
    assert "34 an hour while open" in summary and "5.17 minutes" in summary


@pytest.mark.slow
@pytest.mark.parametrize("servers", [None, 6])
def test_a_draft_goes_straight_into_a_plan_with_dates(calls, servers):
    draft = market.fit(dated(calls[calls["arrival"] < 4 * 86400]), servers=servers).scenario
    plan = market.plan(draft, require=["on_time.customers>=0.8"], workers=1)
    day = plan.schedule[:24]
    assert day["date"][10] == "2025-03-03 10:00:00"
    staff = day["servers.service"].to_numpy()
    assert not staff[:7].any() and not staff[20:].any()
    assert (staff[7:19] > CALLS[7:19] * 220 / 3600).all()


@pytest.mark.parametrize(
    ("measure", "observed", "simulated", "near_enough"),
    [
        ("on_time", 0.894, 0.992, False),
        ("on_time", 0.992, 0.894, False),
        ("on_time", 0.02, 0.10, False),
        ("on_time", 0.55, 0.63, True),
        ("on_time", 0.97, 0.98, True),
        ("on_time", 1.0, 0.9995, True),
        ("abandonment", 0.002, 0.02, False),
        ("abandonment", 0.10, 0.115, True),
    ],
)
def test_a_share_is_judged_on_its_rarer_side(measure, observed, simulated, near_enough):
    def sums(share):
        first = np.zeros(1, int)
        return tally({measure: (np.array([share]), np.array([5000]))}, first, first, ["all"])

    miss = Comparison(sums(observed), sums(simulated), floor=1.0).miss(measure)
    assert (abs(miss) <= 1) == near_enough


@pytest.mark.parametrize("office_hours", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_journeys_that_are_long_beside_the_log_are_simulated_to_their_end(office_hours):
    rng, day = np.random.default_rng(1), 86400
    came = poisson(rng, np.tile(CALLS / 400 if office_hours else [0.08] * 24, 100))
    back = came + day * rng.uniform(50, 90, len(came))
    log = pd.DataFrame({"Case": np.tile(range(len(came)), 2), "arrival": np.r_[came, back]})
    check = fitted(dated(log).assign(Activity=np.repeat(["Treat", "Review"], len(came))))["check"]
    assert check["verdict"] == "reproduces"
    assert check["simulated_journey_time"] == pytest.approx((back - came).mean(), rel=0.03)
