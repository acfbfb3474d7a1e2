"""Parts of a page that several commands show."""

import re
from typing import Any

import pandas as pd

from analytics.ledger import qualified
from market.base.labels import code, key_label, metric_label, place_label
from market.base.units import key_in_words
from market.base.wording import capital
from market.render.page import Table
from market.scenario.scenario import Scenario
from market.schema.document import flatten


def settings_table(scenario: Scenario, title: str = "Settings") -> Table:
    """Return every key of a scenario with its value. The terminal leaves this table out."""
    rows = [
        {"setting": capital(key_label(key)), "value": _setting(key, value), "key": code(key)}
        for key, value in flatten(scenario.to_dict())
    ]
    return Table.of(title, rows, brief=False)


def _setting(key: str, value: Any) -> str:
    """Return a key's value in words, also where that value is itself a key or a name."""
    if re.fullmatch(r"growth\.key|changes\.\d+\.key", key):
        return key_label(value)
    if re.fullmatch(r"promises\.\d+\.metric", key):
        return metric_label(value)
    return place_label(value) if key.endswith(".overflow") else key_in_words(key, value, 6)


def one_metric(timeline: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Return a metric's columns of a timeline, under the names that `metric_timeline` takes."""
    names = {qualified(metric, part): part for part in ("low", "high", "predicted")}
    names |= {"time": "time", metric: "mean"}
    return timeline.filter(list(names)).rename(columns=names)
