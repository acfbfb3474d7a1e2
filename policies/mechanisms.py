"""What the mechanisms of a layout do to customers, to capacity and to theory.

Each question has its one answer here. The overload check, a marketplace's theory and the check for
keys without effect all ask it, so a new mechanism of `Stream` or `Facility` declares itself by
changing these answers.
"""

import math
from collections.abc import Sequence

from policies.layout import Facility, Layout, Stream
from policies.rules import Admission, Prices


def room(facility: Facility) -> float:
    """Return the most customers that can be present at a facility; NaN under a user's own rule."""
    if facility.fleet is not None and not facility.fleet.queue:
        return max(facility.servers - facility.fleet.reserve, 0)
    if facility.admission is None:
        return math.inf
    return facility.admission.limit if isinstance(facility.admission, Admission) else math.nan


def is_limited(facility: Facility) -> bool:
    """Return whether a facility is known to turn customers away when it is full."""
    return room(facility) < math.inf


def has_waiting_room(facility: Facility) -> bool:
    """Return whether a customer whom a facility admits may have to wait there."""
    return bool(facility.switching or facility.reserve) or not room(facility) <= facility.servers


def capacity(facility: Facility, in_group: bool) -> float:
    """Return the work that a facility does per unit of time when it is full.

    One that is ``in_group`` shares its customers and may never fill, so its top speed counts.
    """
    limit, rates = room(facility), facility.speeds.rates
    if (fleet := facility.fleet) is not None:  # for jobs of unit work, with the longest pickup
        job = 1 / rates[-1] + fleet.pickup / math.sqrt(fleet.reserve + 1)
        return max(facility.servers - fleet.reserve, 0) / job
    if math.isnan(limit) or in_group:
        speed = max(rates)
    else:
        speed = rates[-1] if limit == math.inf else facility.speeds.rate(math.ceil(limit))
    return float(math.ceil(limit) if limit < facility.servers else facility.servers) * speed


def can_waste_capacity(facility: Facility, in_group: bool) -> bool:
    """Return whether a facility may do less than its `capacity` although customers wait."""
    may_stall = is_limited(facility) and bool(facility.reserve or facility.switching)
    shifts_speed = in_group and len(facility.speeds.rates) > 1
    return math.isnan(room(facility)) or may_stall or shifts_speed


def has_queueing_theory(facility: Facility, users: Sequence[Stream]) -> bool:
    """Return whether the formulas for a queue cover a facility and the streams that use it."""
    retries = is_limited(facility) and any(each.retry_rate for each in users)
    other_patience = not all(map(has_exponential_patience, users))
    dispatch = any(each.group is not None for each in users)
    return not (retries or other_patience or dispatch or facility.reserve or facility.fleet)


def is_impatient(stream: Stream) -> bool:
    """Return whether a stream's customers give up if they wait too long."""
    return stream.patience < math.inf


def has_exponential_patience(stream: Stream) -> bool:
    """Return whether customers give up at a constant rate, which may be 0, as theory assumes."""
    return not is_impatient(stream) or stream.patience_shape.scv == 1


def can_be_refused(stream: Stream, layout: Layout) -> bool:
    """Return whether a stream's customers can be turned away, if only to try again.

    Those who are routed at random meet any facility's limit, and others only if all have one. A
    dispatched customer has no queue to join, and is refused when nobody is free.
    """
    limited = [is_limited(layout.facilities[at]) for at in stream.facilities]
    return any(limited) if _routed_at_random(stream) else all(limited)


def can_be_lost(stream: Stream, layout: Layout) -> bool:
    """Return whether those who join can leave unserved: they give up, or are refused for good."""
    return is_impatient(stream) or (can_be_refused(stream, layout) and not stream.retry_rate)


def is_always_served(stream: Stream, layout: Layout) -> bool:
    """Return whether a stream's throughput is the same however long the queue is."""
    weighs = stream.joining is not None and stream.joining.weighs
    return not (weighs or is_impatient(stream) or can_be_refused(stream, layout))


def can_disappoint(stream: Stream, layout: Layout) -> bool:
    """Return whether a visit can be bad: put off by the wait, late, given up or turned away."""
    joining = stream.joining
    put_off = joining is not None and (joining.put_off or joining.waiting_cost > 0)
    late = stream.deadline < math.inf
    return put_off or late or is_impatient(stream) or can_be_refused(stream, layout)


def is_patient(stream: Stream, layout: Layout) -> bool:
    """Return whether some of a stream keep joining and never leave unserved, and so can pile up."""
    put_off = stream.sees_queue and not _waits_unseen(stream, layout)
    return not (is_impatient(stream) or put_off) and share_admitted(stream, layout) > 0


def share_admitted(stream: Stream, layout: Layout) -> float:
    """Return the share of a stream that is sure to be admitted, at once or by trying again."""
    if stream.retry_rate or not can_be_refused(stream, layout):
        return 1.0
    if not _routed_at_random(stream):
        return 0.0
    listed = [layout.facilities[at] for at in stream.facilities]
    chosen = [each for each in listed if each.servers] or listed
    return sum(not is_limited(each) for each in chosen) / len(chosen)


def shares_joining(stream: Stream, layout: Layout) -> tuple[float, float]:
    """Return the share who still join when very many wait, and the largest share who ever join."""
    if (joining := stream.joining) is None or not joining.weighs:
        return (joining.probability,) * 2 if joining else (1.0, 1.0)
    prices = stream.price.amounts if isinstance(stream.price, Prices) else (0.0,)
    cost = joining.waiting_cost and joining.waiting_cost * (joining.expected_time or 0.0)
    last = max(prices) if _waits_unseen(stream, layout) else prices[-1]
    crowded, most = stream.value.share_above([last + cost, min(prices) + cost]).tolist()
    return joining.probability * crowded * (not stream.sees_queue), joining.probability * most


def _routed_at_random(stream: Stream) -> bool:
    return stream.route is not None and stream.route.rule == "random"


def _waits_unseen(stream: Stream, layout: Layout) -> bool:
    """Return whether customers can pile up outside a full facility, where no newcomer sees them."""
    may_fill = (room(layout.facilities[at]) != math.inf for at in stream.facilities)
    return stream.retry_rate > 0 and any(may_fill)
