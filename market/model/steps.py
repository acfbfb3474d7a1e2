"""The model's inner steps. They come from the market, and not from how a run is reported."""

import math

import numpy as np

from analytics.distributions import Floats
from market.model.schedule import ParameterSchedule
from market.schema.growth import GrowthSettings

_FEWEST, _MOST = 200, 2000
_CHANGE = 0.03  # the share by which users can change in one step, at their fastest
# The first five steps are cut finer, since few users can multiply, and cash run low, very early.
_OPENING = np.geomspace(0.02, 5, 30, endpoint=False)


def ends_of(length: float, horizon: float) -> Floats:
    """Return the ends of intervals of ``length``, of which the last is cut short at ``horizon``."""
    return np.append(np.arange(1, math.ceil(horizon / length - 1e-9)) * length, horizon)


def end_of(number: int, ends: Floats, length: float) -> float:
    """Return when an interval ends. Past the last of ``ends`` they go on at ``length``."""
    beyond = number + 1 - len(ends)
    return float(ends[number] if beyond <= 0 else ends[-1] + beyond * length)


def merged(*times: Floats) -> Floats:
    """Return all the times in order. Of two that differ only by rounding, the later stays."""
    every = np.unique(np.concatenate(times))
    return every[np.diff(every, append=np.inf) > 1e-11 * every[-1]]


def inner_steps(schedule: ParameterSchedule, horizon: float) -> Floats:
    """Return the end of each inner step. With growth, one also ends at each change of parameter."""
    knots = schedule.knots
    moments = set(schedule.in_force(knots[: -1 : len(knots) // _FEWEST + 1]))
    paces = [_pace(growth) for values in moments if (growth := schedule.growth(values))]
    count = min(max(math.ceil(horizon * max(paces, default=0) / _CHANGE - 1e-6), _FEWEST), _MOST)
    length = horizon / count
    grows = paces or schedule.recruitment(schedule.values_at(0.0))
    corners = knots[1:] if grows and len(knots) <= 5 * _MOST else knots[-1:]
    return merged(_OPENING * length, ends_of(length, horizon)[4:], corners)


def _pace(growth: GrowthSettings) -> float:
    """Return the fastest relative rate at which users come or go."""
    leaving = growth.mean_churn + growth.mean_visit_rate * growth.churn_after_bad
    return max(growth.marketing + growth.word_of_mouth, leaving)
