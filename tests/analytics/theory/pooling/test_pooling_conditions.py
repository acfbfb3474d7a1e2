from analytics.theory.pooling.conditions import sufficient_conditions
from analytics.theory.pooling.market import Firm, PoolingMarket


def verdicts(*firms, **keys):
    return {c.source: c.holds for c in sufficient_conditions(PoolingMarket(1, firms, **keys))}


def test_unequal_work():
    for cost, expected in [(1, [False, False]), (2, [True, True]), (3, [True, False])]:
        assert list(verdicts(Firm("a", 1, 1), Firm("b", 5, cost, work=2)).values()) == expected


def test_unequal_variability():
    calm, bursty = {"arrival_scv": 0}, {"arrival_scv": 9}
    assert verdicts(Firm("a", 1, 1, **calm), Firm("b", 1, 9, **bursty))["Theorem 6.3, benefit"]
    assert not any(verdicts(Firm("a", 1, 9, **calm), Firm("b", 1, 0, **bursty)).values())


def test_wait_targets_and_priority():
    keys = {"service_level": "wait", "deadline": 1}
    for target in (0.8, 0.9):
        found = verdicts(Firm("a", 1, 1, 0.9), Firm("b", 2, 1, target), **keys)
        assert found == {"Theorems 4.4 and 4.5": target == 0.9}
    assert verdicts(Firm("a", 1, 1), discipline="preemptive") == {}
