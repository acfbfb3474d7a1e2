"""How far a market that moves lags behind its steady states, and so where those apply.

After each change a figure is taken to approach its new steady state exponentially. For a queue the
time constant is W / (1 - rho), with W the mean wait and rho the utilization: the derivative of the
mean queue by the arrival rate. Near saturation it grows without bound, so a period that is long
enough at a load of 0.8 is far too short at 0.99.
"""

import math

import numpy as np

from analytics.distributions import Floats
from policies.layout import Layout

TOO_SHORT = "the period is too short for the market to reach its steady state"
_MOST_LAG = 0.07  # of a figure's magnitude, for its steady state to stand for it
_AFTER_OVERLOAD = 3.0  # how far from its steady state a figure is then, by its magnitude


def magnitudes(layout: Layout, figures: Floats) -> Floats:
    """Return the size against which each figure's error is measured, a column for each metric.

    For a share it is the distance to its nearer bound. For a figure near zero it is the metric's
    scale, and for a rate such as profit also a tenth of its largest value. The scale of a flow of
    money is that of the whole potential market, so it is capped at the flow's largest value.
    """
    metrics, sizes = layout.reported, np.abs(figures)
    largest = np.nan_to_num(sizes).max(axis=0, initial=0.0)
    usual = 0.1 * largest * [not each.by_arrival for each in metrics]
    scales = np.array([each.scale * (2 if each.so_far else 1) for each in metrics])
    flows = [each.signed and not each.by_arrival for each in metrics]
    least = np.maximum(usual, np.where(flows, np.minimum(scales, largest), scales))
    of_shares = np.maximum(np.minimum(figures, 1 - figures), 0.2)
    return np.where([each.fraction for each in metrics], of_shares, np.maximum(sizes, least))


def lags(layout: Layout, lengths: Floats, steady: Floats) -> Floats:
    """Return by how much each figure is expected to differ from its steady state, on average.

    Args:
        layout: The market, which starts empty.
        lengths: Consecutive spans of time.
        steady: A row for each span and a column for each reported metric; NaN in an overload.
    """
    metrics, found = layout.reported, np.zeros_like(steady)
    spans = lengths / _time_constants(layout, steady)
    sizes = magnitudes(layout, steady)
    # In an empty market every share of customers is at its nearer bound, and all else is zero.
    state = np.round(steady[0]) * [each.fraction and each.by_arrival for each in metrics]
    for at, (target, span) in enumerate(zip(steady, spans.tolist(), strict=True)):
        gap = np.where(np.isnan(state), _AFTER_OVERLOAD * sizes[at], state - target)
        found[at], state = gap * -math.expm1(-span) / span, target + gap * math.exp(-span)
    return found


def reached(layout: Layout, steady: Floats, lags: Floats) -> Floats:
    """Return the periods' steady states, with NaN for each whose mean lag is not small."""
    return np.where(np.abs(lags) <= _MOST_LAG * magnitudes(layout, steady), steady, np.nan)


def _time_constants(layout: Layout, steady: Floats) -> Floats:
    """Return how long the slowest part of the market takes to adjust, in each steady state."""

    def largest(chosen: list[bool]) -> Floats:
        return np.nan_to_num(steady[:, chosen]).max(axis=1, initial=0.0)

    metrics, streams = layout.reported, layout.streams
    times = [each.so_far is not None for each in metrics]
    waits = [each.so_far is not None and each.top.terms[0][0] == "wait" for each in metrics]
    room = 1 - largest([each.is_utilization for each in metrics])
    wait = largest(waits if any(waits) else times)
    wait[np.isnan(steady).all(axis=1)] = wait.max()  # an overload leaves a queue at least so long
    wait[1:] = np.maximum(wait[1:], wait[:-1])  # a longer queue has first to drain
    queueing = wait / np.maximum(room, 1e-6)
    queueing = np.minimum(queueing, max(each.patience for each in streams))
    service = max(
        x.work / layout.facilities[(x.facilities or (0,))[0]].speeds.rates[-1] for x in streams
    )
    retrying = max((1 / each.retry_rate for each in streams if each.retry_rate), default=0.0)
    # The offered load already allows for much of the time in service.
    return queueing + retrying + np.maximum(largest(times), service) / 2
