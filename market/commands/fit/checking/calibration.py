"""Simulating a draft scenario, comparing it with its log, and tuning its capacity and patience."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from market.commands.fit.checking.simulating import simulated
from market.commands.fit.estimating.measures import MEASURES, Sums
from market.commands.fit.estimating.model import FittedModel, Tuning
from market.scenario.scenario import Scenario, load

Loader = Callable[[FittedModel], Scenario]

# How far a model may be from its log: a share of the log's figure, and a difference.
_ALLOWED = {
    "wait": (0.15, 0.0),
    "abandonment": (0.0, 0.02),
    "on_time": (0.0, 0.10),
    "journey_time": (0.10, 0.0),
}
_RARE_RATIO = 2  # the factor by which the rarer side of a share may differ
_FEW_CUSTOMERS, _LEAST_SHARE = 5, 0.002  # a difference of shares within either never matters
_NO_WAIT = 0.02  # a difference of waits that is too small to matter, as a share of the mean service
_FEWEST = 30  # customers, below which a log gets no verdict
_WORTH_TUNING, _TUNED = 0.67, 0.15  # shares of the allowed miss
_ROUNDS = 12  # of tuning
_CAPACITY, _PATIENCE = (0.55, 2.0), (0.02, 50.0)  # the bounds of the tuning factors
_LEAST_OF_A_GUESS = 0.05  # the lowest capacity factor, if the staff or patience is a guess
_PLAIN_RATIO = 3  # a miss by this factor is not put down to chance
_LONGEST_STEP = 0.25  # in the logarithm of the capacity factor
_MOST_CUSTOMERS = 400_000  # in one simulation
_IN_A_STEADY_RUN = (300, 50_000)  # customers, at least and at most
_SHORTEST_FOLLOW_UP, _LONGEST_FOLLOW_UP = 0.05, 20  # as multiples of the time that counts
_MOST_HOURS = 3_000  # of a simulation that is read hour by hour


@dataclass(frozen=True)
class Comparison:
    """The measures of a log beside those of its simulated scenario.

    Attributes:
        floor: A difference of waits that is too small to matter.
        doubt: A factor that widens the sampling error, if the model was fitted to other rows.
        hourly: Whether the simulation tells the hours of the day apart.
    """

    observed: Sums
    simulated: Sums
    floor: float
    doubt: float = 1.0
    hourly: bool = True

    def miss(self, measure: str, classes: Collection[str] | None = None) -> float:
        """Return simulated minus observed, in units of the tolerance; 0 if either is unknown."""
        share, difference = _ALLOWED[measure]
        seen, found = (each.mean(measure, classes) for each in (self.observed, self.simulated))
        allowed = max(share * seen, difference or self.floor)
        if difference:  # a share near 0 or 1 is judged on its rarer side
            rarer = min(seen, found, 1 - seen, 1 - found)
            few = max(_FEW_CUSTOMERS / max(self.observed.count(measure, classes), 1), _LEAST_SHARE)
            allowed = min(allowed, max((_RARE_RATIO - 1) * rarer, few))
        return float(np.nan_to_num((found - seen) / allowed))

    def beyond_chance(self, measure: str, classes: Collection[str] | None = None) -> bool:
        """Return whether a difference is too large to be sampling error in a log of this size."""
        seen, found = (each.mean(measure, classes) for each in (self.observed, self.simulated))
        count = self.observed.count(measure, classes)
        chance = self.simulated.chance(measure, count, classes)
        low, high = sorted((seen, found))
        plain = high > _PLAIN_RATIO * low
        if difference := _ALLOWED[measure][1]:
            plain = (plain or 1 - low > _PLAIN_RATIO * (1 - high)) and high - low > difference
        plain &= count > 3 * _FEWEST
        return plain or abs(found - seen) > self.doubt * chance

    def misses(self, model: FittedModel) -> list[tuple[str, str, bool]]:
        """Return (measure, facility or "", whether beyond chance) for each one out of tolerance."""
        places: list[tuple[str, list[str] | None, tuple[str, ...]]] = [("", None, MEASURES)]
        if len(model.facilities) > 1:
            places += [(each, _classes(model, each), MEASURES[:2]) for each in model.facilities]
        return [
            (measure, facility, self.beyond_chance(measure, classes))
            for facility, classes, measures in places
            for measure in measures
            if abs(self.miss(measure, classes)) > 1
            and (not facility or self.beyond_chance(measure, classes))
        ]

    def verdict(self, model: FittedModel) -> str:
        """Return reproduces, differs, or unclear if chance could explain a miss or a match."""
        misses = self.misses(model)
        if any(beyond_chance for *_, beyond_chance in misses):
            return "differs"
        short = max(map(self.observed.count, MEASURES)) < _FEWEST
        return "unclear" if misses or short else "reproduces"


def _classes(model: FittedModel, facility: str) -> list[str]:
    return [each.name for each in model.facilities[facility]]


def customers_to_simulate(observed: Sums) -> float:
    """Return how many customers make the simulation's sampling error small beside the log's."""
    return min(
        20 * (observed.count("journey_time") or max(map(observed.count, MEASURES))), _MOST_CUSTOMERS
    )


def against(model: FittedModel, observed: Sums, found: Sums) -> Comparison:
    """Return the comparison of a log's measures with simulated ones."""
    return Comparison(observed, found.as_logged(observed), _NO_WAIT * model.work(model.whole).value)


