"""Logs of orders from users who behave as those of ``[growth]``, simulated one user at a time."""

import heapq

import numpy as np
import pandas as pd


def gamma(mean, scv):
    return lambda rng, size: rng.gamma(1 / scv, mean * scv, size)


def lognormal(mean, scv):
    variance = np.log1p(scv)
    return lambda rng, size: mean * rng.lognormal(-variance / 2, variance**0.5, size)


def constant(rate):
    return lambda rng, size: np.full(size, rate)


def simulate_users(seed, days, visit, churn, population, users=0, marketing=0.0, word_of_mouth=0.0):
    """Return each user's ``visit`` rate, and when it ``joined`` and ``left``."""
    rng = np.random.default_rng(seed)
    with np.errstate(divide="ignore", over="ignore"):
        lives = rng.exponential(size=population) / churn(rng, population)
    joined, leaving, now = [0.0] * users, sorted(lives[:users]), 0.0
    while len(joined) < population:
        pull = marketing + word_of_mouth * len(leaving) / population
        due = now + rng.exponential() / ((population - len(joined)) * pull) if pull else np.inf
        if (now := min(due, leaving[0] if leaving else np.inf)) > days:
            break
        if now < due:
            heapq.heappop(leaving)
        else:
            heapq.heappush(leaving, now + lives[len(joined)])
            joined.append(now)
    left = np.minimum(joined + lives[: len(joined)], days)
    return pd.DataFrame({"visit": visit(rng, len(joined)), "joined": joined, "left": left})


def simulate_orders(seed, users):
    """Return the ``user`` and the ``day`` of each order. Nobody orders at the moment of joining."""
    rng, stays = np.random.default_rng([seed, 1]), (users["left"] - users["joined"]).to_numpy()
    who = np.repeat(np.arange(len(users)), rng.poisson(users["visit"] * stays))
    days = users["joined"].to_numpy()[who] + rng.random(len(who)) * stays[who]
    return pd.DataFrame({"user": who, "day": days})
