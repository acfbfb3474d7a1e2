"""What ``fit --growth`` stores in ``summary.json``. Its figures are at full size."""

from typing import NotRequired, TypedDict

from market.commands.fit.growth.fitted import Setting
from market.commands.fit.summary import LeftOut
from market.results.result import Summary


class Outlook(TypedDict):
    """The orders of ``days`` days from ``start``. ``low`` and ``high`` are their 80% band."""

    start: str | None  # None if the file has no dates
    days: float
    predicted_count: float
    low: float
    high: float


class GrowthBacktest(Outlook):
    """The forecast of the last ``share`` of the time, by a fit that had not seen it."""

    share: float
    observed_count: float
    naive: str  # last level or straight line, whichever came closer
    naive_count: float
    last_level_count: float
    straight_line_count: float
    beats_naive: bool
    within_band: bool


class GrowthSummary(Summary):
    """The result of ``fit --growth``."""

    log: str
    form: str  # history or orders
    columns: dict[str, str]
    counted: str  # what the orders are called
    rows_used: int
    left_out: list[LeftOut]
    time_unit: str
    trend: str  # growing, flat, falling or unclear
    growth: dict[str, Setting]  # the keys of [growth]
    intervals: dict[str, list[float]]  # 95%
    unknown: dict[str, str]  # the keys that the data do not determine, and why
    stand_ins: list[str]
    forecast: Outlook
    backtest: GrowthBacktest  # for a log of orders, of the users known by then
    backtest_with_new_users: NotRequired[GrowthBacktest]
    kind: str
    scale: int  # the real users for each one in the scenario
    scenario: str  # as TOML
