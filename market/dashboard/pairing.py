"""Two policies that have met the same customers, side by side."""

import math
from dataclasses import dataclass

import numpy as np

from analytics.estimation import Estimate, divide, paired_difference, t_quantile
from market.base.progress import current_progress
from market.base.units import estimate_in_words, objective_in_words, using
from market.base.wording import as_clause
from market.dashboard.alerts import alerts
from market.dashboard.watch import Watch
from market.model.custom import Custom
from market.model.run_spec import prepare
from market.model.sizing import first_size
from market.scenario.scenario import Scenario, load, units_of
from market.simulation.assessment import trouble_in_words
from market.simulation.evaluation import evaluate

POLICIES = ("Policy A", "Policy B")
BATCHES = 10
_LEAST_PERIODS = 2 * BATCHES


@dataclass(frozen=True)
class Difference:
    """One metric under both policies since the start.

    Attributes:
        half_width: Of the 95% interval of ``second - first``; NaN where there is none.
    """

    metric: str
    first: float
    second: float
    half_width: float


def settled(*watches: Watch) -> bool:
    """Return whether nothing has moved, so that batches of periods are alike."""
    return all(watch.steady and not watch.changes for watch in watches)


def differences(first: Watch, second: Watch) -> list[Difference]:
    """Return every metric that both follow. A steady market's intervals are by paired batches."""
    periods = min(first.periods, second.periods)
    paired = settled(first, second) and periods >= _LEAST_PERIODS
    figures, found = (first.model.metrics, second.model.metrics), []
    for name in (each for each in first.names if each in second.names):
        half_width = math.nan
        if paired:
            gaps = _batches(second, name, periods) - _batches(first, name, periods)
            half_width = float(t_quantile(BATCHES) * gaps.std(ddof=1) / math.sqrt(BATCHES))
        found.append(Difference(name, figures[0][name], figures[1][name], half_width))
    return found


def _batches(watch: Watch, name: str, periods: int) -> np.ndarray:
    starts = np.linspace(0, periods, BATCHES + 1).astype(int)[:-1]
    sums = watch.period_sums().ratios[:periods, :, watch.model.layout.columns[name]]
    grown = np.add.reduceat(sums, starts)
    return divide(grown[:, 0], grown[:, 1])


def winner(gain: Estimate, troubles: list[str]) -> str:
    """Return which policy wins, given what B gains over A and what goes wrong under each."""
    ahead, behind = POLICIES[::-1] if gain["mean"] > 0 else POLICIES
    if any(troubles) and not all(troubles):
        sound, other = POLICIES[::-1] if troubles[0] else POLICIES
        return f"{sound} wins: under {other}, {''.join(troubles)}."
    both = (
        f" Both fall short: under {ahead}, {troubles[POLICIES.index(ahead)]}."
        if all(troubles)
        else ""
    )
    if not gain["mean"]:
        return f"The two policies do exactly as well.{both}"
    if math.isnan(gain["ci_low"]):
        lead = objective_in_words(abs(gain["mean"]))
        return f"{ahead} is ahead by {lead} on this one path. Press Which wins? to settle it.{both}"
    low, high = sorted(
        math.copysign(1, gain["mean"]) * x for x in (gain["ci_low"], gain["ci_high"])
    )
    lead = estimate_in_words({"mean": abs(gain["mean"]), "ci_low": low, "ci_high": high})
    if low <= 0:
        return f"Neither is shown to win: {ahead} is ahead by {lead}, which may be chance.{both}"
    return f"{ahead} wins: it beats {behind} by {lead}.{both}"


def leader(first: Watch, second: Watch, found: list[Difference]) -> str:
    """Return which of two running policies is the better so far."""
    spec = first.model.spec
    own = [each for each in found if each.metric == spec.kind.objective(first.scenario.actual)]
    if not own or math.isnan(
        gain := (own[0].second - own[0].first) * (-1 if spec.minimises else 1)
    ):
        return ""
    troubles = [
        next(map(as_clause, alerts(each, with_notes=False)), "") for each in (first, second)
    ]
    margin = own[0].half_width
    return winner({"mean": gain, "ci_low": gain - margin, "ci_high": gain + margin}, troubles)


def compare_in_full(first: Scenario, second: Scenario) -> str:
    """Return which wins, from as many replications of each on the same customers."""
    size, sums, troubles = first_size(prepare(first, Custom()), unstable=False), [], []
    same = {"run.horizon": size.spec.horizon, "run.replications": size.replications}
    with using(units_of(first, page=True)):
        for scenario in (first, second):
            outcome = evaluate(load(scenario, same), workers=None, progress=current_progress())
            spec = outcome.spec
            at = spec.first_layout.columns[spec.objective]
            sums.append(outcome.sample.batches[..., at].sum(axis=1))
            troubles.append(next(iter(trouble_in_words(outcome.full_assessment)), ""))
        count = min(map(len, sums))
        gain = paired_difference(*(each[:count] for each in sums[:: 1 if spec.minimises else -1]))
        return winner(gain, troubles)
