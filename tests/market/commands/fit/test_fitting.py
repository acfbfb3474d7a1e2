"""From a log to figures, a replay, a scenario and a report."""

import json
import re
from pathlib import Path

import floor_support
import numpy as np
import pandas as pd
import pytest
from log_support import fitted, frame, saved, spelt, truth, visits, warned
from typer.testing import CliRunner

import market
from market.cli.main import app
from market.kinds import KINDS
from market.render.html import specification
from market.scenario.scenario import written
from market.scenario.stand_ins import stand_ins
from policies.layout import Facility, Layout
from policies.rules import Speeds
from runs import sample_log

QUICK = {"run.engine": "agents", "run.replications": 2}


def within(figures, name, value):
    low, high = figures["intervals"][name]
    return low <= value <= high


def verdicts(found):
    return {each["assumption"]: each["verdict"] for each in found["assumptions"]}


@pytest.fixture(scope="module")
def sample():
    return market.fit("sample-log", class_="topic", servers=sample_log.AGENTS)


def test_the_shipped_sample_is_what_its_script_writes():
    shipped = Path(sample_log.__file__).with_name("sample-log.csv")
    assert shipped.read_text(encoding="utf-8") == sample_log.simulate()


def test_the_sample_gives_back_what_it_was_made_from(sample):
    found = sample.to_dict()
    orders, repairs = found["classes"]["orders"], found["classes"]["repairs"]
    assert within(found, "open_arrival_rate", np.mean(sample_log.CALLS_PER_HOUR) / 3600)
    assert within(orders, "service_mean", sample_log.ORDER_SECONDS)
    assert (orders["service_shape"], repairs["service_shape"]) == ("exponential", "gamma")
    assert found["replay_wait"] == pytest.approx(found["observed_wait"], rel=1e-12)
    assert warned(found, "from 18:00 to 8:00, on Saturdays, on Sundays")
    broken = {name for name, verdict in verdicts(found).items() if verdict == "broken"}
    assert broken == {"A constant arrival rate", "Exponential service", "Nobody gives up"}


def test_the_scenario_brings_customers_when_the_log_did(sample):
    settings = QUICK | {"run.records": True}
    customers = market.run(market.load(sample.scenario, settings), workers=1).tables["customers"]
    hours = customers["arrival"] // 3600
    assert set(hours % 24) == set(range(8, 18))
    assert set(hours // 24) == set(range(5))
    assert len(customers) == pytest.approx(10 * sum(sample_log.CALLS_PER_HOUR), rel=0.06)


def test_the_intervals_become_the_ranges_of_a_stress_test(sample):
    interval = sample.estimates.loc[("repairs", "service_mean")][["ci_low", "ci_high"]]
    ranges = sample.scenario.stress.ranges
    assert ranges["streams.repairs.work"] == pytest.approx(interval.tolist(), rel=1e-5)


def test_a_draft_shows_on_time_and_offers_a_promise_on_it(tmp_path):
    log = pd.DataFrame({"arrival": range(0, 400, 10), "duration": 5, "class": 'walk "in"'})
    text = market.fit(log).to_toml()
    (tmp_path / "draft.toml").write_text(text, encoding="utf-8")
    promised = re.sub(r"^# (?=\[\[promises|metric =|at_least =)", "", text, flags=re.MULTILINE)
    (tmp_path / "promised.toml").write_text(promised, encoding="utf-8")
    assert not market.load(tmp_path / "draft.toml").promises
    scenario = market.load(tmp_path / "promised.toml", {"run.horizon": 200, "run.replications": 2})
    (stream,), (promise,) = scenario.market.streams, scenario.promises
    assert (stream.deadline, promise.metric) == (0.5, f"on_time.{stream.name}")
    assert market.run(scenario, workers=1).metrics.loc[promise.metric, "mean"] == 1  # none waits


@pytest.fixture(scope="module")
def records():
    streams = [
        {"name": "calls", "arrival_rate": 3, "facility": "desk", "patience": 0.5},
        {"name": "mail", "arrival_rate": 1, "facility": "office", "work": 0.5},
    ]
    facilities = [{"name": "desk", "service_rate": 4}, {"name": "office"}]
    scenario = {
        "kind": "marketplace",
        "market": {"streams": streams, "facilities": facilities},
        "run": {"horizon": 300, "replications": 5, "records": True, "engine": "agents"},
    }
    return market.run(scenario, workers=1).tables["customers"]


def test_the_products_own_records_give_back_their_rates_and_patience(records):
    result = market.fit(records)
    found = result.to_dict()
    calls, mail = found["classes"]["calls"], found["classes"]["mail"]
    assert within(calls, "arrival_rate", 3) and within(mail, "arrival_rate", 1)
    assert within(calls, "service_mean", 0.25) and within(mail, "service_mean", 0.5)
    assert within(calls, "patience_mean", 0.5) and within(found, "patience_mean", 0.5)
    assert found["counts"]["abandoned"] == (records["outcome"] == "abandoned").sum()
    streams = result.scenario.market.streams
    assert [(each.facility, each.patience is None) for each in streams] == [
        ("desk", False),
        ("office", True),
    ]


def test_a_replay_of_one_server_gives_each_replications_waits_exactly(records):
    found = fitted(records, servers=1)
    assert found["replay_wait"] == pytest.approx(
        (records["start"] - records["arrival"]).mean(), rel=1e-9
    )


def test_a_replay_with_another_server_and_the_theory_beside_it():
    log = pd.DataFrame({"arrival": [0, 1, 2, 12], "duration": [3, 3, 3, 3]})
    one, two = fitted(log, servers=1), fitted(log, servers=2)
    assert (one["replay_wait"], two["replay_wait"]) == ((2 + 4) / 4, 1 / 4)
    assert one["theory_wait"] == pytest.approx(0.75 / (1 / 3 - 1 / 4))  # M/M/1
    assert one["adjusted_theory_wait"] == pytest.approx(one["theory_wait"] / 2)  # M/D/1


@pytest.mark.parametrize("engine", floor_support.ENGINES)
def test_a_replay_of_several_servers_gives_the_waits_that_an_engine_does(engine):
    rng = np.random.default_rng(1)
    log = pd.DataFrame({"arrival": rng.exponential(1, 500).cumsum()})
    log["duration"] = rng.lognormal(0.5, 1, 500)
    desk = Facility("desk", Speeds((1.0,)), servers=3)
    layout = Layout((floor_support.scripted("log", *log.to_numpy()),), (desk,))
    served = floor_support.records(floor_support.start(engine, layout), 1e6)

    found = fitted(log.sample(frac=1, random_state=1), servers=3)

    assert found["replay_wait"] == pytest.approx((served.start - served.arrival).mean(), rel=1e-9)
    assert found["replay_wait"] > 0


def test_too_few_servers_and_a_replay_that_misses_are_said():
    found = fitted(pd.DataFrame({"arrival": range(50), "wait": 0, "duration": 2}), servers=1)
    assert found["theory_wait"] == "inf"
    assert warned(found, "2 servers busy") and warned(found, "does not explain", "up to 2")


def test_bursts_are_far_from_poisson_and_reach_the_scenario():
    gaps = np.random.default_rng(1).gamma(1 / 8, 8, 5000)
    result = market.fit(pd.DataFrame({"arrival": gaps.cumsum()}))
    assert warned(result.to_dict(), "far from Poisson")
    assert result.scenario.market.streams[0].arrival_scv == pytest.approx(8, rel=0.2)


def test_times_rounded_to_the_minute_are_not_taken_for_bursts():
    log = frame(visits(count=2000, gap=20))[["arrival"]]
    found = fitted(log.assign(arrival=log["arrival"].dt.floor("min")))
    assert verdicts(found)["Poisson arrivals"] == "holds"
    assert warned(found, "rounded to 60 seconds")


def test_service_out_of_order_is_noticed():
    arrivals = np.arange(100.0)
    found = fitted(
        pd.DataFrame({"arrival": arrivals, "wait": np.resize([1.5, 0], 100), "duration": 0.4})
    )
    assert warned(found, "50.0% of customers began before someone who had come earlier")


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "platform"])
def test_every_kind_gets_a_scenario_that_runs(tmp_path, kind):
    market.fit(frame(), kind=kind, output=tmp_path / "fitted.toml")
    assert "# SET THIS" in (text := (tmp_path / "fitted.toml").read_text(encoding="utf-8"))
    scenario = market.load(tmp_path / "fitted.toml", QUICK | {"run.horizon": 50_000})
    assert scenario.kind == kind
    assert market.run(scenario, workers=1).customers > 100
    assert len(stand_ins(written(scenario))) == text.count("# SET THIS")