def compare(model: FittedModel, observed: Sums, loader: Loader) -> Comparison:
    """Simulate the draft scenario, and return its comparison with the log.

    A steady market runs for about as long as the log was open. Where waits or journeys are long,
    the run goes on until the customers who are measured have finished theirs.
    """
    whole, hour, counted = model.whole, model.timetable.hour, model.horizon
    if not counted:
        logged = model.timetable.span * whole.rate.value
        fewest, most = _IN_A_STEADY_RUN
        settles = whole.counts["abandoned"] > 0  # an overloaded queue would grow with the run
        counted = float(np.clip(logged, fewest * settles, most) / whole.open_rate.value)
    follow_up = min(model.follow_up, _LONGEST_FOLLOW_UP * counted)
    horizon = counted + follow_up * (follow_up > _SHORTEST_FOLLOW_UP * counted)
    hourly = (
        bool(model.horizon)
        and horizon <= _MOST_HOURS * hour
        and any(map(observed.count, MEASURES[:3]))
    )
    run = {"run.horizon": horizon, "run.period": hour if hourly else counted}
    scenario, names = load(loader(model), run), observed.classes
    streams = dict(zip(names, names, strict=True))
    found = simulated(scenario, names, streams, hour, customers_to_simulate(observed), counted)
    return replace(against(model, observed, found), hourly=hourly)


def is_delayed(model: FittedModel, observed: Sums, facility: str) -> bool:
    """Return whether most of a facility's wait is a fixed delay, which no queue would explain."""
    return 2 * model.staff[facility].delay > observed.mean("wait", _classes(model, facility))


def calibrate(
    model: FittedModel, first: Comparison, again: Callable[[FittedModel], Comparison]
) -> tuple[FittedModel, Comparison]:
    """Tune the capacity and patience of each facility that misses, and return the best found."""
    tuners = [each for name in model.facilities if (each := _Tuner(model, name, first)).wanted]
    tried = [(model, first)]

    def total_miss(attempt: tuple[FittedModel, Comparison]) -> float:
        return sum(each.miss(attempt[1]) ** 2 for each in tuners)

    for _ in range(_ROUNDS):
        if all(each.miss(tried[-1][1]) < _TUNED for each in tuners):
            break
        tuned = replace(model, tuning={each.name: each.turn(tried[-1][1]) for each in tuners})
        if tuned.tuning == tried[-1][0].tuning:
            break
        tried.append((tuned, again(tuned)))
    best = min(tried, key=total_miss)
    if any(each.capacity == _CAPACITY[0] for each in best[0].tuning.values()):
        return tried[0]  # no credible availability explains the log
    return best if total_miss(best) < 0.8 * total_miss(tried[0]) else tried[0]


class _Tuner:
    """The search for one facility's capacity and patience factors.

    Capacity moves by the secant method on the logarithm of the wait, and patience by a ratio.

    With exponential patience, the share who give up is the mean wait over the mean patience. So the
    ratio of the two tells patience, whatever the capacity.
    """

    def __init__(self, model: FittedModel, name: str, first: Comparison) -> None:
        self.name, self._classes, self._tuning = name, _classes(model, name), Tuning()
        staff, seen = model.staff[name], first.observed
        self._measures = [each for each in MEASURES[:2] if seen.count(each, self._classes)]
        gave_up = seen.mean("abandonment", self._classes) > 0
        self._with_patience = gave_up and "wait" in self._measures
        self._most = _CAPACITY[1] if staff.source else 1.0
        self._least = _LEAST_OF_A_GUESS if staff.stand_in or model.patience_guess else _CAPACITY[0]
        self._slope = -2 - 2 * math.sqrt(staff.roster.values.mean())
        self._last: tuple[float, float] | None = None
        off = [
            abs(first.miss(each, self._classes)) > _WORTH_TUNING
            and first.beyond_chance(each, self._classes)
            for each in self._measures
        ]
        enough = max((seen.count(each, self._classes) for each in self._measures), default=0)
        self.wanted = bool(gave_up and model.patience_guess) or (
            any(off) and enough >= _FEWEST and not is_delayed(model, seen, name)
        )

    def miss(self, comparison: Comparison) -> float:
        return math.hypot(*(comparison.miss(each, self._classes) for each in self._measures))

    def _log_ratio(self, comparison: Comparison, measure: str) -> float:
        """Return the logarithm of simulated over observed, with a floor that keeps it finite."""
        floor = comparison.floor if measure == "wait" else 0.002
        seen, found = (
            np.nan_to_num(each.mean(measure, self._classes)) + floor
            for each in (comparison.observed, comparison.simulated)
        )
        return math.log(found / seen)

    def turn(self, comparison: Comparison) -> Tuning:
        """Return the next tuning, given the result of the last."""
        if self.miss(comparison) < _TUNED:
            return self._tuning
        at, error = math.log(self._tuning.capacity), self._log_ratio(comparison, self._measures[0])
        patience = self._tuning.patience
        if self._with_patience:
            excess = self._log_ratio(comparison, "abandonment") - error
            patience *= math.exp(0.8 * np.clip(excess, -1, 1))
            error += 0.3 * excess  # more patience will lengthen the wait
        if self._last and abs(at - self._last[0]) > 1e-4:
            secant = (error - self._last[1]) / (at - self._last[0])
            self._slope = float(np.clip(secant, 3 * self._slope, self._slope / 3))
        self._last = at, error
        capacity = math.exp(at + np.clip(-error / self._slope, -_LONGEST_STEP, _LONGEST_STEP))
        self._tuning = Tuning(
            round(float(np.clip(capacity, self._least, self._most)), 4),
            round(float(np.clip(patience, *_PATIENCE)), 2),
        )
        return self._tuning
