"""Finds the parts of a repeating day or week in a scenario's ``[[changes]]``."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from analytics.distributions import Floats
from market.model.steps import merged
from market.schema.changes import Change
from policies.adaptive.hours import NO_CYCLE, Calendar, gap

_ALIKE = 0.05  # times at which no repeating value differs by more are one part
_PIECES = 24  # into which each cycle of a smooth change is cut


def calendar_of(changes: Sequence[Change], stated: Mapping[str, float], horizon: float) -> Calendar:
    """Return the calendar of changes that move keys from their ``stated`` values."""
    felt = [each for each in changes if each.shape != "random" and _is_felt_at_once(each.key)]
    repeating = [each for each in felt if each.cycle]
    if not repeating:
        return NO_CYCLE
    knots = merged(np.array([0.0, horizon]), *(_knots(each, horizon) for each in repeating))
    knots = np.append(knots[knots < horizon * (1 - 1e-11)], horizon)
    levels = _values(repeating, stated, (knots[1:] + knots[:-1]) / 2)
    parts, firsts = np.full(len(levels), -1), list[int]()
    while len(left := np.flatnonzero(parts < 0)):
        parts[left[gap(levels[left], levels[left[0]]) < _ALIKE]] = len(firsts)
        firsts.append(left[0])
    begins = np.flatnonzero(np.diff(parts, prepend=-1))
    others = [each for each in felt if not each.cycle]
    trends = _values(others, stated, knots[begins] * (1 - 1e-9))  # nobody foresees a jump
    # Beside a bonus of 0, however small a one would seem to change the whole market.
    trends = trends[:, trends.all(axis=0)]
    before_any = _values(repeating, stated, np.array([-1.0]))
    return Calendar(knots[begins[1:]], parts[begins], np.r_[levels[firsts], before_any], trends)


def _is_felt_at_once(key: str) -> bool:
    """Return whether a key can change what a provider earns or needs at the moment it moves."""
    return key == "growth.visit_rate" or not (key.startswith("growth.") or key == "fixed_cost")


def _knots(change: Change, horizon: float) -> Floats:
    return change.knots(horizon, _PIECES * math.ceil(horizon / (change.cycle or horizon)))


def _values(changes: Sequence[Change], stated: Mapping[str, float], times: Floats) -> Floats:
    """Return a row for each time, with each key that these changes move, if no others did."""
    keys = list(dict.fromkeys(each.key for each in changes))
    values = np.ones((len(times), len(keys)))
    for column, key in zip(values.T, keys, strict=True):
        own = [each for each in changes if each.key == key]
        if not all(each.multiplies for each in own):
            column[:] = stated[key]
        for each in own:
            column[:] = each.apply(column, times)
    return np.nan_to_num(values)
