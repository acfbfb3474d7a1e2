"""The search, on problems whose optimum is known by hand or by enumeration."""

import itertools
import math

import pytest

from policies.search import REFUSED, Options, Real, Score, Whole, search


def each(score):
    return lambda points: [score(**point) for point in points]


def missed(**excesses):
    return {name: excess for name, excess in excesses.items() if excess > 0}


def test_overload_counts_before_promises_and_promises_before_the_objective():
    order = [
        Score(1),
        Score(0),
        Score(5, 0, {"a": 0.1}),
        Score(9, 0, {"a": 2}),
        Score(9, 1),
        REFUSED,
    ]
    for better, worse in itertools.combinations(order, 2):
        assert better.beats(worse)
        assert not worse.beats(better)


def test_a_small_space_is_enumerated_so_a_needle_is_found():
    decisions = {"n": Whole(1, 20), "rule": Options(["a", ["b"]])}
    scorer = each(lambda n, rule: Score(100 if (n, rule) == (17, ["b"]) else -n))
    found = search(decisions, scorer, [{"n": 1, "rule": "a"}], 40)
    assert found.point == {"n": 17, "rule": ["b"]}
    assert len(found.tried) == 40
    assert not found.exhausted


def test_whole_numbers_are_traded_along_a_promise():
    def score(a, b, c):
        return Score(-(2 * a + 15 * b + 4 * c), 0, missed(time=3 / a + 8 / b + 5 / c - 2))

    plans = (score(*sizes) for sizes in itertools.product(range(1, 25), repeat=3))
    best = max(plan.objective for plan in plans if not plan.misses)
    decisions = dict.fromkeys("abc", Whole(1))
    for start in (1, 9, 60):
        found = search(decisions, each(score), [dict.fromkeys("abc", start)], 2000)
        assert found.score == Score(best)


@pytest.mark.parametrize("unit", [1, 1e-4, 3600])
@pytest.mark.parametrize("order", ["xy", "yx"])
def test_a_ridge_is_followed_in_any_unit_and_order(unit, order):
    """The most of x y with x + 7 y at most 28 is at 14 and 2."""

    def score(x, y):
        return Score(x / unit * y, 0, missed(budget=x / unit + 7 * y - 28))

    found = search(dict.fromkeys(order, Real()), each(score), [{"x": unit, "y": 1.0}], 5000)
    assert found.score.objective == pytest.approx(28, rel=1e-4)
    assert found.point == pytest.approx({"x": 14 * unit, "y": 2}, rel=0.01)


def test_a_scan_finds_a_higher_peak_far_away():
    scorer = each(lambda x: Score(max(1 - abs(x - 1), 2 - 3 * abs(x - 8.3))))
    found = search({"x": Real(0, 10, scan=8)}, scorer, [{"x": 1.0}], 500)
    assert found.point["x"] == pytest.approx(8.3, abs=1e-3)


def test_a_group_is_closed_as_a_whole():
    """A chain sells what its narrowest link passes, and pays for that only at a small scale."""
    names = list("abcde")

    def score(**sizes):
        sold = min(sizes.values())
        return Score((6 * min(sold, 20) - 40) * (sold > 0) - sum(sizes.values()))

    start = [dict.fromkeys(names, 20)]
    decisions = dict.fromkeys(names, Whole())
    assert search(decisions, each(score), start, 500, groups=[names]).score.objective == 0


def test_the_callers_moves_are_tried():
    scorer = each(lambda x: Score(5 if x == 1000 else -abs(x - 3)))
    found = search({"x": Whole()}, scorer, [{"x": 9}], 100, moves=lambda point, _: [{"x": 1000}])
    assert found.point == {"x": 1000}


def test_nothing_is_bought_for_a_promise_that_cannot_be_kept():
    def score(n):
        return Score(-n, 0, missed(never=1 + 1 / n, possible=1 / n - 1 / 6))

    found = search({"n": Whole(1)}, each(score), [{"n": 2}], 200)
    assert (found.point, found.waived) == ({"n": 6}, {"never"})


def test_of_two_promises_that_conflict_the_cheaper_is_kept():
    scorer = each(lambda n: Score(-n, 0, missed(many=9 - n, few=n - 4)))
    found = search({"n": Whole(1)}, scorer, [{"n": 12}], 200)
    assert (found.point, found.waived) == ({"n": 1}, {"many"})


def test_the_budget_ends_a_search_and_no_point_is_scored_twice():
    scored = []

    def scorer(points):
        scored.extend(point["x"] for point in points)
        return [Score(math.log(point["x"])) for point in points]

    found = search({"x": Real(1)}, scorer, [{"x": 2.0}], 20)
    assert found.exhausted
    assert 20 <= len(scored) == len(set(scored)) <= 21
    assert found.point["x"] == max(scored)


def test_with_nothing_to_choose_the_start_is_scored():
    assert search({}, each(lambda: Score(3)), [{}], 0).score == Score(3)
