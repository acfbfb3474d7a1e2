"""The same business, written down in another way."""

from collections.abc import Callable
from typing import Any

from audit.drawing.dice import Document

_TIMES = [
    "patience",
    "deadline",
    "pickup",
    "onboarding",
    "horizon",
    "period",
    "every",
    "start",
    "end",
    "cycle",
    "times",
    "primary_wait_limit",
]
_RATES = [
    "arrival_rate",
    "request_rate",
    "service_rate",
    "retry_rate",
    "online_rate",
    "own_rate",
    "first_rate",
    "second_rate",
    "potential_rate",
    "primary_rate",
    "service_rates",
    "service_costs",
    "reservation",
    "bonus",
    "waiting_cost",
    "holding_cost",
    "delay_cost",
    "server_cost",
    "fixed_cost",
    "demand_potential",
    "price_sensitivity",
    "visit_rate",
    "marketing",
    "word_of_mouth",
    "churn",
    "return_rate",
    "first_users_visit_rate",
    "first_users_churn",
]
# The power of time in each key's unit. Changes are drawn as factors, or are of numbers of servers.
_POWERS = dict.fromkeys(_TIMES, 1) | dict.fromkeys(_RATES, -1) | {"wait_sensitivity": -2}
MINUTES = 60


def minutes_factor(unit: str) -> float:
    """Return what a figure in this unit is multiplied by when hours become minutes."""
    return MINUTES if unit == "time" else 1 / MINUTES if unit.endswith("per time") else 1


def in_minutes(document: Document, unit_of: Callable[[str], str]) -> Document:
    """Return a scenario in hours as one in minutes. ``unit_of`` gives a metric's unit."""
    promises = [
        {
            key: value if key == "metric" else value * minutes_factor(unit_of(each["metric"]))
            for key, value in each.items()
        }
        for each in document.get("promises", [])
    ]
    return _rescaled(document, 0) | {"time_unit": "minutes", "promises": promises}


def _rescaled(value: Any, power: int) -> Any:
    if isinstance(value, dict):
        inherited = dict.fromkeys(("low", "high", "mean"), power)
        return {key: _rescaled(x, (_POWERS | inherited).get(key, 0)) for key, x in value.items()}
    if isinstance(value, list):
        return [_rescaled(each, power) for each in value]
    return value * MINUTES**power if power else value


def new_names(document: Document) -> dict[str, str]:
    """Return another name for each row, such that their alphabetical order is reversed."""
    tables = (document["market"].get(each, []) for each in ("streams", "facilities", "firms"))
    names = sorted({row["name"] for table in tables for row in table}, reverse=True)
    return {name: f"{chr(ord('A') + at)} {name}" for at, name in enumerate(names)}


def renamed(value: Any, names: dict[str, str]) -> Any:
    """Return a scenario, or a part of one, with new names and with its rows in reverse order."""
    if isinstance(value, dict):
        return {renamed(key, names): renamed(each, names) for key, each in value.items()}
    if isinstance(value, list):
        rows = [renamed(each, names) for each in value]
        return rows[::-1] if all(isinstance(x, dict) and "name" in x for x in rows) else rows
    if isinstance(value, str):
        return ".".join(names.get(word, word) for word in value.split("."))
    return value
