"""The findings of a stress test, in sentences."""

from collections.abc import Iterator

from analytics.estimation import Estimate, negated
from market.base.labels import metric_label
from market.base.units import estimate_in_words, figure_of, lasting, money, quantity
from market.base.wording import as_clause, as_sentence, series
from market.commands.stress import clauses
from market.commands.stress.clauses import breach, percent
from market.commands.stress.setup import StressSetup
from market.commands.stress.summary import (
    BreakingPoint,
    Chance,
    MovingStress,
    Share,
    StressSummary,
    is_input,
)
from market.experiments.factors import factor_term
from market.results.answers import Answer, answer, result_in_words

_SET_CLAUSES = {"as_planned": "tried", "behaviour_off": "with irregular customers too"}
_CHANCES: dict[str, Chance] = {
    "loss": "chance_of_loss",
    "running_out": "chance_of_running_out",
    "overload": "chance_of_overload",
    "collapse": "chance_of_collapse",
    "promise": "chance_of_broken_promise",
    "regret": "chance_of_high_regret",
}
# A chance that includes another is told only if it is larger by so much.
_INCLUDES = {"collapse": "loss", "promise": "overload", "regret": "overload"}
_LARGER = 0.05
_LIKELY = 0.1  # the chance of a grave failure from which a plan is not to be relied on


def in_words(summary: StressSummary, setup: StressSetup) -> Answer:
    """Return what a stress test found. The first sentence is the verdict, with the worst risks."""
    failures = _failures(summary)
    risks = [*_chances(summary, failures), *_other_risks(summary, failures)]
    result = result_in_words(summary["objective"], clauses.planned_result(summary))
    planned = f"as planned it gives {result}"
    moving = summary.get("moving")
    findings = [
        *_spread(summary),
        *_explanations(summary),
        *((_hiring(moving), _adapting(moving)) if moving else ()),
    ]
    sentences = [as_sentence(each) for each in findings if each]
    basis = " ".join([*map(as_sentence, _advice(summary)), _basis(summary, setup)])
    if risks:
        action = _verdict(summary, failures)
        return answer(action, risks=risks, basis=basis, findings=[as_sentence(planned), *sentences])
    calm = f"it fails in none of the {summary['worlds']:,} worlds tried"
    return answer("Keep the plan", planned, calm=calm, basis=basis, findings=sentences)


def _failures(summary: StressSummary) -> dict[str, tuple[str, Share]]:
    """Return the set and the share of each way in which some drawn world fails, the worst first."""
    found: dict[str, tuple[str, Share]] = {}
    for kind, key in _CHANCES.items():
        if name := summary["worse_set"][key]:
            found[kind] = name, summary["sets"][name][key]
    for kind, audit in summary["audits"].items():
        if name := audit["set"]:
            holds = summary["sets"][name]["audits"][kind]
            high, chance, low = (1 - (holds[x] or 0) for x in ("ci_low", "chance", "ci_high"))
            found[kind] = name, {**holds, "chance": chance, "ci_low": low, "ci_high": high}
    includes, told = _INCLUDES | dict.fromkeys(summary["audits"], "overload"), []
    for kind, (name, share) in found.items():
        part = kind in includes and summary["sets"][name][_CHANCES[includes[kind]]]["chance"]
        if (share["chance"] or 0) > (part + _LARGER if part else 0):
            told.append(kind)
    return {kind: found[kind] for kind in sorted(told, key=lambda x: _is_mild(summary, x))}


def _is_mild(summary: StressSummary, kind: str) -> bool:
    return kind == "regret" or (kind == "promise" and summary["promises_assumed"])


def _verdict(summary: StressSummary, failures: dict[str, tuple[str, Share]]) -> str:
    planned = summary["planned"]["breaches"]
    grave = [x["chance"] or 0 for kind, (_, x) in failures.items() if not _is_mild(summary, kind)]
    if max(grave, default=0) >= _LIKELY or not all(_is_mild(summary, each) for each in planned):
        return "Do not rely on this plan"
    if planned:
        return "Look for a better plan"
    if grave or any(not _is_mild(summary, x["breach"]) for x in _breaking_within_range(summary)):
        return "Allow for the risk in this plan"
    if failures or _breaking_within_range(summary):
        return "Be ready to revise this plan"
    return "Do not count on this plan yet"


def _breaking_within_range(summary: StressSummary) -> list[BreakingPoint]:
    return [x for x in clauses.distinct_points(summary) if is_input(x) and x["within_range"]]


def _chances(summary: StressSummary, failures: dict[str, tuple[str, Share]]) -> Iterator[str]:
    """Yield a clause on each chance. It names its worlds unless the one before had the same."""
    before = None
    for kind, (name, share) in failures.items():
        told = f"{breach(summary, kind)} in {percent(share['chance'])}"
        if (name, share["worlds"]) != before:
            told += f" of the {share['worlds']:,} worlds {_SET_CLAUSES[name]}"
        told += f" ({clauses.margin(share)})" * (before is None)
        if kind in summary["planned"]["breaches"]:
            told += ", and even with every input as planned"
        if kind == "promise" and (misses := summary["sets"][name]["unsettled_misses"]):
            told += f", and may in another {percent(misses / share['worlds'])} of the worlds"
        yield told
        before = name, share["worlds"]


def _other_risks(summary: StressSummary, failures: dict[str, tuple[str, Share]]) -> Iterator[str]:
    """Yield a clause on each failure that no chance shows, and on what is not known."""
    planned = summary["planned"]
    for kind in planned["breaches"]:
        if kind not in failures and _INCLUDES.get(kind) not in planned["breaches"]:
            promise = next(iter(planned["broken_promises"]), None)
            yield f"even with every input as planned, {breach(summary, kind, promise)}"
    if not failures:
        yield from (clauses.breaking_point(summary, x) for x in _breaking_within_range(summary)[:1])
        if summary["unsettled"]:
            yield f"a promise is not settled in {summary['unsettled']:,} of the worlds"
    if summary["not_judged"]:
        yield f"{summary['not_judged']:,} of the worlds could not be judged"


