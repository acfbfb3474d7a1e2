"""A platform's providers in a market that repeats, where each keeps its own hours."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from agents.strategic.platform_sides import Offer
from agents.strategic.strategist import Strategist
from analytics.distributions import Floats
from analytics.ledger import STREAM_COUNTERS, split_reading
from analytics.theory.platform.equilibria import Terms
from policies.adaptive.hours import Calendar, Hours, Part, resized
from policies.adaptive.platform import PlatformState

_COUNTED = [STREAM_COUNTERS.index(x) for x in ("started", "served", "paid", "arrived", "balked")]
_ROUNDING = 1e-9  # the relative difference below which two times are one


@dataclass(eq=False, repr=False, kw_only=True)
class ProvidersWithHours(Strategist):
    """All potential providers. They start and stop as the parts of the cycle come round.

    At a decision they reconsider each part that has come since the last one.

    Args:
        service_rate: The most jobs that one could expect in a part in which nobody works.
    """

    calendar: Calendar
    offer: Offer
    smoothing: float
    service_rate: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._noted = np.zeros(len(_COUNTED) + 1)  # the counters and the time, when last read
        self._to_reconsider: dict[Part, tuple[Floats, Terms]] = {}

    @cached_property
    def hours(self) -> Hours:
        """What they know of each part. At first that is only who has come to work."""
        return Hours(self.calendar, *self._members_and_ready(), self.model.weighted_users)

    def step(self) -> None:
        self._take_stock()
        for part, (reservations, terms) in self._to_reconsider.items():
            part.reconsider(reservations, terms, self.smoothing, self.model.rng)
        self._to_reconsider.clear()
        earned = self.model.in_words(self.hours.present.going_rate or 0.0, "money per time")
        self._put_to_work("join", "leave", f"at earnings of {earned}")

    def begin_part_of_cycle(self) -> None:
        self._take_stock()
        ready = self.hours.present.ready
        self.hours.turn(self.model.weighted_users)
        self.hours.present.come_round(ready, self.offer()[0].reservations)
        self._put_to_work("start", "stop", "as their chosen hours begin and end")

    def _members_and_ready(self) -> tuple[np.ndarray, np.ndarray]:
        """Return whether each provider works now, and whether it can."""
        state, providers = self.shared_state(PlatformState), self.offer()[0].providers
        members = resized(np.frombuffer(state.members or b"", bool), providers)
        return members, np.frombuffer(state.ready or b"\1" * providers, bool)

    def _take_stock(self) -> None:
        """Credit all that has happened since the last time to the part that is under way."""
        model, state, part = self.model, self.shared_state(PlatformState), self.hours.present
        market, terms = self.offer()
        part.members, part.ready = self._members_and_ready()
        streams, _ = split_reading(model.reading, len(model.layout.streams))
        totals = np.append(streams[self.view.first_stream, _COUNTED], model.now)
        begun, done, fares, arrived, balked, time = (totals - self._noted).tolist()
        self._noted = totals
        if time > _ROUNDING * model.now and not state.closed:
            if not part.members.any():
                begun = min(arrived - balked, self.service_rate * time)
            part.seen += begun, done, fares, time
            self._to_reconsider[part] = market.reservations, terms

    def _put_to_work(self, come: str, go: str, why: str) -> None:
        """Let the present part's members work, and log how many ``come`` and ``go``."""
        state, part = self.shared_state(PlatformState), self.hours.present
        if state.ready is not None and part.going_rate is not None:
            self.set_shared_state(state := replace(state, going_rate=part.going_rate))
        before = self._members_and_ready()[0]
        came, went = int((part.members & ~before).sum()), int((before & ~part.members).sum())
        if (came or went) and not state.closed:
            self.set_shared_state(replace(state, members=part.members.tobytes()))
            why = f"{came:,} {come} and {went:,} {go}, {why}"
            self.decide("providers", int(part.members.sum()), why)
