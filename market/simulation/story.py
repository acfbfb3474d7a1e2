"""The milestones of a market that moves, and the gain from adapting."""

from dataclasses import asdict, replace
from itertools import dropwhile

import numpy as np

from analytics.estimation import paired_difference
from market.base.labels import metric_label, promise_in_words
from market.base.progress import Progress
from market.base.units import (
    figure_of,
    interval_of,
    money,
    quantity,
    when,
)
from market.model.run_spec import RunSpec, bounded
from market.simulation.assessment import Assessment, assess, overload_in_words
from market.simulation.entries import AdaptationGain, Event, Story
from market.simulation.evidence import weigh
from market.simulation.promises import Miss
from market.simulation.replication import BATCHES
from market.simulation.rounds import fill
from market.simulation.sample import Sample
from market.simulation.spells import Spell, worst_spell
from market.simulation.stability import Stability

_MOST_SPELLS, _MOST_BREAKS = 1000, 8
_A_MOMENT, _A_TRIFLE = 0.02, 0.002  # shares of the run, and of what it earns
_TELLING_CROWD = 1_000


def _overload(spell: Spell, spells: list[Spell]) -> Event:
    rank = ""
    if len(spells) > 1:
        ranks = ["first"] * (spell is spells[0]) + ["worst"] * (spell is worst_spell(spells))
        rank = f" It is the {' and '.join(ranks)} of {len(spells):,} spells."
    event = f"Overload: {overload_in_words([spell])}, as {spell.reason}.{rank}"
    return {"time": spell.start, "until": spell.until, "event": event}


def _break(miss: Miss) -> Event:
    told = (
        f"first breaks, with {figure_of(miss.promise.metric, miss.figure)} in the period that "
        "follows"
    )
    event = f"The promise of {promise_in_words(miss.promise)} {told}."
    return {"time": miss.time, "event": event, "promise": str(miss.promise)}


def _troubles(assessment: Assessment) -> tuple[dict[str, Event | None], list[Event]]:
    """Return the milestones of overload and broken promises, and the later breaks."""
    spells = assessment.spells
    breaks = [_break(each.first) for each in assessment.failed if each.first]
    milestones = {
        "overload": _overload(spells[0], spells) if spells else None,
        "worst_overload": _overload(worst_spell(spells), spells) if spells else None,
        "promise_broken": breaks[0] if breaks else None,
    }
    return milestones, breaks[1:_MOST_BREAKS]


def break_even(sample: Sample, objective: str) -> Event | None:
    """Return the time from which the earnings so far stay above zero, if they end above it."""
    if sample.spec.minimises or sample.overloads:
        return None
    times, earned = sample.course.times, sample.course.total(objective)
    if earned[-1] <= 0:
        return None
    last = int(np.flatnonzero(earned <= 0)[-1])
    # Wages run before the first customer pays, and that alone is no story.
    brief = times[last] < _A_MOMENT * times[-1] and -earned.min() < _A_TRIFLE * earned[-1]
    if brief or earned.min() == 0:
        return {"time": 0.0, "event": "The market pays its way from the start."}
    time = np.interp(0.0, earned[last : last + 2], times[last : last + 2])
    event = f"The market pays back, having been {money(-earned.min())} behind at worst."
    return {"time": float(time), "event": event}


def without_adapting(sample: Sample, workers: int | None, progress: Progress) -> Sample:
    """Return the same replications, on the same customers, with no change of policy."""
    spec = replace(sample.spec, fixed_policy=True)
    if _orbit_grows_for_good(spec):  # following its ever more retries would tell nothing new
        servers = sum(each.most_servers for each in spec.first_layout.facilities)
        crowd = int(_TELLING_CROWD + 20 * servers + spec.customers / 100)
        spec = bounded(spec, replace(spec.bounds, crowd=min(crowd, spec.bounds.crowd)))
    return fill(Sample(spec), sample.replications, workers, progress)


