"""Overflow traffic: the customers whom one queue loses come to the next in bursts.

They are lost while the first queue is long, so the next loses more of them than it would of a
Poisson stream of the same rate. The stream is replaced by one whose rate switches between a high
and a low value (a Markov-modulated Poisson process), with the same mean, variance and third moment
of its rate, and the same total autocovariance. The next queue is then a birth-and-death chain with
two phases. For a queue with no waiting room the low rate is 0: an interrupted Poisson process.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from analytics.distributions import Floats
from analytics.theory.birth_death import stationary

_NEGLIGIBLE = 1e-9


class Bursts(NamedTuple):
    """How a stream's rate varies, as a multiple of its mean. A Poisson stream has zeros.

    Attributes:
        third_moment: About the mean.
        persistence: The integral of the autocovariance over all lags, which is a time.
    """

    variance: float = 0.0
    third_moment: float = 0.0
    persistence: float = 0.0


def merged(streams: Iterable[tuple[float, Bursts]]) -> Bursts:
    """Return the bursts of independent streams together, given each one's share of the whole."""
    variance = third_moment = persistence = 0.0
    for share, each in streams:
        variance += share**2 * each.variance
        third_moment += share**3 * each.third_moment
        persistence += share**2 * each.persistence
    return Bursts(variance, third_moment, persistence) if variance > _NEGLIGIBLE else Bursts()


def bursts_of_the_lost(
    levels: Floats, leaving: Floats, giving_up: Floats, refused: float
) -> Bursts:
    """Return the bursts of those whom a birth-and-death chain loses.

    Args:
        levels: The distribution of the number present.
        leaving: The rate at which customers leave, with 1, 2, ... present.
        giving_up: The part of that rate that is lost.
        refused: The rate at which arrivals are lost in the last state.
    """

    def after_a_loss(chances: Floats) -> Floats:
        """Return the rate of the losses that leave each number present."""
        return np.append(chances[1:] * giving_up, chances[-1] * refused)

    once = after_a_loss(levels)
    if (mean := once.sum()) <= _NEGLIGIBLE * (levels[1:] @ leaving):
        return Bursts()
    twice = after_a_loss(once / mean) / mean
    variance = float(twice.sum()) - 1
    third_moment = float(after_a_loss(twice).sum() / mean) - 3 * variance - 1
    # The chain's Poisson equation gives how many more are lost, from now on, with one more present.
    losses = levels * np.append(0.0, giving_up)
    losses[-1] += levels[-1] * refused
    crossing, known = levels[1:] * leaving, levels[1:] > 1e-200
    extra = _beyond(losses / mean - levels, levels)[known] / crossing[known]
    persistence = float(extra @ _beyond(once / mean - levels, levels)[known])
    return (
        Bursts(variance, third_moment, persistence) if min(variance, persistence) > 0 else Bursts()
    )


def _beyond(terms: Floats, levels: Floats) -> Floats:
    """Return, for each state, the sum of the terms of the later states.

    All the terms add up to 0. So the sum is taken from the less likely end, to avoid cancellation.
    """
    before, after = terms.cumsum()[:-1], terms[::-1].cumsum()[::-1][1:]
    return np.where(levels.cumsum()[:-1] < 0.5, -before, after)


def levels_in_bursts(
    rate: float, bursts: Bursts, steady: float, leaving: Floats
) -> tuple[Floats, Floats]:
    """Return the distribution of the number present: over time, and as those in bursts find it.

    Args:
        rate: The mean rate of those who come in bursts.
        bursts: How that rate varies.
        steady: The rate of the Poisson arrivals beside them.
        leaving: The rate at which customers leave with 1, 2, ... present, up to the last state.
    """
    # Two values with this variance and third moment, of which the lower is not negative.
    middle = max(bursts.third_moment / bursts.variance, bursts.variance - 1) / 2
    spread = math.sqrt(middle**2 + bursts.variance)
    factors = np.array([1 + middle + spread, max(1 + middle - spread, 0.0)])
    high, low = (steady + rate * factors).tolist()
    switching = bursts.variance / bursts.persistence
    calms = switching * (spread + middle) / (2 * spread)
    flares = switching - calms
    # From the top down: each level's chances by phase are those of the level below times a matrix.
    matrices, to_low, to_high = [], calms, flares
    for down in leaving[::-1].tolist():
        scale = down * (down + to_low + to_high)
        from_high = high * (down + to_high) / scale, high * to_low / scale
        from_low = low * to_high / scale, low * (down + to_low) / scale
        matrices.append((from_high, from_low))
        to_low, to_high = calms + from_high[1] * down, flares + from_low[0] * down
    in_high = [to_high / (to_low + to_high)]
    ratios = []
    for from_high, from_low in reversed(matrices):
        share = in_high[-1]
        up = share * from_high[0] + (1 - share) * from_low[0]
        ratios.append(up + share * from_high[1] + (1 - share) * from_low[1])
        in_high.append(up / ratios[-1])
    levels = stationary(np.array(ratios))
    found = levels * (factors[1] + np.array(in_high) * (factors[0] - factors[1]))
    return levels, found / found.sum()
