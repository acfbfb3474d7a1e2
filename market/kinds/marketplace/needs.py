"""What each mechanism of a marketplace needs to have an effect, and the keys that depend on it.

A mechanism is one function here, listed in `STREAM_NEEDS` or `FACILITY_NEEDS`. It yields the keys
of one row that are without effect even in the `Widest` layout. Where two of them name one key, the
earlier gives the reason.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar, get_args

from market.kinds.marketplace.floor import Floor
from market.kinds.marketplace.rows import FacilityRow, StreamRow
from market.schema.usage import Unused, Usage, unused
from policies.adaptive.state import Policy
from policies.layout import Facility, Stream
from policies.mechanisms import can_be_lost, can_be_refused, has_waiting_room, is_impatient
from policies.rules import ENDLESS_ROOM

if TYPE_CHECKING:
    from market.kinds.marketplace.schema import Market

NO_OUTSIDE_ARRIVALS = (
    "it shapes only arrivals from outside, and all these customers come by links. Set it where "
    "they first arrive."
)
_NO_RIVAL = (
    "no two streams wait for the same servers. Let another stream queue there, or remove this."
)
_RANKED = {"preemptive", "nonpreemptive"}


Row = TypeVar("Row", StreamRow, FacilityRow)

# For each key that switches a mechanism on, the value that gives the most other keys an effect.
_SWITCHED_ON = {
    "arrival_rate": 1.0,
    "patience": 1.0,
    "retry_rate": 1.0,
    "deadline": 1.0,
    "routing": "random",
    "admit_below": ENDLESS_ROOM,
    "threshold": 2,
    "batch": 2,
}
_DISCIPLINES = set(get_args(FacilityRow.model_fields["discipline"].annotation))


class Widest:
    """The layout in which each key that ``[[changes]]`` or an experiment varies is switched on.

    A key that has no effect here has none in any case or at any time.

    Attributes:
        places: The facilities that each stream can reach, by its name.
        queueing: The streams that queue at each facility, by its name.
    """

    def __init__(self, market: Market, usage: Usage) -> None:
        self.market, self.usage = market, usage
        self._usages = {
            row.name: usage.within(f"streams.{row.name}", inherited)
            for row, inherited in zip(market.streams, market.inherited("streams"), strict=True)
        }
        self.places: dict[str, list[FacilityRow]] = {row.name: [] for row in market.streams}
        self.queueing: dict[str, list[StreamRow]] = {}
        for facility in market.facilities:
            self.queueing[facility.name] = [row for row in market.users(facility) if row.facility]
            for row in market.users(facility):
                self.places[row.name].append(facility)
        widened = market.model_construct(
            streams=[self._switched_on(row) for row in market.streams],
            facilities=[self._switched_on(row) for row in market.facilities],
        )
        # No need depends on a price. The fewer the servers, the sooner customers wait.
        decisions = {f"price.{row.name}": 0 for row in market.streams}
        decisions |= {f"servers.{name}": size for name, size in (usage.held.servers or {}).items()}
        decisions |= {f"servers.{x.name}": 0 for x in market.facilities if self.servers_vary(x)}
        self._floor = Floor(widened, Policy(decisions))
        self.layout = self._floor.layout

    def _switched_on(self, row: Row) -> Row:
        keys = _SWITCHED_ON.keys() & type(row).model_fields.keys()
        return row.model_copy(update={x: _SWITCHED_ON[x] for x in keys if self.varies(row, x)})

    def stream(self, row: StreamRow) -> Stream:
        return self._floor.streams[row.name]

    def facility(self, row: FacilityRow) -> Facility:
        return self._floor.facilities[row.name]

    def usage_of(self, row: StreamRow | FacilityRow) -> Usage:
        if isinstance(row, StreamRow):
            return self._usages[row.name]
        return self.usage.within(f"facilities.{row.name}")

    def varies(self, row: StreamRow | FacilityRow, key: str) -> bool:
        return self.usage_of(row).varies(key)

    def servers_vary(self, row: FacilityRow) -> bool:
        return self.varies(row, "servers") or self.usage.varies(f"policy.servers.{row.name}")

    def disciplines(self, row: FacilityRow) -> set[str]:
        """Return the disciplines that a facility may have. No one of them is the widest."""
        return _DISCIPLINES if self.varies(row, "discipline") else {row.discipline}


def _refusal(widest: Widest, row: StreamRow) -> Iterator[Unused]:
    if not can_be_refused(widest.stream(row), widest.layout):
        yield from unused(
            "retry_rate rejection_cost metric.acceptance",
            "nobody in the stream is turned away. Give its facility an admit_below, or remove "
            "this.",
        )


def _waiting(widest: Widest, row: StreamRow) -> Iterator[Unused]:
    stream, facilities = widest.stream(row), widest.layout.facilities
    if not (stream.retry_rate or any(has_waiting_room(facilities[at]) for at in stream.facilities)):
        reason = (
            "nobody in the stream waits, since each is served at once or turned away. Give it a "
            "retry_rate or room to queue, or remove this."
        )
        yield from unused("patience patience_scv abandonment_cost", reason)
        yield from unused("metric.abandonment metric.service_level", reason)
        yield Unused("deadline", reason, only_if_set=True)


def _patience(widest: Widest, row: StreamRow) -> Iterator[Unused]:
    if not is_impatient(widest.stream(row)):
        yield from unused(
            "patience_scv abandonment_cost metric.abandonment",
            "nobody in the stream gives up. Give it a patience, or remove this.",
        )


def _overflow(widest: Widest, row: StreamRow) -> Iterator[Unused]:
    stream = widest.stream(row)
    if widest.varies(row, "retry_rate"):  # it may be 0 too
        stream = replace(stream, retry_rate=0.0)
    if not can_be_lost(stream, widest.layout):
        yield Unused(
            "overflow",
            "nobody there gives up, or is turned away for good. Give a patience, or an admit_below "
            "with no retry_rate.",
        )


def _second_stage(widest: Widest, row: StreamRow) -> Iterator[Unused]:
    if not widest.stream(row).second_work:
        yield Unused(
            "second_work", "the stream's facility has one stage. Give it a batch, or remove this."
        )


def _variability(widest: Widest, row: StreamRow) -> Iterator[Unused]:
    stream = widest.stream(row)
    if stream.replay:
        reason = "the stream replays its arrival_times and works as they are. Remove this."
        yield Unused("arrival_scv", reason)
        if not stream.second_work:  # which is drawn even in a replay
            yield from unused("service_scv service_shape service_samples", reason)
    elif not stream.rate:
        yield Unused("arrival_scv", NO_OUTSIDE_ARRIVALS)
    yield from row.unused_keys(widest.usage_of(row))


def _joining(widest: Widest, row: StreamRow) -> Iterator[Unused]:
    usage = widest.usage
    if row.value is None and not widest.varies(row, "value"):
        yield Unused(
            "waiting_cost",
            "only the customers' utility counts it, which needs a value. Give the stream a value, "
            "or use holding_cost for a cost to the operator.",
        )
    elif row.learns and "joiners" in usage.roles and not usage.varies("adapt.joiners"):
        yield Unused(
            "join_probability",
            'joiners who learn choose it themselves. Set adapt.joiners = "fixed", or give their '
            "starting value in [market].",
            planned=True,
        )


def _routing(widest: Widest, row: StreamRow) -> Iterator[Unused]:
    if not widest.stream(row).route:
        yield Unused("routing", "the stream has no facilities to choose from. List two or more.")


def _price(widest: Widest, row: StreamRow) -> Iterator[Unused]:
    if row.name in (widest.usage.held.price or ()):
        reason = "policy.price fixes the stream's price. Change it there, or remove it there."
        yield Unused("price", reason, only_if_set=True)


def _deadline(widest: Widest, row: StreamRow) -> Iterator[Unused]:
    if widest.stream(row).deadline == math.inf:
        reason = "the stream has no deadline, so its service level is always 1. Give it one."
        yield Unused("metric.service_level", reason)


def _rivals(widest: Widest, facility: FacilityRow) -> list[StreamRow]:
    """Return the streams among which a facility chooses whom to serve; none if it has no choice.

    Dispatched customers never queue, so they count only where those who do can interrupt them.
    """
    queueing = widest.queueing[facility.name]
    interrupts = queueing and "preemptive" in widest.disciplines(facility)
    rivals = widest.market.users(facility) if interrupts else queueing
    return rivals if len(rivals) > 1 and has_waiting_room(widest.facility(facility)) else []


def _priority(widest: Widest, row: StreamRow) -> Iterator[Unused]:
    places = widest.places[row.name]
    contested = [
        place
        for place in places
        if (row.facility or "preemptive" in widest.disciplines(place)) and _rivals(widest, place)
    ]
    ranked = [place for place in contested if widest.disciplines(place) & _RANKED]
    if not contested:
        yield from unused("priority priority_rate", _NO_RIVAL)
    if not ranked:
        yield Unused(
            "priority",
            "the stream's facility does not serve by rank. Set its discipline to "
            '"nonpreemptive" or "preemptive".',
        )
    elif all(place.orders and not widest.varies(place, "orders") for place in ranked):
        yield Unused("priority", "the facility's orders rank its streams. Remove one of the two.")
    if row.group or not any("delay_dependent" in widest.disciplines(place) for place in places):
        yield Unused(
            "priority_rate",
            'only a queue whose discipline is "delay_dependent" uses it. Set that at the '
            "stream's facility, or remove this.",
        )


def _discipline(widest: Widest, row: FacilityRow) -> Iterator[Unused]:
    rivals, disciplines = _rivals(widest, row), widest.disciplines(row)
    if not rivals:
        yield from unused("discipline orders order_probabilities", _NO_RIVAL)
        return
    keys = ["priority"] if disciplines & _RANKED else []
    keys += ["priority_rate"] if "delay_dependent" in disciplines else []
    differ = any(
        getattr(stream, key) != getattr(rivals[0], key) or widest.varies(stream, key)
        for key in keys
        for stream in rivals
    )
    if keys and not (differ or row.orders or widest.varies(row, "orders")):
        yield Unused(
            "discipline",
            f"the facility's streams all have the same {' and '.join(keys)}, so they are served "
            "in order of arrival. Give them different values.",
        )


def _dispatch(widest: Widest, row: FacilityRow) -> Iterator[Unused]:
    if not any(stream.group for stream in widest.market.users(row)):
        yield Unused(
            "payout",
            "it is paid only for dispatched customers, and no stream is dispatched to the "
            "facility. Give both the same group, or take the payout off the stream's price.",
        )
        yield Unused(
            "group", "no stream is dispatched to it. Give a stream that group, or remove this."
        )


def _reserve(widest: Widest, row: FacilityRow) -> Iterator[Unused]:
    if not widest.queueing[row.name]:
        reason = "no stream queues at the facility. Name it as a stream's facility, or remove this."
        yield Unused("threshold", reason)


def _shifts(widest: Widest, row: FacilityRow) -> Iterator[Unused]:
    if not widest.servers_vary(row):
        reason = "the facility never closes. Take its servers to 0 by [[changes]], or remove this."
        yield Unused("closing", reason)


def _batches(widest: Widest, row: FacilityRow) -> Iterator[Unused]:
    if (switching := widest.facility(row).switching) and switching.batch == 1:
        yield Unused("regime", "both regimes are the same with a batch of 1. Raise the batch.")


def _servers(widest: Widest, row: FacilityRow) -> Iterator[Unused]:
    if row.name in (widest.usage.held.servers or ()):
        yield Unused(
            "servers",
            "policy.servers fixes the facility's number of servers. Change it there, or remove it "
            "there.",
            only_if_set=True,
        )


STREAM_NEEDS = (
    _refusal,
    _waiting,
    _patience,
    _overflow,
    _second_stage,
    _variability,
    _joining,
    _routing,
    _price,
    _deadline,
    _priority,
)
FACILITY_NEEDS = (_dispatch, _reserve, _shifts, _batches, _servers, _discipline)
