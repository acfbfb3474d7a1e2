import math

import numpy as np
import pytest
from scipy.linalg import expm

from analytics.theory.birth_death import erlang_b
from analytics.theory.queues import Demand, Queue, evaluate, overload


def waits(queue, *demands):
    return [each.wait for each in evaluate(queue, demands).classes]


def test_two_servers_at_load_three_quarters():
    # Erlang C is 9/14, and a customer who waits does so at rate 2 - 1.5.
    (found,) = evaluate(Queue(2, (1.0,)), [Demand(1.5, deadline=2.0)]).classes
    assert found.wait == pytest.approx(9 / 14 / 0.5)
    assert found.on_time == pytest.approx(1 - 9 / 14 * math.exp(-1))


def test_erlangs_loss_formula_holds_for_any_work():
    assert erlang_b(2, 1.0) == pytest.approx(0.5 / 2.5)
    constant = Demand(1.0, work_scv=0.0, exponential=False)
    assert evaluate(Queue(2, (1.0,), limit=2), [constant]).classes[0].rejected == pytest.approx(0.2)


def test_with_patience_as_long_as_service_the_crowd_is_poisson():
    (found,) = evaluate(Queue(1, (1.0,)), [Demand(2.0, patience=1.0)]).classes
    assert found.present == pytest.approx(2)
    assert found.abandoned == pytest.approx(1 - (1 - math.exp(-2)) / 2)


def test_constant_service_halves_the_wait():
    assert waits(Queue(1, (1.0,)), Demand(0.8, work_scv=0.0, exponential=False)) == pytest.approx(
        [2]
    )


def test_cobhams_priority_waits():
    both = Demand(0.4, rank=0), Demand(0.4, rank=1)
    assert waits(Queue(1, (1.0,), "nonpreemptive"), *both) == pytest.approx([4 / 3, 20 / 3])


def test_kleinrocks_waits_conserve_work():
    # The slower class waits 4 / (1 - 0.4 * (1 - 1/2)) = 5, and the mean stays 4.
    both = Demand(0.4, slope=2.0), Demand(0.4, slope=1.0)
    assert waits(Queue(1, (1.0,), "delay_dependent"), *both) == pytest.approx([3, 5])


def test_only_patient_work_without_a_limit_can_overload():
    assert "is 100% of what the servers can do" in overload(Queue(2, (1.0,)), [Demand(2.0)])
    assert overload(Queue(2, (1.0,), limit=5), [Demand(9.0)]) is None
    assert overload(Queue(2, (1.0,)), [Demand(9.0, patience=1.0)]) is None


@pytest.mark.parametrize("limit", [7, math.inf])
def test_erlang_a_service_level_against_a_tagged_customers_chain(limit):
    rate, servers, patience, deadline, places = 4.0, 3, 0.8, 0.4, int(min(limit, 60))
    leaving = [min(n, servers) + max(n - servers, 0) / patience for n in range(1, places + 1)]
    seen = np.cumprod([1, *(rate / each for each in leaving)])[:-1]
    # State k is the k-th place in line, and 0 is service. Giving up leaves the chain.
    chain = np.zeros((places - servers + 1,) * 2)
    for place in range(1, len(chain)):
        chain[place, place - 1] = servers + (place - 1) / patience
        chain[place, place] = -(servers + place / patience)
    start = np.array([seen[:servers].sum(), *seen[servers:]])
    expected = (start @ expm(chain * deadline))[0] / (start @ expm(chain * 200))[0]
    demand = Demand(rate, patience=patience, deadline=deadline)
    (found,) = evaluate(Queue(servers, (1.0,), limit=limit), [demand]).classes
    assert found.on_time == pytest.approx(expected)


def test_erlang_a_service_level_has_its_limits_with_thousands_of_servers():
    def level(rate, patience, deadline):
        demand = Demand(rate, patience=patience, deadline=deadline)
        return evaluate(Queue(5000, (1.0,)), [demand]).classes[0].on_time

    assert level(4950, 1e12, 0.01) == pytest.approx(level(4950, math.inf, 0.01))
    # At twice the capacity, the served wait until half have given up: log 2 = 0.693.
    assert level(10_000, 1, 0.6) == pytest.approx(0, abs=1e-6)
    assert level(10_000, 1, 0.8) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("rule", "left"), [("nonpreemptive", 1 / (math.e - 1)), ("preemptive", 1 / math.e)]
)
def test_impatient_customers_who_go_first_leave_less_capacity(rule, left):
    # With every rate 1, n callers wait with weight 1 / (n + 1)!, or are present with 1 / n!.
    def overloaded(mail, rank=1):
        return overload(Queue(1, (1.0,), rule), [Demand(1, patience=1), Demand(mail, rank=rank)])

    assert overloaded(0.999 * left) is None
    assert "higher priorities" in overloaded(1.001 * left)
    assert overloaded(0.99, rank=-1) is None


def test_with_priority_in_light_traffic_a_wait_is_until_the_first_departure():
    # Five busy servers have uniform remaining work, the least of which has a mean of 1/6.
    constant = {"work_scv": 0.0, "exponential": False}
    demands = Demand(0.01, rank=0, **constant), Demand(0.01, rank=1, **constant)
    found = waits(Queue(5, (1.0,), "nonpreemptive"), *demands)
    assert found == pytest.approx([erlang_b(5, 0.02) / 6] * 2, rel=0.02, abs=0)
