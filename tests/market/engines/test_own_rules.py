"""A marked rule means what its Python function means, on either engine, or gets a clear error."""

import inspect
import math
import pickle
import types

import cloudpickle
import numpy as np
import pytest
from floor_support import ENGINES, records, scripted, start, timeline

import market
from analytics.ledger import Payment, count
from market.model.custom import Custom
from policies.layout import Facility, Layout
from policies.rules import Speeds

engines = pytest.mark.parametrize("engine", ENGINES)
DESK = Facility("desk", Speeds((1.0,)))
FOUR = scripted("calls", (0, 10), (1, 3), (2, 1), (3, 1))
TABLE = np.array([1.0, 2.0])
LIMITS = {"most": 3}


def amended(policies, streams=(FOUR,), facilities=(DESK,)):
    """A layout with the rules. Its one payment makes the streams pay as they are quoted."""
    fares = Payment("customers", "operator", "fares", count("paid", range(len(streams))))
    return Custom((), policies).amend(Layout(streams, facilities, (fares,), groups=1))


def quotes(rule, engine="compiled"):
    return records(start(engine, amended({"price": rule})), 100).quote.tolist()


def compiled_form(rule):
    return amended({"price": rule}).streams[0].price.function.code


@market.rule
def shortest_first(work, waited, stream):
    return -work


@market.rule
def newest_first(work, waited, stream):
    return -waited


@engines
@pytest.mark.parametrize(
    ("score", "starts"),
    [
        (shortest_first, [0, 12, 10, 11]),  # of the two short jobs, the earlier goes first
        (newest_first, [0, 12, 11, 10]),
    ],
)
def test_the_highest_score_is_served_next(engine, score, starts):
    floor = start(engine, amended({"score": score}))
    assert [begin for begin, _ in timeline(floor)] == starts


def test_a_score_that_is_not_marked_runs_on_the_agents():
    floor = start("agents", amended({"score": lambda work, waited, stream: -work}))
    assert [begin for begin, _ in timeline(floor)] == [0, 12, 10, 11]


@engines
def test_a_customer_is_dispatched_to_the_highest_score(engine):
    @market.rule
    def longest_idle(facility, present, speed, idle):
        return idle + speed / 100

    shops = tuple(Facility(f"shop {at}", Speeds((at + 1.0,)), group=0) for at in range(3))
    online = scripted("online", (1, 3), (3, 10), (4, 1), (9, 1), group=0)
    floor = start(engine, amended({"dispatch": longest_idle}, (online,), shops))
    assert records(floor, 100).facility.tolist() == [2, 1, 0, 2]


@engines
def test_a_rule_reads_its_closure_globals_helpers_and_parameters(engine):
    steps, settings = [0, 0.5, 4], types.ModuleType("settings")
    settings.FEE = 100

    def doubled(amount, times=2):
        return times * amount

    @market.rule
    def price(present, now, slope=1, table=TABLE, *, base=0.5):
        extra = doubled(steps[min(present, 2)]) + table[present % 2] + settings.FEE
        return base + slope * now + extra

    assert quotes(price, engine) == [101.5, 104.5, 111.5, 113.5]
    assert quotes(price.with_parameters(slope=0, base=0), engine) == [101, 103, 109, 110]


@pytest.mark.slow
def test_a_rule_is_compiled_again_only_when_what_it_reads_has_changed():
    fees = np.ones(1)

    @market.rule
    def price(present, now, times=1.0):
        return times * fees[0]

    first, sent = compiled_form(price), pickle.loads(cloudpickle.dumps(price))
    assert compiled_form(price.with_parameters(times=3)) is first
    assert compiled_form(sent) is first
    fees[0] = 7
    assert quotes(price) == [7] * 4
    assert quotes(sent) == [1] * 4


def test_parameters_are_checked():
    rule = market.rule(lambda present, limit=5: present < limit)
    assert rule.with_parameters(limit=2.5).parameters == {"limit": 2.5}
    with pytest.raises(market.InputError, match=r"no parameter limt\. Did you mean limit"):
        rule.with_parameters(limt=2)
    with pytest.raises(market.InputError, match="limit must be a number"):
        rule.with_parameters(limit="2")


def share(present):
    return 6 / (2 - present)  # at fault


def divides(present, now):
    return abs(share(present))


def overruns(present, now):
    return TABLE[present]  # at fault


def negative(present, now):
    if now == 2:
        return -1  # at fault
    return 1


def forgets(present, now):
    if present < 2:  # at fault
        return 1


def endless(present, now):
    return math.inf if present == 3 else 1.0  # at fault


def looks_up(present, now):
    return LIMITS["most"]  # at fault


def halves(present, now):
    return 2**-present  # at fault


def draws(present, now):  # at fault
    return np.random.random()  # noqa: NPY002


def swapped(now, present):  # at fault
    return 1


def lacks_the_time(present, slope=1.0):  # at fault
    return slope


@pytest.mark.slow
@engines
@pytest.mark.parametrize(
    ("function", "what"),
    [
        (divides, r"raised ZeroDivisionError .* for present = 2, now = 2\."),
        (overruns, "raised IndexError"),
        (negative, "returned -1 for present = 2"),
        (forgets, "returned None for present = 2"),
        (endless, "returned inf for present = 3"),
        (looks_up, "cannot be compiled: .*LIMITS"),
        (halves, r"returns 0\.5 for present = 1, .* write 2\.0 \*\* n"),
        (draws, "cannot be compiled: it draws random numbers"),
        (swapped, r"has the wrong arguments\. Write it as swapped\(present, now\)"),
        (lacks_the_time, "has the wrong arguments"),
    ],
)
def test_a_faulty_rule_is_named_with_its_line(engine, function, what):
    lines, first = inspect.getsourcelines(share if function is divides else function)
    line = first + ["# at fault" in each for each in lines].index(True)
    named = rf"price: the rule {function.__name__} \(test_own_rules\.py, line {line}\) {what}"
    with pytest.raises(market.InputError, match=named):
        quotes(market.rule(function), engine)


@engines
@pytest.mark.parametrize(
    ("key", "function", "what"),
    [
        ("admission", lambda present: 0.5, r"returned 0\.5 .* True or False"),
        ("score", lambda work, waited, stream: math.nan, "returned nan for work = "),
    ],
)
def test_each_decision_refuses_its_own_nonsense(engine, key, function, what):
    with pytest.raises(market.InputError, match=what):
        timeline(start(engine, amended({key: market.rule(function)})))


@pytest.mark.parametrize(
    ("policies", "why"),
    [
        ({"discipline": shortest_first}, r"Give it as score\(work, waited, stream\)"),
        ({"discipline": min, "score": shortest_first}, "both say who is next"),
    ],
)
def test_one_policy_says_who_is_next(policies, why):
    with pytest.raises(market.InputError, match=why):
        Custom((), policies)
