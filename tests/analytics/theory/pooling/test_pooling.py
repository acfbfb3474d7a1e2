import math
from dataclasses import replace

import pytest
from pytest import approx

from analytics.errors import InputError
from analytics.theory.pooling import evaluate, is_mm1
from analytics.theory.pooling.market import Firm, PoolingMarket

PAIR = PoolingMarket(2, (Firm("a", 1, 3), Firm("b", 2, 6)), deadline=0.5)


def test_mm1_by_hand():
    outcome = evaluate(PAIR, 5)
    assert (outcome.utilization, outcome.total_cost) == approx((0.6, 10 + 15 / 2))
    firm = outcome.firms[1]
    assert (firm.mean_delay, firm.mean_wait, firm.delay_cost) == approx((0.5, 0.3, 6))
    assert firm.service_level == approx(1 - math.exp(-1))
    assert is_mm1(PAIR) and outcome.stable
    by_wait = evaluate(replace(PAIR, service_level="wait"), 5)
    assert by_wait.firms[0].service_level == approx(1 - 0.6 * math.exp(-1))


def test_general_service_has_exact_means_and_approximate_tails():
    outcome = evaluate(steady := replace(PAIR, service_scv=0), 5)
    assert outcome.firms[0].mean_delay == approx(0.2 + 0.15)
    assert steady.poisson and not is_mm1(steady)
    assert not is_mm1(replace(PAIR, service_shape="lognormal"))


def test_renewal_arrivals_use_the_heavy_traffic_formula():
    firms = (Firm("a", 1, 3, arrival_scv=4), Firm("b", 2, 6))
    outcome = evaluate(replace(PAIR, firms=firms, service_scv=3), 5)
    assert outcome.firms[0].mean_delay == approx((2 + 3) / 2 / (5 - 3))
    assert not replace(PAIR, firms=firms).poisson


def test_priority_has_means_but_no_probabilities():
    outcome = evaluate(replace(PAIR, discipline="preemptive"), 5, (((1, 0), 1.0),))
    assert [firm.mean_delay for firm in outcome.firms] == approx([5 / 6, 1 / 3])
    assert outcome.firms[0].service_level is None


def test_overload_names_the_condition():
    outcome = evaluate(PAIR, 3)
    assert "the arriving work is 100% of" in outcome.instability
    assert (outcome.total_cost, outcome.firms[0].service_level) == (math.inf, 0)


@pytest.mark.parametrize("orders", [(), (((0, 0), 1.0),), (((0, 1), 0.5),)])
def test_orders_must_fit(orders):
    with pytest.raises(InputError, match=r"^market\.discipline"):
        evaluate(replace(PAIR, discipline="preemptive"), 5, orders)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"firms": (Firm("a", 1, 1),) * 2}, "named 'a'"),
        ({"firms": (Firm("a", 1, 1, target=0.9),)}, "has a target"),
        ({"firms": (Firm("a", 1, 1, max_mean_delay=1),)}, "has a max_mean_delay"),
        ({"firms": (Firm("a", 1, 1, target=1),), "service_level": "wait"}, "below 1"),
        ({"service_level": "wait", "deadline": None}, "needs a deadline"),
        ({"service_level": "delay", "deadline": 0}, "no time"),
    ],
)
def test_contradictions_are_refused(change, message):
    with pytest.raises(InputError, match=rf"^market\..*{message}"):
        replace(PAIR, **change)