def test_a_stand_in_is_called_one_until_it_is_replaced():
    scenario = market.fit(frame()).scenario

    def told(settings):
        warnings = market.solve(market.load(scenario, settings)).warnings
        return "".join(each for each in warnings if each.startswith("Stand-ins"))

    assert "price" in told({}) and "deadline" in told({})
    priced = told({"market.streams.customers.price": 12})
    assert "price" not in priced and "deadline" in priced
    assert told(dict.fromkeys(stand_ins(written(scenario)), 3)) == ""


def test_names_stay_text_in_the_scenario_and_the_report():
    names = ['a "b"\n[run]', "<script>x.y</script>"]
    result = market.fit(frame().assign(stream=np.resize(names, 120)))
    assert {each.name for each in result.scenario.market.streams} == {'a "b" [run]', names[1]}
    assert names[1] not in result.to_html()


def test_a_stored_fit_gives_the_same_page_again(sample, tmp_path):
    again = market.read(sample.save(tmp_path / "fit"))
    assert again.to_html() == sample.to_html()
    assert again.to_toml() == sample.to_toml()
    charts = again.charts
    assert {"hours", "weekdays", "service", "patience", "mean_waits", "waits"} <= set(charts)
    assert all(specification(lambda chart=chart: chart)["layer"] for chart in charts.values())


def test_the_command_prints_json_and_never_overwrites_a_scenario(tmp_path):
    log, scenario = saved(tmp_path, spelt()), tmp_path / "fitted.toml"
    command = ["fit", str(log), "--time-unit", "hours", "-o", str(scenario), "--json"]
    found = json.loads(CliRunner().invoke(app, command).stdout)
    assert found["arrival_rate"] == pytest.approx(3600 * truth(visits())["arrival_rate"])
    assert found["replay_wait"] is found["patience_mean"] is None
    scenario.write_text("mine", encoding="utf-8")
    assert "exists already" in str(CliRunner().invoke(app, command).exception)
    assert scenario.read_text(encoding="utf-8") == "mine"


def test_the_command_stores_a_replay_with_its_report(tmp_path):
    command = ["fit", str(saved(tmp_path, spelt())), "--servers", "1", "--out", str(tmp_path / "o")]
    assert "Replayed" in CliRunner().invoke(app, command).stdout
    assert (tmp_path / "o" / "report.html").is_file()
