"""Comparing named cases, against Erlang C and against worlds that can be worked by hand."""

import math

import pytest
from raw_key_support import words_of
from scenario_support import cli, desk, local_cluster

import market
from audit.checks.words import raw_keys
from market.base.progress import Progress, reporting_to

SHORT = {"horizon": 200, "replications": 5}
SERVERS = "market.facilities.desk.servers"


def erlang_c_cost(servers, rate=8, holding_cost=2):
    """The cost of an M/M/c queue with a service rate and a server cost of 1."""
    queued = rate**servers / math.factorial(servers) / (1 - rate / servers)
    waits = queued / (queued + sum(rate**n / math.factorial(n) for n in range(servers)))
    return holding_cost * (rate + waits * rate / (servers - rate)) + servers


def staffed(servers, title=None, **sections):
    facility = {"servers": servers, "service_rate": 1, "server_cost": 1}
    return desk(8, {"holding_cost": 2}, facility, title=title or f"{servers} servers", **sections)


def compare(*scenarios, **options):
    return market.compare(*scenarios, workers=1, **options)


def by_name(result):
    return {each["name"]: each for each in result.to_dict()["cases"]}


def test_the_gain_of_a_tenth_server_is_that_of_erlang_c():
    result, exact = compare(staffed(9), staffed(10)), erlang_c_cost(9) - erlang_c_cost(10)
    assert exact == pytest.approx(6.180, abs=5e-4)
    first, second = result.to_dict()["cases"]
    assert second["gain"]["ci_low"] < exact < second["gain"]["ci_high"]
    assert first["gain"] == {"mean": 0, "ci_low": 0, "ci_high": 0}
    assert result.best == "10 servers"
    assert result.summary.startswith('Choose "10 servers"')
    assert raw_keys(words_of(result)) == []


def test_two_equal_cases_have_no_winner():
    result = compare([staffed(10, "A", run=SHORT), staffed(10, "B", run=SHORT | {"seed": 7})])
    assert result.best is None
    assert "exactly as well" in result.summary
    assert "seed" in result.warnings[0]


def test_a_case_that_is_overloaded_or_breaks_a_promise_is_ruled_out_and_said_to_be():
    # By Erlang C, 11 servers cost the least, with a wait of 0.082. With 13 it is 0.015.
    promise = {"promises": [{"metric": "wait", "at_most": 0.04}], "run": {"horizon": 2000}}
    result = compare(*(staffed(servers, **promise) for servers in (7, 11, 13)))
    cases = by_name(result)
    assert result.best == "13 servers"
    assert [each["contends"] for each in cases.values()] == [False, False, True]
    assert cases["7 servers"]["status"] == "unstable"
    assert cases["11 servers"]["gain"] is None  # since the first case has no figure
    assert 'under "11 servers" the promise' in result.summary.split(". ")[0]
    assert '"7 servers" is ruled out' in result.summary


def test_if_every_case_breaks_a_promise_the_first_sentence_says_so():
    promise = {"promises": [{"metric": "wait", "at_most": 0.001}], "run": {"horizon": 500}}
    result = compare(staffed(9, **promise), staffed(11, **promise))
    assert "; but the promise of" in result.summary.split(". ")[0]


def test_less_of_a_cost_is_a_gain():
    dearer = market.load("pooling", {"market.fixed_cost": 5, "title": "Dear", "run.horizon": 5})
    result = compare(dearer, market.load(dearer, {"market.fixed_cost": 2, "title": "Cheap"}))
    assert result.best == "Cheap"
    assert by_name(result)["Cheap"]["gain"]["mean"] == pytest.approx(3)
    assert by_name(result)["Cheap"]["differences"]["total_cost"]["mean"] == pytest.approx(-3)


def test_a_steady_case_is_run_from_empty_beside_one_that_moves():
    rent = [{"key": "fixed_cost", "shape": "step", "start": 30, "to": 10}]
    moving = staffed(10, "Rent", changes=rent, run={"horizon": 40, "period": 10, "replications": 5})
    result = compare(staffed(10, "Free", run={"period": 10}), moving)
    assert by_name(result)["Rent"]["gain"]["mean"] == pytest.approx(-10 * 10 / 40)
    paths = result.tables["paths"].pivot(index="time", columns="name", values="mean")
    assert (paths["Free"] - paths["Rent"]).tolist() == pytest.approx([0, 0, 0, 10])
    assert "path-profit" in result.charts


def shop(title, price, fixed_cost):
    """Every customer pays, and comes like clockwork, at a rate from 5 to 15."""
    ranges = {"streams.calls.arrival_rate": [5, 15]}
    stress = {"ranges": ranges, "spread": 0, "samples": 32, "customers": 2000}
    stream, facility = {"price": price, "arrival_scv": 0}, {"servers": 5, "service_rate": 100}
    scenario = desk(10, stream, facility, title=title, run=SHORT, stress=stress)
    return market.load(scenario, {"market.fixed_cost": fixed_cost})


