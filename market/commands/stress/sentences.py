"""The findings of a stress test, in sentences."""

from market.base.units import objective_in_words
from market.base.wording import as_clause, as_sentence, label, number
from market.commands.stress import moving_page
from market.commands.stress.summary import (
    BreakingPoint,
    Chance,
    Cliff,
    FactorRange,
    Share,
    SobolIndex,
    StressSummary,
)
from market.experiments.factors import HEAVY_TAILS
from market.kinds import find_kind
from market.results.answers import advice_and_risk, earns
from market.scenario.scenario import Scenario

_SET_CLAUSES = {
    "as_planned": "in which customers behave as planned",
    "behaviour_off": "in which their behaviour is off",
}
_BREACHES = {
    "overload": "the market is overloaded",
    "collapse": "nothing is earned",
    "promise": "a promise breaks",
    "regret": "regret passes the tolerance",
}
_CHANCES: dict[str, Chance] = {
    "overload": "chance_of_overload",
    "collapse": "chance_of_collapse",
    "promise": "chance_of_broken_promise",
    "regret": "chance_of_high_regret",
}


def change(point: BreakingPoint) -> str:
    """Return how far a breaking point is from the planned value, as a percentage."""
    return "" if point["change"] is None else f"{point['change']:+.1%}"


def chance(share: Share) -> str:
    """Return a share of worlds with its interval."""
    low, high = _percent(share["ci_low"]), _percent(share["ci_high"])
    return f"{_percent(share['chance'])} ({low} to {high})"


def _percent(share: float | None) -> str:
    """Return a percentage that is 0% or 100% only if the share is exactly that."""
    if share is None:
        return "–"
    return f"{share:.2%}" if 0 < min(share, 1 - share) <= 0.005 else f"{share:.0%}"


def breach(summary: StressSummary, kind: str, promise: str | None = None) -> str:
    """Return a kind of breach as a clause, naming the ``promise`` if it is known."""
    if kind != "promise":
        return _BREACHES.get(kind) or find_kind(summary["kind"]).audits[kind][1]
    assumed = summary["promises_assumed"]
    if not promise:
        return "an assumed limit on service is missed" if assumed else _BREACHES["promise"]
    if assumed:
        return f'the assumed limit "{promise}" is missed'
    return f'the promise "{promise}" breaks'


def leading_indices(summary: StressSummary) -> list[SobolIndex]:
    """Return the Sobol indices of the regret, or of the result if the regret has none."""
    return list(summary["sensitivity"]["regret"] or summary["sensitivity"]["result"])


def in_words(summary: StressSummary) -> str:
    """Return what a stress test found. The first sentence is the verdict."""
    objective = label(summary["objective"]).lower()
    sentences = [
        _verdict(summary),
        f"The plan is to {as_clause(summary['instruction'])}, for a planned {objective} of "
        f"{objective_in_words(summary['planned']['result'])}",
        *(_in_set(summary, name) for name in summary["sets"]),
    ]
    if summary["regret_reason"]:
        sentences.append(f"Regret is not known: {summary['regret_reason']}")
    names = {each["factor"] for each in summary["ranges"]}
    for first in [each for each in leading_indices(summary) if each["factor"] in names][:1]:
        doubt = "seems to be" if first["total_margin"] > first["total"] / 2 else "is"
        sentences.append(f"The input that matters most {doubt} {first['factor']}")
    sentences += map(_cliff, summary["cliffs"][:1])
    return ". ".join(sentences) + "."


def _verdict(summary: StressSummary) -> str:
    """Return whether the plan is robust, what breaks it first, and the worst that was found."""
    planned, points = summary["planned"], summary["breaking_points"]
    clauses = []
    if planned["breaches"]:
        promise = next(iter(planned["broken_promises"]), None)
        faults = [breach(summary, each, promise) for each in planned["breaches"]]
        clauses.append(f"it falls short even with nothing off, as {' and '.join(faults)}")
    if points:
        lead = "it next breaks" if clauses else "it breaks first"
        lead = "it would break first" if summary["robust"] else lead
        clauses.append(f"{lead} {_at(summary, points[0])}")
        if (first := next(filter(is_input, points), points[0])) is not points[0]:
            clauses[-1] += f", and among the inputs {_at(summary, first)}"
    elif not clauses:
        clauses.append("no input was found that breaks it alone")
    if worst := _worst(summary):
        clauses.append(f"at worst, {worst}")
    verdict = "robust within the ranges" if summary["robust"] else "not robust"
    if summary["robust"] and summary["not_judged"]:
        verdict = (
            f"robust in the worlds that could be judged, but {summary['not_judged']:,} could not"
        )
    if only_unsettled(summary):
        verdict = "not shown to be robust"
        clauses.insert(0, f"a promise is not settled in {summary['unsettled']:,} of the worlds")
    return f"The plan is {verdict}: {'; '.join(clauses)}"


def only_unsettled(summary: StressSummary) -> bool:
    """Return whether nothing fails within the ranges, but some promise is not shown to be kept."""
    alone = any(is_input(each) and each["within_range"] for each in summary["breaking_points"])
    fails = alone or summary["planned"]["breaches"] or summary["chance_of_failure"]
    return bool(summary["unsettled"]) and not fails


