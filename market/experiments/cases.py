"""What experiments keep of their cases: plain data, which the journal stores as JSON."""

from typing import Literal, Required, TypedDict

import numpy as np

from analytics.estimation import Estimate, estimate_ratios
from market.simulation.assessment import trouble_in_words
from market.simulation.entries import PromiseEntry
from market.simulation.outcome import Outcome


class CaseOutcome(TypedDict, total=False):
    """How a case ended. One that is not ``ok`` has a ``reason`` in place of its figures."""

    status: Required[Literal["ok", "unstable", "refused", "failed", "not run"]]
    reason: str


class SimulatedCase(CaseOutcome, total=False):
    """The score and the assessment of a simulated `Outcome`."""

    units: list[list[float]]  # `Findings.score_units`, for comparing cases in pairs
    overload: str | None
    first_trouble: float | None  # when it is first overloaded, or a promise first breaks
    trouble: list[str]
    promises: list[PromiseEntry]
    losses: list[str]
    warnings: list[str]


def simulated_case(outcome: Outcome) -> SimulatedCase:
    """Return what the journal keeps of an outcome."""
    assessment = outcome.assessment
    troubles = [each.start for each in assessment.spells]
    troubles += [each.first.time for each in assessment.failed if each.first]
    return {
        "status": "ok",
        "units": outcome.paired.score_units.tolist(),
        "overload": assessment.overload,
        "first_trouble": min(troubles, default=None),
        "trouble": trouble_in_words(assessment),
        "promises": [each.to_dict() for each in assessment.promises],
        "losses": assessment.losses,
        "warnings": assessment.warnings,
    }


def objective_of(case: SimulatedCase, minimises: bool) -> Estimate:
    """Return the objective with its 95% interval."""
    top, bottom = np.transpose(case["units"])
    found = estimate_ratios(top[:, None] * (-1 if minimises else 1), bottom[:, None])
    mean, margin = float(found.mean[0]), float(found.half_width[0])
    return {"mean": mean, "ci_low": mean - margin, "ci_high": mean + margin}
