"""What a fit of growth gives, whatever the form of the data.

Times are in days, and rates are per day. Dates are days since the start of 1970.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.fitting.posterior import YEAR

Setting = float | dict[str, str | float]  # a number, or a distribution as a scenario writes it


@dataclass(frozen=True)
class Forecast:
    """Orders by period: those that the fit saw, and then those that it predicts.

    Attributes:
        edges: The start of each period, and the end of the last. Each period is a point of the
            chart, so there should be a few dozen.
        known: How many of the periods the fit saw.
        days: The days that each period's figures cover. With a gap, that is less than its length.
        observed: The orders of each period; NaN where there are no data.
        expected: The model's orders in each period.
        draws: A row for each possible future, with the orders of each period after the known ones.
            They hold all the uncertainty, chance included.
        with_new_users: If this is a back-test of the known users alone, that of all the orders.
    """

    edges: Floats
    known: int
    days: Floats
    observed: Floats
    expected: Floats
    draws: Floats
    with_new_users: "Forecast | None" = None


@dataclass(frozen=True)
class Fitted:
    """A fit to all the data, as of their last day.

    Attributes:
        forecast: It reaches about `horizon` past the data.
        settings: The keys of ``[growth]``, at full size. A run from them gives the forecast.
        draws: Joint draws of the uncertain ones, by keys such as ``churn`` and ``churn.mean``.
        unknown: The keys that the data do not determine, each with a clause that says why.
        stand_ins: The keys among those whose values are made up, and not merely uncertain.
        season: The factor on the visit rate in each period of the forecast, if there is one.
        season_is: What those factors stand for.
        findings: Sentences for the summary, such as on what the data cannot tell apart.
        tables: Further tables to store.
    """

    forecast: Forecast
    settings: Mapping[str, Setting]
    draws: Mapping[str, Floats]
    unknown: Mapping[str, str] = field(default_factory=dict)
    stand_ins: Sequence[str] = ()
    season: Floats | None = None
    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    season_is: str = "the yearly pattern"


@dataclass(frozen=True)
class Reading:
    """How a file was read.

    Attributes:
        form: What a row is: ``history`` for a period, or ``orders``.
        columns: The headers, by role.
        dated: Whether the times are dates, and not plain numbers of days.
        left_out: Row numbers, by reason.
        notes: What had to be assumed. The warnings on ``left_out`` are added to them.
    """

    form: str
    columns: Mapping[str, str]
    dated: bool
    rows_used: int
    left_out: Mapping[str, np.ndarray]
    notes: Sequence[str]


class GrowthData(Protocol):
    """A file that has been read. Either method raises `InputError` if it is too short."""

    @property
    def reading(self) -> Reading: ...

    def backtest(self, share: float) -> Forecast:
        """Predict the last ``share`` of the time from the rest alone."""

    def fit(self) -> Fitted:
        """Fit all the data."""


def horizon(span: float) -> float:
    """Return how far to forecast from a history of so many days: as far again, up to a year."""
    return min(span, YEAR)
