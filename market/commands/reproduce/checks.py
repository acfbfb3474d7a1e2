"""A published figure or statement, compared with ours."""

from __future__ import annotations

from dataclasses import dataclass

from market.base.wording import text

Value = float | str | bool | None

PRECISION = 1e-6
"""The relative difference allowed between two computations of the same number."""


@dataclass(frozen=True)
class Correction:
    """Why a published figure is not reached, and what must be found in its place.

    Attributes:
        value: The right value, from a source other than the code that gives ours.
        within: How far from ``value`` ours may be; by default as far as the check allows.
        evidence: Comparisons on which the reason rests. If one fails, nothing is explained.
    """

    value: Value
    reason: str
    within: float | None = None
    evidence: tuple[Check, ...] = ()


@dataclass(frozen=True)
class Check:
    """One comparison. A correction excuses only the value that it names.

    Attributes:
        source: Where the paper has it.
        published: A number, words, the truth of a statement, or None for an empty cell.
        within: How far apart two numbers may be.
    """

    source: str
    quantity: str
    published: Value
    ours: Value
    within: float = 0.0
    correction: Correction | None = None

    @property
    def verdict(self) -> str:
        """``agrees``, ``explained`` or ``differs``."""
        if self._is(self.published, self.within):
            return "agrees"
        known = self.correction
        if known and self._is(known.value, self._within(known)) and not self._failed_evidence():
            return "explained"
        return "differs"

    @property
    def cell(self) -> str:
        """Both values, for a table in the paper's own shape."""
        return f"{text(self.published)} / {text(self.ours)}"

    def row(self) -> dict[str, str | float]:
        """Return the check as it is stored, with the tolerance that decided its verdict."""
        verdict, within, corrected, reason = self.verdict, self.within, "", ""
        if verdict == "explained" and (known := self.correction):
            within, corrected, reason = self._within(known), text(known.value), known.reason
        elif verdict == "differs" and (failed := self._failed_evidence()):
            reason = (
                f"Missed, since the evidence for its correction fails. {failed.quantity}: "
                f"expected {text(failed.published)}, found {text(failed.ours)}."
            )
        return {
            "source": self.source,
            "quantity": self.quantity,
            "published": text(self.published),
            "ours": text(self.ours),
            "corrected": corrected,
            "within": float(within),
            "verdict": verdict,
            "reason": reason,
        }

    def _within(self, correction: Correction) -> float:
        return self.within if correction.within is None else correction.within

    def _failed_evidence(self) -> Check | None:
        evidence = self.correction.evidence if self.correction else ()
        return next((each for each in evidence if each.verdict != "agrees"), None)

    def _is(self, value: Value, within: float) -> bool:
        if isinstance(value, int | float) and isinstance(self.ours, int | float):
            return value == self.ours or abs(value - self.ours) <= within
        return value == self.ours


@dataclass(frozen=True)
class Digits:
    """How a paper prints a number.

    Attributes:
        decimals: How many decimals it has, with any trailing zeros that were dropped.
        may_be_cut: Whether the paper sometimes cuts digits off instead of rounding them.
    """

    decimals: int
    may_be_cut: bool = False

    def tolerance(self, published: float | None, ours: float | None) -> float:
        """Return half a unit of the last digit, or a whole one above a number that may be cut."""
        if published is None or ours is None:
            return 0.0
        unit = 10.0**-self.decimals
        if self.may_be_cut and ours > published:
            return unit * (1 - PRECISION)  # a whole unit would print as the next number
        return unit / 2 * (1 + PRECISION)  # an exact half may be rounded either way


def matches(quantity: str, expected: Value, found: Value, within: float | None = None) -> Check:
    """Return a piece of evidence. Numbers must agree to ``PRECISION`` unless ``within`` is set."""
    if within is None:
        within = PRECISION * abs(expected) if isinstance(expected, float) else 0.0
    return Check("", quantity, expected, found, within)
