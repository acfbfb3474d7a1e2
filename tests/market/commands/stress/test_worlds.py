"""The sets of worlds, the rival and the verdict of a stress test, against queueing formulas."""

import math

import pytest
from scenario_support import desk, example
from scipy.stats import binomtest

import market
from market.commands.stress.chances import share
from market.commands.stress.judging import breaches, judge_world
from market.commands.stress.setup import prepare_stress
from market.experiments.worlds import HeldPlan

RATE = "streams.calls.arrival_rate"
BASELINE = {"values": {}, "seed": 1, "effort": 1, "regret": True}
COSTS = {"price": 4, "holding_cost": 1}


def stress(scenario, ranges, **settings):
    only = {"spread": 0, "behaviour": False, "samples": 8, "customers": 2000, "ranges": ranges}
    return market.stress(example(scenario, stress=only | settings), workers=1)


def setup_of(scenario):
    return prepare_stress(market.load(scenario))


def unbent(scenario):
    return judge_world(setup_of(scenario), BASELINE)


def queue_length(rate, servers, patience=math.inf):
    """The mean queue of M/M/c+M with service rate 1, from its birth and death chain."""
    weights = [1.0]
    for present in range(1, 3000):
        waiting = max(present - servers, 0)
        weights.append(weights[-1] * rate / (present - waiting + waiting / patience))
    return sum(each * max(at - servers, 0) for at, each in enumerate(weights)) / sum(weights)


def profit(rate, servers, patience=math.inf):
    """With COSTS, and a server that costs 1."""
    queue = queue_length(rate, servers, patience)
    served = rate - queue / patience
    return 4 * served - (queue + served) - servers


@pytest.mark.parametrize(("count", "worlds"), [(0, 16), (5, 16), (49, 128), (128, 128)])
def test_a_chance_has_wilsons_interval(count, worlds):
    found = share(at < count for at in range(worlds))
    wilson = binomtest(count, worlds).proportion_ci(method="wilson")
    assert (found["ci_low"], found["ci_high"]) == pytest.approx(wilson)


def test_overload_is_a_share_of_the_worlds_in_which_nobody_gives_up():
    ranges = {RATE: [2, 6], "patience": [5, 10]}
    result = stress(desk(3, facility={"servers": 5}), ranges)
    told, worlds = result.to_dict(), result.tables["worlds"]
    # A quarter of the range is past the capacity of 5, and impatience rules overload out.
    assert [each["chance_of_overload"]["count"] for each in told["sets"].values()] == [4, 0]
    assert (told["chance_of_overload"], told["worse_set"]["chance_of_overload"]) == (
        0.25,
        "as_planned",
    )
    overloaded = (worlds["set"] == "as_planned") & (worlds[RATE] >= 5)
    assert overloaded.equals(worlds["status"] == "unstable")
    verdict = result.summary.split(". ")[0]
    assert verdict.startswith("Do not rely on this plan, since it is overloaded in 25% of the 16 ")
    assert "worse than planned" in verdict
    assert "promise" not in result.summary


@pytest.mark.parametrize(
    ("servers", "policy"),
    [(60, {}), ("best", {"servers": {"desk": 60}}), (1, {"servers": {"desk": 60}})],
)
def test_a_size_that_was_typed_or_held_has_theorys_best_as_its_rival(servers, policy):
    found = unbent(desk(30, COSTS, {"servers": servers, "server_cost": 1}, policy=policy))
    best = max(profit(30, each) for each in range(31, 60))
    assert (found["rival"], found["regret"]) == ("theory", pytest.approx(best - profit(30, 60)))


def test_a_better_policy_is_told_only_for_the_parts_where_it_differs():
    lab = market.load("tandem").market.model_dump(exclude_none=True) | {"kind": "tandem"}
    parts = [lab | {"name": "east"}, lab | {"name": "west"}]
    stated = {"ranges": {"parts.west.value": [lab["value"], 2 * lab["value"]]}}
    stated |= {"spread": 0, "behaviour": False, "customers": 1000}
    setup = setup_of({"kind": "marketplace", "market": {"parts": parts}, "stress": stated})
    found = judge_world(setup, BASELINE | {"values": {"parts.west.value": 2 * lab["value"]}})
    assert found["rival_instruction"].startswith("Charge")
    assert found["rival_instruction"].endswith("(at west)")
    assert "east" not in found["rival_instruction"]
    assert judge_world(setup, BASELINE)["rival_instruction"] == ""


