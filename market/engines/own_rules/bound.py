"""A marked rule in one run: compiled on first use, checked, and explained if it fails."""

from __future__ import annotations

import math
import sys
import threading
import traceback
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from analytics.errors import InputError
from market.engines.own_rules.forms import FORMS, MOST_ARGUMENTS, is_valid
from market.engines.own_rules.marking import Rule, with_defaults
from market.engines.own_rules.snapshot import Copier, snapshot

if TYPE_CHECKING:
    from market.engines.own_rules.compiling import MachineCode

_DIFFERENCES = (
    "Compiled whole numbers have 64 bits, and their powers are whole, so write 2.0 ** n and not "
    "2 ** n. A list is read as a NumPy array, and any division by zero is an error."
)
_COMPILED: dict[object, MachineCode] = {}  # all that this process has compiled
_COMPILING = threading.Lock()


@dataclass(frozen=True)
class _Attempt:
    """What the Python function did, and the file and the line at which it returned or raised."""

    answer: object = None
    error: Exception | None = None
    place: tuple[str, int] | None = None


class BoundRule:
    """A rule with the decision that it makes, and with its globals as they are now.

    Calling it calls the compiled function, and checks the answer.

    Args:
        key: Its key in ``policies``.

    Attributes:
        function: A `snapshot` of the Python function.
        parameters: Their values, each a plain whole number or float.

    Raises:
        InputError: If it does not take the arguments of that decision.
    """

    def __init__(self, key: str, rule: Rule) -> None:
        self.key, sort = key, key.partition(".")[0]
        self.form, self.function = FORMS[sort], rule.function
        if not self.form.fits(rule.function):
            raise self._error(
                "has the wrong arguments",
                f"Write it as {rule.function.__name__}({', '.join(self.form.arguments)}), and give "
                "each further argument a default.",
            )
        self.parameters = {
            name: int(value) if _is_whole(value) else float(value)
            for name, value in rule.parameters.items()
            if name not in self.form.arguments
        }
        self._types = {name: type(value) for name, value in self.parameters.items()}
        self.function, content = snapshot(with_defaults(rule.function, self._types))
        self._identity = sort, content

    def __getstate__(self) -> dict[str, object]:
        return {name: x for name, x in vars(self).items() if name not in ("code", "_others")}

    def __call__(self, *arguments: float) -> float:
        code, form = self.code, self.form
        try:
            answer: float | None = code.call(*arguments, *self._others)
        except Exception:
            raise self.failure(arguments) from None
        if answer is None or not is_valid(answer, form.least, form.yes_or_no):
            raise self.failure(arguments)
        return answer

    @cached_property
    def code(self) -> MachineCode:
        """The compiled rule, after a check that it computes what the Python function does."""
        with _COMPILING:
            if self._identity not in _COMPILED:
                _COMPILED[self._identity] = self._compile()
            code = _COMPILED[self._identity]
        self._others = code.further_arguments(self.parameters)
        for arguments in self.form.trials:
            self._check(code, arguments)
        return code

    @property
    def entry(self) -> tuple[float, ...]:
        """What the kernel's tables hold of it: an address, room for arguments, and parameters."""
        return self.code.address, *[0.0] * MOST_ARGUMENTS, *self.parameters.values()

    def _compile(self) -> MachineCode:
        # Not above, since loading Numba would slow the commands that simulate nothing.
        from market.engines.own_rules.compiling import CompileError, MachineCode

        try:
            return MachineCode(self.function, self.form, self._types)
        except CompileError as error:
            first = self.form.trials[0]
            if self._is_valid((attempt := self._in_python(first)).answer):
                raise self._error(
                    f"cannot be compiled: {error}",
                    "Use only numbers, NumPy arrays, math and functions of those. Without "
                    "@market.rule it runs on the slower agents engine.",
                    error.place,
                ) from None
            raise self._nonsense(first, attempt) from None

    def _check(self, code: MachineCode, arguments: tuple[float, ...]) -> None:
        """Refuse a wrong answer that looks valid. Any other fault shows if the run gets there."""
        try:
            with np.errstate(all="ignore"):
                expected = self.function(*arguments, **self.parameters)
        except OverflowError:  # where compiled code rightly goes on with infinity
            return
        except Exception:
            expected = None
        try:
            found = code.call(*arguments, *self._others)
        except Exception:
            return
        if self._is_valid(found) and not (
            self._is_valid(expected) and math.isclose(found, expected, rel_tol=1e-5, abs_tol=1e-9)
        ):
            raise self.failure(arguments)

    def failure(self, numbers: Iterable[float]) -> InputError:
        """Return the error for a call with no valid answer. Its arguments begin ``numbers``."""
        kinds = self.form.arguments.values()
        arguments = tuple(kind(each) for kind, each in zip(kinds, numbers, strict=False))
        if not self._is_valid((attempt := self._in_python(arguments)).answer):
            return self._nonsense(arguments, attempt)
        return self._error(
            f"returns {attempt.answer} for {self._named(arguments)}, but not once it is compiled",
            _DIFFERENCES,
            attempt.place,
        )

    def _is_valid(self, answer: Any) -> bool:
        if not isinstance(answer, Real | np.bool_) or abs(cast("float", answer)) > 1e308:
            return False  # the size of a whole number, too, must fit a float
        return is_valid(float(answer), self.form.least, self.form.yes_or_no)

    def _in_python(self, arguments: tuple[float, ...]) -> _Attempt:
        """Call the Python function, and note the last line of the user's that it runs."""
        copier, lines = Copier(lambda value: value), []
        function = copier.function(self.function)

        def trace(frame: FrameType, event: str, _: object) -> Any:
            if event == "return" and frame.f_code is function.__code__:
                lines.append((frame.f_code.co_filename, frame.f_lineno))
            return trace

        before = sys.gettrace()
        sys.settrace(trace)
        try:
            with np.errstate(all="ignore"):
                return _Attempt(function(*arguments, **self.parameters), place=lines[-1])
        except Exception as error:
            frames = traceback.walk_tb(error.__traceback__)
            own = [(x.f_code.co_filename, line) for x, line in frames if x.f_code in copier.code]
            return _Attempt(error=error, place=own[-1])
        finally:
            sys.settrace(before)

    def _nonsense(self, arguments: tuple[float, ...], attempt: _Attempt) -> InputError:
        given, error = self._named(arguments), attempt.error
        answer = attempt.answer if isinstance(attempt.answer, Real) else repr(attempt.answer)
        what = f"returned {answer} for {given}"
        if error is not None:
            detail = f" ({error})" if str(error) else ""
            what = f"raised {type(error).__name__}{detail} for {given}"
        return self._error(what, f"Make it return {self.form.wanted}.", attempt.place)

    def _named(self, arguments: tuple[float, ...]) -> str:
        values = dict(zip(self.form.arguments, arguments, strict=True)) | self.parameters
        return ", ".join(f"{name} = {value:g}" for name, value in values.items())

    def _error(self, what: str, cure: str, place: tuple[str, int] | None = None) -> InputError:
        code = self.function.__code__
        file, line = place or (code.co_filename, code.co_firstlineno)
        where = f"line {line}" if file.startswith("<") else f"{Path(file).name}, line {line}"
        name = self.function.__name__
        return InputError(f"policies: {self.key}: the rule {name} ({where}) {what}. {cure}")


def _is_whole(value: float) -> bool:
    """Return whether a number has a type of whole numbers, and fits a float exactly."""
    return isinstance(value, int | np.integer) and abs(value) <= 2**53
