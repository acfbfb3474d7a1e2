from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.sparse.linalg import spsolve

from analytics.errors import InputError
from analytics.theory.network import NetworkMarket, Overload, stable_sizes
from analytics.theory.network.prediction import evaluate_network

BASE = NetworkMarket(10, 7, 10, 1, 80, 50, 15, 10, 4)
RETRY_METRICS = {"service_level", "first_try_service_level", "orbit_size", "platform_profit"}


def brute_force(market, servers, threshold, longest, largest_orbit, stages=1):
    """Solve the chain of the orbit and each server's (own customers waiting, stages left)."""
    own, speed = market.rates(servers)

    def settle(waiting, left):
        return (waiting - 1, stages) if not left and waiting >= threshold else (waiting, left)

    def moves(orbit, floor):
        idle = [i for i, (_, left) in enumerate(floor) if not left]
        for i, (waiting, left) in enumerate(floor):
            options = [(orbit, settle(min(waiting + 1, longest), left), own[i])]
            if left:
                options.append((orbit, settle(waiting, left - 1), stages * speed[i]))
            else:
                options.append((orbit, (waiting, stages), market.online_rate / len(idle)))
                retries = orbit * market.retry_rate / len(idle)
                options.append((max(orbit - 1, 0), (waiting, stages), retries))
            for after, server, rate in options:
                yield (after, (*floor[:i], server, *floor[i + 1 :])), rate
        if not idle:
            yield (min(orbit + 1, largest_orbit), floor), market.online_rate

    states = [(0, ((0, 0),) * servers)]
    index, entries = {states[0]: 0}, []
    for row, state in enumerate(states):
        for target, rate in moves(*state):
            if index.setdefault(target, len(states)) == len(states):
                states.append(target)
            entries += [(rate, index[target], row), (-rate, row, row)]
    rates, rows, columns = zip(*entries, strict=True)
    balance = sparse.csc_array((rates, (rows, columns)))
    anchor = index[0, ((threshold - 1, 0),) * servers]
    rest = np.arange(len(states)) != anchor
    law = np.ones(len(states))
    law[rest] = spsolve(balance[rest][:, rest], -balance[:, [anchor]].toarray()[rest, 0])
    law /= law.sum()
    floors = np.array([floor for _, floor in states])
    busy = floors[:, :, 1] > 0
    orbit = law @ [orbit for orbit, _ in states]
    return law @ floors[:, :, 0], law @ busy, orbit, law @ ~busy.all(axis=1)


def check_against_brute_force(market, servers, threshold, **limits):
    queues, busy, orbit, first_try = brute_force(market, servers, threshold, **limits)
    found = evaluate_network(market, servers, 20, threshold)
    assert found.members.own_queue == approx(queues, rel=2e-4)
    assert found.members.utilization == approx(busy, rel=2e-4)
    assert found.retry.orbit_size == approx(orbit, rel=2e-4)
    assert found.retry.first_try_service_level == approx(first_try, rel=2e-4)
    assert found.exact >= {"own_wait", "utilization", "server_profit", *RETRY_METRICS}


@pytest.mark.parametrize("threshold", [1, 2, 3])
def test_two_different_servers_match_the_full_chain(threshold):
    rng = np.random.default_rng(threshold)
    speed = rng.uniform(5, 15, 2)
    own = speed * rng.uniform(0.1, 0.3, 2)
    market = replace(BASE, online_rate=3, own_rate=own, service_rate=speed, retry_rate=threshold**2)
    check_against_brute_force(market, 2, threshold, longest=12 + threshold, largest_orbit=16)


@pytest.mark.parametrize(("stages", "threshold"), [(1, 1), (1, 4), (2, 1), (3, 2)])
def test_one_server_is_exact_for_erlang_work(stages, threshold):
    market = replace(BASE, online_rate=2, own_rate=4, service_scv=1 / stages)
    check_against_brute_force(market, 1, threshold, longest=24, largest_orbit=50, stages=stages)


def test_hand_worked_network():
    found = evaluate_network(BASE, 5, payout=20)
    assert (found.utilization, found.server_availability) == approx((0.9, 0.1))
    assert found.members.offer_rate == approx([20] * 5)
    assert found.own_wait == approx((7 + 20) / ((10 + 20) * (10 - 7)))
    assert found.server_profit == approx(350 + 40 - 15 * 2.1)
    assert found.payout_bound == approx(15 * 0.7 / 3)
    assert found.paper.orbit_size == approx(10 * 0.59049 / 0.40951)
    assert found.paper.platform_profit == approx(600 - 40 * 0.59049 / 0.40951 - 50)


def test_profit_alone_uses_the_queue_without_the_customer_in_service():
    members = evaluate_network(BASE, 5, 20, fast=True).members
    assert members.profit_alone == approx([350 - 15 * 0.49 / 0.3] * 5)


@pytest.mark.parametrize(("threshold", "scv"), [(1, 1), (3, 1), (1, 4), (2, 0)])
def test_the_hardest_member_to_please_breaks_even_at_the_bound(threshold, scv):
    market = replace(BASE, own_rate=[2, 7, 0], service_rate=[9, 10, 4], service_scv=scv)
    bound = evaluate_network(market, 3, 0, threshold, fast=True).payout_bound
    members = evaluate_network(market, 3, bound, threshold, fast=True).members
    assert (members.profit - members.profit_alone).min() == approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("change", "exact"),
    [
        ({"service_scv": 2}, {"own_wait", "server_profit"}),
        ({"service_shape": "lognormal"}, {"own_wait", "server_profit"}),
        ({"arrival_scv": 2}, set()),
        ({"own_rate": [1, 5], "service_scv": 2}, set()),
    ],
)
def test_what_stays_exact(change, exact):
    market = replace(BASE, **{"online_rate": 2} | change)
    assert evaluate_network(market, 2, 20).exact == exact | {"utilization", "server_availability"}


def test_no_own_customers_means_no_wait_and_no_bound():
    found = evaluate_network(replace(BASE, own_rate=0), 2, 20, threshold=3)
    assert (found.own_wait, found.payout_bound) == (None, 0)


@pytest.mark.parametrize(
    ("change", "condition"),
    [
        ({"online_rate": 9}, "9, and the servers have time to spare for only 9"),
        (
            {"online_rate": 0.9, "own_rate": 0.7, "service_rate": 1},
            "0.9, and the servers have time to spare for only 0.9",
        ),
        ({"own_rate": [1, 10, 1]}, "at number 2"),
    ],
)
def test_overload_names_the_condition(change, condition):
    found = evaluate_network(replace(BASE, **change), 3, 20)
    assert isinstance(found, Overload)
    assert condition in found.condition


def test_stable_sizes_stop_before_a_swamped_candidate():
    assert stable_sizes(replace(BASE, own_rate=[7, 2, 5, 11, 1])) == range(2, 4)


def test_bad_input_names_the_key():
    with pytest.raises(InputError, match=r"^market\.service_rate"):
        replace(BASE, own_rate=[1, 2], service_rate=[3, 4, 5])
    with pytest.raises(InputError, match=r"^market\.own_rate"):
        replace(BASE, own_rate=[])
    with pytest.raises(InputError, match=r"^policy\.servers"):
        evaluate_network(replace(BASE, own_rate=[1, 2]), 3, 20)
