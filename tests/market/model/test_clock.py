"""The model's clock is apart from the report's."""

import pytest

import market
from market.model.market_model import MarketModel

HIRING = {
    "kind": "marketplace",
    "market": {
        "streams": [
            {"name": "calls", "arrival_rate": 20, "facility": "desk", "price": 5, "patience": 0.2}
        ],
        "facilities": [{"name": "desk", "servers": "best", "service_rate": 5, "server_cost": 6}],
    },
    "changes": [{"key": "streams.calls.arrival_rate", "shape": "step", "start": 12, "factor": 3}],
    "adapt": {"operator": "replan", "every": 3},
    "run": {"horizon": 30, "replications": 2},
}


def _run(scenario, settings):
    return market.run(market.load(scenario, settings), workers=1)


def _means(run):
    return {name: entry["mean"] for name, entry in run.to_dict()["metrics"].items()}


def test_agents_decide_at_their_own_interval_whatever_the_period():
    fine, coarse = (_run(HIRING, {"run.period": period}) for period in (0.7, 15))
    assert _means(fine) == pytest.approx(_means(coarse), rel=1e-9)
    as_before = _run(HIRING, {"run.period": 3, "adapt.every": None})
    assert _means(fine) == pytest.approx(_means(as_before), rel=1e-9)


def test_a_step_is_a_period_and_the_hiring_delay_counts_decisions():
    model = MarketModel(market.load(HIRING, {"run.period": 10, "adapt.hiring_delay": 2}))
    for _ in range(3):
        model.step()
    assert (model.last_period.length, model.observed.length) == (10, 3)
    # The jump at 12 is seen at 15, and recruits come two decisions later.
    assert min(each.time for each in model.log if each.after > each.before + 2) == 21


def test_too_many_decisions_are_refused():
    with pytest.raises(market.InputError, match="every: that makes"):
        _run(HIRING, {"adapt.every": 1e-9})
