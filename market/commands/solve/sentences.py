"""A solved plan in words."""

from market.base.wording import as_clause
from market.commands.solve.summary import PlanFields, SolveSummary
from market.results.answers import advice_and_risk, busiest, earns, if_short
from market.scenario.scenario import Scenario


def without_steady_state(reason: str) -> str:
    """Return the sentence for a market that is unstable."""
    return f"The market is overloaded and has no steady state: {as_clause(reason)}."


def opening(summary: PlanFields) -> str:
    """Return the policy as an instruction, with any reason why it loses money or is in doubt."""
    details = summary["details"]
    notes = [as_clause(str(details[key])) for key in ("reason", "closure") if details.get(key)]
    if outside := details.get("outside_theory"):
        notes.append(f"not known to be best, since theory does not allow for {outside}")
    return summary["instruction"] + (f" ({'; '.join(notes)})" if notes else "")


def answer(scenario: Scenario, summary: SolveSummary, value: float | None) -> str:
    """Return the two sentences that open the report. ``value`` is the predicted objective."""
    if summary["unstable"] or value is None:
        return ""
    advice = f"{if_short(summary['instruction'])}: by theory it"
    promises = [each for each in summary["warnings"] if each.startswith("Theory expects this")]
    losses = (summary["details"].get(key) for key in ("reason", "closure"))
    risk = next(iter([*promises, *filter(None, losses)]), "")
    if outside := summary["details"].get("outside_theory"):
        risk = risk or f"It is not known to be best, since theory does not allow for {outside}"
    calm = f"Theory finds no overload{busiest(summary['predictions'])}"
    return advice_and_risk(f"{advice} {earns(scenario, value)}", str(risk or calm))
