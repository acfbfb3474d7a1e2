"""Users' rates from a log of orders, against the Pareto/NBD model's formulas and worked cases."""

import numpy as np
import pytest
from scipy.integrate import quad

from analytics.fitting import newcomers
from analytics.fitting.user_histories import Histories, Orders
from analytics.fitting.user_rates import Evidence, Grid, Rates, shares_at
from analytics.fitting.user_settings import gamma_like


@pytest.mark.parametrize(("repeats", "last"), [(0, 0.0), (2, 0.3), (9, 0.6), (20, 0.95)])
def test_the_chance_of_being_a_user_still_is_that_of_the_pareto_nbd_model(repeats, last):
    r, alpha, s, beta = 0.55, 0.27, 0.61, 0.3

    def silent(t):
        return (alpha + t) ** -(r + repeats) * (beta + t) ** -s

    left = quad(lambda t: s / (beta + t) * silent(t), last, 1)[0]
    user = Histories(np.zeros(1), np.array([last]), np.array([float(repeats)]), 1.0)
    grid = Grid.around(user)
    rates = Rates(np.log(r / alpha), np.log1p(1 / r), np.log(s / beta), np.log1p(1 / s), 0.0)
    shares, found = grid.shares(("gamma", "gamma"), rates), Evidence(user, grid)
    weights = np.outer(shares.visit, shares.churn)
    active = found.active(weights, found.likelihood(weights)).sum()
    assert active == pytest.approx(silent(1) / (silent(1) + left), abs=0.003)


def test_without_churn_users_join_along_the_bass_curve():
    p, q, size, times = 0.1, 5.0, 1000, np.arange(1, 65) / 64
    adoption, never = np.array([[p * size, q, 1 / size]]), np.array([1e-6])
    path = newcomers.follow(adoption, np.zeros((1, 1)), np.ones(1), never, 1 / 64, 64)
    fading = np.exp(-(p + q) * times)
    assert path.joined[0].cumsum() == pytest.approx(
        size * (1 - fading) / (1 + q / p * fading), 0.01
    )


def test_a_gamma_churn_is_found_again_from_its_shares():
    churn = np.geomspace(1e-4, 1e3, 300)
    mean, scv = gamma_like(shares_at(churn, "gamma", np.log(2), np.log1p(1.5))[None], churn, 1.0)
    assert (mean[0], scv[0]) == pytest.approx((2, 1.5), rel=0.03)


def test_the_items_of_a_basket_are_one_visit():
    orders = Orders.of(np.array([7, 7, 7, 7, 3, 3]), np.array([0, 0, 60, 60, 99, 99.0]))
    users = Histories.of(Orders(orders.users, orders.times, 1.0, 100.0))
    assert users.batch == 2
    assert users.repeats.tolist() == [1, 0]
    assert users.last == pytest.approx([0.605, 0.995])


def test_a_user_who_orders_several_times_on_most_days_keeps_every_order():
    days = np.repeat(np.arange(10.0), 3)
    users = Histories.of(Orders.of(np.zeros(30, int), days))
    assert (users.batch, users.repeats[0]) == (1, 29)
