"""A fit of growth in words."""

import math
from collections.abc import Iterable
from datetime import date, timedelta

from market.base.wording import capital
from market.commands.fit.growth.summary import GrowthBacktest, GrowthSummary, Outlook
from market.commands.fit.reading.periods import MONTH
from market.results.answers import Answer, answer

_FAR_OFF = 0.25  # a back-test's error that casts doubt on the forecast
_NOT_GROWING = {
    "flat": "are flat, not growing",
    "falling": "are falling, not growing",
    "unclear": "show no clear growth or decline",
}


def date_of(day: float) -> date:
    """Return the date of a day since the start of 1970."""
    return date(1970, 1, 1) + timedelta(days=math.floor(day + 1e-6))


def day_in_words(day: float, dated: bool) -> str:
    """Return "3 Mar 2025", or "day 62" in a file without dates."""
    return _date_in_words(date_of(day)) if dated else f"day {day:,.6g}"


def _date_in_words(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def count_in_words(count: float) -> str:
    """Return a number of orders or people to three digits, as in "8,120" or "86.1 million"."""
    rounded = float(f"{count:.3g}")
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if rounded >= size:
            return f"{rounded / size:,g} {word}"
    return f"{rounded:,.0f}"


def band_in_words(found: Outlook) -> str:
    """Return the ends of the 80% band."""
    return f"{count_in_words(found['low'])} to {count_in_words(found['high'])}"


def days_in_words(days: float) -> str:
    """Return a length of time in whole months, weeks or days."""
    if days >= 3 * MONTH:
        return f"{days / MONTH:,.0f} months"
    return f"{days / 7:.0f} weeks" if days >= 21 else f"{days:.3g} day{'s' * (days != 1)}"


def stretch_in_words(found: Outlook) -> str:
    """Return "the 12 months from 1 Jan 2025", or "the next 12 months"."""
    length, start = days_in_words(found["days"]), found["start"]
    if start is None:
        return f"the next {length}"
    return f"the {length} from {_date_in_words(date.fromisoformat(start))}"


def error_in_words(predicted: float, observed: float) -> str:
    """Return by how much a forecast missed, as in "3.2% too high"."""
    side = "too high" if predicted > observed else "too low"
    if not observed:
        return f"{predicted:,.0f} {side}" if round(predicted) else "no error"
    error = abs(predicted / observed - 1)
    digits = 0 if error >= 0.0995 else 1 if error >= 0.001 else 2
    return f"{error:,.{digits}%} {side}" if error >= 0.00005 else "no error"


def in_words(summary: GrowthSummary, findings: Iterable[str]) -> Answer:
    """Return the forecast, and whether its back-test beats the naive forecast."""
    forecast, tested, counted = summary["forecast"], summary["backtest"], summary["counted"]
    action = (
        f"expect {count_in_words(forecast['predicted_count'])} {counted} in "
        f"{stretch_in_words(forecast)} (80% band {band_in_words(forecast)})"
    )
    if summary["trend"] != "growing":
        action = f"{counted} {_NOT_GROWING[summary['trend']]}; {action}"
    own = error_in_words(tested["predicted_count"], tested["observed_count"])
    naive = error_in_words(tested["naive_count"], tested["observed_count"])
    outcome = (
        f"in a back-test on the last {days_in_words(tested['days'])} the fit "
        f"{'beats' if tested['beats_naive'] else 'does not beat'} the naive forecast "
        f"({own}, against {naive} for the {tested['naive']})"
    )
    risks = _risks(tested)
    if everyone := summary.get("backtest_with_new_users"):
        risks = risks or [f"with new users too, {each}" for each in _risks(everyone)]
    return answer(capital(action), outcome, risks=risks, basis=_basis(summary), findings=findings)


def _risks(tested: GrowthBacktest) -> list[str]:
    observed = tested["observed_count"]
    if not tested["within_band"]:
        return [
            f"the {count_in_words(observed)} that came lay outside its band of "
            f"{band_in_words(tested)}, so this band may be too narrow"
        ]
    far = abs(tested["predicted_count"] - observed) > _FAR_OFF * observed
    return ["that is far off, so plan on the band and not on the figure"] * far


def _basis(summary: GrowthSummary) -> str:
    known = "The back-test counts only the users known by then. " * (summary["form"] == "orders")
    if everyone := summary.get("backtest_with_new_users"):
        own, naive = (
            error_in_words(count, everyone["observed_count"])
            for count in (everyone["predicted_count"], everyone["naive_count"])
        )
        known += f"With new users too, the fit was {own}, and the naive forecast {naive}. "
    return f"{known}The forecast is fitted to all the data, and supposes no change of course."
