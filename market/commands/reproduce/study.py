"""One section of the reproduction report: its checks, figures, tables and simulations."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING

from scipy.optimize import minimize_scalar

from analytics.charts.papers import to_rows
from analytics.charts.plot import Axis, Series
from analytics.charts.theme import HEIGHT
from market.base.wording import interval, text
from market.commands.reproduce.charts import Point
from market.commands.reproduce.checks import Check, Correction, Digits, Value
from market.commands.run.command import run

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

REPLICATIONS = 10
_STORED = ("mean", "ci_low", "ci_high", "predicted", "basis", "verdict")
_WIDEST_LEEWAY = 0.1  # of the expected value


@dataclass(frozen=True)
class Estimate:
    """A simulated figure, and the half-width of its 95% interval."""

    mean: float
    margin: float

    @property
    def leeway(self) -> float:
        """How far a true value can lie from the mean: twice the margin, for about 99.9%."""
        return 2 * self.margin

    def scaled(self, factor: float, shift: float = 0.0) -> Estimate:
        """Return the estimate of ``factor`` times the figure, plus ``shift``."""
        return Estimate(factor * self.mean + shift, abs(factor) * self.margin)

    def at(self, x: float) -> Point:
        """Return it as a point of a chart."""
        return x, self.mean, self.margin

    def __sub__(self, other: Estimate) -> Estimate:
        """Treat the two as independent, which overstates the margin if they share a seed."""
        return Estimate(self.mean - other.mean, math.hypot(self.margin, other.margin))

    def __str__(self) -> str:
        return interval(self.mean - self.margin, self.mean + self.margin)


@dataclass
class Study:
    """Collects a section's results as plain data.

    Attributes:
        paper: The paper's kind of market.
        assumed: What the paper leaves out, and what was taken for it.
        blocks: The figures and tables, in order. The figures' data are in ``points``.
    """

    paper: str
    title: str
    assumed: list[str] = field(default_factory=list)
    blocks: list[dict[str, object]] = field(default_factory=list)
    points: list[tuple[object, ...]] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    simulations: list[dict[str, object]] = field(default_factory=list)
    customers: int = 0

    def assume(self, words: str) -> None:
        """Record the value assumed for a parameter that the paper leaves out."""
        self.assumed.append(words)

    def check(
        self,
        source: str,
        quantity: str,
        published: Value,
        ours: Value,
        within: float = 0.0,
        correction: Correction | None = None,
    ) -> Check:
        """Compare a published value with ours."""
        self.checks.append(Check(source, quantity, published, ours, within, correction))
        return self.checks[-1]

    def check_printed(
        self,
        source: str,
        quantity: str,
        published: float | None,
        ours: float | None,
        digits: Digits,
        correction: Correction | None = None,
    ) -> Check:
        """Compare a printed number with ours, to its last digit."""
        within = digits.tolerance(published, ours)
        return self.check(source, quantity, published, ours, within, correction)

    def check_simulated(
        self,
        source: str,
        quantity: str,
        published: float,
        seen: Estimate,
        correction: Correction | None = None,
    ) -> Check:
        """Compare a formula's value with a simulation, allowing for chance.

        The allowance is capped, so that a noisy run cannot agree with everything, nor with both
        the formula and its correction.
        """
        widest = _WIDEST_LEEWAY * abs(published)
        if correction and isinstance(right := correction.value, float):
            widest = min(_WIDEST_LEEWAY * abs(right), abs(right - published) / 2)
        within = min(seen.leeway, widest)
        return self.check(source, quantity, published, seen.mean, within, correction)

    def claim(self, source: str, statement: str, holds: object) -> None:
        """Test a statement of the paper."""
        self.check(source, statement, True, bool(holds))

    def disputed_claim(
        self, source: str, statement: str, holds: object, reason: str, evidence: Iterable[Check]
    ) -> None:
        """Test a statement that is known to be false.

        Its failure is explained only if ``evidence``, our figures for the counterexample beside
        independent ones, agrees. Otherwise any fault that broke the statement would pass.
        """
        correction = Correction(False, reason, evidence=tuple(evidence))
        self.check(source, statement, True, bool(holds), correction=correction)

    def figure(
        self,
        name: str,
        title: str,
        series: Sequence[Series],
        x: Axis,
        y: Axis,
        note: str = "",
        height: int = HEIGHT,
    ) -> None:
        """Add a chart. Its ``name`` need only be unique within the paper."""
        name = f"{self.paper}-{name}"
        axes = {"x": asdict(x), "y": asdict(y), "height": height}
        self.blocks.append({"figure": name, "title": title, "note": note} | axes)
        self.points += to_rows(name, series)

    def table(self, title: str, rows: Sequence[Mapping[str, object]], note: str = "") -> None:
        """Add a table, whose keys are its headings."""
        cells = [
            [str(cell) if isinstance(cell, Estimate) else text(cell) for cell in row.values()]
            for row in rows
        ]
        self.blocks.append({"title": title, "note": note, "columns": list(rows[0]), "rows": cells})

    def simulate(
        self,
        case: str,
        market: DataclassInstance,
        metrics: Sequence[str],
        horizon: float,
        replications: int = REPLICATIONS,
        **held: float | str,
    ) -> list[Estimate]:
        """Run a market as a user would, on the default seed, and return those metrics.

        Args:
            case: What the report calls this run.
            market: The dataclass of the kind's theory.
            metrics: The figures to return, and to list beside their predictions.
            horizon: The length of each replication.
            replications: How many there are.
            **held: The keys of ``[policy]``.
        """
        given = asdict(market, dict_factory=lambda pairs: {k: v for k, v in pairs if v is not None})
        if self.paper == "network":
            held["sizing"] = "paper"  # its formula first, and the retry-aware theory beside it
        size = {"horizon": horizon, "period": horizon, "replications": replications}
        result = run({"kind": self.paper, "market": given, "policy": held, "run": size}, workers=1)
        if result._summary["interrupted"]:
            raise KeyboardInterrupt
        self.customers += result.customers
        entries = [result._summary["metrics"][name] for name in metrics]
        for name, entry in zip(metrics, entries, strict=True):
            rows = {case: {**entry}}
            if other := entry.get("alternative"):
                rows[f"{case}, by {other['theory']}"] = {**entry, **other}
            for label, row in rows.items():
                figures = {key: row[key] for key in _STORED}
                self.simulations.append({"case": label, "metric": name} | figures)
        return [Estimate(each["mean"], (each["ci_high"] - each["ci_low"]) / 2) for each in entries]


def rises(values: Iterable[float]) -> bool:
    """Return whether the values never fall, but for rounding."""
    return all(later >= earlier - 1e-9 * abs(earlier) for earlier, later in pairwise(values))


def falls(values: Iterable[float]) -> bool:
    """Return whether the values never rise, but for rounding."""
    return rises(-value for value in values)


def grows(values: Iterable[float]) -> bool:
    """Return whether the values never fall, and end higher than they began."""
    listed = list(values)
    return rises(listed) and not falls(listed)


def shrinks(values: Iterable[float]) -> bool:
    """Return whether the values never rise, and end lower than they began."""
    return grows(-value for value in values)


def steps(first: float, last: float, step: float) -> list[float]:
    """Return evenly spaced round numbers, with both ends."""
    return [round(first + at * step, 9) for at in range(round((last - first) / step) + 1)]


def argmin(function: Callable[[float], float], low: float, high: float) -> float:
    """Return where a function with one minimum is least, which may be at ``low``."""
    found = minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-9})
    return min(low, float(found.x), key=function)
