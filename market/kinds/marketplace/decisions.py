"""A marketplace's own decisions: the policy's where it has one, and else the stated value."""

from market.kinds.marketplace.rows import FacilityRow, StreamRow
from market.schema.amounts import random_amount
from policies.adaptive.state import Policy


def servers_of(facility: FacilityRow, policy: Policy) -> int | None:
    """Return a facility's number of servers; None if it is still to be chosen."""
    servers = policy.get(f"servers.{facility.name}", facility.servers)
    return None if servers == "best" else int(servers)


def join_probability(stream: StreamRow, policy: Policy) -> float:
    """Return a stream's joining probability, which may have been learned."""
    return float(policy.get(f"join_probability.{stream.name}", stream.join_probability))


def price_of(stream: StreamRow, policy: Policy) -> float | list[float]:
    """Return a stream's price, or its list of them."""
    price = policy.get(f"price.{stream.name}", stream.price)
    return price if isinstance(price, list) else float(price)


def prices_of(stream: StreamRow, policy: Policy) -> tuple[float, ...]:
    """Return a stream's prices for 0, 1, 2, ... present."""
    price = price_of(stream, policy)
    return tuple(price) if isinstance(price, list) else (price,)


def put_off(stream: StreamRow, policy: Policy) -> bool:
    """Return whether a stream has learners who would pay, so that only the wait keeps any away."""
    learned = f"join_probability.{stream.name}" in policy
    return learned and random_amount(stream.value).mean >= prices_of(stream, policy)[0]
