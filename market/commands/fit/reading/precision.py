"""Recognizing placeholder times, such as 0:00:00 for "none", and allowing for rounded ones."""

import numpy as np

from analytics.distributions import Floats
from analytics.fitting.arrays import Mask
from market.readers.stamps import Form, Stamps
from market.readers.units import DAY, HOUR, MINUTE

_STEPS = (HOUR, 15 * MINUTE, 5 * MINUTE, MINUTE, 1.0)
_CLOCKS_APART = 3.0  # seconds, by which the clocks of two systems may differ
_MOST = 0.9


def blank_placeholders(stamps: dict[str, Stamps], blank: dict[str, Mask]) -> None:
    """Treat as blank a zero date, and 0:00:00 for both start and end."""
    later = [role for role in stamps if role != "arrival"]
    for role in later:
        year, month, day = stamps[role].parts
        first = (month <= 1) & (day <= 1) & ~(stamps[role].clock > 0)
        never = (first & np.isin(year, (0, 1, 1753, 1900, 1970))) | (year == 9999)
        blank[role] |= (
            never
            & (stamps[role].form == Form.YEAR_MONTH_DAY)
            & (year != stamps["arrival"].parts[0])
        )
    if len(later) == 2:
        zeros = [(stamps[role].form == Form.NO_DATE) & (stamps[role].clock == 0) for role in later]
        for role in later:
            blank[role] |= zeros[0] & zeros[1]
            stamps[role].form[blank[role]] = Form.UNREADABLE


def placeholder_times(moments: Floats, arrivals: Floats, zero: Mask) -> Mask:
    """Return which zero or midnight times are placeholders: before the arrival, or long after."""
    since = moments - arrivals
    others = since[~zero & (since >= 0)]
    return np.asarray(
        zero & ((since < 0) | (since > 2 * others.max(initial=0))) & bool(len(others))
    )


def placeholder_arrivals(clocks: Floats) -> Mask:
    """Return the arrivals at 0:00:00, if that time is so common that it must be a placeholder."""
    zero = clocks == 0
    if zero.sum() < 3 or zero.mean() > _MOST:
        return np.zeros(len(clocks), bool)
    repeats = np.unique(clocks[(clocks > 0) & (clocks < DAY)], return_counts=True)[1]
    return np.asarray(zero & (zero.sum() > 3 * repeats.max(initial=0)))


def tolerance(stamps: dict[str, Stamps]) -> float:
    """Return the seconds by which two times may disagree through rounding or unequal clocks."""
    clocks = np.concatenate(
        [each.clock[:: len(each.clock) // 5000 + 1] for each in stamps.values()]
    )
    clocks = clocks[np.isfinite(clocks)]
    enough = (step for step in _STEPS if step <= MINUTE or len(clocks) >= 20)
    step = next((each for each in enough if not (clocks.round(3) % each).any()), 0.0)
    return max(step, _CLOCKS_APART)


def agree(lengths: Floats, spans: Floats, allowed: float) -> bool:
    """Return whether logged lengths are the spans between two moments, but for rounding."""
    gaps = np.abs(lengths - spans)
    gaps = gaps[np.isfinite(gaps)]
    return bool(len(gaps) and np.mean(gaps <= allowed * (1 + 1e-9)) >= _MOST)
