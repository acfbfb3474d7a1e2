"""Providers who step together on arrays, against the same providers one by one."""

import numpy as np
import pytest

import market
from agents import Provider, Strategist
from policies.adaptive.tracker import Tracker, Trackers

CHOOSING = {"providers": "choose", "provider_spread": 0.3}
GROWING = [{"key": "online_rate", "shape": "ramp", "end": 60, "factor": 2.5}]
SWAMPED = [{"key": "own_rate", "shape": "ramp", "end": 40, "factor": 1.5}]
CASES = {
    "recruiting": {"changes": GROWING, "adapt": CHOOSING | {"operator": "replan"}},
    "swamped": {"changes": SWAMPED, "adapt": CHOOSING, "policy.payout": 5},
    "with a reserve": {
        "changes": GROWING,
        "adapt": CHOOSING | {"operator": "replan"},
        "policy.threshold": 2,
    },
    "unlike": {
        "market.own_rate": [0, 2, 7, 0.01, 8, 6, 9, 5],
        "market.service_rate": [4, 9, 10, 3, 11, 8, 12, 7],
        "changes": GROWING,
        "adapt": CHOOSING | {"operator": "replan"},
        "policy.payout": 3,
    },
}


class OneByOne(Provider):
    pass


class Meddler(Strategist):
    """Takes its turn between the first providers and those who are recruited later."""

    def step(self):
        if self.period.end == 30:
            self.decide("servers", 3, "as a test")


@pytest.mark.parametrize(("many", "others"), [(1, []), (1, [Meddler]), (8, []), (999, [Meddler])])
@pytest.mark.parametrize("case", CASES)
def test_providers_decide_together_as_one_by_one(case, many, others, monkeypatch):
    monkeypatch.setattr("agents.strategic.provider.MANY_PROVIDERS", many)
    settings = {"run.horizon": 60, "run.period": 3, "run.engine": "compiled"}
    scenario = market.load("network", CASES[case] | settings)
    together = market.MarketModel(scenario, agents=others)
    apart = market.MarketModel(scenario, agents=[OneByOne, *others])
    while together.running:
        together.step()
        apart.step()
        assert together.current_policy == apart.current_policy
    assert together.log == apart.log
    assert any(each.agent.startswith("provider") for each in together.log)
    assert all(each.step_group for each in together.agents_by_type[Provider])
    assert not any(each.step_group for each in apart.agents_by_type[OneByOne])


class Inspector(Strategist):
    """Reads one provider's estimates, frees another from its rule, and gives a third a new cost."""

    def step(self):
        first, second, third, *_ = (x for x in self.model.agents if isinstance(x, Provider))
        if self.period.end == 21:
            self.seen = first.rule.arrivals.rate, first.rule.speed.rate
            second.rule, third.waiting_cost = None, lambda: 1e6


@pytest.mark.parametrize("many", [1, 999])
def test_a_program_can_read_and_replace_a_built_in_providers_rule(many, monkeypatch):
    monkeypatch.setattr("agents.strategic.provider.MANY_PROVIDERS", many)
    settings = {"run.horizon": 60, "run.period": 3, "run.engine": "compiled"}
    scenario = market.load("network", CASES["recruiting"] | settings)
    together = market.MarketModel(scenario, agents=[Inspector])
    apart = market.MarketModel(scenario, agents=[OneByOne, Inspector])
    for model in (together, apart):
        model.run_model()
    assert together.log == apart.log
    assert together.agents_by_type[Inspector][0].seen == apart.agents_by_type[Inspector][0].seen
    assert any(each.agent == "provider 3" and "leaves" in each.why for each in together.log)


@pytest.mark.parametrize("smoothing", [0.05, 0.3, 1.0])
def test_rates_are_tracked_on_arrays_as_one_by_one(smoothing):
    rng = np.random.default_rng(0)
    beliefs = np.array([[0.0, 0.01, 3.0], [50.0, 1e4, 7.0]])
    each, together = [Tracker(rate, smoothing) for rate in beliefs.flat], Trackers(3, smoothing)
    together.extend([each[:3], each[3:]])
    for level in np.repeat([1.0, 1.1, 4.0, 0.0, 1.0], 20):
        time = rng.uniform(0.5, 3, beliefs.shape) * (rng.random(beliefs.shape) < 0.8)
        events = rng.poisson(level * (beliefs + 0.2) * (time + 0.1)).astype(float)
        for tracker, *seen in zip(each, events.flat, time.flat, strict=True):
            tracker.observe(*seen)
        found = np.reshape(together.observe(slice(None), events, time), (3, -1))
        assert found.T.tolist() == [[one.rate, one.error, one.announced] for one in each]
