"""What a page adds to a run's replay: its clock, and marks for overload and missed promises."""

import numpy as np
import pandas as pd

from market.base.units import SECONDS, Units
from market.commands.run.summary import RunSummary
from market.scenario.scenario import Scenario
from market.simulation.film import Mark
from market.simulation.promises import promise_in_words

_MOST_SPELLS = 200


def clock_of(units: Units) -> dict[str, object]:
    """Return the name of the time unit, its length in seconds, and any date of time 0."""
    start = units.moment(0)
    return {
        "unit": (units.time_unit or "times")[:-1].capitalize(),
        "seconds": SECONDS.get(units.time_unit or "", 1),
        "start": start and start.isoformat(),
    }


def trouble_marks(scenario: Scenario, summary: RunSummary, timeline: pd.DataFrame) -> list[Mark]:
    """Return the worst overload, and the periods whose mean misses a promise that is broken."""
    marks: list[Mark] = []
    if event := summary.get("milestones", {}).get("worst_overload"):
        until = event["until"] or summary["run"]["horizon"]
        marks.append(
            {"time": event["time"], "until": until, "sort": "trouble", "words": event["event"]}
        )
    edges, stated = np.append(0.0, timeline["time"]), {str(x): x for x in scenario.promises}
    for entry in (each for each in summary["promises"] if each["status"] == "broken"):
        first = entry.get("first_break")
        spells = [(first["time"], first["time"] + summary["run"]["period"])] if first else []
        if (promise := stated.get(entry["promise"])) and promise.metric in timeline:
            figures = timeline[promise.metric].to_numpy(float)
            missed = (
                figures > promise.limit if promise.at_least is None else figures < promise.limit
            )
            turns = np.flatnonzero(np.diff(missed, prepend=False, append=False))
            spells = edges[turns].reshape(-1, 2).tolist()
        words = f"The promise of {promise_in_words(entry['promise'])} is missed."
        marks += [
            {"time": start, "until": end, "sort": "trouble", "words": words}
            for start, end in spells
        ]
    return marks[:_MOST_SPELLS]
