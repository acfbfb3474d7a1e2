"""Which of a scenario's keys its operator chooses. The best value of any other is only luck."""

from market.scenario.scenario import PART_SETTING, Scenario
from market.schema.fields import Mark, marked_keys
from market.schema.recruitment import MARKETING

# Keys that describe customers or providers, though no stress test varies them unless asked to.
_UNMARKED_INPUTS = {"value", "reservation", "providers", "join_probability", "patience_scv"}


def is_choice(scenario: Scenario, key: str) -> bool:
    """Return whether a dotted key is a decision, a price or a design, and no rate, cost or seed."""
    key = key.removeprefix("market.").removeprefix("actual.")
    section, *rest = parts = key.split(".")
    if section == "changes":
        rows = {str(at): each.key for at, each in enumerate(scenario.changes)}
        return is_choice(scenario, rows[rest[0]]) if rest and rest[0] in rows else True
    if section in ("policy", "adapt", "promises", "rules") or PART_SETTING.match(key):
        return True
    if section in ("growth", "run"):
        return key in (*MARKETING, "growth.cash")

    def marked(*marks: Mark) -> set[str]:
        keys = (each for mark in marks for each in marked_keys(scenario.market, mark))
        return {each.rpartition(".")[2] for each in keys}

    inputs = marked(Mark.UNCERTAIN, Mark.BEHAVIOUR) | _UNMARKED_INPUTS
    return (inputs - marked(Mark.PRICE, Mark.PAYOUT)).isdisjoint(parts)
