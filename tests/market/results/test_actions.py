"""A policy over time in words. Each sentence is worked by hand from the scenario's changes."""

import pytest
from scenario_support import desk, marketplace

import market
from market.base.units import using
from market.results.actions import action_in_words, basis_in_words
from market.scenario.policy import opening_plan, policy_in_force
from market.scenario.scenario import units_of

SERVERS = "facilities.desk.servers"


def told(scenario, words=action_in_words):
    scenario = market.load(scenario)
    with using(units_of(scenario)):
        return words(scenario, policy_in_force(scenario, opening_plan(scenario)))


def table(values, key=SERVERS, **more):
    times = [10 * at for at in range(len(values))]
    return {"key": key, "shape": "table", "times": times, "values": values, **more}


def test_a_bonus_that_must_stop_is_told_with_its_end():
    # The 90th day after 5 January is 5 April.
    assert told("launch") == (
        "Pay each provider a bonus of $80 per day until day 90 (5 Apr 2026), then stop; "
        "charge $10 and keep 25% of it"
    )
    assert told("launch", basis_in_words) == (
        "You fixed the price, the commission and the bonus; nothing was searched."
    )


def with_platforms(*names, **sections):
    platform = {"kind": "platform", "request_rate": 20, "providers": 10, "service_rate": 5}
    platform |= {"value": 60, "reservation": 10, "policy": {"price": 45, "commission": 0.25}}
    parts = [platform | {"name": name} for name in names]
    units = {"time_unit": "days", "currency": "$"}
    return {"kind": "marketplace", "market": {"parts": parts}, **units, **sections}


def test_each_part_is_told_in_the_words_of_its_kind():
    terms = "harge $45 and keep 25% of it, for 10 providers"
    assert told(with_platforms("a", "b")) == f"C{terms} (at a); c{terms} (at b)"
    assert market.solve(with_platforms("a")).to_dict()["instruction"] == f"C{terms} (at a)"
    assert told(with_platforms(*"abcd")).endswith("(at b); start with the solved policy at c and d")
    rise = {"key": "parts.a.policy.price", "shape": "step", "start": 10, "to": 50}
    assert told(with_platforms("a", changes=[rise], run={"horizon": 20})) == (
        f"C{terms} (at a); charge a price of $50 at a from day 10"
    )


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (table([2, 5, 3]), "2 servers at desk until hour 10, then 5 until hour 20, then 3"),
        (
            table([2, 3, 4, 8, 9, 10]),
            "2 servers at desk until hour 10, then go up to 10 by hour 50, in 5 steps, the "
            "largest from 4 to 8 at hour 30",
        ),
        (
            table([2, 3, 4, 5, 4, 3], cycle=60),
            "2 servers at desk until hour 10, then go up to 5 by hour 30 and down to 3 by hour "
            "50, in 5 steps, and repeat that every 60 hours",
        ),
        (
            table([2, 6, 2, 9, 3, 6]),
            "2 servers at desk until hour 10, then go between 2 and 9, with the peak at hour 30, "
            "ending at 6, in 5 steps, the largest from 2 to 9 at hour 30",
        ),
        (
            {"key": SERVERS, "shape": "shock", "start": 90, "end": 120, "to": 4},
            "2 servers at desk until hour 90, then 4 until hour 120, then 2",  # past the horizon
        ),
    ],
)
def test_a_roster_is_told_by_its_steps_or_by_its_turns(change, expected):
    scenario = desk(1, {}, {"servers": 2}, changes=[change], run={"horizon": 100})

    assert told(scenario | {"time_unit": "hours"}) == f"Run {expected}"


def test_the_largest_move_comes_first_and_the_notice_is_a_time():
    names = ("small", "large")
    scenario = marketplace(
        [{"name": f"to {name}", "arrival_rate": 0.5, "facility": name} for name in names],
        [{"name": name, "servers": 1} for name in names],
        changes=[
            table([1, 3], "facilities.small.servers"),
            table([1, 1, 9], "facilities.large.servers"),
        ],
        adapt={"hiring_delay": 2},
        run={"horizon": 40, "period": 5},
        time_unit="hours",
    )

    assert told(scenario) == (
        "Run 1 server at large until hour 20, then 9; run 1 server at small until hour 10, then "
        "3; order each new server 10 hours ahead"
    )