def _basis(summary: StressSummary, setup: StressSetup) -> str:
    """Return sentences on the plan, the worlds, and how they were judged."""
    scenario, inputs = setup.spec.scenario, setup.inputs
    usual = sum(not (each.stated or each.behavioural) for each in inputs)
    stated = {
        "together, by the scenario's joint draws": summary["drawn_together"],
        "over the ranges that you gave": setup.stated,
    }
    varied = [f"{_counted(len(names), 'input')} {how}" for how, names in stated.items() if names]
    others = _counted(usual, "other" if varied else "input")
    varied += [f"{others} by about {100 * scenario.stress.spread:g}% either way"] * bool(usual)
    if any(each.behavioural and not each.stated for each in inputs):
        varied.append("how irregular and impatient customers are")
    run = f"is a whole run of {lasting(setup.spec.horizon)}, and " * setup.moves
    told = f"Each world {run}varies {series(varied)}."
    if screened := sum(each["screened"] or 0 for each in summary["sets"].values()):
        told += f" Theory, checked against simulation, judged {screened:,} of them."
    plan = summary["instruction"]
    return f"The plan is to {as_clause(plan)}. {told}" if plan else told


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _advice(summary: StressSummary) -> Iterator[str]:
    """Yield what would make the plan safer, with its amount."""
    if remedy := summary["remedy"]:
        supposed = clauses.supposing(remedy["factor"], remedy["value"])
        yield f"if {supposed}, it is better to {as_clause(remedy['instruction'])}"
    if (needed := summary["outcomes"].get("cash_needed")) and needed["p90"]:
        yield f"to last in 9 of 10 worlds, it needs {money(needed['p90'])} of cash"


def _spread(summary: StressSummary) -> Iterator[str]:
    """Yield the range of the objective and of the users."""
    for name in (summary["objective"], "users"):
        if (found := summary["outcomes"].get(name)) and None not in (found["p10"], found["p90"]):
            low, high = figure_of(name, found["p10"]), quantity(name, found["p90"])
            subject = "final number of users" if name == "users" else metric_label(name)
            yield (
                f"in 8 of 10 worlds the {subject} lies between {low} and {high}, with a median of "
                f"{figure_of(name, found['p50'])}"
            )


def failure_region(summary: StressSummary) -> str:
    """Return a clause on the conditions under which the plan fails; "" if none are known."""
    if not (found := summary["fails_when"]):
        return ""
    conditions = series([clauses.condition(summary, each) for each in found["conditions"]])
    return (
        f"when {conditions}, {breach(summary, found['failure'])} in {percent(found['density'])} of "
        f"the worlds, and those are {percent(found['coverage'])} of all such failures"
    )


def _explanations(summary: StressSummary) -> Iterator[str]:
    """Yield when the plan fails, which input breaks it first, and which matters most."""
    yield failure_region(summary)
    points = list(filter(is_input, clauses.distinct_points(summary)))
    if not points:
        yield "no single input was found that breaks it" * (not summary["planned"]["breaches"])
    elif _failures(summary) or not points[0]["within_range"]:  # or else the verdict has told it
        has_range = points[0]["factor"] not in summary["drawn_together"]
        beyond = ", but that is beyond its range" * (has_range and not points[0]["within_range"])
        yield f"with all else as planned, {clauses.breaking_point(summary, points[0])}{beyond}"
    of, indices = clauses.leading_indices(summary)
    for first in indices[:1]:
        doubt = "seems to matter" if first["total_margin"] > first["total"] / 2 else "matters"
        figure = of if of == "regret" else metric_label(summary["objective"])
        yield f"the {factor_term(first['factor']).name} {doubt} most to the {figure}"
    for cliff in [each for each in summary["cliffs"] if not is_input(each)][:1]:
        side, opposite = ("high", "low") if cliff["change"] > 0 else ("low", "high")
        told = f"there is a cliff: with the {factor_term(cliff['factor']).name} "
        told += f"{abs(cliff['change']):.1%} too {side} nothing is earned"
        loss = cliff["opposite_loss"]
        yield told if loss is None else f"{told}, while as much too {opposite} loses {loss:.1%}"


def _hiring(moving: MovingStress) -> str:
    if (late := moving["late_hiring"]) is None:
        return ""
    more = " more" if moving["adapts"] else ""
    told = f"hiring can be late by {lasting(late['tolerated'])}{more}"
    if late["fails_at"] is None:
        return f"{told}, which is the most that was tried"
    told = told if late["tolerated"] else "hiring has no time to spare"
    return f"{told}: at {lasting(late['fails_at'], '')}{more}, {late['why']}"


def _adapting(moving: MovingStress) -> str:
    if (planned := moving["worlds"][0]["saving"]) is None or moving["no_comparison"]:
        return ""
    who, verbs = "against a fixed policy, the operator", ("gains", "loses")
    if not moving["adapts"]:
        who, verbs = "an operator who forecasts", ("would gain", "would lose")

    def change(gain: Estimate) -> str:
        loses = gain["mean"] < 0
        return f"{verbs[loses]} {estimate_in_words(negated(gain) if loses else gain)}"

    told = f"{who} {change(planned)} as planned"
    if found := moving["adapting"]:
        told += f", and {change(found['saving'])} on average over {found['worlds']} of the worlds"
        own, fixed = found["failures_adapting"], found["failures_fixed"]
        if own or fixed:
            told += f"; service fails in {own} of those, against {fixed} without it"
    return told
