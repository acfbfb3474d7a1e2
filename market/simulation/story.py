"""What happened when in a market that moves, and what adapting was worth."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from analytics.estimation import paired_difference, t_quantile
from market.progress import Progress
from market.results.wording import as_clause, interval, label, number
from market.scenario.scenario import promises_of
from market.simulation.replication import BATCHES
from market.simulation.rounds import fill
from market.simulation.sample import Sample
from market.simulation.sizing import Size
from market.simulation.timeline import Moment, moments

Event = dict[str, Any]

_LONGEST_SPELL = 50  # periods that are tested together


def _column(sample: Sample, metric: str) -> int:
    return [each.name for each in sample.stage.first_layout.metrics].index(metric)


def _start(sample: Sample, period: int) -> float:
    return float(sample.stage.period_ends[period - 1]) if period else 0.0


def overload(sample: Sample, found: list[Moment]) -> Event | None:
    """Return when the market first has no steady state, or else when a crowd first stopped it.

    ``until`` is when that spell ends, and None if it lasts to the horizon.
    """
    reasons = [moment.forecast.unstable for moment in found]
    first = next((at for at, why in enumerate(reasons) if why), None)
    if first is not None:
        last = next((at for at in range(first, len(reasons)) if not reasons[at]), None)
        until, why = last and _start(sample, last), as_clause(str(reasons[first]))
        event = f"The market is overloaded{_until(until)}: {why}."
        return {"time": _start(sample, first), "until": until, "event": event}
    if sample.overloads:
        event = "The market is overloaded: its crowd passes the limit."
        return {"time": min(sample.overloads), "until": None, "event": event}
    return None


def _until(time: float | None) -> str:
    return f" until {number(time)}" if time else ""


def broken_promise(sample: Sample, found: list[Moment]) -> Event | None:
    """Return the start of the first spell of periods that miss a promise by more than chance."""
    stage, estimates = sample.stage, sample.timeline.estimates()
    columns = {metric.name: at for at, metric in enumerate(stage.first_layout.metrics)}
    promised = [promises_of(stage.scenario, each.world, each.policy) for each in found]
    tail, first = 0.05 / max(sum(map(len, promised)), 1), None
    spells: dict[int, list[tuple[float, float]]] = {}  # each miss with its error, by promise
    for period, promises in enumerate(promised):
        for place, promise in enumerate(promises):
            at = period, columns[promise.metric]
            if not (excess := promise.excess(estimates.mean[at])) > 0:
                spells.pop(place, None)
                continue
            spell = spells.setdefault(place, [])
            spell.append((excess, estimates.error[at]))
            start = period + 1 - len(spell)
            if (first is None or start < first[0]) and _is_beyond_chance(
                spell, estimates.units, tail
            ):
                first = start, promise, estimates.mean[start, at[1]]
    if first is None:
        return None
    start, promise, figure = first
    event = (
        f"The promise of {promise} first breaks, with {number(figure)} in the period that follows."
    )
    return {"time": _start(sample, start), "event": event, "promise": str(promise)}


def _is_beyond_chance(spell: list[tuple[float, float]], units: int, tail: float) -> bool:
    """Test the latest miss alone, and the spell as a whole, in which two periods count as one."""
    recent = np.array(spell[-_LONGEST_SPELL:])
    for misses in (recent[-1:], recent):
        weight = max(len(misses) // 2, 1)
        margin = t_quantile((units - 1) * weight + 1, tail) * misses[:, 1].mean() / weight**0.5
        if misses[:, 0].mean() > np.nan_to_num(margin):
            return True
    return False


def break_even(sample: Sample, objective: str) -> Event | None:
    """Return the time from which all that has been earned stays above zero."""
    stage = sample.stage
    at, lengths = _column(sample, objective), np.diff(stage.period_ends, prepend=0.0)
    rates = np.nan_to_num(sample.timeline.estimates().mean[:, at])
    if stage.first_layout.metrics[at].bottom is None:  # a period's total, and not its rate
        rates = rates / lengths
    earned = np.cumsum(rates * lengths)
    if stage.minimises or earned[-1] <= 0:
        return None
    behind = np.flatnonzero(earned < 0)
    if not behind.size:
        return {"time": 0.0, "event": "The market pays its way from the start."}
    last = int(behind[-1])
    time = stage.period_ends[last] - earned[last] / rates[last + 1]
    return {
        "time": float(time),
        "event": f"The market breaks even, having been {number(-earned.min())} behind at worst.",
    }


def stand_still(sample: Sample, workers: int | None, progress: Progress) -> Sample:
    """Return the same replications, on the same customers, with every agent keeping to the plan."""
    stage = replace(sample.stage, still=True)
    still = Sample(stage)
    fill(still, Size(stage, sample.replications), workers, progress)
    return still


def gain(sample: Sample, still: Sample, objective: str) -> dict[str, float] | None:
    """Return the paired difference in the objective, up to when a crowd stopped either run."""
    stage, at = sample.stage, _column(sample, objective)
    until = min([stage.horizon, *sample.overloads, *still.overloads])
    batches = int(until / stage.horizon * BATCHES + 1e-9)
    if not batches:
        return None
    adapting, fixed = (each.batches[:, :batches, :, at].sum(axis=1) for each in (sample, still))
    found = paired_difference(*((fixed, adapting) if stage.minimises else (adapting, fixed)))
    return found | {"until": stage.horizon * batches / BATCHES}


def tell(
    sample: Sample, found: list[Moment], still: Sample | None, objective: str
) -> dict[str, Any]:
    """Return the milestones of a run by name, and in order of time as its ``story``."""
    milestones = {
        "overload": overload(sample, found),
        "promise_broken": broken_promise(sample, found),
        "break_even": break_even(sample, objective),
    }
    adaptation = None
    if still is not None:
        fixed = moments(still)
        for name, event in (
            ("overload", overload(still, fixed)),
            ("promise_broken", broken_promise(still, fixed)),
        ):
            if event:
                event["event"] = f"Had everyone stood still: t{event['event'][1:]}"
            milestones[f"{name}_standing_still"] = event
        adaptation = gain(sample, still, objective)
    story = sorted(filter(None, milestones.values()), key=lambda event: event["time"])
    return {"milestones": milestones, "adaptation_gain": adaptation, "story": story}


def in_words(told: dict[str, Any], objective: str, horizon: float, minimises: bool) -> list[str]:
    """Return the clauses that a moving run adds to its sentence."""
    milestones, clauses = told["milestones"], []
    if event := milestones["overload"]:
        clauses.append(
            f"it is overloaded from time {number(event['time'])}{_until(event['until'])}"
        )
    if event := milestones["promise_broken"]:
        clauses.append(
            f"the promise of {event['promise']} first breaks at time {number(event['time'])}"
        )
    if (event := milestones["break_even"]) and event["time"]:
        clauses.append(f"it breaks even at time {number(event['time'])}")
    elif not event and not minimises:
        clauses.append("it never breaks even")
    if found := told["adaptation_gain"]:
        change = "gains" if found["mean"] >= 0 else "loses"
        ends = sorted(
            each if found["mean"] >= 0 else -each for each in (found["ci_low"], found["ci_high"])
        )
        until = f" up to time {number(found['until'])}" if found["until"] < horizon else ""
        clauses.append(
            f"adapting {change} {number(abs(found['mean']))} ({interval(*ends)}) in "
            f"{label(objective).lower()} against standing still{until}"
        )
    if event := milestones.get("overload_standing_still"):
        clauses.append(
            "standing still is overloaded from time "
            f"{number(event['time'])}{_until(event['until'])}"
        )
    return clauses
