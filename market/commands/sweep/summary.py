"""What ``sweep`` stores in ``summary.json``."""

from market.results.result import ExperimentSummary


class SweepSummary(ExperimentSummary):
    """The result of ``sweep``. The figures are in its table of cases."""

    best_case: int | None  # counted from 1; None if the cases differ in what nobody chooses
    differing: int  # cases in which an exact prediction differs
    kind: str
    objective: str
    keys: list[str]
    counts: dict[str, int]  # cases by status
    interrupted: bool
    shown: list[str]
    metric_names: list[str]
    settings: list[dict[str, object]]
