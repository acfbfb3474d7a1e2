"""What a fit found, in words, with times and rates in the unit that reads best."""

import math

from market.base.wording import listed, number
from market.commands.fit.summary import FitSummary, ModelCheck
from market.readers.units import DAY, HOUR, MINUTE, SECONDS_IN
from market.results.answers import Answer, answer

_RATES = {"a second": 1.0, "a minute": MINUTE, "an hour": HOUR, "a day": DAY}
_DAYS_IN = {"day": 1, "week": 7, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
_MANY_OPEN = 0.05  # the share still waiting or in service, above which the summary says so
_VERDICTS = {
    "reproduces": "The model reproduces the log",
    "differs": "The model does not reproduce the log",
    "unclear": "The log is too short to tell whether the model reproduces it",
}
MEASURE_NAMES = {
    "wait": "mean wait",
    "abandonment": "share who give up",
    "on_time": "share on time",
    "journey_time": "mean journey",
}


def known(value: float | None) -> bool:
    """Return whether a figure is neither None nor NaN."""
    return value is not None and not math.isnan(value)


def _unit_for(length: float, unit: str) -> str:
    """Return the largest unit in which a length is at least 2.

    A unit below the second is chosen only if ``unit`` itself is that small.
    """
    seconds = length * SECONDS_IN[unit]
    least = min(SECONDS_IN[unit], 1.0)
    usable = {name: each for name, each in SECONDS_IN.items() if each >= least}
    fitting = [name for name, each in usable.items() if seconds >= 2 * each]
    return fitting[-1] if fitting else next(iter(usable))


def length_in_words(length: float, unit: str, like: float | None = None) -> str:
    """Return "2.78 minutes" for 167 seconds. With ``like``, use the unit that suits that length."""
    shown = _unit_for(like or length, unit)
    figure = number(length * SECONDS_IN[unit] / SECONDS_IN[shown], 3)
    return f"{figure} {shown[:-1] if figure == '1' else shown}"


def interval_in_words(width: float, unit: str) -> str:
    """Return the interval of a report as "day" or "month", or else as "30 minutes"."""
    days = width * SECONDS_IN[unit] / DAY
    named = (name for name, length in _DAYS_IN.items() if math.isclose(days, length, rel_tol=1e-6))
    return next(named, length_in_words(width, unit))


def rate_in_words(rate: float, unit: str, interval: float = 0.0) -> str:
    """Return "34 an hour" for 0.0094 a second. If ``interval`` is a day or more, use days."""
    rates = {name: rate * seconds / SECONDS_IN[unit] for name, seconds in _RATES.items()}
    name = next((each for each in rates if rates[each] >= 2), "a day")
    if interval * SECONDS_IN[unit] > 0.999 * DAY:
        name = "a day"
    return f"{number(rates[name], 2)} {name}"


def measure_in_words(measure: str, value: float, unit: str, like: float | None = None) -> str:
    """Return a share as a percentage, and a wait or a journey as a length of time."""
    if not known(value):
        return "none"
    return (
        length_in_words(value, unit, like)
        if "wait" in measure or "journey" in measure
        else f"{value:.1%}"
    )


def pair(check: ModelCheck, measure: str) -> tuple[float, float]:
    """Return a measure as observed and as simulated; NaN if the log does not show it."""
    figures = (check.get(f"{side}_{measure}") for side in ("observed", "simulated"))
    seen, found = (each if isinstance(each, int | float) else math.nan for each in figures)
    return (seen, found) if seen or measure != "abandonment" else (math.nan, math.nan)


def _comparison(check: ModelCheck, unit: str) -> str:
    """Return simulated against observed figures: the main ones, and any other that misses."""
    rows = [(each, "", *pair(check, each)) for each in ("journey_time", "wait", "abandonment")]
    rows += [
        (each["measure"], each["facility"], each["observed"], each["simulated"])
        for each in check["misses"]
        if each["facility"] or each["measure"] == "on_time"
    ]
    clauses = [
        f"the {MEASURE_NAMES[measure]}{f' at {facility}' * bool(facility)} is "
        f"{measure_in_words(measure, found, unit, seen)} against "
        f"{measure_in_words(measure, seen, unit)}{' observed' * (not at)}"
        for at, (measure, facility, seen, found) in enumerate(x for x in rows if known(x[2]))
    ]
    return ", and ".join(filter(None, [listed(clauses[:-1], 4), clauses[-1]]))


def _verdict(summary: FitSummary, check: ModelCheck) -> list[str]:
    """Return sentences on the check against the log, on any tuning, and on the holdout."""
    unit = summary["time_unit"]
    if check["verdict"] == "unchecked":
        return [f"The model was not checked against the log, as {check['reason']}"]
    sentences = [f"{_VERDICTS[check['verdict']]}: in simulation {_comparison(check, unit)}"]
    if check["tuned"]:
        measure = "wait" if known(check["observed_wait"]) else "abandonment"
        before = check["untuned_wait"] if measure == "wait" else check["untuned_abandonment"]
        sentences.append(
            f"Tuned for that: {listed(check['tuned'], 4, '; ')}. Untuned, the "
            f"{MEASURE_NAMES[measure]} was {measure_in_words(measure, before, unit)}"
        )
    sentences += filter(None, [check.get("reason")])
    if backtest := summary.get("backtest"):
        missed = dict.fromkeys(MEASURE_NAMES[each["measure"]] for each in backtest["misses"])
        outcome = {
            "reproduces": "the model holds",
            "differs": f"the model misses the {' and the '.join(missed)}",
            "unclear": "there is too little to tell",
        }[backtest["verdict"]]
        sentences.append(
            f"On the last {backtest['share']:.0%} of the log, which the fit has not seen, "
            f"{outcome}: {_comparison(backtest, unit)}"
        )
    return sentences


def _demand(summary: FitSummary) -> str:
    unit, steps = summary["time_unit"], len(summary["classes"])
    who = f"{summary['customers']:,} customers"
    if summary["form"] == "events":
        each = number(summary["rows_used"] / summary["customers"], 2)
        who = (
            f"{summary['customers']:,} cases of {each} steps each, among {steps:,} "
            f"{'activities' if steps > 1 else 'activity'},"
        )
    elif summary["form"] == "intervals":
        width = interval_in_words(summary["interval"], unit)
        intervals = f"{width}s" if width in _DAYS_IN else f"intervals of {width}"
        who += f" in {summary['interval_count'] or summary['rows_used']:,} {intervals}"
    opening = " while open" * (summary["open_arrival_rate"] != summary["arrival_rate"])
    rate = rate_in_words(summary["open_arrival_rate"], unit, summary.get("interval", 0.0))
    words = f"{who} came at {rate}{opening}"
    if known(summary["service_mean"]):
        took = "a step" if summary["form"] == "events" else "service"
        words += f", and {took} took {length_in_words(summary['service_mean'], unit)} on average"
    return words


def in_words(summary: FitSummary) -> Answer:
    """Return what a fit found. The first sentence says whether the model reproduces the log."""
    unit, check, counts = summary["time_unit"], summary["check"], summary["counts"]
    assert check is not None
    verdict, *evidence = _verdict(summary, check)
    sentences = [_demand(summary)]
    if (still := counts["waiting"] + counts["in_service"]) > _MANY_OPEN * sum(counts.values()):
        sentences.append(
            f"When the log ends, {counts['served']:,} have been served and {still:,} are still open"
        )
    if known(summary["observed_wait"]) and check["verdict"] == "unchecked":
        sentences.append(f"The served waited {length_in_words(summary['observed_wait'], unit)}")
    if summary["servers"] and known(summary["replay_wait"]):
        servers = f"{summary['servers']:,} server{'s' * (summary['servers'] > 1)}"
        wait = length_in_words(summary["replay_wait"], unit)
        sentences.append(f"A replay with {servers} gives a wait of {wait}")
    if known(summary["patience_mean"]):
        sentences.append(f"The mean patience is {length_in_words(summary['patience_mean'], unit)}")
    verdicts = [each["verdict"] for each in summary["assumptions"] if each["verdict"] != "unknown"]
    if verdicts:
        broken = verdicts.count("broken") or "none"
        sentences.append(
            f"The log breaks {broken} of the {len(verdicts)} assumptions that it can test"
        )
    action, _, outcome = verdict.partition(": ")
    basis = " ".join(f"{each}." for each in evidence)
    return answer(action, outcome, basis=basis, findings=(f"{each}." for each in sentences))
