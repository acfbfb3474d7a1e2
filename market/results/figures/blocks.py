"""Parts of a page that several commands show."""

import pandas as pd

from analytics.ledger import qualified
from market.render.page import Table
from market.scenario.scenario import Scenario
from market.schema.document import flatten


def settings_table(scenario: Scenario, title: str = "Settings") -> Table:
    """Return every key of a scenario with its value. The terminal leaves this table out."""
    return Table.of_pairs(title, dict(flatten(scenario.to_dict())), brief=False)


def one_metric(timeline: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Return a metric's columns of a timeline, under the names that `metric_timeline` takes."""
    names = {qualified(metric, part): part for part in ("low", "high", "predicted")}
    names |= {"time": "time", metric: "mean"}
    return timeline.filter(list(names)).rename(columns=names)
