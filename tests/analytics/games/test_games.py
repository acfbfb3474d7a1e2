from itertools import permutations

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from analytics.games.core import sampled_objection, strongest_objection
from analytics.games.game import CostGame
from analytics.games.nucleolus import least_core, nucleolus
from analytics.games.partition import cheapest_partition
from analytics.games.shapley import sampled_shapley, shapley_value


def random_game(seed, players=4):
    """Small whole costs, so that many coalitions tie."""
    rng = np.random.default_rng(seed)
    return CostGame.tabulate(players, lambda rows: rows.sum(1) + rng.integers(0, 4, len(rows)))


def runway(needs):
    return lambda rows: (rows * needs).max(axis=1)


def partitions(players):
    if not players:
        yield []
        return
    for rest in partitions(players[1:]):
        yield [[players[0]], *rest]
        for k, group in enumerate(rest):
            yield [*rest[:k], [players[0], *group], *rest[k + 1 :]]


@pytest.mark.parametrize("seed", range(5))
def test_shapley_averages_every_order(seed):
    game, expected = random_game(seed), np.zeros(4)
    for order in permutations(range(4)):
        joined = np.cumsum([1 << player for player in order])
        expected[list(order)] += np.diff(game.costs[joined], prepend=0) / 24
    assert shapley_value(game) == approx(expected)


def test_sampled_shapley_splits_each_stretch_of_a_runway_among_its_users():
    shares, errors = sampled_shapley(20, runway(np.arange(1, 21)), 400, np.random.default_rng(1))
    expected = np.cumsum(1 / np.arange(20, 0, -1))
    assert shares.sum() == approx(20)
    assert np.all(np.abs(shares - expected) < 4 * errors)


@pytest.mark.parametrize(
    ("estate", "awards"), [(100, [100 / 3] * 3), (200, [50, 75, 75]), (300, [50, 100, 150])]
)
def test_nucleolus_gives_the_talmud_division(estate, awards):
    game = CostGame.tabulate(3, lambda rows: -np.maximum(0, estate - ~rows @ [100, 200, 300]))
    assert -nucleolus(game) == approx(awards)


@pytest.mark.parametrize("seed", range(40))
def test_nucleolus_meets_kohlbergs_criterion(seed):
    # At every level, the coalitions that save at least so much form a balanced collection.
    game = random_game(seed, 4 + seed % 2 if seed < 8 else 3)
    shares = nucleolus(game)
    members = game.coalitions[1:-1]
    savings = (members @ shares - game.costs[1:-1]).round(7)
    assert shares.sum() == approx(game.total)
    assert savings.max() == approx(least_core(game).saving, abs=1e-6)
    for level in np.unique(savings):
        cover = np.column_stack([members[savings >= level].T, -np.ones(game.players)])
        zeros = np.zeros(game.players)
        assert linprog(np.zeros(cover.shape[1]), A_eq=cover, b_eq=zeros, bounds=(1, None)).success


@pytest.mark.parametrize("rounding", [-1e-14, 0, 1e-14])
def test_rounding_does_not_choose_among_equal_objections(rounding):
    game = CostGame(np.array([0, 1, 1, 1, 1, 1, 1, 2.0]))  # every pair would save a third
    shares = np.array([2 / 3 - rounding, 2 / 3, 2 / 3 + rounding])
    assert strongest_objection(game, shares).members == (0, 1)


def test_an_empty_core_by_hand():
    game = CostGame(np.array([0, 1, 1, 1, 1, 1, 1, 2.0]))
    least = least_core(game)
    assert least.core_empty
    assert (least.saving, *least.shares) == approx((1 / 3, 2 / 3, 2 / 3, 2 / 3))
    objection = strongest_objection(game, np.array([0.9, 0.3, 0.8]))
    assert (objection.members, objection.saving) == ((0, 2), approx(0.7))
    assert cheapest_partition(game).groups == ((0, 1, 2),)


def test_a_sample_finds_who_is_overcharged():
    needs, rng = np.array([1.0] * 10 + [40.0] * 30), np.random.default_rng(0)
    objection = sampled_objection(runway(needs), np.ones(40), rng)
    assert (objection.members, objection.saving) == (tuple(range(10)), approx(9))
    assert sampled_objection(runway(needs), (needs > 1) * 40 / 30, rng) is None


@pytest.mark.parametrize("seed", range(5))
def test_cheapest_partition_beats_every_other(seed):
    rng = np.random.default_rng(seed)
    game = CostGame.tabulate(6, lambda rows: rows.sum(1) * rng.uniform(1, 2, len(rows)))
    splits = list(partitions(list(range(6))))
    totals = [sum(game.costs[sum(1 << p for p in group)] for group in split) for split in splits]
    found = cheapest_partition(game)
    assert sum(found.costs) == approx(min(totals))
    assert [list(group) for group in found.groups] == sorted(splits[np.argmin(totals)])