def test_the_rival_keeps_the_promises():
    promises = [{"metric": "wait.calls", "at_most": 0.002}]
    found = unbent(desk(30, COSTS, {"servers": 60, "server_cost": 1}, promises=promises))
    keeping = [each for each in range(31, 60) if queue_length(30, each) / 30 <= 0.002]
    assert profit(30, keeping[0] - 1) > profit(30, keeping[0])  # so the promise binds
    assert found["regret"] == pytest.approx(profit(30, keeping[0]) - profit(30, 60))


@pytest.mark.parametrize("servers", [8, 60])
def test_the_rival_is_found_by_simulation_where_theory_has_none(servers):
    # Theory declines a patience that is not exactly exponential, but Erlang A is as good as true.
    stream = COSTS | {"patience": 2, "patience_scv": 1.001}
    found = unbent(desk(30, stream, {"servers": servers, "server_cost": 1}))
    regret = max(profit(30, each, 2) for each in range(1, 60)) - profit(30, servers, 2)
    assert (found["rival"], found["regret"]) == ("search", pytest.approx(regret, rel=0.05))


def test_free_servers_have_no_regret_and_the_report_says_why():
    result = stress(desk(3, COSTS, {"servers": 5}), {RATE: [2, 6]})
    told = result.to_dict()
    assert told["regret"] == dict.fromkeys(["mean", "median", "p90", "worst"])
    assert (told["planned"]["regret"], told["chance_of_high_regret"]) == (None, None)
    assert result.tables["worlds"]["regret"].isna().all()
    assert told["sensitivity"]["regret"] == []
    assert "Regret is not known: there is no decision to choose" in result.to_html()
    assert "The best policy" not in str(result.charts[f"curve {RATE}"].to_dict())


def test_the_verdict_names_the_nearest_breaking_point_of_any_kind():
    # An M/M/1 wait of 1.5 comes at load 0.6, which is outside the range and short of overload.
    result = stress(desk(0.4, promises=[{"metric": "wait", "at_most": 1.5}]), {RATE: [0.3, 0.5]})
    first = result.to_dict()["breaking_points"][0]
    assert (first["breach"], first["value"]) == ("promise", pytest.approx(0.6, rel=0.003))
    assert result.summary.startswith("Keep the plan")
    assert "50% higher (0.6" in result.summary
    assert "promise of a wait of at most 1.5, but that is beyond its range" in result.summary


def test_the_verdict_says_that_a_plan_falls_short_with_nothing_off():
    # The wait is 2/3, which misses this limit by under 1%.
    result = stress(desk(0.4, promises=[{"metric": "wait", "at_most": 0.663}]), {RATE: [0.3, 0.5]})
    assert result.summary.split(". ")[0].endswith("and even with every input as planned")


def test_a_market_with_costs_alone_is_not_said_to_earn_nothing():
    scenario = desk(3, {"holding_cost": 1}, {"servers": "best", "server_cost": 1})
    told = stress(scenario, {RATE: [2.9, 3.05]}).to_dict()
    assert (told["planned"]["breaches"], told["chance_of_collapse"]) == ([], None)


def test_a_plan_that_loses_money_on_its_income_earns_nothing():
    # At most 12 comes in, and 20 servers cost 20.
    setup = setup_of(desk(3, COSTS, {"servers": 20, "server_cost": 1}))
    assert breaches(setup, judge_world(setup, BASELINE)) == {"loss", "collapse", "regret"}


def test_overload_is_found_where_there_is_no_theory():
    # Those who are turned away retry for ever, so 2 servers are overloaded from a rate of 2.
    scenario = desk(1, {"retry_rate": 1}, {"servers": 2, "admit_below": 50})
    points = stress(scenario, {RATE: [0.9, 1.1]}).breaking_points
    assert points[points["breach"] == "overload"]["value"].tolist() == pytest.approx([2], rel=0.02)


def test_worlds_that_cannot_be_judged_are_counted(monkeypatch):
    def at(held, values, real=HeldPlan.at):
        if values.get(RATE, 0) > 0.45:
            raise market.InputError("no such world")
        return real(held, values)

    monkeypatch.setattr(HeldPlan, "at", at)
    result = stress(desk(0.4, promises=[{"metric": "wait", "at_most": 9}]), {RATE: [0.3, 0.5]})
    assert (result.to_dict()["worlds"], result.to_dict()["not_judged"]) == (12, 4)
    assert "since 4 of the worlds could not be judged" in result.summary


def test_a_promise_on_the_service_level_warns_when_customers_are_lost():
    promises = [{"metric": "service_level.calls", "at_least": 0.5}]
    scenario = desk(3, {"patience": 0.2, "deadline": 0.5}, promises=promises)
    assert any("on_time.calls" in each for each in stress(scenario, {RATE: [2, 4]}).warnings)
