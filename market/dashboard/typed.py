"""Values as they are typed in the form: ``4 minutes``, ``12 per day``, ``80%``, ``$20``."""

import json
import math
import re
from contextlib import suppress

from market.base.units import SECONDS, current_units
from market.readers.units import UNIT_NAMES
from market.scenario.template import assignment
from market.schema.document import parse_value, tidy

_UNITS = UNIT_NAMES | {word: name for name in SECONDS for word in (name, name[:-1])}
_NUMBER = r"\d+(?:\.\d*)?(?:e[+-]?\d+)?|\.\d+"
_TERM = re.compile(rf"({_NUMBER})\s*([^\W\d]+)\s*")
_LENGTH = re.compile(rf"(?:(?:{_NUMBER})\s*[^\W\d]+\s*){{1,4}}")
_RATE = re.compile(r"(.*\d\S*?)\s*(?:/|\bper\b|\ban?\b)\s*([^\W\d]+)")
_UNIFORM = ["shape", "low", "high"]  # the keys of a distribution that is typed as "5 to 25"
_SHORT = 6  # significant digits of a number that is easily read


def as_typed(value: object, unit: str = "") -> str:
    """Return a value as one would type it. A time such as 0.0666... hours is "4 minutes"."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, dict) and [*value.values()][:1] == ["uniform"] and [*value] == _UNIFORM:
        ends = value["low"], value["high"]
        if all(type(each) in (int, float) for each in ends):
            return " to ".join(map(as_typed, ends))
    if isinstance(value, list):
        entries = (
            json.dumps(x, ensure_ascii=False) if isinstance(x, str) else as_typed(x, unit)
            for x in value
        )
        return f"[{', '.join(entries)}]"
    if isinstance(value, float) and (own := current_units().time_unit) and not _is_short(value):
        for name in sorted(SECONDS, key=lambda each: abs(math.log(SECONDS[each] / SECONDS[own]))):
            ratio = SECONDS[own] / SECONDS[name]
            if unit == "time" and _is_short(length := value * ratio):
                return f"{length:g} {name[:-1] if f'{length:g}' == '1' else name}"
            if unit.endswith("per time") and _is_short(rate := value / ratio):
                return f"{rate:g} per {name[:-1]}"
    return assignment("key", value).removeprefix("key = ")


def _is_short(value: float) -> bool:
    return math.isnan(value) or math.isclose(value, float(f"{value:.{_SHORT}g}"), rel_tol=1e-14)


def from_typed(text: str, unit: str = "") -> object:
    """Return what was typed in a field with that unit, or None for nothing.

    What cannot be read is left as text, and so gets the key's own message.
    """
    if not (text := text.strip()):
        return None
    value = parse_value(text)
    if not isinstance(value, str):
        with suppress(TypeError, ValueError):  # a date, or a table that is nested too deep
            return json.loads(json.dumps(tidy(value)))
        return text
    if text.startswith("[") and text.endswith("]"):
        entries = [_with_unit(each.strip(), unit) for each in text[1:-1].split(",")]
        return text if None in entries else entries
    ends = [_with_unit(each, unit) for each in text.split(" to ")]
    if len(ends) == 2 and None not in ends and unit.startswith(("money", "per time")):
        return dict(zip(_UNIFORM, ["uniform", *ends], strict=True))
    number = _with_unit(text, unit)
    return value if number is None else number


def is_length(text: str) -> bool:
    """Return whether a text is a length of time with its unit, such as "1h 30m"."""
    words = text.strip().lower()
    return bool(_LENGTH.fullmatch(words)) and all(x in _UNITS for _, x in _TERM.findall(words))


def _with_unit(text: str, unit: str) -> float | None:
    """Return a number in the scenario's units; None if the text is no amount of that unit."""
    own, currency = current_units().time_unit, current_units().currency
    if own and unit == "time" and is_length(text):
        terms = _TERM.findall(text.lower())
        return _tidied(sum(float(x) * SECONDS[_UNITS[name]] for x, name in terms) / SECONDS[own])
    scale = 1.0
    if own and unit.endswith("per time") and (rate := _RATE.fullmatch(text)):
        if (name := rate[2].lower()) not in _UNITS:
            return None
        text, scale = rate[1], SECONDS[own] / SECONDS[_UNITS[name]]
    if currency and unit.startswith("money"):
        text = text.removeprefix(currency).removesuffix(currency)
    if text.endswith("%") and (unit.startswith("share") or unit == "per time"):
        text, scale = text[:-1], scale / 100
    return _tidied(float(text) * scale) if re.fullmatch(rf"\s*-?(?:{_NUMBER})\s*", text) else None


def _tidied(value: float) -> float:
    """Return a converted number without the error of rounding, so that 7% is 0.07."""
    value = float(f"{value:.{_SHORT}g}") if _is_short(value) else value
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
