"""``market fit --growth --user``: reading a log of orders, and what is fitted to it."""

import numpy as np
import pandas as pd
import pytest
from order_support import START, simulate_orders

import market
from market.commands.fit.growth.order_rows import find_order_columns, read_orders
from market.commands.fit.request import Request
from market.readers.typed import read_frame

STEADY = simulate_orders(np.linspace(0, 360, 1500, endpoint=False), 360)
NO_USER = "they have no user, so the forecast leaves out such orders too"


def fit(log, **flags):
    return market.fit(log, growth=True, user="user", **flags)


def read(log):
    request = Request({"user": "user"}, time_unit="days")
    table = read_frame(log, lambda head: list(head.frame))
    return read_orders(table, find_order_columns(table, request), request)


def with_rows(users, dates):
    more = pd.DataFrame({"user": users, "date": pd.to_datetime(dates)})
    return pd.concat([STEADY.astype({"user": str}), more], ignore_index=True)


@pytest.fixture(scope="module")
def steady():
    return fit(STEADY, holdout=0.25)


def test_the_rates_of_the_simulated_users_are_found(steady):
    truth = {"visit_rate.mean": 0.04, "visit_rate.scv": 1, "churn.mean": 0.005}
    for key, value in truth.items():
        assert steady.estimates.loc[key, "ci_low"] < value < steady.estimates.loc[key, "ci_high"]
    # Of those who joined at the rate j, j log(1 + 0.005 t) / 0.005 are users after t days.
    assert steady.scenario.growth.users == pytest.approx(1500 * np.log(2.8) / 1.8, rel=0.1)


def test_the_back_test_counts_the_users_known_by_then(steady):
    cut, summary = START + pd.Timedelta(days=270), steady.to_dict()
    first, later = STEADY.groupby("user")["date"].transform("min"), STEADY["date"] >= cut
    tested, everyone = summary["backtest"], summary["backtest_with_new_users"]
    assert tested["observed_count"] == (later & (first < cut)).sum()
    assert everyone["observed_count"] == later.sum()
    for each in (tested, everyone):
        assert each["predicted_count"] == pytest.approx(each["observed_count"], rel=0.1)
    recent = STEADY[~later & (STEADY["date"] >= cut - pd.Timedelta(days=28))]
    repeats = len(recent) - recent["user"][recent["date"] == first[recent.index]].nunique()
    assert tested["last_level_count"] == pytest.approx(repeats * 90 / 28)
    assert "the fit beats the naive forecast" in steady.summary.partition(". ")[0]
    assert summary["forecast"]["start"] == "2024-12-26"
    assert steady.warnings == []


def test_the_fitted_retention_lies_over_the_cohorts(steady):
    cohorts = steady.tables["cohorts"]
    first, row = STEADY.groupby("user")["date"].transform("min"), cohorts.iloc[1]
    members = first <= pd.Timestamp(row["cohort"].partition(" to ")[2])
    again = members & (STEADY["date"] - first).dt.days.between(15, 28)
    assert (row["age"], row["users"]) == (28, STEADY["user"][members].nunique())
    assert row["observed"] == pytest.approx(STEADY["user"][again].nunique() / row["users"])
    errors = np.sqrt(cohorts["fitted"] * (1 - cohorts["fitted"]) / cohorts["users"])
    assert ((cohorts["observed"] - cohorts["fitted"]).abs() < 4 * errors).all()
    assert {"forecast", "backtest", "retention"} <= set(steady.charts)


def assert_that_the_draft_runs_as_forecast(result):
    run = market.run(market.load(result.scenario, {"run.replications": 40}), workers=1)
    periods = result.tables["forecast"].query("time >= 0")
    daily = run.timeline["throughput.orders"].to_numpy().reshape(len(periods), -1).mean(axis=1)
    simulated, forecast = daily * periods["length"], periods["predicted"]
    assert simulated.sum() == pytest.approx(forecast.sum(), rel=0.04)
    assert simulated.to_numpy() == pytest.approx(forecast.to_numpy(), rel=0.1)
    assert {"growth.users", "growth.churn.scv"} <= set(result.scenario.stress.draws)


