"""The advice of a search, in words."""

from analytics.estimation import Estimate, negated
from market.base.units import estimate_in_words, objective_in_words
from market.base.wording import label, listed, text
from market.commands.optimize.summary import OptimizeSummary, WorstRegret
from market.results.answers import advice_and_risk, busiest, earns, if_short, worst_risk
from market.scenario.scenario import Scenario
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
    return others | {
        key: value
        for key, value in summary["kept_settings"].items()
        if key.removeprefix("policy.") not in summary["policy"]
    }


def _advice(summary: OptimizeSummary) -> str:
    advice, baseline = summary["instruction"], summary["baseline"]
    if others := other_settings(summary):
        advice += ", with " + listed([f"{key} = {text(value)}" for key, value in others.items()])
    elif not summary["settings"] and baseline == THEORY:
        advice += ", as theory says"
    return advice


def in_words(summary: OptimizeSummary) -> str:
    """Return the summary: what to do, why it was chosen, and what to beware of."""
    advice = _advice(summary)
    if broken := summary["broken_promises"]:
        unkept = f"No policy that was tried keeps the promise of {text(broken, 3)}."
        told = f"{unkept} {advice}: {_result(summary)}"
    else:
        told = f"{advice}: {_ground(summary)}"
    told += launch_in_words({name: each["mean"] for name, each in summary["metrics"].items()})
    return "; but ".join([told, *filter(None, ["; ".join(summary["caveats"])])]) + "."


def _result(summary: OptimizeSummary) -> str:
    objective = summary["objective"]
    return (
        f"it gives a {label(objective).lower()} of "
        f"{estimate_in_words(summary['metrics'][objective])}"
    )


def _ground(summary: OptimizeSummary) -> str:
    """Return a clause on why the advised policy was chosen."""
    objective, baseline = label(summary["objective"]).lower(), summary["baseline"]
    change = f"on fresh seeds {_change(summary['gain'], objective, baseline)}"
    match summary["ground"]:
        case "none found":
            return (
                f"of the {summary['candidates']} policies tried, none that is stable and keeps "
                "the promises does better, so the gain is zero"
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
            return f"{_result(summary)}, while {baseline} {doubt} overloaded"
        case "promises" if not summary["paper_broken_promises"]:
            return f"{baseline} is not shown to keep its promises; {change}"
        case "promises":
            broken = text(summary["paper_broken_promises"], 3)
            return f"{baseline} breaks the promise of {broken}; {change}"
        case "regret" if summary["worst_regret"] and summary["paper_worst_regret"]:
            new = _regret(summary["worst_regret"], summary["worlds"])
            old = _regret(summary["paper_worst_regret"], summary["worlds"])
            worst = f"its worst regret is {new}, against {old} for {baseline}"
            return f"{worst}; if the world is as planned, {change}"
    exact = summary["gain"]["ci_low"] <= 0 and summary["exact_gain"]
    return change + (
        f", and exact theory puts the gain at {objective_in_words(exact)}" if exact else ""
    )


def answer(scenario: Scenario, summary: OptimizeSummary) -> str:
    """Return the two sentences that open the report."""
    earned = earns(scenario, summary["metrics"][summary["objective"]]["mean"])
    advice = f"{if_short(_advice(summary), 'take the policy below')}: it {earned}"
    if (gain := summary["gain"])["ci_low"] is not None and gain["ci_low"] > 0:
        advice += f", a gain of {estimate_in_words(gain)}"
    broken = [f"no policy that was tried keeps {each}" for each in summary["broken_promises"]]
    if risks := [*broken, *summary["caveats"]]:
        return advice_and_risk(advice, worst_risk(risks[0]))
    means = {name: each["mean"] for name, each in summary["metrics"].items()}
    return advice_and_risk(advice, f"Nothing is overloaded{busiest(means)}")
