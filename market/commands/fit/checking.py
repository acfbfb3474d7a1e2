"""A draft checked against its log, as the summary and the report show it."""

from functools import partial

import numpy as np
import pandas as pd

from market.base.wording import number
from market.commands.fit.calibration import Comparison, Loader, calibrate, compare, is_delayed
from market.commands.fit.measures import MEASURES, Sums
from market.commands.fit.rows import Findings
from market.commands.fit.sentences import length_in_words
from market.commands.fit.subject import Subject
from market.commands.fit.summary import ModelCheck

_MOST_CUSTOMERS = 5_000_000  # in one replication
_LOW_AVAILABILITY = 0.6


def check(
    log: Findings, loader: Loader, kind: str, unit: str
) -> tuple[Subject, ModelCheck, pd.DataFrame | None]:
    """Return the subject, tuned if need be, with its check and the comparison by hour."""
    subject, observed = log.subject, log.observed
    if reason := log.unchecked or _why_unchecked(subject, observed, kind):
        return subject, ModelCheck(verdict="unchecked", reason=reason), None
    first = compare(subject, observed, loader)
    subject, best = calibrate(subject, first, partial(compare, observed=observed, loader=loader))
    found = judged(best, subject)
    if found["verdict"] == "differs" and _only_a_stand_in_misses(subject, observed, found):
        reason = "the log does not show the staff, and no stand-in for it gave the log's figures"
        return log.subject, ModelCheck(verdict="unchecked", reason=reason), None
    found["tuned"] = _tuned(subject, unit)
    if subject.tuning:
        found["untuned_wait"] = first.simulated.mean("wait")
        found["untuned_abandonment"] = first.simulated.mean("abandonment")
    if found["verdict"] != "reproduces":
        found["reason"] = _why_it_misses(subject, observed, found, unit)
    return subject, found, by_hour(best, subject)


def judged(comparison: Comparison, subject: Subject) -> ModelCheck:
    """Return the verdict, and each measure as observed and as simulated."""
    sides = {"observed": comparison.observed, "simulated": comparison.simulated}
    found = ModelCheck(verdict=comparison.verdict(subject), deadline=subject.deadline)
    for measure in MEASURES:
        for side, sums in sides.items():
            known = comparison.observed.count(measure) or measure == "abandonment"
            value = sums.mean(measure) if known else np.nan
            nobody = measure == "abandonment" and np.isnan(value)
            found[f"{side}_{measure}"] = 0.0 if nobody else value  # type: ignore[literal-required]
    found["misses"] = []
    for measure, facility, _ in comparison.misses(subject):
        classes = [each.name for each in subject.facilities.get(facility, subject.parts)]
        seen, simulated = (sums.mean(measure, classes) for sums in sides.values())
        found["misses"].append(
            {"measure": measure, "facility": facility, "observed": seen, "simulated": simulated}
        )
    return found


def by_hour(comparison: Comparison, subject: Subject) -> pd.DataFrame | None:
    """Return each measure by the hour of arrival, if the log has times of day."""
    seen, found = comparison.observed, comparison.simulated
    measures = [each for each in MEASURES[:3] if seen.count(each)]
    if not (subject.timetable.on_a_clock and measures):
        return None
    customers = seen.values[0, :, 1].sum(axis=1).max(axis=0)
    table = pd.DataFrame({"hour": range(24), "customers": customers.round().astype(int)})
    for measure in measures:
        table[f"observed_{measure}"] = seen.by_hour(measure)
        simulated = found.by_hour(measure) if comparison.hourly else found.mean(measure)
        table[f"simulated_{measure}"] = simulated
    return table[customers > 0].reset_index(drop=True)


def _why_unchecked(subject: Subject, observed: Sums, kind: str) -> str:
    if not any(map(observed.count, MEASURES)):
        return "the log shows no waits"
    if kind != "marketplace":
        return f"the waits in the kind {kind} follow from its stand-in prices"
    if not subject.whole.service.mean.value > 0:
        return "the log shows no length of service"
    if subject.whole.rate.value * (subject.horizon or 0) > _MOST_CUSTOMERS:
        return f"one run would have over {_MOST_CUSTOMERS:,} customers"
    return ""


def _only_a_stand_in_misses(subject: Subject, observed: Sums, found: ModelCheck) -> bool:
    """Return whether all that differs is a queue whose staff was guessed, which tests no model."""
    guessed = all(
        staff.stand_in and not is_delayed(subject, observed, facility)
        for facility, staff in subject.staff.items()
    )
    return guessed and all(each["measure"] != "journey_time" for each in found["misses"])


def _tuned(subject: Subject, unit: str) -> list[str]:
    """Return what calibration changed, in words."""
    found = []
    for facility, tuning in subject.tuning.items():
        at = f" at {facility}" * (len(subject.facilities) > 1)
        roster, available = subject.capacity(facility)
        more = float(roster.values.sum() / subject.staff[facility].roster.values.sum() - 1)
        found += [f"the servers{at}, by {more:+.0%}"] * (more != 0)
        doubt = ", which is too low to trust" * (available < _LOW_AVAILABILITY)
        found += [f"availability{at}, to {available:.1%}{doubt}"] * (available < 1)
        if subject.patience_guess:
            length = length_in_words(tuning.patience * subject.patience_guess, unit)
            found.append(f"patience{at}, which the log does not show, to {length}")
        elif tuning.patience != 1:
            found.append(f"patience{at}, to {number(tuning.patience, 3)} times the log's")
    return found


def _why_it_misses(subject: Subject, observed: Sums, found: ModelCheck, unit: str) -> str:
    """Return the likeliest cause of a miss, and what to do about it."""
    for facility, staff in subject.staff.items():
        if is_delayed(subject, observed, facility) and facility not in subject.tuning:
            at = f" at {facility}" * (len(subject.facilities) > 1)
            return (
                f"Customers{at} wait about {length_in_words(staff.delay, unit)} even with nobody "
                "ahead, which is a fixed delay and no queue, so add it to the simulated waits"
            )
    if found["verdict"] == "unclear":
        return "A log of this length could differ by as much through chance" * bool(found["misses"])
    if not all(each.source for each in subject.staff.values()):
        return "Without --servers, the staffing is taken from the log"
    missed = [each["measure"] for each in found["misses"]]
    if missed == ["on_time"]:
        return "The means agree, but the log's waits are spread in another way"
    if missed == ["journey_time"]:
        return "The scenario has no time between steps, and routes each step by itself"
    return "The log may have priorities, batches or changes over its weeks that the scenario lacks"
