import math

import pytest

from analytics.theory.queues import Demand, Queue, erlang_b, evaluate, overload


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
    assert "must be below" in overload(Queue(2, (1.0,)), [Demand(2.0)])
    assert overload(Queue(2, (1.0,), limit=5), [Demand(9.0)]) is None
    assert overload(Queue(2, (1.0,)), [Demand(9.0, patience=1.0)]) is None
