"""Erlang A from its own equations, sharing no code with the product."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

STATES = 160


def fates(servers, service_rate, patience, deadline):
    """By the number found on arrival: the chances of being served and on time, and the wait."""
    places = STATES - servers
    moves = np.zeros((places + 1, places + 1))  # the last state is "served"
    for ahead in range(places):
        onward = servers * service_rate + ahead / patience
        moves[ahead, ahead] = -onward - 1 / patience
        moves[ahead, ahead - 1] = onward
    time_in = np.linalg.inv(-moves[:-1, :-1])
    served = time_in @ moves[:-1, -1]
    at_once = np.ones(servers)
    return {
        "served": np.append(at_once, served),
        "on_time": np.append(at_once, expm(moves * deadline)[:-1, -1]),
        "waited": np.append(0 * at_once, time_in @ served),
    }


def _leaving(servers, service_rate, patience):
    present = np.arange(STATES)
    return np.minimum(present, servers) * service_rate + np.maximum(present - servers, 0) / patience


def _by_arrival(found, fate):
    served = found @ fate["served"]
    return {
        "abandonment": 1 - served,
        "on_time": found @ fate["on_time"],
        "service_level": found @ fate["on_time"] / served,
        "wait": found @ fate["waited"] / served,
    }


def steady(rate, servers, service_rate, patience, deadline):
    """What arrivals go through in the steady state."""
    weights = np.append(1, np.cumprod(rate / _leaving(servers, service_rate, patience)[1:]))
    return _by_arrival(weights / weights.sum(), fates(servers, service_rate, patience, deadline))


def transient(rate, ends, servers, service_rate, patience, deadline):
    """Each metric by period, from an empty start, when arrivals come at ``rate(time)``."""
    leaving, present = _leaving(servers, service_rate, patience), np.arange(STATES)

    def forward(time, state):
        chances = state[:STATES]
        up, down = rate(time) * chances * (present < STATES - 1), leaving * chances
        change = np.append(0, up[:-1]) + np.append(down[1:], 0) - up - down
        return np.concatenate([change, chances, rate(time) * chances])

    chances, spent, found = np.eye(STATES)[0], [], []
    for start, end in zip([0, *ends], ends, strict=False):
        first = np.append(chances, np.zeros(2 * STATES))
        span = start + 1e-12, end - 1e-12
        last = solve_ivp(forward, span, first, rtol=1e-8, atol=1e-11).y[:, -1]
        chances, time_in, seen = last.reshape(3, STATES)
        spent.append(time_in / (end - start))
        found.append(seen / seen.sum())
    busy = np.array(spent) @ np.minimum(present, servers)
    return _by_arrival(np.array(found), fates(servers, service_rate, patience, deadline)) | {
        "mean_in_system": np.array(spent) @ present,
        "utilization": busy / servers,
        "throughput": busy * service_rate,
    }
