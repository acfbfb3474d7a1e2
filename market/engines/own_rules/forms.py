"""The form that a rule must have for each decision: its arguments and its answers."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from types import FunctionType

MOST_ARGUMENTS = 4

_PRESENT = (*range(13), 20, 30)
_TRIAL_VALUES: dict[str, tuple[float, ...]] = {
    "present": _PRESENT,
    "now": (0.5, 13.25),
    "work": (0.25, 1.0, 3.5),
    "waited": (0.125, 2.5),
    "stream": (0, 1, 2),
    "facility": (0, 1, 2),
    "speed": (1.0,),
    "idle": (0.5,),
}


@dataclass(frozen=True)
class Form:
    """What a rule is given, and what it may return.

    Attributes:
        arguments: The type of each, by its name.
        wanted: The valid answers, in words.
        least: The lowest valid answer.
        yes_or_no: Whether only 0 and 1 are valid.
    """

    arguments: Mapping[str, type]
    wanted: str = "a finite number"
    least: float = -math.inf
    yes_or_no: bool = False

    @property
    def trials(self) -> list[tuple[float, ...]]:
        """The arguments at which a compiled rule is checked against its Python function."""
        return list(product(*(_TRIAL_VALUES[name] for name in self.arguments)))

    def fits(self, function: FunctionType) -> bool:
        """Return whether a function takes these arguments, and then only ones with defaults.

        They may have other names, but not each other's, nor a default that would be overruled.
        """
        given = list(inspect.signature(function, follow_wrapped=False).parameters.values())
        if function.__code__.co_argcount < len(self.arguments):
            return False
        first = zip(given, self.arguments, strict=False)
        return all(each.default is not each.empty for each in given[len(self.arguments) :]) and all(
            each.name == name or (each.name not in self.arguments and each.default is each.empty)
            for each, name in first
        )


def is_valid(answer: float, least: float, yes_or_no: bool) -> bool:
    """Return whether an answer is one that a `Form` with these settings allows."""
    return answer in (0.0, 1.0) if yes_or_no else math.isfinite(answer) and answer >= least


FORMS = {
    "price": Form({"present": int, "now": float}, "a finite number, 0 or more", least=0.0),
    "admission": Form({"present": int}, "True or False", yes_or_no=True),
    "score": Form({"work": float, "waited": float, "stream": int}),
    "dispatch": Form({"facility": int, "present": int, "speed": float, "idle": float}),
}