def _orbit_grows_for_good(spec: RunSpec) -> bool:
    """Return whether customers retry, and the market is overloaded from some time to the end."""
    schedule, streams = spec.schedule, spec.first_layout.streams
    if not any(each.retry_rate and each.patience == np.inf for each in streams):
        return False
    if any(each.shape in ("shock", "season", "table", "random") for each in spec.scenario.changes):
        return False
    unstable = (
        bool(
            spec.kind.predict(
                schedule.world(x), spec.scheduled(spec.policy, x), quick=True
            ).unstable
        )
        for x in schedule.in_force(np.linspace(spec.horizon, 0, 21))
    )
    return next(unstable) and not any(dropwhile(bool, unstable))


def gain(sample: Sample, unadapted: Sample, objective: str) -> AdaptationGain | None:
    """Return what adapting gains over no change of policy, in the time that both runs reached."""
    spec, at = sample.spec, sample.spec.first_layout.columns[objective]
    batches = int(min(sample.reached, unadapted.reached) / spec.horizon * BATCHES + 1e-9)
    if not batches:
        return None
    adapting, fixed = (each.batches[:, :batches, :, at].sum(axis=1) for each in (sample, unadapted))
    found = paired_difference(*((fixed, adapting) if spec.minimises else (adapting, fixed)))
    return {**found, "until": spec.horizon * batches / BATCHES}


def tell(sample: Sample, assessment: Assessment, unadapted: Sample | None, objective: str) -> Story:
    """Return the spells of overload, the milestones, and the gain from adapting.

    ``unadapted`` is the same run with no change of policy. The ``story`` has the milestones in
    order.
    """
    milestones, events = _troubles(assessment)
    milestones["break_even"] = break_even(sample, objective)
    adaptation = None
    if unadapted is not None:
        fixed = assess(weigh(unadapted), Stability(), {})
        for name, event in _troubles(fixed)[0].items():
            if event:
                event["event"] = f"If nobody adapted. {event['event']}"
            milestones[f"{name}_standing_still"] = event
        if adaptation := gain(sample, unadapted, objective):
            adaptation["standing_still_overloaded"] = bool(fixed.spells)
    different = {each["event"]: each for each in (*milestones.values(), *events) if each}
    spells = assessment.spells
    listed = spells[:_MOST_SPELLS] + [each for each in spells[_MOST_SPELLS:] if each.lasting]
    return {
        "milestones": milestones,
        "overloads": {"count": len(spells), "spells": [asdict(each) for each in listed]},
        "adaptation_gain": adaptation,
        "story": sorted(different.values(), key=lambda event: event["time"]),
    }


def in_words(told: Story, objective: str, horizon: float, minimises: bool) -> list[str]:
    """Return the sentences on when a moving run pays back, and on what adapting did."""
    milestones, sentences = told["milestones"], []
    if "growth" not in told and not minimises:  # a launch's first sentence has it
        if not (event := milestones["break_even"]):
            sentences.append("It never pays back.")
        elif event["time"]:
            sentences.append(f"It pays back at {when(event['time'])}.")
    if event := milestones.get("worst_overload_standing_still"):
        # The gain would then mostly measure how long the other's queue was left to grow.
        span = when(event["time"])
        span += "" if event["until"] is None else f" until {when(event['until'], '')}"
        sentences.append(f"If nobody adapted, it would be overloaded from {span}.")
    elif found := told["adaptation_gain"]:
        sign, change = (1, "gains") if found["mean"] >= 0 else (-1, "loses")
        ends = sorted(sign * each for each in (found["ci_low"], found["ci_high"]))
        until = f" up to {when(found['until'])}" if found["until"] < horizon else ""
        sentences.append(
            f"Adapting {change} {quantity(objective, abs(found['mean']))} "
            f"({interval_of(objective, *ends)}) in {metric_label(objective)}{until}, against a "
            "market in which nobody adapts."
        )
    return sentences
