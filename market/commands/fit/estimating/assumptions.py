"""Which of the queueing models' assumptions a log breaks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from analytics.fitting.sequence import overtaking, serial_correlation
from market.base.wording import interval, listed, number
from market.commands.fit.estimating.demand import Demand
from market.commands.fit.estimating.estimates import Figures, services, waits
from market.commands.fit.reading.customers import Log
from market.readers.units import WEEKDAYS

Judgement = tuple[bool | None, str]  # whether an assumption is broken, None if unknown; and why
Judge = Callable[[Figures, str], Judgement | None]  # given a class's figures and its name

_VERDICTS = {True: "broken", False: "holds", None: "unknown"}
_TOO_LITTLE = None, "The log has too little to tell."
_FEWEST = 30
_STRICT = 3.29  # the normal distribution's 0.1% point
_OVERTAKING, _CORRELATION = 0.02, 0.1


class Finding(NamedTuple):
    """One assumption, with a verdict of holds, broken or unknown, and the evidence."""

    assumption: str
    verdict: str
    evidence: str


def findings(log: Log, demand: Demand, whole: Figures, parts: list[Figures]) -> list[Finding]:
    """Return a finding on each assumption. Arrivals and service are judged class by class."""
    judged = {
        "Poisson arrivals": _by_class(whole, parts, _arrivals),
        "A constant arrival rate": _steadiness(demand, whole),
        "Exponential service": _by_class(whole, parts, _service),
        "Independent service times": _independence(log),
        "First come, first served": _order(log, demand.step),
        "Nobody gives up": _abandonment(whole),
    }
    if whole.counts["abandoned"]:
        judged["Exponential patience"] = _by_class(whole, parts, _memorylessness)
    return [Finding(name, _VERDICTS[broken], why) for name, (broken, why) in judged.items()]


def _by_class(whole: Figures, parts: list[Figures], judge: Judge) -> Judgement:
    """Return the evidence of the classes that break an assumption, or else an overall verdict."""
    judged = [each for part in parts if (each := judge(part, part.name * (len(parts) > 1)))]
    if broken := [evidence for fails, evidence in judged if fails]:
        return True, listed(broken, 3, " ")
    if (overall := judge(whole, "")) and (not overall[0] or judge is _arrivals):
        return overall
    return judged[0] if judged else _TOO_LITTLE


def _of(name: str) -> str:
    return f" of {name}" if name else ""


def _arrivals(figures: Figures, name: str) -> Judgement | None:
    if not figures.from_outside:
        return None
    scv, broken = figures.arrivals.scv, figures.arrivals.bursty_or_regular
    if sum(figures.counts.values()) < _FEWEST and not broken:
        return None
    net = ", with the hour and the day allowed for" * any(f is not None for f in figures.profile)
    gaps = f"an SCV of {number(scv.value, 3)} ({interval(scv.low, scv.high)}){net}"
    if not broken:
        return False, f"The gaps{_of(name)} have {gaps}."
    how = "far from" if not 0.5 < scv.value < 2 else "not"
    effect = (
        "bursts, so the formulas understate"
        if scv.value > 1
        else "a steady beat, so the formulas overstate"
    )
    return True, (
        f"Arrivals{_of(name)} are {how} Poisson: their gaps have {gaps}, where Poisson has 1. They "
        f"come in {effect} the waits."
    )


def _service(figures: Figures, name: str) -> Judgement | None:
    fit = figures.service
    if not fit.shape or (figures.counts["served"] < _FEWEST and fit.shape == "exponential"):
        return None
    scv = f"an SCV of {number(fit.scv.value, 3)}"
    if fit.shape == "exponential":
        return False, f"Service times{_of(name)} have {scv}, and the exponential fits them."
    best = "no family fits them" if fit.shape == "empirical" else f"a {fit.shape} fits them best"
    return True, f"Service times{_of(name)} are not exponential: they have {scv}, and {best}."


def _steadiness(demand: Demand, whole: Figures) -> Judgement:
    varies = demand.calendar.varies if demand.calendar else {}
    swings = []
    for cycle in (each for each in varies if varies[each]):
        factors = getattr(whole.profile, cycle)
        peak = int(factors.argmax())
        when = f"from {peak}:00" if cycle == "hour" else f"on {WEEKDAYS[peak]}s"
        how, when = (f"by {cycle}", f" {when}")
        if not demand.on_a_clock:
            how, when = f"in a cycle of {number(24 * demand.hour)}", ""
        swings.append(f"{how}, up to {factors.max():.2f} times the mean{when}")
    if demand.calendar and demand.calendar.day_to_day:
        days = "day to day" if demand.on_a_clock else "one cycle to another"
        swings.append(days_in_words(days, demand.calendar.day_to_day, demand.calendar.trend))
    elif whole.arrivals.drifts:
        swings.append(
            f"from one part of the log to another, with {number(whole.arrivals.dispersion, 3)} "
            "times the variance of chance, which the scenario does not follow"
        )
    if swings:
        return True, f"The arrival rate is not constant: it varies {'; and '.join(swings)}."
    if math.isnan(whole.arrivals.dispersion):
        return _TOO_LITTLE
    return False, "It varies no more than its bursts explain."


def days_in_words(days: str, deviation: float, trend: float) -> str:
    """Return how the rate varies from one day to the next, as the end of a sentence."""
    words = f"from {days}, with a standard deviation of {deviation:.0%}"
    if trend:
        words += (
            f"; and with a trend, so that the log ends {trend:+.0%} from the mean rate, which is "
            "the scenario's"
        )
    return words


def _independence(log: Log) -> Judgement:
    # Rows with one arrival are sorted by their ends, which would make neighbours alike.
    times = services(log.frame.sort_values(["replication", "arrival", "row"]))
    if len(times) < _FEWEST or not times.any():
        return _TOO_LITTLE
    relative = times / times.groupby(log.frame["group"]).transform("mean")
    correlation = serial_correlation(relative.fillna(1).to_numpy())
    if math.isnan(correlation):
        return False, "They are constant."
    broken = abs(correlation) > max(_CORRELATION, _STRICT / math.sqrt(len(times)))
    evidence = f"One service time and the next have a correlation of {correlation:.2f}"
    return broken, evidence + ", so they are not independent" * broken + "."


def _order(log: Log, rounding: float) -> Judgement:
    started = log.frame.loc[waits(log.frame).index]
    if len(started) < 2:
        return None, "The log does not show when service began."
    places = np.unique(log.facilities, return_inverse=True)[1][started["group"]]
    queues = (started["arrival"] + started["wait"]).groupby([started["replication"], places])
    share = sum(overtaking(each.to_numpy(), rounding) * len(each) for _, each in queues) / len(
        started
    )
    evidence = f"{share:.1%} of customers began before someone who had come earlier"
    broken = share > _OVERTAKING
    return broken, evidence + ", so service is not in order" * broken + "."


def _abandonment(whole: Figures) -> Judgement:
    if not (gave_up := whole.counts["abandoned"]):
        return None if math.isnan(whole.wait.value) else False, "The log shows nobody who did."
    share = gave_up / sum(whole.counts.values())
    return True, f"{gave_up:,} customers ({share:.1%}) gave up, which the papers rule out."


def _memorylessness(figures: Figures, name: str) -> Judgement | None:
    fit = figures.patience
    if fit.memoryless is None:
        return None
    if fit.memoryless:
        return False, f"The chance of giving up{_of(name)} does not change with the wait."
    found = f"a gamma with an SCV of {number(fit.scv, 3)} fits it, and gives the mean"
    if fit.scv == 1:
        found = "no gamma fits it either, so the mean is the total wait over the number who gave up"
    return True, f"The patience{_of(name)} is not exponential: {found}."
