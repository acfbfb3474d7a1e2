"""A clean simulated log, and the means to write it out in other forms."""

import csv
import io
from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from market import fit

FIGURES = ("rows_used", "arrival_rate", "service_mean", "service_scv", "observed_wait")
HEADER = ["arrival", "start", "end"]


class Visit(NamedTuple):
    arrival: datetime
    start: datetime
    end: datetime


@cache
def visits(first="2024-03-14 20:00", count=120, gap=240):
    """One server's customers by Lindley's recursion, in whole seconds and across a midnight."""
    rng, now = np.random.default_rng(1), datetime.fromisoformat(first)
    free, found = now, []
    for _ in range(count):
        now += timedelta(seconds=1 + round(rng.exponential(gap)))
        start = max(now, free)
        free = start + timedelta(seconds=1 + round(rng.exponential(0.7 * gap)))
        found.append(Visit(now, start, free))
    return tuple(found)


def truth(log):
    """The figures by their definitions, in seconds."""
    services = np.array([(each.end - each.start).total_seconds() for each in log])
    return {
        "rows_used": len(log),
        "arrival_rate": (len(log) - 1) / (log[-1].arrival - log[0].arrival).total_seconds(),
        "service_mean": services.mean(),
        "service_scv": services.var() / services.mean() ** 2,
        "observed_wait": np.mean([(each.start - each.arrival).total_seconds() for each in log]),
    }


def frame(log=None):
    return pd.DataFrame(log or visits())


def as_csv(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    return text.getvalue()


def spelt(spell=str, log=None):
    """The header and the rows, with each moment written by a function or a pattern."""
    write = spell if callable(spell) else lambda moment: moment.strftime(spell)
    return [HEADER, *([write(moment) for moment in each] for each in log or visits())]


def saved(folder, content, name="log.csv"):
    content = as_csv(content) if isinstance(content, list) else content
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def fitted(log, **flags):
    return fit(log, **flags).to_dict()


def figures(found):
    return {name: found[name] for name in FIGURES}


def warned(found, *words):
    return any(all(word in warning for word in words) for warning in found["warnings"])
