"""Growth fitted to a history: its estimates, its back-test and its draft."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import market
from market.commands.fit.growth.fitted import Forecast
from market.commands.fit.growth.judging import judge, trend
from runs import sample_history

SAMPLE = Path(sample_history.__file__).with_name("sample-history.csv")
FREE_USERS = {"growth.acquisition_cost": 0}  # profit is then the price times the orders


def history(daily, periods, every="7D"):
    """Poisson orders around a rate per day, which is a function of the day."""
    dates = pd.date_range("2021-01-01", periods=periods + 1, freq=every)
    days = (dates - dates[0]).days.to_numpy()
    means = daily((days[:-1] + days[1:]) / 2) * np.diff(days)
    return pd.DataFrame({"date": dates[:-1], "orders": np.random.default_rng(1).poisson(means)})


def by_week(seen, unseen=(0.0,), expected=0.0):
    """A forecast of so many orders a week, whose totals are spread evenly over 10% either way."""
    weeks, draws = len(seen) + len(unseen), np.linspace(0.9, 1.1, 101) * expected
    return Forecast(
        7.0 * np.arange(weeks + 1),
        len(seen),
        np.full(weeks, 7.0),
        np.array([*seen, *unseen], float),
        np.full(weeks, expected),
        np.outer(draws, np.ones(len(unseen))),
    )


def orders_of(result, fit):
    """The orders that the cumulative profit of a fitted scenario stands for."""
    return result * fit.to_dict()["scale"] / fit.scenario.market.streams[0].price


def run_orders(fit):
    run = market.run(market.load(fit.scenario, FREE_USERS | {"run.replications": 4}), workers=1)
    return orders_of(run.to_dict()["metrics"]["cumulative_profit"]["mean"], fit)


@pytest.fixture(scope="module")
def sample():
    return market.fit("sample-history", growth=True)


@pytest.mark.slow
def test_the_shipped_sample_is_what_its_script_writes():
    assert SAMPLE.read_text(encoding="utf-8") == sample_history.sample()


def test_the_sample_gives_back_what_it_was_made_from(sample):
    rows, truth = pd.read_csv(SAMPLE, comment="#"), dict(sample_history.GROWTH)
    today = rows["users"].iloc[-1]
    remaining = 1 - (truth["users"] + rows["signups"].sum() - today) / truth["population"]
    truth["users"] = today
    truth["population"] *= remaining  # those who have left are out of it
    truth["word_of_mouth"] *= remaining  # it acts through the users' share of the population

    for key, value in truth.items():
        assert sample.estimates.loc[key, "ci_low"] <= value <= sample.estimates.loc[key, "ci_high"]
    assert sample.scenario.growth.users == pytest.approx(today, rel=0.01)
    assert sample.scenario.about.start == "2025-12-29"
    assert sample.to_dict()["backtest"]["observed_count"] == rows["orders"].tail(20).sum()
    assert "beats the naive forecast" in sample.summary.split(". ")[0]


def test_a_run_of_the_draft_gives_the_forecast(sample):
    forecast = sample.to_dict()["forecast"]["predicted_count"]

    assert run_orders(sample) == pytest.approx(forecast, rel=0.02)


def test_a_stored_fit_opens_with_its_charts(sample, tmp_path):
    sample.save(tmp_path / "fit")
    stored = market.read(tmp_path / "fit")

    assert (stored.summary, stored.to_toml()) == (sample.summary, sample.to_toml())
    assert list(stored.charts) == ["forecast", "backtest"]
    assert "churn" in stored.tidy()["metric"].tolist()


@pytest.mark.slow
def test_stress_spreads_the_orders_as_the_band_does(sample):
    stress = market.stress(market.load(sample.scenario, FREE_USERS), workers=1).to_dict()
    profit, band = stress["outcomes"]["cumulative_profit"], sample.to_dict()["forecast"]

    assert orders_of(profit["p10"], sample) == pytest.approx(band["low"], rel=0.03)
    assert orders_of(profit["p90"], sample) == pytest.approx(band["high"], rel=0.03)


def test_the_naive_forecast_is_the_better_of_the_last_level_and_a_line():
    rising = 10 * np.arange(1, 17)  # the last four weeks average 145, and the line goes on to 170
    levelled = judge(by_week(rising, [150, 150], 160.0), 0.1, dated=False)
    risen = judge(by_week(rising, [160, 160], 160.0), 0.1, dated=False)
    soared = judge(by_week(rising, [180, 190], 160.0), 0.1, dated=False)

    assert (levelled["naive"], levelled["naive_count"]) == ("last level", pytest.approx(290))
    assert (soared["naive"], soared["naive_count"]) == ("straight line", pytest.approx(350))
    assert [each["beats_naive"] for each in (levelled, risen, soared)] == [False, True, False]
    assert [each["within_band"] for each in (levelled, risen, soared)] == [True, True, False]
    assert (risen["low"], risen["high"]) == (round(0.92 * 320), round(1.08 * 320))


@pytest.mark.parametrize(
    ("weeks", "expected"),
    [
        (100 + np.arange(30), "growing"),
        (100 - np.arange(30), "falling"),
        (100 + 50 * np.sin(2 * np.pi * np.arange(100) * 7 / 365.25), "flat"),
        ([*range(100, 170), *[60] * 20], "falling"),
        ([20, 200, 30, 210, 25, 190, 180, 60, 220], "unclear"),
    ],
)
def test_the_trend_sees_through_seasons_and_noise(weeks, expected):
    assert trend(by_week(weeks)) == expected


def test_the_backtest_sees_nothing_of_what_is_held_out():
    rows = history(lambda day: 50 + day, 24)
    changed = rows.assign(orders=rows["orders"] * np.where(rows.index < 18, 1, 2))
    first, second = (market.fit(x, growth=True).to_dict() for x in (rows, changed))

    for key in ("predicted_count", "low", "high", "last_level_count", "straight_line_count"):
        assert first["backtest"][key] == second["backtest"][key]
    assert "lay outside its band" in second["summary"].split(". ")[0]
    assert "cannot tell many users who order seldom from few" in first["summary"]
    assert {"users", "visit_rate", "population"} <= set(first["stand_ins"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("daily", "periods", "every", "opening"),
    [
        (lambda day: 500 / (1 + np.exp((300 - day) / 70)), 104, "7D", "Expect"),
        (lambda day: 10 * np.exp(day / 200), 24, "MS", "Expect"),
        (lambda day: (50 + day / 5) * (1 + 0.3 * np.sin(day / 58.13)), 130, "7D", "Expect"),
        (lambda day: (50 + day) * (1 + 0.3 * np.sin(day * 2 * np.pi / 7)), 200, "D", "Expect"),
        (lambda day: np.full(len(day), 100), 300, "D", "Orders are flat, not growing"),
        (lambda day: 300 * np.exp(-day / 300), 80, "7D", "Orders are falling, not growing"),
    ],
    ids=["saturating", "exponential", "seasonal", "weekdays", "flat", "falling"],
)
def test_histories_of_other_shapes_are_predicted_and_drafted(daily, periods, every, opening):
    fit = market.fit(history(daily, periods, every), growth=True, time_unit="weeks")
    found = fit.to_dict()
    tested = found["backtest"]

    assert fit.summary.startswith(opening)
    assert tested["predicted_count"] == pytest.approx(tested["observed_count"], rel=0.15)
    assert run_orders(fit) == pytest.approx(found["forecast"]["predicted_count"], rel=0.05)


@pytest.mark.slow
def test_users_who_outgrow_their_signups_get_a_warning(sample):
    rows = pd.read_csv(SAMPLE, comment="#").assign(signups=10)

    assert sample.warnings == []
    assert "only 770 signed up" in market.fit(rows, growth=True).warnings[0]


@pytest.mark.slow
def test_a_large_business_is_drafted_at_a_scale_and_an_outage_is_not_fitted():
    rows = history(lambda day: 1e5 + 200 * day, 60)
    rows.loc[20, "orders"] = 0
    fit = market.fit(rows, growth=True)
    found, drafted = fit.to_dict(), fit.scenario

    assert drafted.about.scale == found["scale"] > 1
    today = drafted.growth.users * drafted.growth.visit_rate * found["scale"]
    assert today == pytest.approx(1e5 + 200 * 420, rel=0.02)
    assert any("outage" in each and "21 May 2021" in each for each in fit.warnings)
