from itertools import permutations, product

import numpy as np
import pytest
from pytest import approx
from scipy.sparse import lil_array
from scipy.sparse.linalg import spsolve

from analytics.theory.priority import class_times, mixture_times


def chain_delays(rates, times, preemptive, cut=30):
    """Mean delays of two exponential classes, from the Markov chain of (first, second, served)."""

    def settle(first, second, served):
        if served is None or preemptive:
            served = 0 if first else 1 if second else None
        return first, second, served

    counts = product(range(cut), range(cut), (0, 1))
    states = [(0, 0, None), *dict.fromkeys(settle(*s) for s in counts if s[s[2]])]
    index = {state: k for k, state in enumerate(states)}
    flows = lil_array((len(states), len(states)))
    for (first, second, served), k in index.items():
        moves = [((first + 1, second, served), rates[0]), ((first, second + 1, served), rates[1])]
        if served is not None:
            moves.append(((first - (served == 0), second - served, None), 1 / times[served]))
        for state, rate in moves:
            if (to := index.get(settle(*state))) is not None:
                flows[to, k] += rate
                flows[k, k] -= rate
    flows = flows.tocsc()
    weights = spsolve(flows[1:, 1:], -flows[1:, [0]].toarray())
    return weights @ np.array([s[:2] for s in states[1:]]) / (1 + weights.sum()) / rates


@pytest.mark.parametrize("discipline", ["preemptive", "nonpreemptive"])
def test_delays_match_the_markov_chain(discipline):
    rates, times = np.array([0.3, 0.5]), np.array([0.7, 0.4])
    expected = chain_delays(rates, times, discipline == "preemptive")
    assert class_times(rates, times, 1, discipline).delays == approx(expected, rel=1e-6)


def test_constant_service_by_hand():
    # Each class has load 1/4 and leaves residual work 1/8.
    queue = ([0.25, 0.25], 1, 0)
    assert class_times(*queue).waits == approx([1 / 2, 1 / 2])
    assert class_times(*queue, "nonpreemptive").waits == approx([1 / 3, 2 / 3])
    preempted = class_times(*queue, "preemptive", (1, 0))
    assert preempted.waits == approx([2 / 3, 1 / 6])
    assert preempted.delays == approx([2, 7 / 6])


def test_every_order_conserves_work():
    rates, times, scv = np.array([0.1, 0.4, 0.2]), np.array([2, 0.5, 1.5]), [0, 3, 1]
    each = class_times(rates, times, scv, "nonpreemptive", list(permutations(range(3))))
    plain = class_times(rates, times, scv).waits @ (rates * times)
    assert each.waits @ (rates * times) == approx([plain] * 6)


def test_a_mixture_weights_its_orders():
    mixed = mixture_times([0.25, 0.25], 1, 0, "nonpreemptive", [((0, 1), 0.75), ((1, 0), 0.25)])
    assert mixed.waits == approx([5 / 12, 7 / 12])


def test_overload_spares_the_classes_ahead():
    assert class_times([0.5, 2], 1).delays == approx([np.inf, np.inf])
    assert class_times([0.5, 2], 1, 1, "preemptive").delays == approx([2, np.inf])
    # The server is always busy, so an urgent customer meets a residual of 1.
    assert class_times([0.5, 2], 1, 1, "nonpreemptive").delays == approx([3, np.inf])
