"""A policy at one moment in words: the market's own decisions, and those of each of its parts."""

from collections.abc import Collection

from market.base.labels import decision_phrase
from market.base.wording import as_clause, capital, series
from market.model.own_code import overruled
from market.results.own_rules import rules_in_words
from market.scenario.scenario import Scenario, kind_of
from policies.adaptive.state import Policy

_MOST_PARTS = 3  # that are told in full
_MOST_NAMES = 5
# A policy also holds how customers, providers and firms respond, which nobody can order.
_RESPONSES = {
    *("join_rate", "join_probability", "expected_wait", "wait_surprise"),
    *("providers", "threshold", "partition", "coalitions", "shares"),
}
_METHODS = {"pricing", "sizing"}  # they say how to solve, and are no decisions themselves


def is_ordered(decision: str) -> bool:
    """Return whether a key of a policy is the operator's to decide."""
    return (_RESPONSES | _METHODS).isdisjoint(decision.split("."))


def policy_in_words(scenario: Scenario, policy: Policy) -> str:
    """Return a policy as an instruction, without a full stop."""
    clauses = policy_clauses(scenario, policy)
    return capital("; ".join(clauses)) or "Run the market as it is laid out"


def policy_clauses(
    scenario: Scenario, policy: Policy, *, without: Collection[str] = (), brief: bool = True
) -> list[str]:
    """Return an instruction on the user's own rules, one on the market, and one on each part.

    Args:
        scenario: The market, with the user's own rules.
        policy: All its decisions.
        without: Decisions for single streams and facilities, which the caller tells itself.
        brief: Whether to tell only the first of many parts. Those with servers come first.
    """
    kind, idle = kind_of(scenario), overruled(scenario, policy)
    policy = Policy({key: x for key, x in policy.items() if key not in without}, policy.state)
    kinds = {part.name: part.rules for part in getattr(scenario.market, "parts", ())}
    decisions: dict[str, list[str]] = {name: [] for name in ("", *kinds)}
    for key in filter(is_ordered, policy):
        part = key.partition(".")[0]
        decisions[part if part in kinds else ""].append(key)

    def clause(part: str) -> str:
        if not idle.isdisjoint(decisions[part]):  # the kind's own description would tell those too
            left = [key for key in decisions[part] if key not in idle and policy[key]]
            phrases = [decision_phrase(key, policy[key]) for key in left]
            return f"use {series(phrases, _MOST_NAMES)}" if phrases else ""
        told = as_clause(kinds.get(part, kind).describe(policy.part(part)))
        return f"{told} (at {part})" if part else told

    parts = sorted(kinds, key=lambda name: f"{name}.servers" not in policy)
    untold = parts[_MOST_PARTS - 1 :] if brief and len(parts) > _MOST_PARTS else []
    clauses = [f"use {rules_in_words(scenario.rules)}"] if scenario.rules else []
    clauses += [clause(each) for each in ("", *parts) if decisions[each] and each not in untold]
    if untold:
        clauses.append(f"start with the solved policy at {series(untold, _MOST_NAMES)}")
    return list(filter(None, clauses))
