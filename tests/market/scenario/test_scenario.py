import math
import re

import pytest
from scenario_support import example

import market
from market.base import limits
from market.scenario.scenario import examples

NETWORK = examples()["network"].read_text()
POOLING = examples()["pooling"].read_text().replace("North", "Café Müller")


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        (
            "network",
            {"market.onlin_rate": 1},
            "market.onlin_rate: unknown key. Did you mean online_rate?",
        ),
        ("network", {"online_rate": 4}, "as market.online_rate"),
        ("growth", {"changes.factor": 2}, "changes.0"),
        ("network", {"polcy.payout": 1}, "Did you mean policy?"),
        ("network", {"market.online_rate": None}, "market.online_rate: this key is missing"),
        ("network", {"market.online_rate": -1}, "market.online_rate: must be above 0, not -1"),
        (
            "network",
            {"market.online_rate": math.nan},
            "market.online_rate: must be a finite number",
        ),
        ("network", {"actual.retry_rate": math.inf}, "actual.retry_rate: must be a finite number"),
        ("network", {"market.online_rate": "10,5"}, "without quotes, with a decimal point"),
        ("network", {"market.online_rate": True}, "market.online_rate: must be a number"),
        ("network", {"policy.servers": 2.5}, "policy.servers: must be a whole number"),
        ("network", {"policy.servers": 10**6}, f"must be at most {limits.SERVERS}"),
        ("network", {"kind": "netwrk"}, "Did you mean network?"),
        ("network", {"format": 2}, "Upgrade the program"),
        (
            "network",
            {"run.horizon": 10, "run.period": 20},
            "run.period: it is longer than run.horizon",
        ),
        ("network", {"run.horizon": 1e9, "run.period": 1}, "the limit is 100,000"),
        (
            "network",
            {"adapt.joiners": "learn"},
            "adapt.joiners: nobody in this market plays that role",
        ),
        ("network", {"market.service_shape": "empirical"}, "needs observed times"),
        ("admission", {"market.service_costs": [0, 6, 7, 8]}, "convex"),
        ("pooling", {"market.firms.North.name": "South"}, "South"),
        ("pooling", {"market.firms.Nort.work": 2}, "Did you mean North?"),
        ("tandem", {"policy.batch": 10**5}, "policy.batch: must be at most 500"),
        ("marketplace", {"market.streams.calls.facility": "agent"}, "Did you mean agents?"),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_cure(name, settings, message):
    with pytest.raises(market.InputError, match=f"^{name}: .*{re.escape(message)}"):
        market.load(name, settings)


@pytest.mark.parametrize(
    "content",
    [
        POOLING.encode("utf-8-sig"),
        POOLING.encode("utf-16"),
        POOLING.encode("utf-16-le"),
        POOLING.encode("cp1252"),
        POOLING.replace("\n", "\r\n").encode(),
        POOLING.replace("é", "e\u0301").encode(),
        POOLING.replace("[market", "[Market")
        .replace("capacity_cost", "CAPACITY_COST")
        .replace('"pooling"', '"Pooling"')
        .encode(),
    ],
    ids=["mark", "utf-16", "utf-16 unmarked", "code page", "crlf", "decomposed", "letter case"],
)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, content):
    plain, saved = tmp_path / "plain.toml", tmp_path / "dépôt №1.toml"
    plain.write_bytes(POOLING.encode())
    saved.write_bytes(content)
    assert market.load(saved).to_dict() == market.load(plain).to_dict()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "kind: this key is missing"),
        (NETWORK.replace('"', "“").encode(), "Use straight quotes"),
        (b"a = " + b"[" * 5000 + b"]" * 5000, "nests deeper"),
        (b"#" * (limits.SCENARIO_BYTES + 1), "larger than the limit"),
        (b"PK\3\4\0\0\xff\xfe\x80" * 9, "it is not text"),
    ],
    ids=["empty", "curly quotes", "deep", "huge", "binary"],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, message):
    (path := tmp_path / "mine.toml").write_bytes(content)
    with pytest.raises(market.InputError, match=f"mine.toml: .*({message})"):
        market.load(path)


def test_actual_changes_only_what_it_names():
    scenario = example("pooling", actual={"firms.South.arrival_rate": 33})
    assert [firm.arrival_rate for firm in scenario.market.firms] == [10, 20, 30]
    assert [firm.arrival_rate for firm in scenario.actual.firms] == [10, 20, 33]


@pytest.mark.parametrize("name", examples())
def test_a_scenario_written_out_is_the_same_scenario(name):
    scenario = market.load(name)
    again = market.load(scenario.to_dict())
    assert (again.market, again.policy, again.changes) == (
        scenario.market,
        scenario.policy,
        scenario.changes,
    )


@pytest.mark.parametrize(
    "kind", ["network", "pooling", "tandem", "admission", "surplus", "marketplace"]
)
def test_a_new_scenario_is_commented_and_is_the_example(tmp_path, kind):
    text = market.new(kind, out=tmp_path / "new.toml")
    assert text.count("\n#") > 10
    assert market.load(tmp_path / "new.toml").market == market.load(kind).market
    with pytest.raises(market.InputError, match="exists already"):
        market.new(kind, out=tmp_path / "new.toml")


def test_the_marketplace_template_promises_on_time(tmp_path):
    market.new("marketplace", out=tmp_path / "new.toml")
    scenario = market.load(tmp_path / "new.toml")
    assert [str(each) for each in scenario.promises] == ["on_time.calls at least 0.8"]
    assert scenario.market.streams[0].deadline == 0.05