@pytest.mark.slow
def test_the_draft_runs_as_forecast_with_first_orders(steady):
    assert "First orders add" in steady.summary
    assert_that_the_draft_runs_as_forecast(steady)


@pytest.mark.slow
def test_a_growing_log_whose_users_join_unseen_runs_as_forecast():
    joined = 90 * np.log(np.linspace(1, np.exp(280 / 90), 2500, endpoint=False))
    result = fit(simulate_orders(joined, 280, on_joining=False))
    assert result.to_dict()["trend"] == "growing"
    assert not result.scenario.changes
    assert "The log cannot tell" in result.summary
    assert_that_the_draft_runs_as_forecast(result)


@pytest.mark.slow
def test_one_cohort_is_called_falling_and_gains_nobody():
    result = fit(simulate_orders(np.linspace(0, 60, 1000), 420))
    assert result.summary.startswith("Orders are falling")
    assert result.scenario.growth.marketing == result.scenario.growth.word_of_mouth == 0
    assert_that_the_draft_runs_as_forecast(result)


@pytest.mark.slow
def test_users_who_never_leave_or_join_are_called_flat():
    log = simulate_orders(np.zeros(300), 200, (0.1, 1), (1e-9, 1), on_joining=False)
    summary = fit(log).to_dict()
    assert summary["summary"].startswith("Orders are flat")
    daily = summary["forecast"]["predicted_count"] / summary["forecast"]["days"]
    assert daily == pytest.approx(len(log) / 200, rel=0.05)


@pytest.mark.parametrize(
    ("log", "flags", "message"),
    [
        (STEADY[STEADY["date"] < "2024-01-15"], {}, "it is too short .* spans 14 days"),
        (STEADY.assign(user=range(len(STEADY))), {}, "too few repeat orders"),
        (STEADY.assign(user=""), {}, "or check --user"),
        (STEADY.assign(date=START + pd.to_timedelta(STEADY["user"], "s")), {}, "too short"),
        (STEADY, {"holdout": 0.97}, "before the 97% that is held out, .* less --holdout"),
        (STEADY.assign(n=1), {"count": "n"}, "--count: it is for a history"),
        (STEADY.assign(user=STEADY["user"] / 100), {}, "holds amounts"),
        (STEADY.assign(user="1.23457E+15"), {}, "a spreadsheet has rounded ids"),
    ],
)
def test_a_log_that_cannot_be_fitted_is_refused(log, flags, message):
    with pytest.raises(market.InputError, match=message):
        fit(log, **flags)


def test_spellings_of_one_id_are_one_user():
    log = with_rows(["00100", "100.0", "Al@x.org", "al@X.org", "aB", "Ab"], ["2024-05-01"] * 6)
    assert len(read(log)[0].first_times) == 1500 + 3


def test_clock_times_change_nothing():
    timed = STEADY.assign(date=STEADY["date"] + pd.to_timedelta(STEADY.index % 24, "h"))
    (plain, today, _), (orders, end, _) = read(STEADY), read(timed)
    assert (orders.times.tolist(), end) == (plain.times.tolist(), today)


def test_guests_and_mistyped_dates_are_left_out():
    users, dates = ["Guest"] * 400 + ["", "100", "101"], ["2024-05-01"] * 401
    orders, _, reading = read(with_rows(users, [*dates, "2025-03-01", "2014-03-01"]))
    assert (len(orders.times), orders.end) == (len(STEADY), 360)
    sizes = {why: len(rows) for why, rows in reading.left_out.items() if len(rows)}
    assert sizes == {NO_USER: 401, "the date is far from all others": 2}


def test_a_shared_account_and_a_missing_month_get_warnings():
    log = with_rows(["till 2"] * 2000, ["2024-05-01"] * 2000)
    crowd, gap = read(log[log["date"].dt.month != 8])[2].notes
    assert '--where "user!=till 2"' in crowd
    assert "between 31 Jul 2024 and 1 Sep 2024" in gap


def test_dates_that_are_months_make_equal_steps():
    orders = read(STEADY.assign(date=STEADY["date"].dt.strftime("%Y-%m")))[0]
    assert (orders.step, orders.end) == pytest.approx((365.25 / 12, 365.25))
