"""Simulated figures set beside their predictions."""

from analytics.estimation import Estimate
from analytics.verdicts import Evidence, Prediction, judge
from market.kinds.forecast import Forecast
from market.model.run_spec import RunSpec
from market.simulation.entries import Comparison, Entry
from market.simulation.evidence import Findings, weigh_percentiles

_LONG_ENOUGH = 9.0  # discount rate times horizon, past which the tail is lost in the noise


def applicable(spec: RunSpec, forecast: Forecast) -> Forecast:
    """Return the part of a steady-state forecast that applies to this run."""
    if (discount_rate := spec.first_layout.discount_rate) and not spec.moves:
        totals = {metric.name for metric in spec.first_layout.metrics if metric.bottom is None}
        kept = {name: each for name, each in forecast.predictions.items() if name in totals}
        note = (
            "A discounted run starts empty and has no warm-up, so only its discounted figure has "
            "a prediction."
        )
        forecast = Forecast(kept, warnings=(*forecast.warnings, note), outside=forecast.outside)
        if discount_rate * spec.horizon < _LONG_ENOUGH:
            least = _LONG_ENOUGH / discount_rate
            why = f"The prediction counts profit past the horizon. Make it {least:.3g} or more."
            return forecast.doubted(why)
    return forecast


def compare(findings: Findings, forecast: Forecast) -> dict[str, Entry]:
    """Return, for every metric and percentile, its estimate, prediction and verdict."""
    unstable = forecast.unstable is not None
    compared = len(forecast.predictions) + len(forecast.alternatives)

    def against(evidence: Evidence, prediction: Prediction | None) -> Comparison:
        if unstable or prediction is None:
            return {"predicted": None, "basis": "none", "verdict": "unstable" if unstable else None}
        verdict = judge(evidence, prediction.value, compared)
        return {"predicted": prediction.value, "basis": prediction.basis, "verdict": verdict}

    entries: dict[str, Entry] = {}
    for name, evidence in (findings.metrics | weigh_percentiles(findings.sample)).items():
        low, high = evidence.interval
        estimate = Estimate(mean=float(evidence.mean), ci_low=float(low), ci_high=float(high))
        entries[name] = {**estimate, **against(evidence, forecast.predictions.get(name))}
        if name in forecast.alternatives and not unstable:
            other = against(evidence, forecast.alternatives[name])
            entries[name]["alternative"] = {"theory": forecast.alternative, **other}
    return entries


def with_verdict(entries: dict[str, Entry], verdict: str, basis: str) -> list[str]:
    """Return the metrics that have this verdict on a prediction of this basis.

    A second theory's prediction counts only where it is exact. Otherwise it is merely shown.
    """
    return [
        name
        for name, entry in entries.items()
        if any(
            (each["verdict"], each["basis"]) == (verdict, basis)
            for each in (entry, entry.get("alternative", entry) if basis == "exact" else entry)
        )
    ]
