"""No report, chart or terminal table shows a raw key outside code."""

import pytest
from raw_key_support import visible, words_of

import market
from audit.checks.words import raw_keys
from market.scenario.scenario import examples

QUICK = ("marketplace", "network")
EXAMPLES = [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in examples()]
HORIZONS = {"tandem": 2000, "collapse": 15_000, "breakup": 160, "growth": 200, "launch": 96}


def short(name, **settings):
    size = {"run.horizon": HORIZONS.get(name, 84), "run.replications": 2, "run.precision": None}
    return market.load(name, size | {"stress.samples": 8, "stress.customers": 1000} | settings)


def test_the_check_finds_keys_and_passes_over_code():
    raw = ["online_rate fell", "at depot.North", "see [[changes]]", "money per time"]
    html = "<p>Raise <code>run.horizon</code> to 1.5 hours. It is `run.seed`.</p>"

    assert raw_keys([*raw, "Raise `run.horizon`."]) == sorted(raw)
    assert raw_keys(visible(html)) == ["to 1.5 hours. It is 'run.seed'."]


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("command", ["solve", "run"])
def test_an_example_shows_no_raw_key(command, name):
    result = market.solve(name) if command == "solve" else market.run(short(name), workers=1)
    if name not in (*QUICK, "launch", "telemedicine"):
        result._filming = None  # a map takes another replication
    assert not raw_keys(words_of(result))


OTHERS = {
    "sweep": lambda: market.sweep(
        short("marketplace"),
        {"market.streams.calls.patience": [0.1, 0.3, 0.5], "policy.servers.agents": [4, 7]},
        workers=1,
    ),
    "stress": lambda: market.stress(short("network"), workers=1),
    "compare": lambda: market.compare(
        short("marketplace", title="As it is"),
        short("marketplace", title="Six agents", **{"policy.servers.agents": 6}),
        workers=1,
    ),
    "optimize": lambda: market.optimize(short("marketplace"), workers=1),
    "plan": lambda: market.plan(short("growth", **{"run.horizon": 60}), workers=1),
    "fit": lambda: market.fit("sample-log", servers=4),
    "demo": lambda: market.demo(workers=1),
    "reproduce": lambda: market.reproduce("admission", workers=1),
}


@pytest.mark.slow
@pytest.mark.parametrize("command", OTHERS)
def test_another_command_shows_no_raw_key(command):
    assert not raw_keys(words_of(OTHERS[command]()))
