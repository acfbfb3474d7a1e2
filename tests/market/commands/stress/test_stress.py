import pytest
from scenario_support import desk, example, marketplace

import market


def stress(name, ranges, **sections):
    only = {"spread": 0, "behaviour": False, "samples": 8, "customers": 10_000, "ranges": ranges}
    return market.stress(
        example(name, stress=only | sections.pop("stress", {}), **sections), workers=1
    )


def point(result, factor, breach):
    points = result.breaking_points
    return points[(points["factor"] == factor) & (points["breach"] == breach)]["value"].tolist()


def test_the_networks_overload_point_is_its_spare_capacity():
    result = stress("network", {"online_rate": [8, 13]})
    assert point(result, "online_rate", "overload") == pytest.approx([7 * (10 - 7)], rel=0.001)


def test_an_overloaded_world_is_not_told_as_one_that_providers_leave():
    verdict = stress("network", {"online_rate": [20, 22]}, stress={"customers": 1000}).summary
    assert "overloaded in 50%" in verdict
    assert "providers" not in verdict.split(". ")[0]


def test_under_exact_a_high_price_loses_everything_and_a_low_one_little():
    result = stress("tandem", {"value": [27, 33]}, policy={"regime": "exact"})
    (cliff,) = point(result, "policy.price", "collapse")
    assert 20.2014 < cliff < 1.1 * 20.2014
    # Just past the cliff the only equilibrium is that nobody joins, and just before it some do.
    for price, joins in ((0.995 * cliff, True), (cliff, False)):
        held = {"regime": "exact", "batch": 3, "price": price}
        assert (market.solve(example("tandem", policy=held)).policy["join_rate"] > 0) == joins
    assert result.to_dict()["cliffs"][0]["opposite_loss"] < 0.05
    assert "There is a cliff" in result.summary


def test_regret_is_against_the_best_policy_for_that_world():
    # With reward 5 the best policy earns 42.875474.
    curve = stress("admission", {"reward": [2, 5]}).tables["curves"].set_index(["factor", "value"])
    held = market.solve(example("admission", actual={"reward": 5})).predictions["profit"]
    assert curve.loc[("reward", 5), "regret"] == pytest.approx(42.875474 - held, abs=1e-5)


def test_the_chance_of_a_broken_promise_is_the_share_of_the_range_that_breaks_it():
    # The wait passes 1 from load 0.5, and the server is overloaded from load 1.
    scenario = desk(0.4, promises=[{"metric": "wait", "at_most": 1}])
    told = stress(
        scenario, {"streams.calls.arrival_rate": [0.2, 1.2]}, stress={"samples": 32}
    ).to_dict()
    assert told["chance_of_broken_promise"] == pytest.approx(0.7, abs=1 / 32)
    assert told["chance_of_overload"] == pytest.approx(0.2, abs=1 / 32)


def test_pooling_says_whether_the_shares_stay_in_the_core():
    near, far = (
        stress("pooling", {"firms.North.arrival_rate": ends}) for ends in ([9.9, 10.1], [1, 4])
    )
    assert [each.to_dict()["audits"]["in_core"]["chance"] for each in (near, far)] == [1, 0]
    assert "the shares leave the core in 100%" in far.summary.split(". ")[0]


def test_with_no_settings_it_bends_rates_costs_and_behaviour(tmp_path):
    result = market.stress(
        example("admission", stress={"samples": 8, "customers": 2000}), out=tmp_path, workers=1
    )
    bent = {each["factor"] for each in result.to_dict()["ranges"]}
    assert bent >= {
        "arrival_rate",
        "service_rates (factor)",
        "holding_cost",
        "arrival_scv",
        "service_scv",
        "heavy tails",
        "impatience (1 / patience)",
    }
    assert set(result.tables["worlds"]["status"]) == {"ok"}
    assert market.read(tmp_path).to_dict() == result.to_dict()


@pytest.mark.slow
def test_a_failure_region_in_two_of_ten_inputs_is_recovered():
    """The profit is two of the prices less 2.2, so the worlds that lose money form a triangle."""
    streams = [{"name": f"s{at}", "facility": "desk", "arrival_rate": 1.0} for at in range(5)]
    streams = [each | {"price": 1.0} for each in streams]
    ranges = {
        f"streams.s{at}.{x}": [0.99, 1.01] for at in range(5) for x in ("price", "arrival_rate")
    }
    ranges |= {"streams.s3.price": [0.1, 3], "streams.s1.price": [0.1, 3]}
    scenario = marketplace(streams, [{"name": "desk", "servers": 20}])
    scenario["market"]["fixed_cost"] = 5.2
    found = stress(scenario, ranges, stress={"samples": 64}).to_dict()["fails_when"]
    conditions = {each["key"]: (each["low"], each["high"]) for each in found["conditions"]}
    assert (found["failure"], conditions.keys()) == (
        "loss",
        {"streams.s1.price", "streams.s3.price"},
    )
    # The best square in the triangle has 0.707 of its side. It covers 83%, and 83% of it fails.
    for low, high in conditions.values():
        assert (low, high) == (0.1, pytest.approx(0.1 + 0.707 * 2, abs=0.4))
    assert (found["coverage"], found["density"]) == pytest.approx((0.83, 0.83), abs=0.17)


@pytest.mark.parametrize(
    ("ranges", "sections", "message"),
    [
        ({"onlin_rate": [1, 2]}, {}, "Did you mean online_rate?"),
        ({"online_rate": [0, 2]}, {}, "at 0, .*must be above 0"),
        (
            {"online_rate": [8, 12]},
            {"actual": {"online_rate": 30}},
            "overloaded before any input is varied",
        ),
    ],
)
def test_what_cannot_be_stressed_is_refused(ranges, sections, message):
    with pytest.raises(market.InputError, match=message):
        stress("network", ranges, **sections)


def test_two_promises_on_one_metric_are_told_apart_and_a_stated_range_stands():
    promises = [
        {"metric": "utilization", "at_most": 0.1},
        {"metric": "utilization", "at_least": 0.01},
    ]
    result = stress(
        desk(0.4, promises=promises),
        {"service_scv": [1, 9]},
        stress={"behaviour": True, "customers": 1000},
    )
    assert [each["chance_broken"] for each in result.to_dict()["promises"]] == [1, 0]
    assert result.tables["worlds"]["service_scv"].max() > 8
