"""A user's own rules and agents in words."""

from collections.abc import Sequence

from market.base.glossary import undeclared
from market.base.labels import rule_label
from market.base.wording import number, series
from market.schema.rules import RuleRecord

_MOST = 8  # rules, or parameters of one, that are named


def own_name(rule: RuleRecord) -> str:
    """Return what its author calls a function or a class; nothing for a lambda."""
    return rule.name if rule.role else str(rule.function).removeprefix("<lambda>")


def parameters_in_words(rule: RuleRecord) -> str:
    """Return "base 4 and slope 0.5"."""
    values = [f"{undeclared(name).label} {number(x)}" for name, x in rule.parameters.items()]
    return series(values, _MOST) if values else ""


def rules_in_words(rules: Sequence[RuleRecord], *, values: bool = True) -> str:
    """Return 'your price rule "surge" (slope 0.5) and your agent "Manager"'."""
    phrases = []
    for each in rules:
        name, parameters = own_name(each), parameters_in_words(each) * values
        label = "your agent" if each.role else rule_label(each.name)
        phrases.append(label + (name and f' "{name}"') + (parameters and f" ({parameters})"))
    return series(phrases, _MOST)


def made_with(rules: Sequence[RuleRecord]) -> str:
    """Return the sentence by which a report says which code made it; nothing if none did."""
    if not rules:
        return ""
    prints = series(list(dict.fromkeys(each.fingerprint for each in rules)), _MOST)
    return (
        f"Made with {rules_in_words(rules, values=False)}. The code is not stored, and is known "
        f"by its fingerprint: {prints}."
    )
