"""What a page adds to a run's replay: its clock, and the marks that rest on all replications."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import cast

import numpy as np
import pandas as pd

from market.base.labels import promise_in_words
from market.base.units import SECONDS, Units, current_units, using
from market.commands.run.summary import RunSummary
from market.scenario.scenario import Scenario, units_of
from market.simulation import growth_story, provider_story
from market.simulation.entries import PromiseEntry
from market.simulation.loops.captions import Mark, mark

_MOST_PROMISES, _MOST_STALLS = 3, 2
_LEAST_GAP = 0.08  # of the run, between two marks of one promise


def clock_of(units: Units) -> dict[str, object]:
    """Return the name of the time unit, its length in seconds, and any date of time 0."""
    start = units.moment(0)
    return {
        "unit": (units.time_unit or "times")[:-1].capitalize(),
        "seconds": SECONDS.get(units.time_unit or "", 1),
        "start": start and start.isoformat(),
    }


def marked_film(
    film: Mapping[str, object], scenario: Scenario, summary: RunSummary, timeline: pd.DataFrame
) -> dict[str, object]:
    """Return a film with its clock, and with marks for stalls, overload and missed promises."""
    # A film of an earlier release has a mark for every decision, which is too many to read.
    marks = [each for each in cast(list[Mark], film["marks"]) if each["sort"] == "event"]
    with using(units_of(scenario, page=True)):
        if told := summary.get("growth"):
            stalls = growth_story.events(told)[:_MOST_STALLS]
            marks += [mark(each["time"], each["event"]) for each in stalls]
        if recruits := summary.get("recruitment"):
            marks += [mark(each["time"], each["event"]) for each in provider_story.events(recruits)]
        marks += _overloads(summary)
        broken = (each for each in summary["promises"] if each["status"] == "broken")
        for entry in islice(broken, _MOST_PROMISES):
            marks += _misses(entry, scenario, summary, timeline)
        marks.sort(key=lambda each: each["time"])
        return {**film, "clock": clock_of(current_units()), "marks": marks}


def _trouble(time: float, until: float, words: str) -> Mark:
    return {"time": time, "until": until, "sort": "trouble", "words": words}


def _overloads(summary: RunSummary) -> Iterator[Mark]:
    """Yield the first spell of overload and the worst, which may be the same."""
    milestones = summary.get("milestones", {})
    events = (milestones.get(name) for name in ("overload", "worst_overload"))
    for start, event in {each["time"]: each for each in events if each}.items():
        yield _trouble(start, event["until"] or summary["run"]["horizon"], event["event"])


def _misses(
    entry: PromiseEntry, scenario: Scenario, summary: RunSummary, timeline: pd.DataFrame
) -> Iterator[Mark]:
    """Yield the stretches in which a promise is missed. Those that lie close together are one."""
    first, run = entry.get("first_break"), summary["run"]
    spells = np.reshape([first["time"], first["time"] + run["period"]] if first else [], (-1, 2))
    promise = next((each for each in scenario.promises if str(each) == entry["promise"]), None)
    if promise and promise.metric in timeline:
        figures = timeline[promise.metric].to_numpy(float)
        missed = figures > promise.limit if promise.at_least is None else figures < promise.limit
        turns = np.flatnonzero(np.diff(missed, prepend=False, append=False))
        spells = np.append(0.0, timeline["time"])[turns].reshape(-1, 2)
    apart = np.flatnonzero(spells[1:, 0] - spells[:-1, 1] >= _LEAST_GAP * run["horizon"]) + 1
    for close in filter(len, np.split(spells, apart)):
        again = f", {len(close):,} times over" if len(close) > 1 else ""
        words = f"The promise of {promise_in_words(entry['promise'])} is missed{again}."
        yield _trouble(float(close[0, 0]), float(close[-1, 1]), words)
