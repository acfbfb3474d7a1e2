import numpy as np
import pytest

from analytics.ledger import FACILITY_COUNTERS, STREAM_COUNTERS, Period
from analytics.theory.pooling.market import Firm, PoolingMarket
from analytics.theory.surplus import SurplusMarket
from analytics.theory.tandem import TandemMarket
from policies.adaptive.coalitions import Negotiation
from policies.adaptive.estimation import Estimation
from policies.adaptive.learning import JoiningLearner, revised_expectation
from policies.adaptive.membership import MembershipRule, cost_factor
from policies.adaptive.quoting import Quoter
from policies.adaptive.replanning import TandemPlanner
from policies.adaptive.state import AgentState
from policies.adaptive.tracker import Tracker
from policies.solvers import tandem
from policies.solvers.surplus import solve


def test_a_tracker_averages_a_steady_rate_and_forgets_it_after_a_jump():
    tracker = Tracker(10.0, smoothing=0.3)  # its belief counts as 100 events
    for events in (95, 110, 115):
        tracker.observe(events, 10)
    assert tracker.rate == pytest.approx(420 / 40)
    tracker.observe(300, 10)
    assert tracker.announced == pytest.approx(30)


@pytest.mark.parametrize(("utility", "lesson"), [(2000, 0.5), (-4000, -1), (0, 0)])
def test_a_learner_moves_by_its_utility_as_a_share_of_the_stake(utility, lesson):
    moved = JoiningLearner(0.1).next_probability(0.2, potential=1000, stake=20, utility=utility)
    assert moved == pytest.approx(0.2 * np.exp(0.1 * lesson))


def test_buyers_expect_a_little_more_of_the_wait_that_they_got():
    assert revised_expectation(2, 4, sensitivity=0.1, rate=1, learning_rate=0.1) == pytest.approx(
        2.2
    )


def test_a_provider_works_out_the_papers_payout_bound():
    rule = MembershipRule(*(Tracker(rate, 0.3) for rate in (7.0, 10.0, 1.0)), service_scv=1.0)
    assert rule.least_payout(15, threshold=1, lenient=False) == pytest.approx(15 * 0.7 / (10 - 7))
    assert rule.least_payout(15, threshold=1, lenient=True) < 3.5


def test_providers_differ_evenly_over_their_spread():
    factors = [cost_factor(number, 0.2) for number in range(200)]
    assert np.quantile(factors, [0, 0.25, 1]) == pytest.approx([0.8, 0.9, 1.2], abs=0.005)


def test_an_owner_infers_the_height_of_demand_from_enquiries():
    belief = SurplusMarket(8, 10, 0.7, 100, 0.2, 10)
    quote, quoter = solve(belief).policy, Quoter(belief, dict, smoothing=1.0)
    streams, facilities = np.zeros((2, len(STREAM_COUNTERS))), np.zeros((1, len(FACILITY_COUNTERS)))
    streams[:, STREAM_COUNTERS.index("arrived")] = 8000, 1000 * (quote.secondary_rate + 3)
    quoter.review(Period(0, 1000, streams, facilities, {}), quote, limit=0.7)
    assert quoter.market.demand_potential == pytest.approx(103)


def test_firms_that_stand_alone_merge_when_sharing_saves():
    firms = (Firm("A", 10, 1), Firm("B", 20, 2))
    negotiation = Negotiation(PoolingMarket(capacity_cost=5, firms=firms), "auto", None)
    assert negotiation.best_move(0, ((0,), (1,))).partition == ((0, 1),)
    assert negotiation.best_move(0, ((0, 1),)) is None


def test_a_tandem_planner_prices_for_the_speed_that_it_saw():
    belief = TandemMarket(1, 1, value=30, waiting_cost=1, switching_cost=10)
    streams, facilities = np.zeros((1, len(STREAM_COUNTERS))), np.zeros((1, len(FACILITY_COUNTERS)))
    for counter, total in (("completed", 4e5), ("busy_time", 1e6)):  # 2.5 for each, and not 2
        facilities[0, FACILITY_COUNTERS.index(counter)] = total
    current = {"regime": "limited", "batch": 5, "price": 21.7}
    proposal = TandemPlanner(belief, dict, Estimation(1.0)).review(
        Period(0, 2e6, streams, facilities, {}), current.get, AgentState(), belief
    )
    slower = TandemMarket(0.8, 0.8, value=30, waiting_cost=1, switching_cost=10)
    assert proposal.changes["price"] == pytest.approx(tandem.solve(slower).price)
