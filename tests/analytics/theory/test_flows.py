import math

import pytest

from analytics.theory.flows import Link, Routing


def routing(outside, links, linear=()):
    return Routing({name: (name,) for name in outside}, outside, tuple(links), frozenset(linear))


def serve_all(node, rates, capped):
    return rates, (0.0,)


def one_server_no_room(node, rates, capped):
    (rate,) = rates
    return (rate / (1 + rate),), (rate * rate / (1 + rate),)


@pytest.mark.parametrize("leak", [0.5, 1e-3, 1e-8])
def test_feedback_multiplies_the_flow_by_the_number_of_rounds(leak):
    links = [Link("a", "b"), Link("b", "a", 1 - leak), Link("b", "c", leak)]
    found = routing({"c": 0.0, "b": 0.0, "a": 3.0}, links, "abc").solve(serve_all)
    assert found == pytest.approx({"a": 3 / leak, "b": 3 / leak, "c": 3}, rel=1e-6)


def test_a_long_chain_of_losses():
    # Each station adds 1 to the reciprocal of the flow.
    names = [str(at) for at in range(2000)]
    outside = dict.fromkeys(reversed(names), 0.0) | {"0": 1.0}
    found = routing(outside, map(Link, names, names[1:])).solve(one_server_no_room)
    assert found["1999"] == pytest.approx(1 / 2000)


@pytest.mark.parametrize("rate", [1e-6, 0.5, 40])
def test_a_loop_that_only_the_refused_leave(rate):
    # All who enter are refused in the end: x * x / (1 + x) = rate.
    found = routing({"a": rate}, [Link("a", "a")]).solve(one_server_no_room)
    assert found["a"] == pytest.approx((rate + math.sqrt(rate**2 + 4 * rate)) / 2, rel=1e-6)


def test_an_unknown_flow_makes_unknown_only_what_depends_on_it():
    links = [Link("a", "b"), Link("b", "b", 0.5), Link("c", "c", 0.5)]
    found = routing({"a": math.nan, "b": 1.0, "c": 1.0}, links).solve(serve_all)
    assert math.isnan(found["b"])
    assert found["c"] == pytest.approx(2)


def test_equations_with_no_solution_give_no_number():
    def always_more(node, rates, capped):
        return (2 * rates[0],), (0.0,)

    assert math.isnan(routing({"a": 1.0}, [Link("a", "a")]).solve(always_more)["a"])
