"""Who leaves a market and why, from its counters.

A customer who follows a link to another stream has not left. The engines count those who balk and
those who are rejected without a cause, so the cause is read from the rules of the stream.
"""

import math
from collections import Counter

import numpy as np

from analytics.distributions import Floats
from analytics.ledger import Period
from policies.layout import Layout, Stream


def _why_balked(stream: Stream) -> str:
    if (joining := stream.joining) is None:
        return "balked"
    if not joining.weighs:
        return "wait" if joining.put_off else "balked"
    if joining.probability < 1:  # some do not even consider it
        return "balked"
    if not joining.waiting_cost:
        return "price"
    return "closed" if joining.expected_time == math.inf else "price_or_wait"


def _why_rejected(stream: Stream, layout: Layout) -> str:
    fleets = [layout.facilities[at].fleet for at in stream.facilities]
    dispatched = stream.group is not None or any(each and not each.queue for each in fleets)
    return "no_provider" if dispatched else "rejected"


class Exits:
    """The ways out of one layout, by source: the streams that the map draws as one.

    Attributes:
        reasons: For each source, why its customers balk and why they are rejected. Where its
            streams differ in that, the reason is only the outcome's name.
    """

    def __init__(self, layout: Layout, source_of: list[int]) -> None:
        streams, self._source_of = layout.streams, np.array(source_of)
        found: dict[int, dict[str, str]] = {}
        for source, stream in zip(source_of, streams, strict=True):
            own = {"balked": _why_balked(stream), "rejected": _why_rejected(stream, layout)}
            known = found.setdefault(source, own)
            known |= {outcome: outcome for outcome in own if known[outcome] != own[outcome]}
        self.reasons = list(found.values())
        targets = {each.overflow for each in streams}
        targets |= {to for each in streams if each.onward for to in each.onward.streams}
        self._unlinked = np.array(
            [not (each.counts_journeys or at in targets) for at, each in enumerate(streams)]
        )
        self._without_overflow = np.array([each.overflow is None for each in streams])

    def count(self, period: Period) -> Counter[tuple[str, int]]:
        """Return how many left in a period, by reason and source."""
        of = period.column
        outcomes: dict[str, Floats] = {
            "served": of("journeys_completed") + of("served") * self._unlinked,
            "balked": of("balked"),
            "rejected": of("rejected") * self._without_overflow,
            "abandoned": of("abandoned") * self._without_overflow,
        }
        left = Counter[tuple[str, int]]()
        for outcome, by_stream in outcomes.items():
            for source, number in enumerate(np.bincount(self._source_of, by_stream).tolist()):
                left[self.reasons[source].get(outcome, outcome), source] = round(number)
        return +left
