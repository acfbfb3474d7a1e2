"""Each of the audit's checks passes a sound product, and fails one with a fault planted in it."""

import pytest

import market
from audit.auditing import QUICK_CHECKS, SEARCH_CHECKS, audit
from audit.checks import (
    advice,
    evidence,
    neighbours,
    own_rules,
    plans,
    presentation,
    uncertainty,
    words,
)
from audit.subject import Commands

CALLS = {"name": "calls", "facility": "desk", "arrival_rate": 20, "price": 10, "patience": 0.2}
DESK = {"name": "desk", "servers": "best", "service_rate": 4, "server_cost": 20}
QUICK = {"run": {"horizon": 200, "replications": 10}, "stress": {"customers": 2000}}
STEADY = {
    "kind": "marketplace",
    "time_unit": "hours",
    "market": {"streams": [CALLS], "facilities": [DESK]},
    **QUICK,
}
RAMP = {"key": "streams.calls.arrival_rate", "shape": "ramp", "end": 24, "factor": 2}
MOVING = STEADY | {"changes": [RAMP], "run": {"horizon": 24, "period": 8}}
GROWTH = {"key": "streams.calls.arrival_rate", "population": 900, "users": 300, "visit_rate": 0.2}
PLATFORM = {
    "kind": "platform",
    "market": {
        "request_rate": 30,
        "value": {"shape": "uniform", "low": 5, "high": 25},
        "waiting_cost": 10,
        "providers": 20,
        "reservation": {"shape": "uniform", "low": 5, "high": 25},
        "service_rate": 3,
    },
    **QUICK,
}
SLOWER = {"actual.facilities.desk.service_rate": 3}


class Misled(Commands):
    """Commands that quietly change some settings of the scenario that they are given."""

    def __init__(self, settings, *commands):
        self.settings, self.misled = settings, commands

    def answer(self, command, scenario):
        if command in self.misled:
            changed = (
                self.settings(scenario.to_dict()) if callable(self.settings) else self.settings
            )
            scenario = market.load(scenario, changed)
        return getattr(Commands, command)(self, scenario)

    def solve(self, scenario):
        return self.answer("solve", scenario)

    def run(self, scenario):
        return self.answer("run", scenario)

    def optimize(self, scenario):
        return self.answer("optimize", scenario)

    def stress(self, scenario):
        return self.answer("stress", scenario)


class Unpaired(Commands):
    """A comparison in which one case has other customers."""

    def compare(self, scenarios):
        other = market.load(scenarios[1], {"market.streams.calls.arrival_rate": 20.5})
        return super().compare([scenarios[0], other, scenarios[2]])


class Edited(Commands):
    """Commands whose run is edited after the fact."""

    def __init__(self, edit):
        self.edit = edit

    def run(self, scenario):
        answer = super().run(scenario)
        self.edit(answer)
        return answer


class LatePlan(Commands):
    """A planner that never hires."""

    def plan(self, scenario):
        plan = super().plan(scenario)
        planned = plan["planned_scenario"] | {"changes": [RAMP], "policy": {"servers": {"desk": 2}}}
        result = self.run(market.load(planned))["metrics"]["profit"]
        return plan | {"planned_scenario": planned, "result": result}


def slower_if(leaks):
    def settings(document):
        desk = document["market"]["facilities"][0]
        key = f"actual.facilities.{desk['name']}.service_rate"
        return {key: 0.7 * desk["service_rate"]} if leaks(document) else {}

    return Misled(settings, "solve", "run")


def kept_unless_many_replications(answer):
    if answer["run"]["replications"] < 100:
        answer["promises"][0]["status"] = "kept"


def wrong_in_one_period(answer):
    answer["timeline"][1]["throughput_predicted.calls"] *= 1.5


IMPOSSIBLE = {"promises": [{"metric": "sojourn.calls", "at_most": 0.1}]}
FAULTS = {
    "theory is too hopeful": (advice.earns_what_it_predicts, STEADY, Misled(SLOWER, "run")),
    "providers earn too little": (
        advice.everyone_stays,
        PLATFORM,
        Misled({"actual.reservation": {"shape": "uniform", "low": 2, "high": 15}}, "run"),
    ),
    "customers wait too long": (
        advice.everyone_stays,
        PLATFORM | {"policy": {"providers": 4, "price": 12, "payout": 5}},
        Misled({"actual.waiting_cost": 1}, "run"),
    ),
    "the plan is for the stated rate": (
        advice.opens_for_its_users,
        STEADY | {"growth": GROWTH | {"marketing": 0.01}},
        Misled({"growth": None}, "solve"),
    ),
    "solve understaffs": (
        neighbours.solve_has_no_better_neighbour,
        STEADY,
        Misled(
            lambda document: {} if "policy" in document else {"policy.servers.desk": 2},
            "solve",
            "run",
        ),
    ),
    "optimize understaffs": (
        neighbours.optimize_has_no_better_neighbour,
        STEADY,
        Misled({"market.facilities.desk.server_cost": 36}, "optimize"),
    ),
    "a plan never hires": (plans.plan_beats_constants, MOVING, LatePlan()),
    "the period leaks": (
        presentation.period_changes_nothing,
        MOVING,
        slower_if(lambda document: document["run"]["period"] > 8),
    ),
    "the time unit leaks": (
        presentation.time_unit_changes_nothing,
        MOVING,
        slower_if(lambda document: document["time_unit"] == "minutes"),
    ),
    "a name leaks": (
        presentation.names_and_order_change_nothing,
        MOVING,
        slower_if(lambda document: document["market"]["streams"][0]["name"] != "calls"),
    ),
    "a promise is kept too easily": (
        evidence.kept_promises_hold,
        MOVING | IMPOSSIBLE,
        Edited(kept_unless_many_replications),
    ),
    "a period's prediction is far off": (
        evidence.predictions_are_near,
        MOVING,
        Edited(wrong_in_one_period),
    ),
    "a summary shows a key": (
        words.shows_no_raw_key,
        STEADY,
        Edited(lambda answer: answer.update(summary="Set servers.desk to 6.")),
    ),
    "stress tests another market": (
        uncertainty.stress_agrees_with_run,
        MOVING,
        Misled({"market.streams.calls.price": 14}, "stress"),
    ),
    "cases meet other customers": (uncertainty.compare_is_paired, STEADY, Unpaired()),
    "a rule's parameter is lost": (
        own_rules.same_rule_changes_nothing,
        STEADY,
        Misled(
            lambda document: {"rules.price.calls.price": 1} if "rules" in document else {}, "run"
        ),
    ),
}


def test_every_check_has_a_planted_fault():
    assert {check for check, _, _ in FAULTS.values()} == {*QUICK_CHECKS, *SEARCH_CHECKS}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_check_finds_its_planted_fault_and_nothing_else(fault):
    check, document, faulty = FAULTS[fault]
    assert audit(document, [check], Commands()) == []
    (finding,) = audit(document, [check], faulty)
    assert "Error" not in finding.faults[0]


def test_an_error_is_a_finding():
    broken = Misled({"market.streams.calls.price": -1}, "solve")
    (finding,) = audit(STEADY, QUICK_CHECKS[:1], broken)
    assert finding.faults[0].startswith("InputError")
