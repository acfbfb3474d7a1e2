"""Checking a draft scenario against its log, for the summary and the report."""

from functools import partial

import numpy as np
import pandas as pd

from market.base.wording import number
from market.commands.fit.checking.calibration import (
    Comparison,
    Loader,
    calibrate,
    compare,
    is_delayed,
)
from market.commands.fit.estimating.measures import MEASURES, Sums
from market.commands.fit.estimating.model import FittedModel
from market.commands.fit.estimating.rows import Study
from market.commands.fit.sentences import length_in_words
from market.commands.fit.summary import ModelCheck

_MOST_CUSTOMERS = 5_000_000  # in one replication
_LOW_AVAILABILITY = 0.6


def check_model(
    log: Study, loader: Loader, kind: str, unit: str
) -> tuple[FittedModel, ModelCheck, pd.DataFrame | None]:
    """Return the model, tuned if need be, with the check's result and its table by hour."""
    model, observed = log.model, log.observed
    if reason := log.unchecked or _why_unchecked(model, observed, kind):
        return model, ModelCheck(verdict="unchecked", reason=reason), None
    first = compare(model, observed, loader)
    model, best = calibrate(model, first, partial(compare, observed=observed, loader=loader))
    found = judged(best, model)
    if found["verdict"] == "differs" and _only_a_stand_in_misses(model, observed, found):
        reason = "the log does not show the staff, and no stand-in for it gave the log's figures"
        return log.model, ModelCheck(verdict="unchecked", reason=reason), None
    found["tuned"] = _tuned(model, unit)
    if model.tuning:
        found["untuned_wait"] = first.simulated.mean("wait")
        found["untuned_abandonment"] = first.simulated.mean("abandonment")
    if found["verdict"] != "reproduces":
        found["reason"] = _why_it_misses(model, observed, found, unit)
    return model, found, by_hour(best, model)


def judged(comparison: Comparison, model: FittedModel) -> ModelCheck:
    """Return the verdict, and each measure as observed and as simulated."""
    sides = {"observed": comparison.observed, "simulated": comparison.simulated}
    found = ModelCheck(verdict=comparison.verdict(model), deadline=model.deadline)
    for measure in MEASURES:
        for side, sums in sides.items():
            known = comparison.observed.count(measure) or measure == "abandonment"
            value = sums.mean(measure) if known else np.nan
            nobody = measure == "abandonment" and np.isnan(value)
            found[f"{side}_{measure}"] = 0.0 if nobody else value  # type: ignore[literal-required]
    found["misses"] = []
    for measure, facility, _ in comparison.misses(model):
        classes = [each.name for each in model.facilities.get(facility, model.parts)]
        seen, simulated = (sums.mean(measure, classes) for sums in sides.values())
        found["misses"].append(
            {"measure": measure, "facility": facility, "observed": seen, "simulated": simulated}
        )
    return found


def by_hour(comparison: Comparison, model: FittedModel) -> pd.DataFrame | None:
    """Return each measure by the hour of arrival, if the log has times of day."""
    seen, found = comparison.observed, comparison.simulated
    measures = [each for each in MEASURES[:3] if seen.count(each)]
    if not (model.timetable.on_a_clock and measures):
        return None
    customers = seen.values[0, :, 1].sum(axis=1).max(axis=0)
    table = pd.DataFrame({"hour": range(24), "customers": customers.round().astype(int)})
    for measure in measures:
        table[f"observed_{measure}"] = seen.by_hour(measure)
        simulated = found.by_hour(measure) if comparison.hourly else found.mean(measure)
        table[f"simulated_{measure}"] = simulated
    return table[customers > 0].reset_index(drop=True)


def _why_unchecked(model: FittedModel, observed: Sums, kind: str) -> str:
    """Return why a simulation cannot be compared with the log; nothing if it can."""
    if not any(map(observed.count, MEASURES)):
        return "the log shows no waits"
    if kind != "marketplace":
        return f"the waits in the kind {kind} follow from its stand-in prices"
    if not model.whole.service.mean.value > 0:
        return "the log shows no length of service"
    if model.whole.rate.value * (model.horizon or 0) > _MOST_CUSTOMERS:
        return f"one run would have over {_MOST_CUSTOMERS:,} customers"
    return ""


def _only_a_stand_in_misses(model: FittedModel, observed: Sums, found: ModelCheck) -> bool:
    """Return whether the misses may all come of guessed staffing, and so prove nothing."""
    guessed = all(
        staff.stand_in and not is_delayed(model, observed, facility)
        for facility, staff in model.staff.items()
    )
    return guessed and all(each["measure"] != "journey_time" for each in found["misses"])


def _tuned(model: FittedModel, unit: str) -> list[str]:
    """Return what calibration changed, in words."""
    found = []
    for facility, tuning in model.tuning.items():
        at = f" at {facility}" * (len(model.facilities) > 1)
        roster, available = model.capacity(facility)
        more = float(roster.values.sum() / model.staff[facility].roster.values.sum() - 1)
        found += [f"the servers{at}, by {more:+.0%}"] * (more != 0)
        doubt = ", which is too low to trust" * (available < _LOW_AVAILABILITY)
        found += [f"availability{at}, to {available:.1%}{doubt}"] * (available < 1)
        if model.patience_guess:
            length = length_in_words(tuning.patience * model.patience_guess, unit)
            found.append(f"patience{at}, which the log does not show, to {length}")
        elif tuning.patience != 1:
            found.append(f"patience{at}, to {number(tuning.patience, 3)} times the log's")
    return found


def _why_it_misses(model: FittedModel, observed: Sums, found: ModelCheck, unit: str) -> str:
    """Return the likeliest cause of a miss, and what to do about it."""
    for facility, staff in model.staff.items():
        if is_delayed(model, observed, facility) and facility not in model.tuning:
            at = f" at {facility}" * (len(model.facilities) > 1)
            return (
                f"Customers{at} wait about {length_in_words(staff.delay, unit)} even with nobody "
                "ahead, which is a fixed delay and no queue, so add it to the simulated waits"
            )
    if found["verdict"] == "unclear":
        return "A log of this length could differ by as much through chance" * bool(found["misses"])
    if not all(each.source for each in model.staff.values()):
        return "Without --servers, the staffing is taken from the log"
    missed = [each["measure"] for each in found["misses"]]
    if missed == ["on_time"]:
        return "The means agree, but the log's waits are spread in another way"
    if missed == ["journey_time"]:
        return "The scenario has no time between steps, and routes each step by itself"
    return "The log may have priorities, batches or changes over its weeks that the scenario lacks"
