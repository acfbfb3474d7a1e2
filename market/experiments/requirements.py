"""Promises that are given with ``--require``, on top of the scenario's own."""

import re
from collections.abc import Sequence

from analytics.errors import InputError
from market.scenario.scenario import Scenario, load

_REQUIREMENT = re.compile(r"\s*(.+?)\s*(<=|>=)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*")


def with_requirements(scenario: Scenario, texts: Sequence[str]) -> Scenario:
    """Return the scenario with further promises, as ``--require`` takes them."""
    promises = [each.model_dump(exclude_none=True) for each in scenario.promises]
    for each in [texts] if isinstance(texts, str) else texts:
        if not (found := _REQUIREMENT.fullmatch(each)):
            raise InputError(
                f"--require {each}: write a metric, then <= or >=, then a number, in quotes: "
                '"own_wait<=0.3".'
            )
        side = "at_most" if found[2] == "<=" else "at_least"
        promises.append({"metric": found[1], side: float(found[3])})
    return load(scenario, {"promises": promises} if texts else None)
