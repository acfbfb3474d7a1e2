import math

import pytest
from scenario_support import cli, desk, example

import market

QUICK = {"customers": 4000}


def test_with_fast_retries_nine_servers_beat_the_papers_seven(tmp_path):
    found = cli(
        "optimize", "network", "--set", "market.retry_rate=10", "--json", "-o", tmp_path
    ).json
    assert (found["policy"]["servers"], found["paper_policy"]["servers"]) == (9, 7)
    assert found["gain"]["mean"] == pytest.approx(486.7 - 470, abs=2)
    assert 0 < found["gain"]["ci_low"] < found["gain"]["mean"] < found["gain"]["ci_high"]


@pytest.mark.parametrize("kind", ["pooling", "tandem", "admission", "surplus"])
def test_where_theory_is_exact_it_claims_no_gain(kind):
    result = market.optimize(example(kind, stress=QUICK), workers=1)
    assert result.policy == result.paper_policy
    assert result.gain == {"mean": 0, "ci_low": 0, "ci_high": 0}
    assert "gain is zero" in result.summary


def test_a_requirement_is_met_at_the_least_cost():
    # An own customer waits (0.7 + 1 / servers) / 3, which is under 0.265 from 11 servers on.
    result = market.optimize(
        example("network", stress=QUICK), require=["own_wait<=0.265"], workers=1
    )
    assert result.policy["servers"] == 11
    assert result.gain["ci_high"] < 0
    assert "breaks the promise of own_wait at most 0.265" in result.summary


def test_it_finds_a_way_out_of_overload():
    result = market.optimize(
        example("network", actual={"online_rate": 40}, stress=QUICK), workers=1
    )
    assert result.policy["servers"] > 40 / 3
    assert result.gain["mean"] == math.inf


def test_any_key_can_be_chosen():
    # One server at load 1: with room for n it earns 10 n / (n + 1) - 0.8 n / 2, most at n = 4.
    scenario = desk(1, {"price": 10, "holding_cost": 0.8}, {"admit_below": 1}, stress=QUICK)
    key = "market.facilities.desk.admit_below"
    assert market.optimize(scenario, vary={key: "1:8:8"}, workers=1).to_dict()["settings"] == {
        key: 4
    }


def test_a_robust_policy_copes_with_the_whole_range():
    ranges = {"spread": 0, "behaviour": False, "ranges": {"online_rate": [10, 25]}}
    told = market.optimize(
        example("network", stress=QUICK | ranges), robust=True, workers=1
    ).to_dict()
    assert told["policy"]["servers"] > 25 / 3
    assert (
        told["worst_regret"]["overloaded_worlds"],
        told["paper_worst_regret"]["overloaded_worlds"],
    ) == (0, 1)


def test_a_requirement_that_cannot_be_read_is_refused():
    with pytest.raises(market.InputError, match="own_wait<=0"):
        market.optimize("network", require=["own_wait is short"])
    with pytest.raises(market.InputError, match="Did you mean own_wait"):
        market.optimize("network", require=["own_wai<=1"])


def test_under_bursty_arrivals_the_owner_must_sell_less_to_keep_its_word():
    scenario = example("surplus", actual={"arrival_scv": 1.5}, stress={"customers": 10_000})
    told = market.optimize(scenario, workers=1).to_dict()
    assert (told["ground"], told["broken_promises"]) == ("promises", [])
    assert told["policy"]["secondary_rate"] < told["paper_policy"]["secondary_rate"]