def first_risk(summary: StressSummary) -> str:
    """Return a short sentence on the worst that was found, or else on what would break it first."""
    inputs = list(filter(is_input, summary["breaking_points"]))
    if breaches := summary["planned"]["breaches"]:
        promise = next(iter(summary["planned"]["broken_promises"]), None)
        return f"Even with nothing off, {breach(summary, breaches[0], promise)}"
    if only_unsettled(summary):
        return f"A promise is not settled in {summary['unsettled']:,} of the worlds"
    first = f"breaks first {_at(summary, inputs[0])}" if inputs else "breaks on no single input"
    return f"It {first}; at worst, {worst}" if (worst := _worst(summary)) else f"It {first}"


def is_input(entry: BreakingPoint | Cliff | FactorRange) -> bool:
    """Return whether an entry is about an input of the market, and not a key of the policy."""
    return not entry["factor"].startswith("policy.")


def _at(summary: StressSummary, point: BreakingPoint) -> str:
    where = f"at {point['factor']} = {number(point['value'])}"
    if point["factor"] == HEAVY_TAILS:
        where = "with heavy tails"
    if point["change"]:
        where += f" ({change(point)})"
    return f"{where}, where {breach(summary, point['breach'], point['promise'])}"


def _worst(summary: StressSummary) -> str | None:
    """Return a clause on the worst failure within the ranges, in a drawn world or of one input."""
    within = [
        each for each in summary["breaking_points"] if is_input(each) and each["within_range"]
    ]
    assumed = summary["promises_assumed"]  # an assumed limit is milder than all
    kinds = ("overload", "collapse", "promise", *summary["audits"], "regret")  # the worst first
    for kind in sorted(kinds, key=lambda each: assumed and each == "promise"):
        if failures := _failures(summary, kind):
            return f"{breach(summary, kind)} in {failures}"
        for point in (each for each in within if each["breach"] == kind):
            return None if point is within[0] else f"it breaks {_at(summary, point)}"
    return None


def _failures(summary: StressSummary, kind: str) -> str | None:
    """Return in how many worlds a kind of breach occurs, in the set in which it is most common."""
    if kind in summary["audits"] and (name := summary["audits"][kind]["set"]):
        share = summary["sets"][name]["audits"][kind]
        count = None if share["count"] is None else share["worlds"] - share["count"]
    elif kind in _CHANCES and (name := summary["worse_set"][_CHANCES[kind]]):
        share = summary["sets"][name][_CHANCES[kind]]
        count = share["count"]
    else:
        return None
    return f"{count:,} of the {share['worlds']:,} worlds {_SET_CLAUSES[name]}" if count else None


def _in_set(summary: StressSummary, name: str) -> str:
    found = summary["sets"][name]
    if not found["worlds"]:
        return f"None of the {found['not_judged']:,} worlds {_SET_CLAUSES[name]} could be judged"
    overload, clauses = found["chance_of_overload"], []
    told = [f"is overloaded in {chance(overload)}"]
    if found["chance_of_collapse"]["count"]:
        told[0] += f", and stable but earning nothing in {chance(found['chance_of_collapse'])}"
    if found["promises"]:
        fault = "misses an assumed limit" if summary["promises_assumed"] else "breaks a promise"
        clauses.append(f"{fault} in {chance(found['chance_of_broken_promise'])}")
    if found["chance_of_high_regret"]["worlds"]:
        tolerance = f"{100 * summary['tolerance']:g}%"
        clauses.append(
            f"has a regret above {tolerance} in {chance(found['chance_of_high_regret'])}"
        )
    if clauses:
        counting = "counting the overloaded, " if overload["count"] else ""
        told.append(f"{counting}it {' and '.join(clauses)}")
    audits = find_kind(summary["kind"]).audits
    told += [f"{audits[audit][0]} in {chance(share)}" for audit, share in found["audits"].items()]
    if (mean := found["regret"]["mean"]) is not None:
        where = "where it is stable, " if overload["count"] else ""
        told.append(f"{where}its regret averages {objective_in_words(mean)}")
    if found["not_judged"]:
        told.append(f"{found['not_judged']:,} more could not be judged")
    return f"Of {found['worlds']:,} worlds {_SET_CLAUSES[name]}, it {'; '.join(told)}"


def _cliff(cliff: Cliff) -> str:
    side, opposite = ("high", "low") if cliff["change"] > 0 else ("low", "high")
    told = (
        f"There is a cliff: with {cliff['factor']} {abs(cliff['change']):.1%} too {side} nothing "
        "is earned"
    )
    if cliff["opposite_loss"] is None:
        return told
    return f"{told}, while as much too {opposite} loses {cliff['opposite_loss']:.1%}"


def answer(scenario: Scenario, summary: StressSummary) -> str:
    """Return the two sentences that open the report."""
    if summary["robust"] is None:
        return ""
    if moving := summary.get("moving"):
        base, *others = moving["worlds"]
        earned = earns(scenario, base["result"]["mean"] if base["result"] else None)
        failing = sum(bool(each["failures"]) for each in moving["worlds"])
        advice = "add capacity, or add it sooner"
        if not failing:
            advice = "keep the plan" if moving_page.holds(moving) else "do not rely on the plan yet"
        fails = f"fails in {failing or 'none'} of the {1 + len(others)} forecasts tried"
        return advice_and_risk(
            f"{advice}: it {earned} as forecast, and {fails}",
            as_sentence(moving_page.verdict(base, others)),
        )
    earned = earns(scenario, summary["planned"]["result"])
    advice = (
        "keep the plan, which is robust"
        if summary["robust"]
        else "leave more room than the plan does"
    )
    return advice_and_risk(f"{advice}: as planned it {earned}", first_risk(summary))