def test_in_the_same_worlds_the_bold_plan_wins_oftener_and_the_other_is_safer(tmp_path):
    # Their profits are rate and 3 rate - 16, which cross at a rate of 8.
    safe, bold = shop("Safe", 1, 0), market.load(shop("Bold", 3, 16), {"stress.ranges": None})
    result = compare(safe, bold, stress=True, out=tmp_path / "out")
    cases = by_name(result)
    assert cases["Safe"]["share_best"] == pytest.approx(0.3, abs=0.03)
    assert cases["Bold"]["share_best"] == pytest.approx(0.7, abs=0.03)
    assert cases["Safe"]["mean_regret"] == pytest.approx(7 * 14 / 2 / 10, rel=0.05)
    assert cases["Bold"]["mean_regret"] == pytest.approx(3 * 6 / 2 / 10, rel=0.05)
    expected = {"p10": 3 * 6 - 16, "p50": 3 * 10 - 16, "p90": 3 * 14 - 16}
    assert cases["Bold"]["outcomes"]["profit"] == pytest.approx(expected, abs=0.6)
    assert cases["Bold"]["chance_of_loss"] == pytest.approx(1 / 30, abs=0.02)
    assert result.best == "Bold"
    assert 'The safest is "Safe"' in result.summary
    assert {"wins", "trade", "range-profit"} <= set(result.charts)
    assert raw_keys(words_of(result)) == []
    assert market.read(tmp_path / "out").to_dict() == result.to_dict()


class Interrupting(Progress):
    """Presses Ctrl-C once so many cases are done."""

    def __init__(self, cases):
        self.left = cases

    def advance(self, steps=1):
        self.left -= steps
        if self.left <= 0:
            raise KeyboardInterrupt


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_comparison_resumed_on_a_cluster_is_the_same_as_one_left_alone(tmp_path):
    stress = {"samples": 8, "customers": 1000}
    ten, eleven, twelve = (staffed(each, run=SHORT, stress=stress) for each in (10, 11, 12))
    options = {"stress": True, "out": tmp_path / "out"}
    for cases in (1, 8):  # among the plans as stated, and then among the worlds
        with reporting_to(Interrupting(cases)), pytest.raises(KeyboardInterrupt):
            compare(ten, eleven, **options)
    with pytest.raises(market.InputError, match="and is now 10 servers, 12 servers"):
        compare(ten, twelve, **options)
    with local_cluster(2) as cluster:
        resumed = market.compare(ten, eleven, scheduler=cluster.scheduler_address, **options)
    alone = compare(ten, eleven, stress=True)
    assert resumed.to_dict() == alone.to_dict() | {"folder": str(options["out"])}


def test_the_command_line_names_cases_by_a_column_and_keeps_the_names_as_text(tmp_path):
    (scenario := tmp_path / "desk.toml").write_text(market.new("marketplace"), "utf-8")
    table = "Name,market.fixed_cost,Notes\n007,3,x\n=1+1,,\n<b>,5,\n"
    (cases := tmp_path / "cases.csv").write_text(table, "utf-8")
    flags = "--cases", cases, "--set", "run.horizon=5", "--out", tmp_path / "out", "--json"
    found = cli("compare", scenario, *flags, "--workers", 1).json
    assert [each["name"] for each in found["cases"]] == ["007", "=1+1", "<b>"]
    assert [each["gain"]["mean"] for each in found["cases"]] == pytest.approx([0, 3, -2])
    assert found["best"] == "=1+1"
    assert cli("compare", scenario, *flags).json == found  # which only reads the folder


def test_files_name_the_cases_that_share_a_title(tmp_path):
    for name in ("old", "new"):
        (tmp_path / f"{name}.toml").write_text('title = "Plan"\n' + market.new("surplus"), "utf-8")
    loaded = (market.load(tmp_path / f"{x}.toml", {"run.horizon": 20}) for x in ("old", "new"))
    assert list(by_name(compare(*loaded))) == ["old", "new"]


STEP = [{"key": "fixed_cost", "shape": "step", "start": 1, "to": 1}]


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ([staffed(9)], "nothing to compare"),
        ([staffed(9, "A"), staffed(10, "A")], 'two cases are named "A"'),
        ([staffed(9), "pooling"], 'objective is profit in "9 servers", but total_cost'),
        ([staffed(9), staffed(10, time_unit="days")], "time_unit is not given .* but days"),
        (
            [staffed(n, changes=STEP, run={"horizon": n}) for n in (9, 10)],
            'run.horizon is 9 in "9 servers", but 10',
        ),
    ],
)
def test_cases_that_cannot_be_compared_are_refused(scenarios, message):
    with pytest.raises(market.InputError, match=message):
        compare(*scenarios)
