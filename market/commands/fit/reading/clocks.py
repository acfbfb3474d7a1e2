"""Inferring the date, or AM and PM, of clock times that lack it. Times are in seconds."""

import numpy as np

from analytics.distributions import Floats
from market.readers.units import DAY, HOUR

_IN_ORDER = 0.8  # the share of steps that go one way, in a file that counts as sorted
_LONGEST_STEP_BACK = 12 * HOUR


def first_morning_hour(clocks: Floats) -> float | None:
    """Return the start of the working day, if a 12-hour clock has no AM or PM; else None.

    The sign is that hours of 12 and 1 both occur, and none is above 12.
    """
    hours = set(np.unique(clocks[np.isfinite(clocks)] // HOUR).astype(int).tolist())
    if not {1, 12} <= hours <= set(range(1, 13)) or len(hours) == 12:
        return None
    ordered = sorted(hours)
    return ordered[int(np.diff(ordered).argmax()) + 1] * HOUR


def days_of(clocks: Floats) -> tuple[Floats, str]:
    """Return the day of each clock time, counted from 0, and a note on how it was inferred."""
    known = np.isfinite(clocks)
    times, days = clocks[known], np.zeros(len(clocks))
    steps = np.diff(times)
    forward, backward = (steps > 0).sum(), (steps < 0).sum()
    if max(forward, backward) >= _IN_ORDER * (forward + backward) and times.max(initial=0) <= DAY:
        way = 1 if forward >= backward else -1
        days[known] = _days_in_order(times[::way])[::way]
    else:
        days[known] = _one_day(times)
    count = int(days.max()) + 1
    if count == 1:
        return days, "The arrivals have no date, so they were taken to be of one day."
    return days, (
        f"The arrivals have no date, and the clock goes back, so they were taken to cover "
        f"{count:,} days in a row. If that is wrong, add a column of dates, as DATE+CLOCK."
    )


def _days_in_order(times: Floats) -> Floats:
    """Start a new day wherever the clock time drops sharply and stays low."""
    steps, reach = np.diff(times), np.subtract(*np.quantile(times, [0.99, 0.01]))
    turns = (steps < -max(reach / 2, HOUR)).astype(float) - (steps > DAY - 2 * HOUR)
    # One mistyped hour is a leap out and straight back, and no new day.
    after = times[2:] - times[:-2]
    slips = np.flatnonzero((np.abs(steps[:-1]) > HOUR) & (after >= 0) & (after < HOUR))
    slips = slips[np.abs(steps[slips]) < DAY - 2 * HOUR]
    turns[slips] = turns[slips + 1] = 0
    days = np.append(0, turns.cumsum())
    return np.asarray(days - days.min())


def _one_day(times: Floats) -> Floats:
    """Assign the times after midnight of an unsorted night shift to its second date."""
    ordered = np.sort(times)
    gaps = np.diff(ordered)
    overnight = ordered[0] + DAY - ordered[-1]
    if gaps.max() > max(3 * overnight, 4 * HOUR):
        return (times <= ordered[gaps.argmax()]).astype(float)
    return np.zeros(len(times))


def following(clocks: Floats, earlier: Floats) -> Floats:
    """Return the first moment with each clock time at or after ``earlier``, across midnight too.

    A time slightly before ``earlier`` stays on the same day, so that it is reported as an error.
    """
    midnight = earlier // DAY * DAY
    step = clocks - (earlier - midnight)
    days = (step < -_LONGEST_STEP_BACK).astype(float) - ((step > DAY - HOUR) & (clocks < DAY))
    return midnight + days * DAY + clocks
