"""A published figure or statement, held against ours."""

from __future__ import annotations

from dataclasses import dataclass

from market.results.wording import text

Value = float | str | bool | None


@dataclass(frozen=True)
class Correction:
    """Why a published figure is not reached, and what must be found in its place.

    Attributes:
        within: How far from ``value`` ours may be, if further than the check itself allows.
    """

    value: Value
    reason: str
    within: float = 0.0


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
        excused = known and self._is(known.value, max(known.within, self.within))
        return "explained" if excused else "differs"

    @property
    def cell(self) -> str:
        """Both values, for a table in the paper's own shape."""
        return f"{text(self.published)} / {text(self.ours)}"

    def row(self) -> dict[str, str | float]:
        """Return the check as it is stored."""
        verdict = self.verdict
        return {
            "source": self.source,
            "quantity": self.quantity,
            "published": text(self.published),
            "ours": text(self.ours),
            "within": float(self.within),
            "verdict": verdict,
            "reason": self.correction.reason if self.correction and verdict == "explained" else "",
        }

    def _is(self, value: Value, within: float) -> bool:
        if isinstance(value, int | float) and isinstance(self.ours, int | float):
            return value == self.ours or abs(value - self.ours) <= within
        return value == self.ours
