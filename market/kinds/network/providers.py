"""The providers' rows in a network's layout: a stream of own customers and a facility for each."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache

from analytics.caching import cached_by_identity
from market.kinds.network.schema import Market
from policies.layout import Facility, Stream
from policies.rules import Prices, Reserve, Speeds

Rows = tuple[Stream, Facility]


@cached_by_identity(maxsize=2)
def provider_rows(
    world: Market, threshold: int, members: tuple[int, ...], places: int, room: int
) -> tuple[tuple[Stream, ...], tuple[Facility, ...]]:
    """Return the streams and facilities of ``places`` providers, and idle ones up to ``room``."""
    own_rates, speeds = (each.tolist() for each in world.theory.rates(max(places, room)))
    own = Stream("", 0.0, price=Prices((world.own_price,)), label="own", **world.habits)
    theory, joined = world.theory, set(members)
    rows_of = _row_maker(own, threshold, theory.own_rate, theory.service_rate)
    rows = [
        rows_of(at, own_rate, speed, at < places, at in joined, at in joined or not members)
        for at, (own_rate, speed) in enumerate(zip(own_rates, speeds, strict=True))
    ]
    return tuple([stream for stream, _ in rows]), tuple([facility for _, facility in rows])


@lru_cache(maxsize=2)
def _row_maker(own: Stream, threshold: int, *_rates: object) -> Callable[..., Rows]:
    """Return a cached function that makes one provider's rows. New ``_rates`` start a new cache.

    When some join or leave, the others' rows stay the very same, and an engine passes over them.
    """
    reserve = Reserve(threshold) if threshold > 1 else None
    provider, speeds = Facility("", Speeds((1.0,)), provider=True), cache(Speeds)

    @cache
    def rows(at: int, rate: float, speed: float, exists: bool, member: bool, timed: bool) -> Rows:
        stream = replace(
            own,
            name=f"own {at + 1}",
            rate=rate * exists,
            facility=at,
            histogram=0 if timed else None,
            demand_key="own_rate" if exists else None,
        )
        facility = replace(
            provider,
            name=f"provider {at + 1}",
            speeds=speeds((speed,)),
            servers=int(exists),
            reserve=reserve if member and rate else None,
            group=0 if member else None,
        )
        return stream, facility

    return rows
