"""A solved plan in words."""

from collections.abc import Sequence

from market.base.labels import code, metric_label, metric_phrase, promise_in_words
from market.base.wording import as_clause, series
from market.commands.solve.summary import PlanFields
from market.results import risks
from market.results.actions import basis_in_words
from market.results.answers import Answer, answer, better_policy
from market.scenario.scenario import Scenario, moves
from market.schema.promises import Promise


def overloaded(scenario: Scenario, summary: PlanFields) -> Answer:
    """Return the answer for a market that has no steady state."""
    why = f"the market is overloaded and has no steady state: {as_clause(str(summary['unstable']))}"
    basis = f"{basis_in_words(scenario, summary['policy'])} {better_policy()}"
    return answer("Add capacity, or let in less demand", risks=[why], basis=basis)


def drawbacks(summary: PlanFields) -> list[str]:
    """Return the solver's clauses on why a plan loses money, or on what had better close."""
    details = summary["details"]
    return [as_clause(str(details[key])) for key in ("reason", "closure") if details.get(key)]


def with_drawbacks(action: str, summary: PlanFields) -> str:
    """Return an action with the `drawbacks` in brackets."""
    return action + (f" ({'; '.join(notes)})" if (notes := drawbacks(summary)) else "")


def outside_theory(summary: PlanFields) -> list[str]:
    """Return a clause on what theory leaves out, if that may make another plan better."""
    outside = summary["details"].get("outside_theory")
    return [f"it is not known to be best, since theory does not allow for {outside}"] * bool(
        outside
    )


def in_words(
    scenario: Scenario,
    summary: PlanFields,
    action: str,
    figures: dict[str, float],
    broken: Sequence[Promise],
) -> Answer:
    """Return the answer, given theory's best ``figures`` and the promises that they break."""
    if summary["unstable"]:
        return overloaded(scenario, summary)
    objective, run = summary["objective"], code("market run")
    basis, findings = basis_in_words(scenario, summary["policy"]), []
    if objective in figures:
        outcome = (
            f"{_premise(scenario)}theory expects {metric_phrase(objective, figures[objective])}"
        )
    elif outside_theory(summary):
        outcome = f"its {metric_label(objective)} is not known"
        findings = [f"{run} simulates it, and {better_policy()}"]
    else:
        outcome = "theory has no figure for the whole of it"
    promised = series([promise_in_words(each) for each in broken], 2)
    found = [f"theory expects it to break the promise of {promised}"] * bool(broken)
    found += [*outside_theory(summary), *risks.full_load(figures)]
    if moves(scenario):
        basis += f" {run} shows how it fares as the market moves."
    return answer(
        with_drawbacks(action or "Run the market as it is laid out", summary),
        outcome,
        risks=found,
        calm="" if moves(scenario) else risks.busiest(figures),
        basis=basis,
        findings=findings,
    )


def _premise(scenario: Scenario) -> str:
    """Return what theory's steady state leaves out of a market that moves."""
    premises = [f"with the first {scenario.growth.users:,} users"] if scenario.growth else []
    if recruitment := scenario.recruitment:
        first = f"the first {recruitment.signed_up:,} providers"
        premises.append(f"with {first if recruitment.signed_up else 'the providers planned for'}")
    premises += ["without the changes over time"] * bool(scenario.changes)
    return f"in steady state, {' and '.join(premises)}, " * bool(premises)
