"""The advice of a search, in words."""

from analytics.estimation import Estimate, negated
from market.base.labels import key_phrase, metric_label, promise_in_words
from market.base.units import estimate_in_words, objective_in_words
from market.base.wording import as_clause, as_sentence, series
from market.commands.optimize.summary import OptimizeSummary, WorstRegret
from market.experiments.confidence import hard_world_in_words, outcome_and_risks
from market.results.answers import Answer, answer, result_in_words
from market.results.risks import busiest, full_load
from market.simulation.growth_story import launch_in_words

THEORY = "theory's policy"
NO_GAIN = "it shows no gain"


def _regret(worst: WorstRegret, worlds: int) -> str:
    failed = worst["overloaded_worlds"]
    overload = f", and overload in {failed} of {worlds} worlds" if failed else ""
    return f"{objective_in_words(worst['where_it_copes'])}{overload}"


def _change(gain: Estimate, objective: str, baseline: str) -> str:
    if gain["ci_high"] < 0:
        return f"it gives up {estimate_in_words(negated(gain))} in {objective} against {baseline}"
    doubt = ", which cannot be told from zero" if gain["ci_low"] <= 0 else ""
    return f"it gains {estimate_in_words(gain)} in {objective} over {baseline}{doubt}"


def other_settings(summary: OptimizeSummary) -> dict[str, object]:
    """Return the advised values of varied keys that are not decisions of the policy."""
    others = {key: value for key, value in summary["settings"].items() if "policy." not in key}
    others.pop("changes", None)  # the marketing, which is told as a course
    return others | {
        key: value
        for key, value in summary["kept_settings"].items()
        if key.removeprefix("policy.") not in summary["policy"]
    }


def promises_in_words(promises: list[str]) -> str:
    """Return the first few of some promises, from their stored text."""
    return series([promise_in_words(each) for each in promises], 3)


def in_words(summary: OptimizeSummary, basis: str) -> Answer:
    """Return the answer: what to do, why it was chosen, and what to beware of."""
    action, objective = summary["instruction"], summary["objective"]
    others = {key: x for key, x in other_settings(summary).items() if not key.startswith("rules.")}
    if others:  # the instruction has the rules' parameters
        action += f", with {series([key_phrase(*each) for each in others.items()])}"
    means = {name: each["mean"] for name, each in summary["metrics"].items()}
    outcome = f"it gives {result_in_words(objective, summary['metrics'][objective])}"
    outcome += launch_in_words(means)
    confidence = summary.get("confidence")
    assured, risks = outcome_and_risks(confidence)
    outcome += assured
    basis += f" {hard_world_in_words(confidence)}" if confidence else ""
    risks += [*summary["caveats"], *full_load(means)]
    if broken := summary["broken_promises"]:
        unkept = f"No policy that was tried keeps the promise of {promises_in_words(broken)}"
        return answer(unkept, f"if you {as_clause(action)}, {outcome}", risks=risks, basis=basis)
    basis += f" {as_sentence(_ground(summary))}"
    return answer(action, outcome, risks=risks, calm=busiest(means), basis=basis)


def _ground(summary: OptimizeSummary) -> str:
    """Return a clause on why the advised policy was chosen."""
    objective, baseline = metric_label(summary["objective"]), summary["baseline"]
    change = f"on fresh seeds {_change(summary['gain'], objective, baseline)}"
    there = " there" if "confidence" in summary and summary["confidence"]["hard_world"] else ""
    match summary["ground"]:
        case "none found":
            return (
                f"of the {summary['candidates']} policies tried, none that is stable and keeps "
                f"the promises does better than {baseline}, so the gain is zero"
            )
        case "not confirmed":
            first, *rest = summary["rejected"]
            why = first["reason"]
            if why == NO_GAIN:
                why = _change(first["gain"], objective, baseline)
            others = f", and the {len(rest)} next best failed too" if rest else ""
            return f"the search's best was not confirmed on fresh seeds, where {why}{others}"
        case "overload":
            doubt = "may be" if summary["paper_metrics"] else "is"
            return f"{baseline} {doubt} overloaded"
        case "promises" if not summary["paper_broken_promises"]:
            return f"{baseline} is not shown to keep its promises{there}; {change}"
        case "promises":
            broken = promises_in_words(summary["paper_broken_promises"])
            return f"{baseline} breaks the promise of {broken}{there}; {change}"
        case "regret" if summary["worst_regret"] and summary["paper_worst_regret"]:
            new = _regret(summary["worst_regret"], summary["worlds"])
            old = _regret(summary["paper_worst_regret"], summary["worlds"])
            worst = f"its worst regret is {new}, against {old} for {baseline}"
            return f"{worst}; if the world is as planned, {change}"
    exact = summary["gain"]["ci_low"] <= 0 and summary["exact_gain"]
    return change + (
        f", and exact theory puts the gain at {objective_in_words(exact)}" if exact else ""
    )
