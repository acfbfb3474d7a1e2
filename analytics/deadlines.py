"""When a wait counts as on time, and the chance of that in a Markov queue."""

import math

import numpy as np
from scipy.special import betainc, gammainc

from analytics.distributions import Floats


def latest_on_time(deadline: float) -> float:
    """Return the longest wait that counts as on time, in the engines and in theory alike.

    It leaves room for rounding, since a simulated wait is a difference of two clock times.
    """
    return deadline * (1 + 1e-9)


def started_within(time: float, places: np.ndarray, finishing: float, patience: float) -> Floats:
    """Return the chance that service starts within ``time``, from each place in the line.

    The servers together finish jobs at the rate ``finishing``. From the k-th place the wait is
    Erlang if nobody gives up. Otherwise, given that the customer is served, its wait W is a sum of
    exponentials with the rates ``finishing + i / patience`` for i = 1, ..., k, so that
    1 - exp(-W / patience) is Beta(k, finishing * patience + 1).
    """
    if patience == math.inf:
        return np.asarray(gammainc(places, finishing * time))
    return np.asarray(betainc(places, finishing * patience + 1, -math.expm1(-time / patience)))
