"""Finding a repeating cycle in a log whose times are plain numbers, with no days or weeks."""

import math

import numpy as np
from scipy.special import xlogy

from analytics.distributions import Floats
from analytics.fitting.pattern import slots_of
from analytics.fitting.roster import ServerBounds, fit_roster

_BINS, _PADDING = 2**14, 8
_STANDS_OUT = 20  # times the mean power; noise reaches that once in 50,000 logs
_MULTIPLES = range(1, 8)  # the strongest wave may be an overtone, as the day is of the week
_FEWEST, _FEWEST_IN_A_CYCLE = 200, 10  # arrivals; the second in all replications together
_ROSTER_SLOTS = 120
_VIOLATION = (
    2.5  # the log-likelihood that is lost for each bound on the servers that a roster violates
)


def find_cycle(
    arrivals: Floats, staffing: list[ServerBounds], length: float, burstiness: float
) -> float | None:
    """Return the length of the cycle that best explains arrivals and staffing; None if steady.

    The candidates are the log's whole ``length``, and rounded multiples of each periodogram's peak.
    The one with the highest log-likelihood wins, after a penalty for each digit, so that 24 beats
    23.97. Times run from 0 to ``length`` in each replication.
    """
    if len(arrivals) < _FEWEST:
        return None
    signals = [np.histogram(arrivals, _BINS, (0, length))[0].astype(float)]
    for seen in (each for each in staffing if len(each.delays)):
        marks = seen.at_most - seen.at_most.mean()
        signals.append(np.histogram(seen.delays, _BINS, (0, length), weights=marks)[0])
    unit = 10.0 ** (math.floor(math.log10(length)) - 2)
    candidates = {float(f"{math.ceil(length / unit) * unit:.3g}")} | {
        float(f"{multiple * period:.{digits}g}")
        for signal in signals
        if (period := length * _strongest_period(signal))
        for multiple in _MULTIPLES
        if _FEWEST_IN_A_CYCLE * length / len(arrivals) < multiple * period < length / 1.5
        for digits in range(1, 6)
    }
    steady = sum(fit_roster(seen, 1.0, 1)[0] for seen in staffing)

    def gain(cycle: float) -> float:
        explained = steady - sum(fit_roster(seen, cycle, _ROSTER_SLOTS)[0] for seen in staffing)
        digits = len(f"{cycle:e}".partition("e")[0].rstrip("0")) - 1
        demand = max(_demand_gain(arrivals, cycle, length, burstiness), 0)
        return _VIOLATION * explained + demand - digits * math.log(10)

    best = max(sorted(candidates), key=gain)
    return best if gain(best) > 0 else None


def _strongest_period(signal: Floats) -> float:
    """Return the period of the strongest wave, as a share of the whole; 0 if none stands out."""
    power = np.abs(np.fft.rfft(signal - signal.mean(), _PADDING * _BINS)) ** 2
    power[: 3 * _PADDING // 2] = 0
    peak = int(power.argmax())
    if not power[peak] > _STANDS_OUT * power.mean() or peak == len(power) - 1:
        return 0.0
    left, top, right = power[peak - 1 : peak + 2]
    return float(_PADDING / (peak + (left - right) / (2 * (left - 2 * top + right))))


def _demand_gain(arrivals: Floats, cycle: float, length: float, burstiness: float) -> float:
    """Return the log-likelihood gained by a rate for each 24th of a cycle, less the BIC penalty."""
    counts = np.bincount(slots_of(arrivals, cycle, 24), minlength=24)
    whole, rest = divmod(24 * length / cycle, 24)
    exposure = whole + (rest - np.arange(24)).clip(1e-9, 1)
    expected = exposure * len(arrivals) / exposure.sum()
    return float(
        xlogy(counts, counts / expected).sum() / burstiness - 23 * math.log(len(arrivals)) / 2
    )
